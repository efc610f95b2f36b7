"""Which column holds the price and, where a file interleaves several series, which rows."""

import re

from aggregator.tables.table import Table, fold, listing
from protocol.parsing import InputError

_PRICE = re.compile(
    r"price|preis|pris|prix|prijs|precio|prezzo|cena|hinta|rate|cost|tarif|value|total|プライス"
    r"|/ ?[km]wh|per.[km]wh"
)
_SERIES = re.compile(r"(price ?|bidding ?)?(area|zone)|region|bzn|sequence|payment.method|home")
_LATER_AUCTION = re.compile(r"(sequence )*[2-9]")


def choose_series(
    table: Table, not_prices: frozenset[int], name: str | None, default: str | None
) -> tuple[int, str]:
    """Narrow `table` to one series. Return its price column, and its name for the user.

    `name` is a heading, a label such as DK1, or several of these with commas between.
    """
    columns = [column for column in range(len(table.headings)) if column not in not_prices]
    labelled = [column for column in columns if _SERIES.fullmatch(fold(table.headings[column]))]
    columns = [column for column in columns if column not in labelled]

    heading, labels, settled = None, [], set()
    whole = name and table.matching(name, columns) and not _label(table, labelled, name)
    for part in [name] if whole else map(str.strip, (name or "").split(",")):
        if part and (label := _label(table, labelled, part)):
            _keep(table, label[0], {label[1]})
            labels.append(label[1])
            settled.add(label[0])
        elif part and (heading or not table.matching(part, columns)):
            series = [text for c in labelled for text in dict.fromkeys(table.texts(c)) if text]
            choices = [table.headings[c] for c in columns if table.is_numeric(c)] + series
            raise InputError(
                f"nothing is called {part!r}: choose with --column from {listing(choices)}"
            )
        elif part:
            heading = part

    numeric = [column for column in columns if table.is_numeric(column)]
    if heading is None and default and table.matching(default, columns):
        heading = default
    if heading is not None:
        price = table.choose(heading, table.matching(heading, numeric) or columns, "--column")
    elif not numeric:
        raise InputError("it holds no prices")
    else:
        named = [column for column in columns if _PRICE.search(fold(table.headings[column]))]
        if named and not set(named) & set(numeric):
            raise InputError(f"column {table.headings[named[0]]!r} holds no prices: see --column")
        price = table.choose(None, [c for c in numeric if c in named] or numeric, "--column")
        # Energi Data Service, for one, fills in its euros before its kroner.
        if missing := (default and repr(default)) or listing(
            table.headings[c] for c in named if c not in numeric
        ):
            table.notes.append(f"{table.headings[price]!r} was read: {missing} has no prices here.")
    for column in (column for column in labelled if column not in settled):
        _keep_one_series(table, column, table.headings[price])
    return price, ", ".join([table.headings[price], *labels])


def _label(table: Table, labelled: list[int], name: str) -> tuple[int, str] | None:
    for column in labelled:
        prefix = rf"^({re.escape(fold(table.headings[column]))}[ =:]*)+|^bzn\|"
        for text in dict.fromkeys(table.texts(column)):
            if text and re.sub(prefix, "", fold(text)) == re.sub(prefix, "", fold(name)):
                return column, text
    return None


def _keep(table: Table, column: int, labels: set[str]) -> None:
    table.rows = [row for row in table.rows if row.cell(column) in labels]


def _keep_one_series(table: Table, column: int, price_heading: str) -> None:
    labels = list(dict.fromkeys(table.texts(column)))
    if fold(table.headings[column]) == "sequence":
        later = [label for label in labels if _LATER_AUCTION.fullmatch(fold(label))]
        if len(later) < len(labels):
            _keep(table, column, set(labels) - set(later))
            if later:
                other = f"--column {listing(later)} takes the other"
                table.notes.append(f"Sequence 1, the main day-ahead auction, was read; {other}.")
            return
        if len(labels) == 1:
            table.notes.append(f"{labels[0]!r} was read: the main day-ahead auction is not here.")
    if len(labels) < 2:
        return
    raise InputError(
        f"{table.headings[column]} has several series: choose with --column from "
        f"{listing(labels)}, as in --column {f'{price_heading}, {labels[0]}'!r}"
    )
