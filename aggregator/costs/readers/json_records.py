"""The records of a JSON document, wherever its publisher nests them, as a table."""

from collections.abc import Iterator
from typing import Any

from aggregator.costs.readers.errors import NothingPublishedError
from aggregator.tables.grid import MOST_COLUMNS, MOST_ROWS, Row
from aggregator.tables.stamps import is_stamp
from aggregator.tables.table import Table
from protocol.parsing import InputError

DEEPEST = 12

# These have times and numbers too, but hold averages, or a household's own use.
_NOT_PRICES = {"blockPriceAggregates", "areaAverages", "consumption", "production", "current"}

Record = dict[str, Any]


def json_table(document: object) -> Table:
    records = list(_records(document, {}, 0))
    envelope = document if isinstance(document, dict) else {}
    if not records and (complaint := _complaint(envelope)):
        raise InputError(f"it holds an error in place of prices: {complaint[:200]!r}")
    if not records:
        raise NothingPublishedError("this JSON holds no list of records with times")
    headings = list(dict.fromkeys(key for record in records for key in record))
    if len(records) > MOST_ROWS or len(headings) > MOST_COLUMNS:
        raise InputError(f"too large: more than {MOST_ROWS:,} records or {MOST_COLUMNS} keys")
    rows = [
        Row(number, ["" if (v := record.get(key)) is None else str(v).strip() for key in headings])
        for number, record in enumerate(records, 1)
    ]
    return Table(headings, rows, notes=list(_caveats(envelope)))


def _complaint(envelope: Record) -> str:
    error = envelope.get("errors") or envelope.get("error") or envelope.get("detail") or ""
    error = error[0] if isinstance(error, list) else error
    return str(error.get("message", error) if isinstance(error, dict) else error)


def _caveats(envelope: Record) -> Iterator[str]:
    if envelope.get("next"):
        yield "This is one page of several: `next` leads to more prices."
    if "Preliminary" in str(envelope.get("areaStates")):
        yield "Nord Pool marks these prices as preliminary."


def _records(node: object, labels: Record, depth: int) -> Iterator[Record]:
    """`labels` are what the enclosing objects say about every record inside them."""
    if depth > DEEPEST:
        raise InputError(f"the JSON is nested more than {DEEPEST} deep")
    if isinstance(node, dict):
        labels = labels | {
            k: node[k] for k in ("currency", "unit", "units") if isinstance(node.get(k), str)
        }
        for key, child in node.items():
            if key == "homes" and isinstance(child, list):
                for number, home in enumerate(child, 1):
                    yield from _records(home, labels | {"home": f"Home {number}"}, depth + 2)
            elif key == "edges" and isinstance(child, list):
                nodes = [edge.get("node") for edge in child if isinstance(edge, dict)]
                yield from _records(nodes, labels, depth + 1)
            elif key not in _NOT_PRICES:
                yield from _records(child, labels, depth + 1)
    elif isinstance(node, list) and node and _is_record(node[0]):
        yield from (labels | _flat(each) for each in node if isinstance(each, dict))
    elif isinstance(node, list):
        for child in node:
            yield from _records(child, labels, depth + 1)


def _is_record(node: object) -> bool:
    if not isinstance(node, dict) or any(isinstance(each, list) for each in node.values()):
        return False
    return any(isinstance(each, str | int) and is_stamp(str(each)) for each in node.values())


def _flat(record: Record) -> Record:
    flat: Record = {}
    for key, value in record.items():
        flat.update(value if isinstance(value, dict) else {key: value})
    return flat
