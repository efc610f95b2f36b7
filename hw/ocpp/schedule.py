"""A charging schedule that holds a limit for a while, and the failsafe current after that."""

from dataclasses import dataclass

from hw.ocpp.rpc import Payload
from hw.ocpp.station import Station
from service.local_time import iso_utc

HOLD_SECONDS, LIMITED_HOLD_SECONDS = 600, 120
VOLTS = 230
_CLOCK_SLACK_SECONDS = 60


@dataclass(frozen=True)
class Order:
    amps: float
    failsafe_amps: int
    limited: bool
    """Whether a street's limit depends on the failsafe."""

    @property
    def hold_seconds(self) -> int:
        return LIMITED_HOLD_SECONDS if self.limited else HOLD_SECONDS


def box_ahead(order: Order, station: Station) -> float:
    """In doubt about the box's clock, a street's limit has the failsafe come too soon."""
    return station.clock.least_ahead if order.limited else station.clock.ahead


def schedule(
    order: Order, station: Station, kind: str, periods: int, watt_phases: int | None
) -> Payload:
    """In watts if `watt_phases` is given."""
    now, clock = station.now(), station.clock
    box_now = now + box_ahead(order, station)
    result: Payload = {"chargingRateUnit": "W" if watt_phases else "A"}
    began = station.began_at if station.in_transaction else box_now
    if kind == "Absolute":
        # In the past by either clock, even if ours has just stepped, or the box is set by it.
        began = min(now, box_now, now if clock.passed is None else clock.passed)
        began = max(0, began - _CLOCK_SLACK_SECONDS)
        result["startSchedule"] = iso_utc(began)
    steps = [(0, order.amps)]
    if began is not None:
        ends = max(0, round(box_now - began)) + order.hold_seconds
        if periods == 2:
            steps.append((ends, order.failsafe_amps))
        elif order.failsafe_amps and not order.limited:
            result["duration"] = ends  # The box then offers all that it can, which no limit allows.
    factor = VOLTS * watt_phases if watt_phases else 1
    result["chargingSchedulePeriod"] = [
        {"startPeriod": start, "limit": round(limit * factor, 1)}
        | ({"numberPhases": watt_phases} if watt_phases else {})
        for start, limit in steps
    ]
    return result
