"""What the car and the wallbox do with each command, as the meter sees it."""

import math
from typing import Annotated

from msgspec import Meta, Struct

from charger_agent.logic.meter import COARSEST_STEP_WH
from protocol.messages import Label
from service.settings import Section

RESPONSE_SECONDS = 60
"""A normal resume can take half of this."""
INTERRUPT_SECONDS = 10
FLICKER_SECONDS = 30
"""For this long after a wake-up, the car may look unplugged."""
WAKES_IN_A_ROW, WAKES_IN_A_STAY = 3, 6
FULL_SECONDS = 600
STEADY_SECONDS, STEADY_SHARE = 10, 0.03
"""A power that has kept within this share for this long has stopped ramping."""
COUNTED_SECONDS = 600
"""With no power readings, the counter must run this long to show the power."""
SAMPLE_SECONDS = 30
"""How long a trial waits for a power reading."""
TALLY_SECONDS = 180
"""With no power readings, the counter is compared with the offer after this long."""
TRIAL_SECONDS = 50
"""Less than it takes for a car to seem asleep."""
MAX_TRIALS, TRIAL_GAP_SECONDS = 3, 3600
LEAST_PAUSES_FOR_TRIAL = 3
TAKES_NOTHING = "the car takes nothing: it may be full, asleep, or on a timer of its own"


class CarSettings(Section, frozen=True, kw_only=True):
    kw: Annotated[float, Meta(ge=1, le=100)] | None = None
    """The most that it takes, where that is less than the wallbox offers."""
    most_pauses: Annotated[int, Meta(ge=0, le=100)] | None = None
    welcome_seconds: Annotated[int, Meta(ge=0, le=600)] = 0
    start_delay_seconds: Annotated[int, Meta(ge=0, le=1800)] = 0
    name: Label | None = None
    battery_kwh: Annotated[float, Meta(ge=1, le=250)] | None = None
    efficiency: Annotated[float, Meta(ge=0.5, le=1)] = 0.9
    """The share of the metered energy that reaches the battery."""
    charge_topic: (
        Annotated[str, Meta(pattern=r"^[^#+\x00]{1,200}\Z", description="a topic with no # or +")]
        | None
    ) = None
    stale_minutes: Annotated[int, Meta(ge=1, le=10_080)] = 60
    """A charge that was told longer than this before plug-in is not used."""

    def __post_init__(self) -> None:
        if self.charge_topic and not self.battery_kwh:
            raise ValueError("charge_topic needs battery_kwh")

    @property
    def wh_per_percent(self) -> float:
        """At the meter."""
        return 10 * (self.battery_kwh or 0) / self.efficiency


class CarWatch(Struct):
    amps: int = 0
    """What is on offer."""
    obeyed_at: float = 0
    """When the meter last agreed with the offer, or the offer began or ended."""
    within_limit_at: float = 0
    drew: bool = False
    """Whether it has taken anything since the offer began."""
    stopped_at: float | None = None
    """When it was first seen to have stopped by itself, under this offer."""
    offered_at: float = 0
    watts_per_amp: float | None = None
    watts: float | None = None
    """What it took when it was last offered all that it may have."""
    most_watts: float = 0
    run: tuple[float, float] | None = None
    """Under this offer: since when the power has been steady, and at what. Or the counter then."""
    counting: bool = False
    """`run` holds the counter."""
    tally: tuple[float, float] | None = None
    """Under this offer, while the power is unknown: since when, and the energy then."""
    steady: bool = False
    trials: int = 0
    trial_ends: float = 0
    pauses: int = 0
    wakes: int = 0
    wakes_in_a_row: int = 0
    woken_at: float = 0
    full: bool = False

    def see(
        self,
        now: float,
        drawing: bool,
        watts: float | None,
        most_watts_per_amp: float,
        total_wh: float = 0,
    ) -> None:
        if drawing == bool(self.amps):
            self.obeyed_at = now
        least_watts = self._least_watts(now, watts, total_wh) or 0
        if not self.amps or least_watts <= self.amps * most_watts_per_amp:
            self.within_limit_at = now
        if drawing and self.amps:
            self.drew, self.full, self.wakes_in_a_row = True, False, 0
            self.watts_per_amp = watts / self.amps if watts else self.watts_per_amp
            self.most_watts = max(self.most_watts, watts or 0)
        else:
            self.run, self.steady = None, False
        stopped = bool(self.amps) and self.drew and not drawing
        self.stopped_at = (self.stopped_at or now) if stopped else None
        self.full |= bool(self.amps) and self.drew and now >= self.obeyed_at + FULL_SECONDS

    def _least_watts(self, now: float, watts: float | None, total_wh: float) -> float | None:
        """The power, or failing that the least that the counter has shown under this offer."""
        if watts is not None or not self.amps:
            self.tally = None
            return watts
        since, then = self.tally = self.tally or (now, total_wh)
        if now < since + TALLY_SECONDS:
            return None
        return 3600 * (total_wh - then - COARSEST_STEP_WH) / (now - since)

    def measure(self, now: float, watts: float | None, total_wh: int, offered_watts: float) -> None:
        """While it draws under a full offer."""
        if self.counting != (watts is None):
            self.run, self.steady, self.counting = None, False, watts is None
        since, then = self.run = self.run or (now, total_wh if watts is None else watts)
        if watts is None:
            if now >= since + SAMPLE_SECONDS:  # A trial is too short to be counted.
                self.trial_ends, self.trials = 0, MAX_TRIALS
            if now >= since + COUNTED_SECONDS and total_wh > then:
                self.watts, self.run = 3600 * (total_wh - then) / (now - since), (now, total_wh)
                self.most_watts = max(self.most_watts, self.watts)
        elif abs(watts - then) > STEADY_SHARE * then:
            self.run, self.steady = (now, watts), False
        elif now >= since + STEADY_SECONDS or watts >= (1 - STEADY_SHARE) * offered_watts:
            self.watts, self.steady = watts, True

    def on_trial(self, now: float, settings: CarSettings, running_too: bool = False) -> bool:
        """Whether a trial offer is under way. It begins one if its power is still unknown."""
        if self.watts is not None or settings.kw is not None:
            return False
        spare = settings.most_pauses is None or settings.most_pauses >= LEAST_PAUSES_FOR_TRIAL
        due = not self.trials or now >= self.trial_ends + TRIAL_GAP_SECONDS
        if spare and due and self.trials < MAX_TRIALS and (running_too or not self.amps):
            self.trials, self.trial_ends = self.trials + 1, now + TRIAL_SECONDS
        return now < self.trial_ends

    def missed_a_trial(self, now: float) -> bool:
        """Asked when its power has just been learnt: whether an earlier trial came to nothing."""
        return bool(self.trial_ends) and (self.trials > 1 or now > self.trial_ends)

    def doubt_power(self, offered_phase_watts: float) -> None:
        """It will be measured again, unless it left some of that offer untaken."""
        if self.watts is not None:
            phases = max(1, round(self.watts / offered_phase_watts))
            if self.watts >= 0.9 * phases * offered_phase_watts:
                self.watts, self.trial_ends = None, 0

    def put_off_trial(self) -> None:
        """It does not count, as it had no power or was cut short."""
        self.trials, self.trial_ends = max(0, self.trials - 1), 0

    def next_review(self, now: float) -> float:
        """When it would have been steady, or seem asleep or full, if nothing changed."""
        times = [self.run[0] + STEADY_SECONDS] if self.run and not self.steady else []
        if self.amps and self.obeyed_at < now:
            times += [self.obeyed_at + RESPONSE_SECONDS, self.obeyed_at + FULL_SECONDS]
        return min((each for each in times if each > now), default=math.inf)

    def offer(self, now: float, amps: int) -> None:
        if amps != self.amps:
            self.run, self.steady, self.tally = None, False, None
        if bool(amps) != bool(self.amps):
            self.full |= not amps and now >= (self.stopped_at or math.inf) + RESPONSE_SECONDS
            self.obeyed_at, self.drew = now, False
            self.offered_at = now if amps and not self.may_flicker(now) else self.offered_at
            self.pauses += not amps
        self.amps = amps

    def wake(self, now: float, settings: CarSettings) -> bool:
        """Whether to withdraw the offer for a moment, as the car seems asleep."""
        if self.interrupting(now):
            return True
        asleep = bool(self.amps) and not self.drew and not self.full and self._ignored(now)
        tries_left = self.wakes_in_a_row < WAKES_IN_A_ROW and self.wakes < WAKES_IN_A_STAY
        if asleep and tries_left and self.may_pause(settings):
            self.wakes = self.wakes + 1
            self.wakes_in_a_row = self.wakes_in_a_row + 1
            self.woken_at = now
        return self.interrupting(now)

    def interrupting(self, now: float) -> bool:
        return self.woken_at <= now < self.woken_at + INTERRUPT_SECONDS

    def may_flicker(self, now: float) -> bool:
        return self.woken_at <= now < self.woken_at + INTERRUPT_SECONDS + FLICKER_SECONDS

    def may_pause(self, settings: CarSettings) -> bool:
        return settings.most_pauses is None or self.pauses < settings.most_pauses

    def trouble(self, now: float) -> str | None:
        if self._ignored(now) and not self.amps:
            return "the wallbox goes on charging though it was told to pause"
        if self._ignored(now) and not self.drew and not self.full:
            return TAKES_NOTHING
        if self.amps and now >= self.within_limit_at + RESPONSE_SECONDS:
            return "the wallbox lets the car draw more than it was told to"
        return None

    def _ignored(self, now: float) -> bool:
        return now >= self.obeyed_at + RESPONSE_SECONDS
