"""One 48-hour trial as in section 4.1 of the paper, with stand-ins for what it did not publish."""

import random
from functools import cache

from aggregator.mechanism import FORECAST_DAYS, CostCurve, Report, Scenario, Supply
from protocol.money import MILLION
from simulation.paper_day import paper_prices

DAY, SLOTS = 24, 48
EXTRA_CAR_COST = MILLION // 10
"""The step between the dear entries of the paper's Table 1."""

# Units of spare solar by hour. Those of 12:00 to 15:00 are fitted to Table 1, whose slot t is the
# hour that ends at t. The morning's are a guess.
_SOLAR = {8: 0.3, 9: 1.2, 10: 2.2, 11: 2.8, 12: 1.84, 13: 3.2, 14: 0.33}

# The survey's stand-in. For each kind of driver: their share, then the mean and the spread of the
# hour at which they come home, and of the hour at which they leave, counted from the same midnight.
_DRIVERS = {
    "commuter": (0.65, (19, 2), (31.5, 1)),
    "home in the afternoon": (0.20, (14.5, 2), (33, 2)),
    "home between errands": (0.15, (10, 1.5), (15, 2)),
}


def trial(cars: int, seed: str) -> Scenario:
    """A day of arrivals, after a week of days like it for the forecast to learn from."""
    chance = random.Random(seed)
    reports = [draw_report(chance, f"{n}", 0) for n in range(cars)]
    days = range(-FORECAST_DAYS, 0)
    history = [draw_report(chance, f"{n}", day) for day in days for n in range(cars)]
    return Scenario(Supply(0, day_of_costs() * 2), reports, history, arrivals_end=DAY)


def draw_report(chance: random.Random, household: str, day: int) -> Report:
    """Values are the paper's: one to six units, each uniform on 0 to 100 yen."""
    kinds = list(_DRIVERS.values())
    ((_, home, away),) = chance.choices(kinds, [share for share, _, _ in kinds])
    arrival = max(0, min(DAY - 1, round(chance.gauss(*home))))
    departure = max(arrival, min(SLOTS - 1, round(chance.gauss(*away)) - 1))
    values = sorted(
        (1000 * chance.randint(0, 100_000) for _ in range(chance.randint(1, 6))), reverse=True
    )
    start = day * DAY
    return Report(
        f"{household}/{day}", household, start + arrival, start + departure, tuple(values)
    )


@cache
def day_of_costs(scale: int = 1) -> list[CostCurve]:
    """With `scale` times the solar, and costs that rise `scale` times more slowly."""
    prices = paper_prices()
    midnight, step, curves = prices.intervals[0].start, EXTRA_CAR_COST // scale, []
    for hour in range(DAY):
        grid = 3 * (prices.mean(midnight + 3600 * hour, midnight + 3600 * (hour + 1)) or 0)
        solar = scale * _SOLAR.get(hour, 0)
        from_grid = (min(1, max(0, unit - solar)) for unit in range(1, int(solar) + 3))
        costs = [round(grid * part, -3) + step * unit for unit, part in enumerate(from_grid, 1)]
        curves.append(CostCurve(tuple(map(int, costs)), step))
    return curves
