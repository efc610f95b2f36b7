"""Comparing what the car draws with what the box accepted."""

from collections.abc import Collection

from hw.interfaces import IDLE_WATTS, Pilot
from hw.ocpp.schedule import VOLTS
from hw.ocpp.station import Station
from hw.ocpp.ways import Symptom

SETTLE_SECONDS = 15
"""A sample taken sooner after a limit says nothing about it."""
STATUS_SECONDS = 30
UNMETERED_SECONDS = 90
TOLERANCE, LIKENESS = 1.2, 0.08


def examine(
    station: Station, amps: float, since: float, phases: int, earlier: Collection[float]
) -> dict[Symptom, bool]:
    """Each symptom that the evidence shows or rules out, for `amps` accepted at `since`."""
    age, watts = station.now() - since, station.flow.since(since + SETTLE_SECONDS)
    charging = station.state is Pilot.C
    if not amps:
        if not charging or watts is not None:
            return {Symptom.UNPAUSED: charging and (watts or 0) > IDLE_WATTS}
        return {Symptom.UNPAUSED: True} if age >= UNMETERED_SECONDS and not station.metered else {}
    if not charging:
        # 2.0.1 may stay at `EVConnected` though the transaction has leave to charge.
        held = station.status == "suspendedevse" or (
            station.status == "occupied" and station.transaction is not None and station.authorized
        )
        if held and min(age, station.now() - station.status_at) >= STATUS_SECONDS:
            return {Symptom.HELD: True}
        return {Symptom.HELD: False} if station.status == "suspendedev" else {}
    if watts is None or watts <= IDLE_WATTS:
        return {Symptom.HELD: False}

    def like(limit: float) -> bool:
        expected = (VOLTS * limit * count for count in range(1, phases + 1))
        return any(abs(watts - each) <= LIKENESS * each for each in expected)

    return {
        Symptom.HELD: False,
        Symptom.TOO_MUCH: watts > TOLERANCE * VOLTS * phases * amps,
        Symptom.STUCK: not like(amps) and any(map(like, earlier)),
    }
