"""What is known of a wallbox, whichever version it speaks. Messages count in order of arrival."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from hw.interfaces import IDLE_WATTS, Pilot
from hw.ocpp.box_clock import BoxClock
from hw.ocpp.flow import FRESH_SECONDS, Flow
from hw.ocpp.samples import Samples

LARGEST_STEP_WH = 50_000
"""A larger step waits for a second sample. The agent itself is far stricter about bills."""
LATE_SAMPLE_WH = 500
MAX_TRANSACTIONS = 100
MAX_SOCKETS = 32
IN_TRANSACTION = ("charging", "suspendedev", "suspendedevse")


@dataclass
class Station:
    now: Callable[[], float]
    connector: int = 1
    energy_scale: float = 1
    twin: bool = False
    """Whether the settings say that the box has another socket."""

    state: Pilot | None = None
    status: str = ""
    fault: str | None = None
    station_fault: str | None = None
    transaction: int | str | None = None
    authorized: bool = True
    """In 2.0.1 a transaction may open at plug-in, and wait for leave to charge."""
    witnessed: bool = False
    """Whether we saw it start, with no boot or outage since."""
    began_at: float | None = None
    """By the box's clock."""
    energy_wh: float | None = None
    energy_at: float | None = None
    status_at: float = -math.inf
    inoperative: bool = False
    """Whether the whole station is out of service."""
    stays: int = 0
    """How many cars have left."""
    percent: float | None = None
    """The charge of the car that is here."""
    metered: bool = False
    flow: Flow = field(default_factory=Flow)
    clock: BoxClock = field(init=False)

    _told: Pilot | None = None
    """The state that the meter has overruled."""
    _energy_stamp: float = 0
    _queue_heard_at: float | None = None
    _closed: deque[str] = field(default_factory=lambda: deque(maxlen=20))
    _owners: dict[str, float] = field(default_factory=dict)
    _others_free: dict[float, bool] = field(default_factory=dict)
    unplaced: bool = False
    """Whether a transaction was passed over that may be ours."""
    _latest: str = ""
    _base_wh: float = 0
    """What to add, should the transaction's own counter prove to start from zero."""
    _from_zero: bool | None = None
    _own_wh: float = 0
    _doubted: list[float] = field(default_factory=list)
    own_meter: bool = False
    """Whether our connector has reported energy, so that the whole station's is not needed."""
    _expected_wh: float = 0
    _counted_wh: float = 0
    _sampled_at: float = 0

    def __post_init__(self) -> None:
        self.clock = BoxClock(self.now)

    @property
    def power_w(self) -> float | None:
        return self.flow.watts

    @property
    def in_transaction(self) -> bool:
        """Even if its id is unknown."""
        return self.transaction is not None or self.status in IN_TRANSACTION

    @property
    def hearsay(self) -> bool:
        """Whether only an id in its readings says that a transaction runs."""
        idle = not self.status and self.state is Pilot.B
        return idle and self.transaction is not None and not self.witnessed

    @property
    def owes_readings(self) -> bool:
        """After an outage, the status may overtake the readings that the box has queued."""
        heard_at = self._queue_heard_at
        return heard_at is not None and 0 <= self.now() - heard_at < FRESH_SECONDS

    def reconnected(self) -> None:
        self.witnessed = False
        self._queue_heard_at = None if self.transaction is None else self.now()

    def rebooted(self) -> None:
        self.witnessed, self.station_fault, self.inoperative = False, None, False
        self.clock.passed = min(self.now(), self.clock.passed or math.inf)

    def has_closed(self, transaction: object) -> bool:
        return transaction is not None and str(transaction) in self._closed

    @property
    def counter_lags_power(self) -> bool:
        """As when whole kWh are labelled Wh."""
        return self._expected_wh > 500 and self._counted_wh < self._expected_wh / 10

    def is_ours(self, connector: float | None, transaction: object) -> bool:
        """On a box with several sockets, only some of a transaction's messages name theirs."""
        if connector is None:
            if str(transaction) in self._owners:
                return self._owners[str(transaction)] == self.connector
            return transaction is None or self._must_be_ours(str(transaction))
        if connector and transaction:
            self.note_socket(connector, free=False)
            self._owners[str(transaction)] = connector
            if len(self._owners) > MAX_TRANSACTIONS:
                del self._owners[next(iter(self._owners))]
        return connector == self.connector

    def _must_be_ours(self, transaction: str) -> bool:
        if not self.twin and not self._others_free:
            return True
        if self.transaction is not None:
            return transaction == str(self.transaction)
        others_free = bool(self._others_free) and all(self._others_free.values())
        self.unplaced = self.state in (Pilot.B, Pilot.C) and not others_free
        return others_free and self.state is not Pilot.A

    def note_socket(self, connector: float | None, *, free: bool) -> None:
        if connector and connector != self.connector and len(self._others_free) < MAX_SOCKETS:
            self._others_free[connector] = free

    def set_state(self, state: Pilot, status: str, fault: str | None = None) -> None:
        if status != self.status:
            self.status_at, self.flow.rises = self.now(), 0
        self.percent = None if state is Pilot.A else self.percent
        self.stays += state is Pilot.A and self.state not in (None, Pilot.A)
        if state is not Pilot.C:
            self.flow.sample(0, self.now())  # Many boxes stop reporting instead.
        elif self.state is not Pilot.C and (self.power_w or 0) <= IDLE_WATTS:
            self.flow.sample(None, self.now())
        self.state, self.status, self.fault, self._told = state, status, fault, None
        if state is Pilot.A:
            self.transaction = None  # Not marked as closed: some boxes say this with the cable in.

    def open(
        self,
        transaction: int | str,
        start_wh: float | None,
        *,
        seen_starting: bool,
        began_at: float | None = None,
    ) -> None:
        stale = str(transaction) in self._closed and not seen_starting
        if stale or str(transaction) == str(self.transaction):
            return
        self._closed = deque((each for each in self._closed if each != str(transaction)), 20)
        resumed = str(transaction) == self._latest and not seen_starting
        self._latest, self.unplaced = str(transaction), False
        self.transaction, self.witnessed = transaction, seen_starting
        if resumed:
            return
        if began_at is None and seen_starting:
            began_at = self.now() + self.clock.ahead
        self.began_at = began_at
        self._expected_wh = self._counted_wh = 0
        if start_wh:  # A start that is missing often comes as zero.
            self.count(start_wh, in_transaction=False)
        self._base_wh, self._own_wh, self._from_zero = self.energy_wh or 0, 0, None

    def close(self, transaction: object) -> None:
        if transaction is not None:
            self._closed.append(str(transaction))
        if self.transaction is None or str(transaction) == str(self.transaction):
            self.transaction, self._queue_heard_at, self._told = None, None, None
            self.flow.sample(0, self.now())
            self.status = "" if self.status in IN_TRANSACTION else self.status
            self.state = Pilot.B if self.state is Pilot.C else self.state

    def take(self, samples: Samples, transaction: object, *, whole_station: bool = False) -> None:
        if whole_station and (self.own_meter or self.connector != 1):
            return
        self.own_meter |= bool(samples.energy_wh) and not whole_station
        now, at, before = self.now(), self.clock.date(samples.stamp), self.energy_wh
        fresh = now - at <= FRESH_SECONDS
        if self._queue_heard_at is not None:
            self._queue_heard_at = None if fresh and self.state is not Pilot.A else now
        if self.energy_wh is None and samples.begin_wh and not samples.energy_wh:
            self.count(samples.begin_wh * self.energy_scale, in_transaction=False)
        # A queued reading that a live one has overtaken is no sign of a counter that was reset.
        overtaken = not fresh and (samples.stamp or math.inf) < self._energy_stamp
        for wh in samples.energy_wh:
            if not overtaken or wh * self.energy_scale > (before or 0):
                self.count(wh * self.energy_scale, in_transaction=transaction is not None)
        if samples.energy_wh and self.energy_wh and (not overtaken or self.energy_wh != before):
            self.energy_at, self._energy_stamp = at, samples.stamp or 0
            self.flow.count(self.energy_wh, at, self.status_at)
        self.metered |= bool(samples.power_w) or self.flow.rises > 0
        self._expected_wh += (self.power_w or 0) * max(0, min(at - self._sampled_at, 900)) / 3600
        self._sampled_at = at
        if self.has_closed(transaction) and not self.flow.rises:
            return
        if fresh:
            self._weigh(samples, transaction)
            if samples.percent and self.state is not Pilot.A and not whole_station:
                self.percent = samples.percent
        superseded = at < min(now, self.status_at) - 1 or (overtaken and at < self.flow.at)
        if samples.power_w is not None and not superseded and self.state is not Pilot.A:
            # A counter that goes on rising outweighs a power that is always zero.
            false_zero = not samples.power_w and self.flow.rises >= 2 and self.state is Pilot.C
            self.flow.sample(None if false_zero and not self.power_w else samples.power_w, at)

    def _weigh(self, samples: Samples, transaction: object) -> None:
        """Let the meter stand in for a status that never came, or is no longer true."""
        watts, rises = samples.power_w, self.flow.rises
        powered = watts is not None and watts > IDLE_WATTS
        flowing = (powered and (rises > 0 or self.state is None)) or (watts is None and rises > 1)
        if flowing and self.state in (None, Pilot.A, Pilot.B):
            self._told, self.state = self.state or Pilot.B, Pilot.C
            self.flow.sample(watts, self.now())
        elif self._told and not powered and (watts is not None or not rises):
            self._told, self.state = None, self._told
            self.flow.sample(0, self.now())
        elif self.state is None and transaction is not None:
            self.state = Pilot.B

    def count(self, wh: float, *, in_transaction: bool) -> None:
        """Move the counter, but to a value far from it only once later samples bear it out."""
        known = self.energy_wh
        if in_transaction and wh > 0:
            wh = self._for_life(wh)
        first_for_life = not in_transaction and not self._base_wh and self._own_wh == known
        if known and 0 <= wh - known <= LARGEST_STEP_WH:
            self._counted_wh += wh - known
        elif (
            wh < 0
            or (known and known / 2 < wh < known < wh + LATE_SAMPLE_WH)
            or (known and not (first_for_life and wh > known) and not self._is_confirmed(wh, known))
        ):
            return
        self.energy_wh, self.energy_at, self._doubted = wh, None, []
        if first_for_life and wh - self._own_wh > LATE_SAMPLE_WH + self._own_wh:
            self._base_wh, self._from_zero = wh - self._own_wh, True

    def _for_life(self, wh: float) -> float:
        """Some boxes count from zero within a transaction, and for life outside one."""
        base, known = self._base_wh, self.energy_wh or 0
        if self._from_zero is None:
            self._from_zero = wh < base - LATE_SAMPLE_WH or wh < base / 2 or not base
        if not self._from_zero or (base and abs(wh - known) < LARGEST_STEP_WH < base + wh - known):
            return wh
        self._own_wh = max(wh, self._own_wh)
        return base + wh

    def _is_confirmed(self, wh: float, known: float) -> bool:
        rising = (
            bool(self._doubted)
            and 0 < self._doubted[-1] < wh <= self._doubted[-1] + LARGEST_STEP_WH
        )
        self._doubted = [*self._doubted, wh] if rising else [wh]
        return len(self._doubted) >= (3 if wh < known else 2)
