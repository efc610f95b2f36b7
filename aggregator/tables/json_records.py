"""The records of a JSON document, wherever its publisher nests them, as a grid with headings."""

from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from aggregator.tables.grid import MAX_COLUMNS, Grid, Row, to_text
from aggregator.tables.stamps import is_stamp
from protocol.parsing import InputError, parse_json

DEEPEST = 12
MAX_VALUES = 2_000_000

# These have times and numbers too, but hold averages, or a household's own use.
_ASIDES = {"blockPriceAggregates", "areaAverages", "consumption", "production", "current"}

Record = dict[str, Any]


class NoRecordsError(InputError):
    """The JSON is sound and reports no error, but lists nothing with a time."""


def json_grid(data: bytes) -> tuple[Grid, list[str]]:
    """With the publisher's caveats. The first row holds the headings."""
    # Parsed, a value takes a hundred bytes or more, so they are counted first.
    _check_size(sum(map(data.count, (b",", b"{", b"["))))
    document = parse_json(to_text(data))
    records = list(_records(document, {}, ()))
    envelope = document if isinstance(document, dict) else {}
    if not records and (complaint := _complaint(envelope)):
        raise InputError(f"it holds an error in place of records: {complaint[:200]!r}")
    if not records:
        raise NoRecordsError("this JSON holds no list of records with times")
    headings = list(dict.fromkeys(key for record in records for key in record))
    _check_size(len(records) * len(headings) // 2, len(headings))
    rows = [
        Row(number, ["" if (v := record.get(key)) is None else str(v).strip() for key in headings])
        for number, record in enumerate(records, 1)
    ]
    return Grid([Row(0, headings), *rows]), list(_caveats(envelope))


def _check_size(values: int, keys: int = 0) -> None:
    if values > MAX_VALUES or keys > MAX_COLUMNS:
        raise InputError(
            f"too large: JSON with more than {MAX_VALUES:,} values or {MAX_COLUMNS} keys"
        )


def _complaint(envelope: Record) -> str:
    error = envelope.get("errors") or envelope.get("error") or envelope.get("detail") or ""
    error = error[0] if isinstance(error, list) else error
    return str(error.get("message", error) if isinstance(error, dict) else error)


def _caveats(envelope: Record) -> Iterator[str]:
    if envelope.get("next"):
        yield "This is one page of several: `next` leads to more prices."
    if "Preliminary" in str(envelope.get("areaStates")):
        yield "Nord Pool marks these prices as preliminary."


def _records(node: object, units: Record, path: tuple[str, ...]) -> Iterator[Record]:
    """Each gets the units that its enclosing objects state, and the keys that lead to it."""
    if len(path) > DEEPEST:
        raise InputError(f"the JSON is nested more than {DEEPEST} deep")
    if isinstance(node, dict):
        units = units | {
            k: node[k] for k in ("currency", "unit", "units") if isinstance(node.get(k), str)
        }
    if listed := _listed(node):
        keys = {f"JSON level {depth}": key for depth, key in enumerate(path, 1)}
        yield from (units | _flat(each) | keys for each in listed)
    elif isinstance(node, dict):
        for key in (key for key in node if key not in _ASIDES):
            yield from _records(node[key], units, (*path, key))
    elif isinstance(node, list):
        kind = "".join(path[-1:]).removesuffix("s").capitalize() or "List"
        for number, child in enumerate(node, 1):
            if isinstance(child, dict | list):
                yield from _records(child, units, (*path, _name(child) or f"{kind} {number}"))


def _name(node: object) -> str:
    fields = node if isinstance(node, dict) else {}
    return next((v for k in ("name", "title", "type") if isinstance(v := fields.get(k), str)), "")


def _listed(node: object) -> list[Record]:
    """The records that this very node holds, in any of the usual shapes."""
    if isinstance(node, dict):
        arrays = {k: v for k, v in node.items() if v and isinstance(v, list)}
        if times := next((v for v in arrays.values() if _is_time(v[0])), None):
            columns = {k: v for k, v in arrays.items() if not isinstance(v[0], dict | list)}
            if any(len(v) != len(times) and _is_number(v[0]) for v in columns.values()):
                raise InputError("its arrays of times and of numbers differ in length")
            columns = {k: v for k, v in columns.items() if len(v) == len(times)}
            rows = zip(*columns.values(), strict=True) if len(columns) > 1 else ()
            return [dict(zip(columns, row, strict=True)) for row in rows]
        if all(_is_time(k) and not isinstance(v, list) for k, v in node.items()):
            return [{"time": time, "value": value} for time, value in node.items()]
    if not isinstance(node, list) or not node:
        return []
    if all(isinstance(each, list) and len(each) == 2 for each in node) and _is_time(node[0][0]):
        return [{"time": time, "value": value} for time, value in node]
    records = [each.get("node", each) for each in node if isinstance(each, dict)]
    records = [each for each in records if isinstance(each, dict)]
    values = [value for record in records[:20] for value in record.values()]
    # A day's wrapper has times too, but its amounts are in the list inside it.
    wraps = any(isinstance(v, list) and v and isinstance(v[0], dict | list) for v in values)
    has_amounts = any(isinstance(value, Decimal) for value in values)
    return records if any(map(_is_time, values)) and (has_amounts or not wraps) else []


def _is_time(value: object) -> bool:
    return isinstance(value, str | int) and is_stamp(str(value))


def _is_number(value: object) -> bool:
    return isinstance(value, int | Decimal)


def _flat(record: Record) -> Record:
    flat: Record = {}
    for key, value in record.items():
        inner = value if isinstance(value, dict) else {key: value}
        for name, each in inner.items():
            if not isinstance(each, list):
                taken = name in flat or (inner is value and name in record)
                flat[f"{key} {name}" if taken else name] = each
    return flat
