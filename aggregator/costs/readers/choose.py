"""Which column holds the price and, where a file interleaves several series, which rows."""

import re
from collections import defaultdict

from aggregator.costs.readers.publishers import UNKNOWN, Publisher
from aggregator.tables.grid import Row
from aggregator.tables.table import Table, fold, listing, words
from aggregator.tables.time_columns import TimeColumns
from protocol.parsing import InputError

_PRICE_WORDS = {"price", "prices", "preis", "pris", "prix", "prijs", "precio", "prezzo", "cena"}
_PRICE_WORDS |= {"hinta", "rate", "cost", "tariff", "tarif", "lmp", "lbmp", "rrp"}
_PRICE_HEADING = re.compile(r"/ ?[km]wh|per.[km]wh|^(value|total)$")
# Two areas are two series even where their times do not meet, which no value would show.
_NEVER_MIXED = re.compile(r"(price ?|bidding ?)?(area|zone)|region|bzn|sequence|entity.?id")
_LATER_AUCTION = re.compile(r"(sequence )*[2-9]")


def choose_series(
    table: Table, times: TimeColumns, name: str | None, publisher: Publisher
) -> tuple[int, str]:
    """Narrow `table` to one series. Return its price column, and its name for the user.

    `name` is a heading, a label such as DK1, or several of these with commas between.
    """
    others = [column for column in range(len(table.headings)) if column not in times.every]
    labelled = _series_columns(table, times, others)
    columns = [column for column in others if column not in labelled]
    numeric = [column for column in columns if table.is_numeric(column)]
    texts = labelled + [column for column in columns if column not in numeric]

    heading, labels, settled = None, [], set()
    whole = name and (table.matching(name, columns) or _label(table, texts, name))
    for part in filter(None, [name] if whole else map(str.strip, (name or "").split(","))):
        is_heading = heading is None and table.matching(part, numeric)
        if label := _label(table, labelled if is_heading else texts, part):
            _keep(table, label[0], {label[1]})
            labels.append(label[1])
            settled.add(label[0])
        elif heading or not table.matching(part, columns):
            series = [text for c in labelled for text in dict.fromkeys(table.texts(c)) if text]
            choices = listing([table.headings[column] for column in numeric] + series)
            raise InputError(f"nothing is called {part!r}: choose with --column from {choices}")
        else:
            heading = part

    price = _price_column(table, columns, heading, publisher)
    for column in (column for column in labelled if column not in settled):
        if column in _series_columns(table, times, [column]):
            _keep_one_series(table, column, table.headings[price])
    return price, ", ".join([table.headings[price], *labels])


def _price_column(table: Table, columns: list[int], name: str | None, publisher: Publisher) -> int:
    default = publisher.column
    numeric = [column for column in columns if table.is_numeric(column)]
    if name is None and default and table.matching(default, columns):
        name = default
    if name is not None:
        return table.choose(name, table.matching(name, numeric) or columns, "--column")
    if not numeric:
        raise InputError("it holds no prices")
    named = [column for column in columns if _names_a_price(table.headings[column])]
    if named and not set(named) & set(numeric):
        raise InputError(f"column {table.headings[named[0]]!r} holds no prices: see --column")
    price = table.choose(None, [c for c in numeric if c in named] or numeric, "--column")
    read = f"{table.headings[price]!r} was read"
    # Energi Data Service, for one, fills in its euros before its kroner.
    empty = [default] if default else [table.headings[c] for c in named if c not in numeric]
    if empty:
        table.notes.append(f"{read}: {listing(empty)} has no prices here.")
    elif rest := listing(table.headings[column] for column in numeric if column != price):
        table.notes.append(f"{read} as the price, by its heading; --column can choose {rest}.")
    elif not named and publisher is UNKNOWN:
        table.notes.append(f"{read} as the price: it is the only column of numbers.")
    return price


def _names_a_price(heading: str) -> bool:
    return bool(words(heading) & _PRICE_WORDS or _PRICE_HEADING.search(fold(heading)))


def _series_columns(table: Table, times: TimeColumns, among: list[int]) -> list[int]:
    """Those whose values tell apart the rows of one time, and recur. Names come before codes."""
    by_time: defaultdict[tuple[str, str], list[Row]] = defaultdict(list)
    for row in table.rows:
        clock = "" if times.clock is None else row.cell(times.clock)
        by_time[row.cell(times.start), clock].append(row)
    shared = [rows for rows in by_time.values() if len(rows) > 1]

    def separates(column: int) -> bool:
        split = sum(len({row.cell(column) for row in rows}) > 1 for rows in shared)
        # A clock change repeats an hour too, but only one of a day's.
        if 4 * split < len(by_time):
            return False
        if not table.is_numeric(column):
            return True
        codes = set(table.texts(column))
        recur = len(shared) > 1 and len(codes) <= max(map(len, shared))
        priced = _names_a_price(table.headings[column])
        return recur and all(map(str.isdecimal, codes)) and not priced

    found = [c for c in among if _NEVER_MIXED.fullmatch(fold(table.headings[c])) or separates(c)]
    return sorted(found, key=lambda c: (fold(table.headings[c]) != "sequence", table.is_numeric(c)))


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
