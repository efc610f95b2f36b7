"""The truthful online market of Hayakawa, Gerding, Stein and Shiga (IJCAI 2015), as a library.

Nothing here does I/O or reads a clock. The daemon and the simulator run this same code.
"""

from aggregator.mechanism.catalogue import MECHANISMS, NAMES, compile_kernels, run
from aggregator.mechanism.exact import exact_prices
from aggregator.mechanism.flow import flow_schedule
from aggregator.mechanism.forecast import DAYS as FORECAST_DAYS
from aggregator.mechanism.forecast import echo_forecast
from aggregator.mechanism.frame import (
    Award,
    ScheduleError,
    Stay,
    affordable,
    fix_prices,
    payment,
    reprice,
    schedule,
)
from aggregator.mechanism.online import Clearing, clearings, run_online
from aggregator.mechanism.paper import greedy_prices, mip_schedule
from aggregator.mechanism.ratchet import Ratchet
from aggregator.mechanism.reports import Reports
from aggregator.mechanism.scenario import Outcome, Scenario, SessionOutcome
from aggregator.mechanism.types import (
    UNAVAILABLE,
    UNPRICED,
    CostCurve,
    Forecast,
    Forecaster,
    Futures,
    Mechanism,
    Need,
    Outlook,
    PricingRule,
    Report,
    Scheduler,
    Supply,
)

__all__ = [
    "FORECAST_DAYS",
    "MECHANISMS",
    "NAMES",
    "UNAVAILABLE",
    "UNPRICED",
    "Award",
    "Clearing",
    "CostCurve",
    "Forecast",
    "Forecaster",
    "Futures",
    "Mechanism",
    "Need",
    "Outcome",
    "Outlook",
    "PricingRule",
    "Ratchet",
    "Report",
    "Reports",
    "Scenario",
    "ScheduleError",
    "Scheduler",
    "SessionOutcome",
    "Stay",
    "Supply",
    "affordable",
    "clearings",
    "compile_kernels",
    "echo_forecast",
    "exact_prices",
    "fix_prices",
    "flow_schedule",
    "greedy_prices",
    "mip_schedule",
    "payment",
    "reprice",
    "run",
    "run_online",
    "schedule",
]
