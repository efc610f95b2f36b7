"""The one owner of which reports are in the virtual market, and of the slots that they span."""

from collections.abc import Iterable, Iterator

from aggregator.mechanism.types import Report


class Reports:
    """The latest version of each, in the order in which they first came."""

    def __init__(self, reports: Iterable[Report] = ()) -> None:
        self._by_id = {each.id: each for each in reports}

    def __iter__(self) -> Iterator[Report]:
        return iter(self._by_id.values())

    def __getitem__(self, name: str) -> Report:
        return self._by_id[name]

    def put(self, name: str, report: Report | None) -> None:
        """None withdraws it."""
        if report is None:
            self._by_id.pop(name, None)
        else:
            self._by_id[name] = report

    def in_market(self, slot: int, memory: int | None) -> list[Report]:
        """At `slot`'s gate. A report stays for `memory` slots after its last, or for good."""
        return [each for each in self if memory is None or each.departure >= slot - memory]

    def span(self, slot: int, memory: int | None) -> range:
        """The slots whose costs that market needs, `slot` among them."""
        reports = self.in_market(slot, memory)
        first = min((each.arrival for each in reports), default=slot)
        last = max((each.departure for each in reports), default=slot)
        return range(min(first, slot), max(last, slot) + 1)

    def forget(self, before_slot: int) -> None:
        self._by_id = {name: r for name, r in self._by_id.items() if r.departure >= before_slot}
