"""An explicit c(t, m): a row for each time of day, and a column for the cost of each unit."""

from bisect import bisect_right
from collections.abc import Callable
from datetime import datetime, tzinfo
from pathlib import Path

from aggregator.market.rules import CostSource
from aggregator.mechanism import CostCurve
from aggregator.tables.grid import LARGEST_FILE, read_grids
from aggregator.tables.numbers import read_numbers
from protocol.money import Amount
from protocol.parsing import InputError
from protocol.terms import Terms
from service.files import read_bytes
from service.local_time import TimeOfDay


def read_cost_table(
    path: Path, terms: Terms, zone: tzinfo, limit: Callable[[int], int | None]
) -> CostSource:
    """A row holds from its local time until the next row's. Its last cost repeats."""
    data = read_bytes(path, LARGEST_FILE)
    try:
        rows = _rows(data)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    times = sorted(rows)

    def costs(slot: int) -> CostCurve:
        local = datetime.fromtimestamp(terms.start_of(slot), zone)
        since = times[bisect_right(times, 60 * local.hour + local.minute) - 1]
        return CostCurve(rows[since], limit=limit(slot))

    return costs


def _rows(data: bytes) -> dict[int, tuple[int, ...]]:
    grid = next(read_grids(data))
    rows: dict[int, tuple[int, ...]] = {}
    for line, (time, *cells) in grid.rows:
        if not rows and not time[:1].isdigit():
            continue
        while cells and not cells[-1]:
            cells.pop()
        numbers = read_numbers(cells, [line] * len(cells), grid.separator)
        try:
            minute = int(TimeOfDay.parse(time))
            costs = tuple(int(Amount.parse(n)) for n in numbers)
        except ValueError as error:
            raise InputError(f"line {line}: {error}") from None
        if minute in rows or not costs:
            raise InputError(f"line {line}: {time} must come once, with at least one cost")
        rows[minute] = costs
    if not rows:
        raise InputError("expected rows such as 13:00,0.1,8.2,57.9")
    return rows
