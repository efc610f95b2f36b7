"""What must be true of a home at the end of a night, whatever went wrong during it."""

from collections import Counter
from collections.abc import Iterator

from charger_agent.logic.stays import UNSEEN_WH
from protocol.messages import Bill, Down, Plan
from simulation.world import HOUR, MONDAY, SimulatedHome, World
from simulation.world.trace import summed

MUST_WH = 6000
GRACE_SECONDS = 10


def over_the_limit(world: World, limit_watts: int) -> Iterator[str]:
    total = summed(home.power for home in world.homes.values())
    for since, until, watts in total.above(limit_watts + 1):
        if until - since > GRACE_SECONDS:
            hour, seconds = (since - MONDAY) / HOUR, until - since
            yield f"over the limit: {watts:.0f} W for {seconds:.0f} s from hour {hour:.3f}"


class HomeChecks:
    def __init__(self, home: SimulatedHome, faults: set[str], may_strand: bool = False) -> None:
        self._home, self._faults = home, faults
        self.may_strand = may_strand or "early" in faults
        self._fixed: dict[int, tuple[int, ...]] = {}
        self._moved: set[int] = set()
        home.on_message.append(self._note_prices)

    def broken(self, world: World) -> list[str]:
        return [f"{self._home.name} {sorted(self._faults)}: {what}" for what in self._check(world)]

    def _note_prices(self, message: Down) -> None:
        if isinstance(message, Plan | Bill):
            for each in message.prices:
                if isinstance(message, Bill):
                    final = each.slot not in message.at_cost  # Those say that they are stand-ins.
                else:
                    final = each.slot <= message.fixed_through
                if final and self._fixed.setdefault(each.slot, each.prices) != each.prices:
                    self._moved.add(each.slot)

    def _check(self, world: World) -> Iterator[str]:
        home, issued = self._home, world.bills(self._home.name)
        bills = [each.bill for each in issued]
        for slot in sorted(self._moved):
            yield f"the fixed price of slot {slot} changed"
        if any(count > 1 for count in Counter(bill.session for bill in bills).values()):
            yield "a session was billed twice"
        if home.store.sessions(billed=False):
            yield "a session has no bill"
        for each in home.store.statements():
            if each.differences or each.bill not in bills:
                yield f"a bill is not verified: {each.differences}"
        billed = sum(each.wh for each in issued)
        metered = home.wallbox.meter_wh - home.setup.meter_wh
        # What was never stored anywhere cannot be billed. It must still never be billed twice.
        may_lose = bool(self._faults & {"lost store", "full disk"})
        # What flowed between sessions, unseen, counts as the wallbox's own use up to this.
        own_use = UNSEEN_WH - 1 if "early" in self._faults else 0
        if billed > metered or (billed < metered - own_use and not may_lose):
            yield f"{billed} Wh were billed, but {metered} were metered"
        late_stop_wh = world.aggregator.setup.rules.terms.late_stop_wh
        if metered < MUST_WH - 2 * late_stop_wh and not self.may_strand:
            yield f"the car is stranded with {metered} Wh"
