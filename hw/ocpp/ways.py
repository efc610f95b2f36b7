"""The ways of telling a box its limit, and the search for one that it obeys."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from enum import StrEnum

from hw.settings import DeviceSettings

MAX_TRIALS_IN_A_STAY = 20


class Symptom(StrEnum):
    HELD = "it holds the car back though it accepted our limit"
    UNPAUSED = "it accepted a pause, and goes on charging"
    TOO_MUCH = "it accepted a limit, and lets the car draw more"
    STUCK = "it seems to keep to an earlier limit"


@dataclass(frozen=True)
class Way:
    kind: str
    purpose: str
    """Any other than `default` is sent as well as the default profile."""
    stop: bool
    other_unit: bool = False
    """Watts for a box that asks for amps, or the reverse."""
    periods: int = 2

    @property
    def other_kind(self) -> str:
        return "Relative" if self.kind == "Absolute" else "Absolute"


@dataclass
class Search:
    settings: DeviceSettings
    way: Way = field(init=False)
    _left: dict[Symptom, tuple[Way, list[Way]]] = field(default_factory=dict)
    """The way in use when each symptom showed, and those still to be tried for it."""
    _trials: int = 0

    def __post_init__(self) -> None:
        given = self.settings
        self.way = Way(given.profile_kind, given.profile_purpose, given.pause == "stop")

    def forms(self) -> Iterator[Way]:
        """What to send until one is accepted."""
        way = self.way
        for other_unit in (way.other_unit, not way.other_unit)[: 2 - bool(self.settings.rate_unit)]:
            for periods in range(way.periods, 0, -1):
                for kind in (way.kind, way.other_kind):
                    yield replace(way, kind=kind, periods=periods, other_unit=other_unit)

    def advance(self, symptom: Symptom, *, may_stop: bool) -> bool:
        """Take the next way. When none is left, go back to the first and return False."""
        if symptom not in self._left:
            self._left[symptom] = self.way, self._remedies(symptom, may_stop)
        first, left = self._left[symptom]
        if not left or self._trials >= MAX_TRIALS_IN_A_STAY:
            if symptom is not Symptom.UNPAUSED:  # Stopping stays the best hope of a pause.
                self.way = first
            return False
        self.way, self._trials = left.pop(0), self._trials + 1
        return True

    def cured(self, symptom: Symptom) -> bool:
        """Keep the present way. Whether it was on trial."""
        return self._left.pop(symptom, None) is not None

    def new_stay(self) -> None:
        """A way that never proved itself is given up."""
        for symptom, (first, _) in self._left.items():
            self.way = self.way if symptom is Symptom.STUCK else first
        self._left, self._trials = {}, 0

    def _remedies(self, symptom: Symptom, may_stop: bool) -> list[Way]:
        way = self.way
        near = replace(way, purpose="transaction") if way.purpose == "default" else way
        ways = [near]
        if symptom is Symptom.STUCK:
            return ways
        ways.append(replace(near, kind=way.other_kind))
        if symptom is not Symptom.UNPAUSED and not self.settings.rate_unit:
            ways.append(replace(near, other_unit=not way.other_unit))
        if symptom is not Symptom.HELD and not self.settings.connector:
            ways.append(replace(way, purpose="station"))
        if symptom is not Symptom.UNPAUSED:
            ways.append(replace(near, periods=1))
        return [*ways, replace(way, stop=True)] if may_stop else ways
