"""Random small markets. Amounts come from a narrow range, so that ties are common."""

from hypothesis import strategies as st

from aggregator.mechanism import CostCurve, Report, Scenario, Supply

amounts = st.integers(-3, 20)
values = st.lists(amounts, max_size=5).map(lambda each: tuple(sorted(each, reverse=True)))


@st.composite
def reports(draw, slots, name, household, fast=False):
    arrival = draw(st.integers(0, slots - 1))
    departure = draw(st.integers(arrival, slots - 1))
    rate = draw(st.integers(1, 3)) if fast else 1
    return Report(name, household, arrival, departure, draw(values), rate)


def histories(households):
    entries = st.tuples(
        st.sampled_from(households), st.integers(-14, -1), st.integers(0, 3), values
    )
    report = entries.map(lambda e: Report("past", e[0], e[1], e[1] + e[2], e[3]))
    return st.lists(report, max_size=8)


@st.composite
def scenarios(draw, *, falling=False, limited=False, fast=False, cars=8):
    slots = draw(st.integers(1, 7))
    limit = draw(st.integers(0, 3)) if limited else None
    rows = draw(st.lists(st.lists(amounts, min_size=1, max_size=4), min_size=slots, max_size=slots))
    curves = [CostCurve(tuple(row if falling else sorted(row)), limit=limit) for row in rows]
    fleet = [
        draw(reports(slots, f"car{n}", draw(st.sampled_from("abcde")), fast))
        for n in range(draw(st.integers(1, cars)))
    ]
    return Scenario(Supply(0, curves), fleet, draw(histories("bcde")), slots_per_day=2)


def any_scenarios(**kinds):
    flags = {name: st.booleans() for name in ("falling", "limited", "fast")}
    flags |= {name: st.just(flag) for name, flag in kinds.items()}
    return st.fixed_dictionaries(flags).flatmap(lambda chosen: scenarios(**chosen))


def supply_of(*rows, limit=None):
    return Supply(0, [CostCurve(tuple(row), limit=limit) for row in rows])
