"""The scenario file that `fairplug-sim run` reads, and the line that it prints."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any

from msgspec import Meta, Struct

from aggregator.mechanism import CostCurve, Outcome, Report, Scenario, Supply
from protocol.money import Amount, to_decimal
from protocol.parsing import FieldError, InputError, convert, parse_json
from service.files import decode, read_bytes

LARGEST_FILE = 64 * 2**20
MAX_SLOTS = 3000
MAX_VALUES = 1000
MAX_CELLS = 20_000_000
"""The sum over all reports of slots stayed times rate, which is what memory grows with."""

Slot = Annotated[int, Meta(ge=-(10**6), le=10**6)]


class _Report(Struct):
    id: str | int
    arrival: Slot
    departure: Slot
    values: Annotated[list[Amount], Meta(max_length=MAX_VALUES)]
    household: str | int | None = None
    rate: Annotated[int, Meta(ge=1, le=100)] = 1


class _File(Struct):
    costs: Annotated[
        list[Annotated[list[Amount], Meta(min_length=1)]], Meta(min_length=1, max_length=MAX_SLOTS)
    ]
    reports: list[_Report]
    history: list[_Report] | None = None
    arrivals_end: Slot | None = None
    limit: Annotated[int, Meta(ge=0, le=10**9)] | None = None
    slots_per_day: Annotated[int, Meta(ge=1, le=1440)] = 24


def read_scenario(path: Path, warn: Callable[[str], None]) -> Scenario:
    """Unknown keys are passed over, with a call to `warn`, as they may be misspelt."""
    text = decode(read_bytes(path, LARGEST_FILE))
    try:
        raw = parse_json(text)
        scenario = to_scenario(raw)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if unknown := sorted(set(_unknown_keys(raw))):
        warn(f"{path}: ignored unknown keys: {', '.join(unknown[:10])}")
    return scenario


def to_scenario(raw: object) -> Scenario:
    file = convert(raw, _File)
    reports = _reports("reports", file.reports)
    seen: set[str] = set()
    for index, report in enumerate(reports):
        field = f"reports[{index}]"
        if report.id in seen:
            raise FieldError(f"{field}.id", f"{report.id!r} is used twice")
        seen.add(report.id)
        if report.arrival < 0:
            raise FieldError(f"{field}.arrival", "is before slot 0: put it under `history`")
        if report.departure >= len(file.costs):
            cause = f"slot {report.departure} has no costs: they end at {len(file.costs) - 1}"
            raise FieldError(f"{field}.departure", cause)
    history = _reports("history", file.history or [])
    for index, report in enumerate(history):
        if report.arrival >= 0:
            raise FieldError(f"history[{index}].arrival", "must be before slot 0")
    if sum((r.departure - r.arrival + 1) * r.rate for r in reports + history) > MAX_CELLS:
        raise FieldError("reports", f"too large: stays times rates are over {MAX_CELLS:,} slots")
    supply = Supply(0, [CostCurve(tuple(map(int, row)), limit=file.limit) for row in file.costs])
    return Scenario(supply, reports, history, file.arrivals_end, file.slots_per_day)


def _reports(key: str, entries: Sequence[_Report]) -> list[Report]:
    reports = []
    for index, entry in enumerate(entries):
        field = f"{key}[{index}]"
        if entry.departure < entry.arrival:
            cause = f"{entry.departure} is before the arrival, {entry.arrival}"
            raise FieldError(f"{field}.departure", cause)
        for unit, (earlier, later) in enumerate(pairwise(entry.values), 1):
            if later > earlier:
                cause = (
                    f"values must not rise, but {to_decimal(later)} follows {to_decimal(earlier)}"
                )
                raise FieldError(f"{field}.values[{unit}]", cause)
        household = entry.id if entry.household is None else entry.household
        values = tuple(map(int, entry.values))
        reports.append(
            Report(
                str(entry.id), str(household), entry.arrival, entry.departure, values, entry.rate
            )
        )
    return reports


def _unknown_keys(raw: Any) -> Iterator[str]:
    yield from raw.keys() - _File.__struct_fields__
    for entry in raw["reports"] + (raw.get("history") or []):
        yield from entry.keys() - _Report.__struct_fields__


def outcome_line(mechanism: str, outcome: Outcome) -> dict[str, object]:
    return {
        "mechanism": mechanism,
        "welfare": to_decimal(outcome.welfare),
        "cost": to_decimal(outcome.cost),
        "profit": to_decimal(outcome.profit),
        "sessions": [
            {
                "id": session.report.id,
                "units": session.units,
                "payment": to_decimal(session.payment),
                "slots": session.slots,
                "curtailed": session.curtailed,
                **({"cancelled": session.cancelled} if session.cancelled else {}),
            }
            for session in outcome.sessions
        ],
    }


def report_entry(report: Report) -> dict[str, object]:
    return asdict(report) | {"values": [to_decimal(value) for value in report.values]}


def scenario_document(scenario: Scenario) -> dict[str, object]:
    """What `to_scenario` reads."""
    return {
        "costs": [[to_decimal(cost) for cost in curve.costs] for curve in scenario.supply.curves],
        "limit": scenario.supply.curves[0].limit,
        "reports": [report_entry(report) for report in scenario.reports],
        "history": [report_entry(report) for report in scenario.history],
        "arrivals_end": scenario.arrivals_end,
        "slots_per_day": scenario.slots_per_day,
    }
