"""What is known of a wallbox, whichever version it speaks. News counts in order of arrival."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from hw.interfaces import Pilot
from hw.ocpp.samples import Samples

LARGEST_STEP_WH = 150_000
"""More than a car takes in a whole stay."""
LATE_SAMPLE_WH = 500


@dataclass
class Station:
    now: Callable[[], float]
    connector: int = 1
    energy_scale: float = 1

    state: Pilot | None = None
    status: str = ""
    fault: str | None = None
    station_fault: str | None = None
    transaction: int | str | None = None
    began_at: float | None = None
    energy_wh: float | None = None
    power_w: float | None = None

    _closed: deque[str] = field(default_factory=lambda: deque(maxlen=20))
    _base_wh: float | None = None
    """What to add, should the transaction's own counter prove to start from zero."""
    _own_wh: float = 0
    _doubted_wh: float | None = None
    _expected_wh: float = 0
    _counted_wh: float = 0
    _sampled_at: float = 0

    @property
    def counter_lags_power(self) -> bool:
        """As when whole kWh are labelled Wh."""
        return self._expected_wh > 500 and self._counted_wh < self._expected_wh / 10

    def set_state(self, state: Pilot, status: str, fault: str | None = None) -> None:
        self.state, self.status, self.fault = state, status, fault
        if state is Pilot.A:
            self.close(self.transaction)
        if state is not Pilot.C:
            self.power_w = 0  # Many boxes stop reporting instead.

    def open(self, transaction: int | str, start_wh: float | None, *, seen_starting: bool) -> None:
        if str(transaction) in self._closed or str(transaction) == str(self.transaction):
            return
        self.transaction, self.began_at = transaction, self.now() if seen_starting else None
        self._base_wh, self._own_wh = None if start_wh else self.energy_wh or 0, 0
        self._expected_wh = self._counted_wh = 0
        if start_wh:  # A start that is missing often comes as zero.
            self.count(start_wh, in_transaction=False)

    def close(self, transaction: object) -> None:
        if transaction is not None:
            self._closed.append(str(transaction))
        if self.transaction is None or str(transaction) == str(self.transaction):
            self.transaction, self.power_w = None, 0
            self.state = Pilot.B if self.state is Pilot.C else self.state

    def take(self, samples: Samples, transaction: object) -> None:
        if self.energy_wh is None and samples.begin_wh and not samples.energy_wh:
            self.count(samples.begin_wh * self.energy_scale, in_transaction=False)
        for wh in samples.energy_wh:
            self.count(wh * self.energy_scale, in_transaction=transaction is not None)
        now = self.now()
        self._expected_wh += (self.power_w or 0) * max(0, min(now - self._sampled_at, 900)) / 3600
        self._sampled_at = now
        finished = transaction is not None and str(transaction) in self._closed
        if samples.power_w is not None and not finished:
            self.power_w = samples.power_w

    def count(self, wh: float, *, in_transaction: bool) -> None:
        """Move the counter, but to a value far from it only once the next sample bears it out."""
        known = self.energy_wh
        # Some boxes count from zero within a transaction, and for life outside one.
        base = self._base_wh if in_transaction else None
        if base is not None and abs(base + wh - (known or 0)) <= abs(wh - (known or 0)):
            wh, self._own_wh = base + wh, max(wh, self._own_wh)
        first_for_life = not in_transaction and self._base_wh == 0 and wh > (known or 0)
        doubted, self._doubted_wh = self._doubted_wh, None
        borne_out = doubted is not None and 0 < doubted < wh <= doubted + LARGEST_STEP_WH
        if known and 0 <= wh - known <= LARGEST_STEP_WH:
            self._counted_wh += wh - known
        elif wh < 0 or (known and known / 2 < wh < known < wh + LATE_SAMPLE_WH):
            return
        elif known and not borne_out and not (first_for_life and known < LARGEST_STEP_WH):
            self._doubted_wh = wh
            return
        self.energy_wh = wh
        if first_for_life:
            self._base_wh = wh - self._own_wh
