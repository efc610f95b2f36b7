"""What the day came to. Energy is from the simulated meters; bills are from the ledger."""

import contextlib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from aggregator.costs.supply import SupplyModel, cost_of_energy
from aggregator.ledger.bills import IssuedBill, find_bills
from aggregator.ledger.database import open_database
from aggregator.mechanism import Report, Scenario, Supply, run
from charger_agent.logic.session import Session
from charger_agent.store import Store
from protocol.money import share
from protocol.terms import Terms
from simulation.demo.street import Home, Neighbourhood


@dataclass(frozen=True)
class Results:
    sessions: int
    bills: list[IssuedBill]
    verified: int
    metered_wh: int
    cost: int
    peak_wh: int
    cost_at_once: int
    peak_wh_at_once: int
    welfare: int
    best_welfare: int

    @property
    def revenue(self) -> int:
        return sum(each.bill.total for each in self.bills)

    @property
    def efficiency(self) -> float:
        return self.welfare / self.best_welfare if self.best_welfare else 1.0

    def line(self) -> dict[str, object]:
        return {
            "sessions": self.sessions,
            "bills": len(self.bills),
            "bills_verified": self.verified,
            "metered_kwh": self.metered_wh / 1000,
            "billed_kwh": sum(each.bill.billed_wh for each in self.bills) / 1000,
            "efficiency": round(self.efficiency, 5),
        }


def gather(street: Neighbourhood) -> Results:
    market = street.settings.markets[0]
    terms, costs = market.terms, supply_model(street)
    engine = open_database(street.settings.database)
    bills = sorted(find_bills(engine), key=lambda each: each.charger)
    engine.dispose()

    stays = [(home, session) for home in street.homes for session in _sessions(street, home)]
    reports = [
        _report(home, session)
        for home, session in stays
        if session.plan and session.plan.first_slot <= session.plan.last_slot
    ]
    first = terms.slot_at(street.cast.opens)
    last = max([first, *(report.departure for report in reports)])
    best = run(
        Scenario(Supply(first, [costs(s) for s in range(first, last + 1)]), reports), "optimal"
    )
    metered = {home.resident.name: home.metered_wh for home in street.homes}
    value = sum(_pro_rata(s.need.values(terms), s.metering.total_wh, terms) for _, s in stays)

    def cost_of(loads: Mapping[int, int]) -> int:
        return sum(cost_of_energy(costs(slot), wh, terms.unit_wh) for slot, wh in loads.items())

    loads: Counter[int] = sum((home.energy for home in street.homes), Counter())
    at_once: Counter[int] = sum((_at_once(home, terms) for home in street.homes), Counter())
    return Results(
        sessions=len(stays),
        bills=bills,
        verified=sum(session.bill is not None and not session.differences for _, session in stays),
        metered_wh=sum(metered.values()),
        cost=cost_of(loads),
        peak_wh=max(loads.values(), default=0),
        cost_at_once=cost_of(at_once),
        peak_wh_at_once=max(at_once.values(), default=0),
        welfare=value - cost_of(loads),
        best_welfare=best.welfare,
    )


def supply_model(street: Neighbourhood) -> SupplyModel:
    market = street.settings.markets[0]
    return SupplyModel(street.cast.prices, market.supply, market.terms, market.timezone)


def _sessions(street: Neighbourhood, home: Home) -> list[Session]:
    file = street.folder / f"{home.resident.name}.db"
    with contextlib.closing(Store(file)) as store:
        return store.sessions(billed=True) + store.sessions(billed=False)


def _report(home: Home, session: Session) -> Report:
    plan = session.plan
    assert plan is not None
    values = session.need.values(plan.terms)
    return Report(session.id, home.resident.name, plan.first_slot, plan.last_slot, values)


def _pro_rata(amounts: Sequence[int], wh: int, terms: Terms) -> int:
    units, rest = divmod(wh, terms.unit_wh)
    return sum(amounts[:units]) + share(sum(amounts[units : units + 1]), rest, terms.unit_wh)


def _at_once(home: Home, terms: Terms) -> Counter[int]:
    """The same energy, at a unit a slot from the moment of plugging in."""
    start = home.resident.arrives
    end = start + home.metered_wh * terms.slot_seconds / terms.unit_wh
    energy: Counter[int] = Counter()
    for slot in range(terms.slot_at(start), terms.slot_at(end) + 1):
        seconds = min(end, terms.start_of(slot + 1)) - max(start, terms.start_of(slot))
        energy[slot] = round(terms.unit_wh * seconds / terms.slot_seconds)
    return energy
