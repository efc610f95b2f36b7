"""One place decides the current, from ranked claims, and so can always say why.

The ranks are: a fault, the power limit, charge now, the plan, the fallback, the car's own needs.
Own solar power comes before the plan while that can wait, and otherwise after the fallback.
"""

from dataclasses import dataclass, replace

from charger_agent.logic import fallback, pacing, solar
from charger_agent.logic.command import Command, Moment
from charger_agent.logic.session import Reason

__all__ = ["Arbiter", "Command"]


@dataclass(frozen=True)
class Arbiter(Moment):
    def decide(self, faulty: bool) -> Command:
        command: Command | None
        if faulty:
            return Command(0, Reason.FAULT)
        if (seen := self.session.sunshine) and (sunny := solar.follow(self, seen)):
            command = self._charge_now() or self._before_the_sun() or sunny
        else:
            command = self._charge_now() or self._plan() or self._fallback() or self._for_the_car()
        if command and command.amps and command.amps < self.home.wiring.min_amps:
            return Command(0, Reason.LIMITED, owed_watts=command.owed_watts)
        command = command or Command(0, self._why_idle())
        if command.amps or (start := fallback.starts_at(self)) <= self.now:
            return command
        return replace(command, review_at=min(command.review_at, start))

    def _charge_now(self) -> Command | None:
        if (wish := self.session.charge_now) is None:
            return None
        return self.charge(wish.until_wh - self.total_wh, Reason.CHARGE_NOW)

    def _plan(self) -> Command | None:
        if self.session.share is not None:  # A trial may have to wait, and must hold up no plan.
            command = pacing.follow_plan(self)
            known = self.session.appetite.likely_phases and self.session.reason is not Reason.TRIAL
            if known or (command and command.amps):
                return command
            return pacing.try_the_car(self) or command
        return pacing.try_the_car(self) or pacing.follow_plan(self)

    def _before_the_sun(self) -> Command | None:
        if solar.speed_matters(self) and (trial := pacing.try_the_car(self, running_too=True)):
            return trial
        planned = pacing.follow_plan(self)
        if planned and planned.amps and not solar.plan_can_wait(self):
            return planned
        return self._fallback()

    def _fallback(self) -> Command | None:
        return fallback.fall_back(self)

    def _for_the_car(self) -> Command | None:
        session = self.session
        if self.now < session.welcome_until:
            amps = min(self.home.wiring.min_amps, self.most_amps)
            return Command(amps, Reason.WELCOME, session.welcome_until)
        if session.plan and session.car.amps and not session.car.may_pause(self.home.car):
            running = session.reason is Reason.LAST_START
            if not running:  # Once it runs, the market takes that energy off its promise.
                taken = session.metering.latest.outside_wh + session.reported_own_wh
                session.last_start_wh = session.plan.promised_wh + taken
            session.last_start_wh = min(session.last_start_wh, session.need.must_wh)
            missing = session.last_start_wh - self.total_wh
            if missing > (0 if running else session.plan.terms.late_stop_wh):
                return self.charge(missing, Reason.LAST_START)
        return None

    def _why_idle(self) -> Reason:
        session, plan = self.session, self.session.plan
        if session.need.holiday:
            return Reason.HOLIDAY
        if plan is None or not session.answered:
            return Reason.NO_PLAN
        if any(target.slot > plan.terms.slot_at(self.now) for target in plan.targets):
            return Reason.LATER
        left = session.need.after(self.total_wh, plan.terms.late_stop_wh)
        return Reason.SHORT if left.must_wh or left.extra_wh or session.overdue else Reason.DONE
