"""What the wallbox is told, and the moment in which that is decided."""

import math
from dataclasses import dataclass

from charger_agent.logic.appetite import Appetite
from charger_agent.logic.home import Home
from charger_agent.logic.session import Reason, Session
from protocol.messages import Want

PATIENCE_SECONDS = 300
"""How long the market has to answer before the agent acts without it."""
HIGH_VOLTAGE = 1.15


@dataclass(frozen=True, slots=True)
class Command:
    amps: int
    reason: Reason
    review_at: float = math.inf
    """When to look again, if that is sooner than the next poll."""
    interrupt: bool = False
    """Break the pilot signal too, to wake the car."""
    until_wh: int = 0
    """The auction energy that it aims at."""
    owed_watts: float = 0
    """What the plan needs of the car to get there."""
    watts: int = 0
    """Under a street's limit: the most that the car can take from the street."""
    want: Want | None = None
    failsafe_amps: int | None = None
    """In place of the wallbox's setting."""


@dataclass(frozen=True)
class Moment:
    session: Session
    home: Home
    now: float
    limit_w: float
    unread_wh: int
    """What has flowed since a slow meter last moved."""
    time_lost: bool = False

    @property
    def auction_wh(self) -> int:
        return self.session.metering.auction_wh + self.unread_wh

    @property
    def total_wh(self) -> int:
        return self.session.metering.charged_wh + self.unread_wh

    @property
    def watts_per_amp(self) -> float:
        """As measured: a car may use fewer phases, or less current, than it is offered."""
        return self.session.car.watts_per_amp or self.home.wiring.watts(1)

    @property
    def most_amps(self) -> int:
        """At least 1, so that a claim that the limit defeats is still seen as a claim."""
        wiring = self.home.wiring
        return max(1, int(min(wiring.max_amps, self.limit_w / wiring.watts(1))))

    @property
    def top_amps(self) -> int:
        """The full offer, within the enrolment's cap."""
        wiring, plan = self.home.wiring, self.session.plan
        capped = math.ceil(plan.terms.cap_watts / self.watts_per_amp) if plan else wiring.max_amps
        return max(wiring.min_amps, min(wiring.max_amps, capped))

    @property
    def full_amps(self) -> int:
        """An offer that shows the car's power, as far as this home can use it."""
        return min(self.top_amps, self.session.usual_amps or self.top_amps)

    @property
    def market_is_silent(self) -> bool:
        session, plan = self.session, self.session.plan
        unanswered = self.now >= (session.unanswered_since or math.inf) + PATIENCE_SECONDS
        return unanswered or plan is None or plan.fixed_through < plan.terms.slot_at(self.now)

    def most_watts_per_amp(self, appetite: Appetite) -> int:
        """Every phase counts, until the car has shown that it uses fewer."""
        wiring = self.home.wiring
        nominal = wiring.volts * min(wiring.phases, appetite.phases or wiring.phases)
        measured = self.session.car.watts_per_amp or 0
        # In steps of a hundredth, so that a voltage that wanders changes nothing.
        high = 1.005 * nominal < measured <= HIGH_VOLTAGE * nominal
        return math.ceil(nominal * (math.ceil(100 * measured / nominal) / 100 if high else 1))

    def charge(self, missing_wh: float, reason: Reason, amps: float = math.inf) -> Command:
        wiring = self.home.wiring
        amps = int(min(max(amps, wiring.min_amps), self.most_amps))
        session, watts = self.session, amps * max(wiring.watts(1), self.watts_per_amp)
        if session.watts and amps == session.car.amps and session.car.steady:
            watts = session.watts
        return Command(amps, reason, self.now + max(1, 3600 * missing_wh / watts))
