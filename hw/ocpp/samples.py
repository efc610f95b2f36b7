"""Energy and power from the meter values of either version."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime

from hw.ocpp.rpc import Payload, mapping, mappings, number

ENERGY, POWER = "Energy.Active.Import.Register", "Power.Active.Import"


@dataclass(frozen=True)
class Samples:
    energy_wh: list[float]
    """Oldest first."""
    begin_wh: float | None
    """The counter when the transaction began, which some boxes repeat in every message."""
    power_w: float | None
    stamp: float | None = None
    """The newest timestamp, by the box's clock."""
    percent: float | None = None
    """The car's charge."""


def read_samples(meter_values: object) -> Samples:
    groups = mappings(meter_values)
    if None not in (times := [_time(group.get("timestamp")) for group in groups]):
        groups = [groups[i] for i in sorted(range(len(groups)), key=lambda i: times[i] or 0)]
    energy, begin, power = [], None, None
    for group in groups:
        values = mappings(group.get("sampledValue"))
        present = [each for each in values if each.get("context") != "Transaction.Begin"]
        if (wh := _total(present, ENERGY)) is not None:
            energy.append(wh)
        if (wh := _total([each for each in values if each not in present], ENERGY)) is not None:
            begin = wh
        if (watts := _total(present, POWER)) is not None:
            power = watts
    stamps = [each for group in groups if (each := read_stamp(group.get("timestamp")))]
    return Samples(energy, begin, power, max(stamps, default=None), _percent(groups))


def _percent(groups: list[Payload]) -> float | None:
    """The newest. A box that cannot know it sends 0."""
    told = [
        number(each.get("value"))
        for group in groups
        for each in mappings(group.get("sampledValue"))
        if str(each.get("measurand")).lower() == "soc"
    ]
    return next((each for each in reversed(told) if each and 0 < each <= 100), None)


def read_stamp(text: object) -> float | None:
    """One with no zone may be local time, and says nothing about the box's clock."""
    moment = _time(text) if re.search(r"(Z|[+-]\d\d:?\d\d)$", str(text)) else None
    return moment if moment is not None and 0 <= moment < 2**32 else None


def _total(values: list[Payload], measurand: str) -> float | None:
    """The overall value, or failing that the sum of the phases, but never both.

    Some boxes tag their only register with the neutral.
    """
    usable = [
        each
        for each in values
        if str(each.get("measurand") or ENERGY).lower() == measurand.lower()
        and each.get("format") != "SignedData"
        and _value(each) is not None
    ]
    usable = [each for each in usable if each.get("location") in (None, "", "Outlet")] or usable
    # One message may hold both a live value and one kept from an earlier moment.
    usable = [each for each in usable if each.get("context") != "Sample.Clock"] or usable
    by_phase = {
        re.sub("-N$", "", str(each.get("phase") or "")): _value(each) or 0 for each in usable
    }
    phases = [by_phase[phase] for phase in ("L1", "L2", "L3") if phase in by_phase]
    if not by_phase.get("") and any(phases):
        return sum(phases)  # An overall value that the box never fills in.
    return by_phase.get("", sum(phases) if phases else by_phase.get("N"))


def _value(sample: Payload) -> float | None:
    measure, value = mapping(sample.get("unitOfMeasure")), number(sample.get("value"))
    unit = str(measure.get("unit") or sample.get("unit") or "w").lower()
    exponent = (number(measure.get("multiplier")) or 0) + (3 if unit.startswith("k") else 0)
    if value is None or unit not in ("w", "wh", "kw", "kwh") or abs(exponent) > 12:
        return None
    return value * float(10**exponent)


def _time(text: object) -> float | None:
    try:
        moment = datetime.fromisoformat(str(text))
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    except (ValueError, OverflowError):
        return None
