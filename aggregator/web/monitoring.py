"""`/healthz` and `/metrics`. They need no login, so they name markets but never a charger."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from aggregator.runtime.status import Board
from aggregator.web.data import STATUSES

LATE_GATE_SECONDS = 300

_COUNTERS = {
    "slots_cleared": "Slots priced",
    "slots_missed": "Slots priced too late to command the cars that were plugged in",
    "slots_estimated": "Slots run with no published price",
    "bills": "Bills issued",
    "bills_curtailed": "Bills of sessions that the feeder limit cut",
    "bills_disputed": "Bills that their charger's own sums did not match",
    "messages_dropped": "Messages over a charger's allowance",
    "messages_refused": "Messages that could not be used",
}


@dataclass
class Health(Collector):
    boards: Mapping[str, Board]
    connected: bool
    ledger_answers: bool
    now: float

    def problems(self) -> list[str]:
        late = [
            f"market {name} is not clearing"
            for name, board in self._running.items()
            if board.next_gate is None or self.now > board.next_gate + LATE_GATE_SECONDS
        ]
        parts = {"the broker": self.connected, "the ledger": self.ledger_answers}
        return [f"{part} is unreachable" for part, well in parts.items() if not well] + late

    @property
    def _running(self) -> dict[str, Board]:
        return {name: board for name, board in self.boards.items() if not board.elsewhere}

    def collect(self) -> Iterator[Metric]:
        yield GaugeMetricFamily("fairplug_broker_connected", "1 if connected", self.connected)
        yield GaugeMetricFamily("fairplug_ledger_reachable", "1 if it answers", self.ledger_answers)
        for name, meaning in _COUNTERS.items():
            counter = CounterMetricFamily(f"fairplug_{name}", meaning, labels=["market"])
            for market, board in self._running.items():
                counter.add_metric([market], board.counts[name])
            yield counter
        meaning = "Times that the meters were over the limit for more than ten seconds"
        counter = CounterMetricFamily("fairplug_limit_breaches", meaning, labels=["market"])
        for market, board in self._running.items():
            counter.add_metric([market], board.watch.breaches(self.now))
        yield counter

        gauges: dict[str, GaugeMetricFamily] = {}
        chargers = GaugeMetricFamily("fairplug_chargers", "By status", labels=["market", "status"])
        for market, board in self._running.items():
            for name, (meaning, value) in self._gauges(board).items():
                new = GaugeMetricFamily(f"fairplug_{name}", meaning, labels=["market"])
                if value is not None:
                    gauges.setdefault(name, new).add_metric([market], value)
            counts = Counter(board.status(view, self.now) for view in board.chargers.values())
            for status in STATUSES:
                chargers.add_metric([market, status], counts[status])
        yield from (chargers, *gauges.values())

    def _gauges(self, board: Board) -> dict[str, tuple[str, float | None]]:
        now, feed, power, lower = self.now, board.feed, board.watch.power, board.lower_limit
        return {
            "over_limit": ("1 while a breach lasts", board.watch.ongoing(now) is not None),
            "limit_watts": ("For the cars, now", power.limit if power else None),
            "outside_limit_watts": ("While one holds", lower and lower.watts),
            "metered_watts": ("The meters together", power.metered if power else None),
            "leased_watts": ("The most that may be drawn", power.leased if power else None),
            "set_aside_watts": ("For chargers without a lease", power.set_aside if power else None),
            "waiting_cars": ("Waiting for their turn", power.waiting_cars if power else None),
            "sessions_held": ("Waiting for the operator", len(board.held)),
            "clearing_seconds": ("The last gate's duration", board.clearing_seconds),
            "next_gate_seconds": ("Until the next gate", board.next_gate and board.next_gate - now),
            "feed_failing": ("1 while the price feed has a problem", feed.problem is not None),
            "feed_age_seconds": (
                "Since new prices came",
                feed.received_at and now - feed.received_at,
            ),
            "prices_ahead_seconds": (
                "Published from now",
                feed.published_until and feed.published_until - now,
            ),
        }
