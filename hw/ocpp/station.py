"""What is known of a wallbox, whichever version it speaks. News counts in order of arrival."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from hw.interfaces import Pilot
from hw.ocpp.samples import Samples

LARGEST_STEP_WH = 50_000
"""A larger step waits for a second sample. The agent itself is far stricter about bills."""
LATE_SAMPLE_WH = 500
MOST_TRANSACTIONS = 100
MOST_SOCKETS = 32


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
    began_at: float | None = None
    energy_wh: float | None = None
    power_w: float | None = None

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
            if len(self._owners) > MOST_TRANSACTIONS:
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
        if connector and connector != self.connector and len(self._others_free) < MOST_SOCKETS:
            self._others_free[connector] = free

    def set_state(self, state: Pilot, status: str, fault: str | None = None) -> None:
        self.state, self.status, self.fault = state, status, fault
        if state is Pilot.A:
            self.transaction = None  # Not marked as closed: some boxes say this with the cable in.
        if state is not Pilot.C:
            self.power_w = 0  # Many boxes stop reporting instead.

    def open(self, transaction: int | str, start_wh: float | None, *, seen_starting: bool) -> None:
        stale = str(transaction) in self._closed and not seen_starting
        if stale or str(transaction) == str(self.transaction):
            return
        self._closed = deque((each for each in self._closed if each != str(transaction)), 20)
        resumed = str(transaction) == self._latest and not seen_starting
        self._latest, self.unplaced = str(transaction), False
        self.transaction, self.began_at = transaction, self.now() if seen_starting else None
        if resumed:
            return
        self._expected_wh = self._counted_wh = 0
        if start_wh:  # A start that is missing often comes as zero.
            self.count(start_wh, in_transaction=False)
        self._base_wh, self._own_wh, self._from_zero = self.energy_wh or 0, 0, None

    def close(self, transaction: object) -> None:
        if transaction is not None:
            self._closed.append(str(transaction))
        if self.transaction is None or str(transaction) == str(self.transaction):
            self.transaction, self.power_w = None, 0
            self.state = Pilot.B if self.state is Pilot.C else self.state

    def take(self, samples: Samples, transaction: object, *, whole_station: bool = False) -> None:
        if whole_station and (self.own_meter or self.connector != 1):
            return
        self.own_meter |= bool(samples.energy_wh) and not whole_station
        if self.energy_wh is None and samples.begin_wh and not samples.energy_wh:
            self.count(samples.begin_wh * self.energy_scale, in_transaction=False)
        for wh in samples.energy_wh:
            self.count(wh * self.energy_scale, in_transaction=transaction is not None)
        now = self.now()
        self._expected_wh += (self.power_w or 0) * max(0, min(now - self._sampled_at, 900)) / 3600
        self._sampled_at = now
        finished = transaction is not None and str(transaction) in self._closed
        if samples.power_w is not None and not finished and self.state is not Pilot.A:
            self.power_w = samples.power_w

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
            or (known and not (first_for_life and wh > known) and not self._borne_out(wh, known))
        ):
            return
        self.energy_wh, self._doubted = wh, []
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

    def _borne_out(self, wh: float, known: float) -> bool:
        rising = (
            bool(self._doubted)
            and 0 < self._doubted[-1] < wh <= self._doubted[-1] + LARGEST_STEP_WH
        )
        self._doubted = [*self._doubted, wh] if rising else [wh]
        return len(self._doubted) >= (3 if wh < known else 2)
