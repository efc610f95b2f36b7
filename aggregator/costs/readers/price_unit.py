"""The unit of a price column: from the user, its heading, its cells, the title or the publisher."""

import re
from dataclasses import replace

from aggregator.costs.readers.publishers import PLAIN, Publisher
from aggregator.costs.readers.units import Unit, unit_in
from aggregator.tables.numbers import MISSING
from aggregator.tables.table import Table, listing, words
from protocol.parsing import InputError

_UNIT_WORDS = {"unit", "units", "uom", "currency", "einheit"}
_UNITS = "kWh, MWh, ct/kWh or p/kWh"


def take_price_unit(table: Table, column: int, publisher: Publisher, given: str | None) -> Unit:
    """Cells such as `25.3p` are left as bare numbers."""
    heading, wanted = table.headings[column], unit_in(given or "")
    if given is not None and wanted.energy is None:
        raise InputError(f"--unit: expected one like {_UNITS}, or EUR/MWh; got {given!r}")
    unit = unit_in(heading)
    cells, beside = _in_cells(table, column), _in_unit_columns(table, column)
    for where, stated in (("its cells", cells), ("the currency", Unit(currency=beside.currency))):
        if unit.contradicts(stated) and wanted.hundredths is None:
            raise InputError(
                f"the heading {heading!r} disagrees with {where}: give --unit in full,"
                " as EUR/MWh or p/kWh"
            )
    unit = unit | cells | beside
    if unit.hundredths:
        unit |= Unit("kWh")
    titled = unit_in(table.title)
    open_question = unit.energy is None or (unit.hundredths is None and titled.hundredths)
    if open_question and titled.energy and publisher.unit.currency is None:
        unit |= titled
        table.notes.append(f"The unit, {unit}, is taken from the title.")
    if unit.energy is None and given is None and publisher is PLAIN:
        table.notes.append("A plain start,price table is read as per kWh; --unit changes that.")
    unit = wanted | unit | publisher.unit
    if unit.energy is None:
        raise InputError(f"{heading!r} states no unit: give --unit {_UNITS}")
    return unit


def _in_cells(table: Table, column: int) -> Unit:
    labels = table.take_units(column)
    unit, first = Unit(), ""
    for label in filter(None, dict.fromkeys(labels)):
        place = f"column {table.headings[column]!r}: line {table.rows[labels.index(label)].line}"
        if re.fullmatch("(?i)[km]?wh?", label):
            raise InputError(f"{place}: an amount in {label} is not a price: see --column")
        stated = unit_in(label)
        if "wh" not in label.lower():
            stated = replace(stated, energy=None)
        if unit.contradicts(stated):
            raise InputError(f"{place} is in {label}, but earlier ones are in {first}: use one")
        unit, first = unit | stated, first or label
    bare = (row for row, label in zip(table.rows, labels, strict=True) if not label)
    if unit.hundredths and (
        row := next((row for row in bare if re.search("[1-9]", row.cell(column))), None)
    ):
        table.notes.append(f"Cells with no unit, as on line {row.line}, are read in {first} too.")
    return unit


def _in_unit_columns(table: Table, price_column: int) -> Unit:
    unit = Unit()
    for column, heading in enumerate(table.headings):
        if words(heading) & _UNIT_WORDS and column != price_column and not table.is_numeric(column):
            labels = sorted(t for t in set(table.texts(column)) if t.lower() not in MISSING)
            if len({unit_in(label) for label in labels}) > 1:
                raise InputError(f"column {heading!r} mixes {listing(labels)}")
            unit |= unit_in("".join(labels[:1]))
    return unit
