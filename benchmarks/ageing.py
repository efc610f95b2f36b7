"""Whether a slot costs the same after a year as after a week, on a real SQLite ledger.

Two markets of those ages then live the same week side by side, a slot each in turn, so that the
machine's other work weighs on both alike.
"""

import random
import tempfile
import time
from pathlib import Path

from msgspec.structs import replace
from sqlalchemy import func, select

from aggregator.ledger import schema
from aggregator.ledger.archive import KEEP_DAYS
from aggregator.ledger.database import open_database
from aggregator.ledger.markets import MarketLedger
from aggregator.market.rules import Enrolment, Rules
from aggregator.mechanism import MECHANISMS, compile_kernels
from aggregator.runtime.stored_market import Arrival, Desk
from benchmarks.report import BenchmarkReport
from protocol import messages
from protocol.messages import Demand, Leg, Metering, Reading, Up, Update, Verdict
from protocol.terms import Terms
from service.logs import LogSettings, configure_logging
from simulation.study.trial import DAY, day_of_costs

HOMES = 10
TODAY = 20_000
RULES = Rules(Terms(currency="JPY", standard_rate=31_000_000), MECHANISMS["forecast"], "forecast")
CHARGERS = {f"home-{number}": Enrolment(f"home-{number}") for number in range(HOMES)}
TOLERANCE = 1.15


class Street:
    """Every home plugs in each evening, charges as told, and is billed in the morning."""

    def __init__(self, file: Path, age_days: int) -> None:
        self._engine = open_database(file)
        ledger = MarketLedger(self._engine, "street", RULES.terms)
        self._desk = Desk("street", RULES, ledger, lambda slot: day_of_costs()[slot % DAY])
        self._slot = (TODAY - age_days) * DAY
        self._market = self._desk.open(RULES.terms.start_of(self._slot), CHARGERS)
        self._plugged: dict[str, Update] = {}
        for _ in range(age_days * DAY):
            self.live_a_slot()

    def live_a_slot(self) -> float:
        """Return the CPU seconds of its messages, its gate and their storing."""
        now = RULES.terms.start_of(self._slot)
        arrivals = [
            Arrival(now, name, message)
            for number, name in enumerate(CHARGERS)
            for message in self._says(number, name, now)
        ]
        self._slot += 1
        started = time.process_time()
        self._desk.step(self._market, arrivals, now)
        return time.process_time() - started

    def restart(self) -> float:
        started = time.process_time()
        self._market = self._desk.open(RULES.terms.start_of(self._slot - 1), CHARGERS)
        return time.process_time() - started

    def rows(self) -> dict[str, int]:
        tables = (schema.reports, schema.sessions, schema.gates, schema.bills, schema.archive)
        with self._engine.begin() as db:
            return {t.name: db.scalar(select(func.count()).select_from(t)) or 0 for t in tables}

    def _says(self, number: int, name: str, now: int) -> list[Up]:
        day, hour = divmod(self._slot, DAY)
        if hour == 17 + number % 5:
            chance = random.Random(f"{name} {day}")
            values = sorted((chance.randint(20, 100) * 10**6 for _ in range(4)), reverse=True)
            leave_at, watts = now + 12 * 3600, round(RULES.terms.tier_watts)
            demands = tuple(Demand(RULES.terms.unit_wh, value) for value in values)
            self._plugged[name] = Update(
                session=f"{day}",
                seq=0,
                metering=Metering(
                    plugged_at=now, start_wh=0, legs=(Leg(0, now, leave_at, watts, 0),)
                ),
                report=messages.AgentReport(
                    revision=0, leave_at=leave_at, values=tuple(values), demands=demands
                ),
                at=now,
                car_watts=watts,
            )
            return [self._plugged[name]]
        if hour == 5 + number % 5 and (first := self._plugged.pop(name, None)):
            session = self._market.find(name, first.session)
            assert session is not None
            targets = sorted(session.targets.items())
            readings = tuple(Reading(RULES.terms.start_of(slot + 1), wh) for slot, wh in targets)
            metering = replace(first.metering, readings=readings, left_at=now)
            return [
                replace(first, seq=1, metering=metering, at=now),
                Verdict(session=first.session),
            ]
        return []


def main() -> None:
    configure_logging(LogSettings(level="error"))
    compile_kernels(RULES.mechanism)
    report = BenchmarkReport()
    with tempfile.TemporaryDirectory() as folder:
        young = Street(Path(folder, "young.db"), age_days=7)
        old = Street(Path(folder, "old.db"), age_days=365)
        slots = [(young.live_a_slot(), old.live_a_slot()) for _ in range(7 * DAY)]
        restarts = [(young.restart(), old.restart()) for _ in range(50)]
        for what, pairs in {"a slot": slots, "a restart": restarts}.items():
            week, year = (1000 * sum(each) / len(each) for each in zip(*pairs, strict=True))
            report.figure(
                f"{what}, {HOMES} homes: {week:.1f} ms of CPU after a week, {year:.1f} after a "
                f"year, {year / week:.2f} times (under {TOLERANCE})",
                year / week < TOLERANCE,
            )
        rows = old.rows()
        report.figure(
            "rows after a year: " + ", ".join(f"{name} {count:,}" for name, count in rows.items()),
            max(rows["reports"], rows["sessions"]) <= HOMES * (KEEP_DAYS + 3)
            and rows["gates"] <= DAY * (KEEP_DAYS + 1),
        )
        size = sum(each.stat().st_size for each in Path(folder).glob("old.db"))
        report.figure(f"the ledger: {size / 1e6:.1f} MB, {size // rows['bills']:,} bytes a bill")
    report.finish()


if __name__ == "__main__":
    main()
