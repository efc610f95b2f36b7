"""`/healthz` and `/metrics`. They need no login, so they name markets but never a charger."""

from collections import Counter
from collections.abc import Iterator, Mapping

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from aggregator.board import Board
from aggregator.web.data import STATUSES

LATE_GATE_SECONDS = 300

_COUNTERS = {
    "slots_cleared": "Slots priced",
    "slots_missed": "Slots priced too late to command",
    "slots_estimated": "Slots run with no published price",
    "bills": "Bills issued",
    "bills_curtailed": "Bills of sessions that the feeder limit cut",
    "bills_disputed": "Bills that their charger's own sums did not match",
    "messages_refused": "Messages that could not be used",
}


def problems(boards: Mapping[str, Board], connected: bool, now: float) -> list[str]:
    late = [
        n for n, b in boards.items() if b.next_gate is None or now > b.next_gate + LATE_GATE_SECONDS
    ]
    return ["the broker is unreachable"] * (not connected) + [
        f"market {n} is not clearing" for n in late
    ]


class Metrics(Collector):
    def __init__(self, boards: Mapping[str, Board], connected: bool, now: float) -> None:
        self._boards, self._connected, self._now = boards, connected, now

    def collect(self) -> Iterator[Metric]:
        yield GaugeMetricFamily("fairplug_broker_connected", "1 if connected", self._connected)
        for name, meaning in _COUNTERS.items():
            counter = CounterMetricFamily(f"fairplug_{name}", meaning, labels=["market"])
            for market, board in self._boards.items():
                counter.add_metric([market], board.counts[name])
            yield counter

        gauges: dict[str, GaugeMetricFamily] = {}
        chargers = GaugeMetricFamily("fairplug_chargers", "By status", labels=["market", "status"])
        for market, board in self._boards.items():
            for name, (meaning, value) in self._gauges(board).items():
                new = GaugeMetricFamily(f"fairplug_{name}", meaning, labels=["market"])
                if value is not None:
                    gauges.setdefault(name, new).add_metric([market], value)
            counts = Counter(board.status(view, self._now) for view in board.chargers.values())
            for status in STATUSES:
                chargers.add_metric([market, status], counts[status])
        yield from (chargers, *gauges.values())

    def _gauges(self, board: Board) -> dict[str, tuple[str, float | None]]:
        now, feed = self._now, board.feed
        return {
            "clearing_seconds": ("The last gate's duration", board.clearing_seconds),
            "next_gate_seconds": ("Until the next gate", board.next_gate and board.next_gate - now),
            "feed_age_seconds": (
                "Since new prices came",
                feed.received_at and now - feed.received_at,
            ),
            "prices_ahead_seconds": (
                "Published from now",
                feed.published_until and feed.published_until - now,
            ),
        }
