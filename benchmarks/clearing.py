"""How fast the market clears: against the paper's method, and up to 100,000 homes."""

import multiprocessing
import random
import resource
import sys
import threading
import time
from functools import partial
from itertools import pairwise

from aggregator.market.market import Market, MarketState
from aggregator.market.rules import Enrolment, Rules
from aggregator.market.session import Bid, Phase, Session
from aggregator.mechanism import (
    FORECAST_DAYS,
    MECHANISMS,
    Ratchet,
    Supply,
    compile_kernels,
    exact_prices,
    run,
)
from aggregator.mechanism import Report as CarReport
from benchmarks.report import Report, seconds
from protocol import messages
from protocol.messages import Demand, Leg, Metering
from protocol.terms import Terms
from simulation.study.trial import DAY, day_of_costs, draw_report, trial

TERMS = Terms(currency="JPY", standard_rate=31_000_000)
TODAY = 20_000
SLOT = TODAY * DAY + 23  # At 23:00, when most cars are plugged in.


def busy_market(homes: int) -> Market:
    """Every home has come back today and on each of the seven days before."""
    chance, costs = random.Random(homes), day_of_costs(scale=homes // 100)
    names = [f"home-{number}" for number in range(homes)]
    days = range(TODAY - FORECAST_DAYS, TODAY + 1)
    reports = [draw_report(chance, name, day) for day in days for name in names]
    recent = [each for each in reports if each.departure >= SLOT - DAY]

    # Playing the two days before would take too long, so their prices are set in one go.
    first = min(each.arrival for each in recent)
    supply = Supply(first, [costs[slot % DAY] for slot in range(first, SLOT + 2 * DAY)])
    rates: dict[str | None, int] = dict.fromkeys([None, *names], 1)
    ratchet = Ratchet(first, SLOT, rates, exact_prices(first, supply, recent, rates, SLOT - first))
    history = [each for each in reports if each.departure < SLOT - DAY]
    state = MarketState(ratchet, {}, [_session(each, ratchet) for each in recent], history)
    rules = Rules(TERMS, MECHANISMS["forecast"])
    market = Market(rules, lambda slot: costs[slot % DAY], state)
    market.enrol({name: Enrolment(name) for name in names})
    return market


def _session(report: CarReport, ratchet: Ratchet) -> Session:
    first, last, name = report.arrival, report.departure, report.household
    fixed = ratchet.window(name, first, SLOT - 1, 1) if last >= SLOT else []
    start, leave_at = TERMS.start_of(first), TERMS.start_of(last + 1)
    watts = round(TERMS.tier_watts)
    demands = tuple(Demand(TERMS.unit_wh, value) for value in report.values[: messages.MAX_DEMANDS])
    return Session(
        charger=name,
        id=report.id,
        household=name,
        terms=TERMS,
        seq=0,
        metering=Metering(plugged_at=start, start_wh=0, legs=(Leg(0, start, leave_at, watts, 0),)),
        car_watts=watts,
        asked=messages.Report(revision=0, leave_at=leave_at, values=report.values, demands=demands),
        bid=Bid(
            revision=0,
            from_slot=first,
            first_slot=first,
            last_slot=last,
            values=report.values,
            rate=1,
        ),
        prices={slot: (price,) for slot, price in enumerate(fixed, first)},
        phase=Phase.SUPERSEDED if last < SLOT else Phase.OPEN,
    )


def one_gate(homes: int, repeats: int) -> tuple[float, int, float, float]:
    """Seconds, cars, peak gigabytes, and the longest that another thread was kept waiting."""
    compile_kernels(MECHANISMS["forecast"])
    runs = []
    for _ in range(repeats):
        market, stall = busy_market(homes), 0.0
        worker = threading.Thread(target=market.advance, args=[market.next_gate])
        started = beat = time.perf_counter()
        worker.start()
        while worker.is_alive():
            worker.join(0.01)
            stall, beat = max(stall, time.perf_counter() - beat), time.perf_counter()
        runs.append((beat - started, stall))
    took, stall = sorted(runs)[repeats // 2]
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    return took, market.take_changes().cleared[0].cars, gigabytes, stall


def against_the_paper(report: Report) -> None:
    for name in ("exact", "paper"):
        compile_kernels(MECHANISMS[name])
    for cars, target, repeats in ((300, 20, 3), (3000, 200, 1)):
        scenario = trial(cars, "benchmark")
        exact = seconds(partial(run, scenario, "exact"), 5)
        paper = seconds(partial(run, scenario, "paper"), repeats)
        text = f"{cars} cars: exact {exact:.3f} s, paper {paper:.1f} s"
        report.figure(
            f"{text}, {paper / exact:.0f} times (target {target})", paper / exact >= target
        )


def at_scale(report: Report) -> None:
    times = []
    for homes, repeats in ((1000, 5), (10_000, 3), (100_000, 1)):
        # A process for each size, so that its peak memory is its own.
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            took, cars, gigabytes, stall = pool.apply(one_gate, (homes, repeats))
        times.append(took)
        report.figure(
            f"{homes} homes, {cars} plugged in: {took:.2f} s (target 36), {gigabytes:.2f} GB "
            f"(target 2), other threads wait at most {1000 * stall:.0f} ms",
            took < 36 and gigabytes < 2,
        )
    for small, large in pairwise(times):
        report.figure(
            f"ten times the homes: {large / small:.1f} times (target 13)", large <= 13 * small
        )


if __name__ == "__main__":
    results = Report()
    at_scale(results)
    if "--scale-only" not in sys.argv:
        against_the_paper(results)
    results.finish()
