"""The sessions that a market holds, their reports, and the record of what changes about them."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager

from aggregator import mechanism
from aggregator.market.changes import Changes
from aggregator.market.rules import Enrolment
from aggregator.market.session import Bid, MarketSession, Phase


class Register:
    def __init__(
        self, sessions: Iterable[MarketSession], reports: Iterable[mechanism.Report]
    ) -> None:
        self.changes = Changes()
        self.reports = mechanism.Reports(reports)
        self.chargers: Mapping[str, Enrolment] = {}
        self.households: dict[str, list[str]] = {}
        self._sessions: dict[str, dict[str, MarketSession]] = {}
        for session in sessions:
            self.hold(session)

    def __iter__(self) -> Iterator[MarketSession]:
        return (session for named in self._sessions.values() for session in named.values())

    def enrol(self, chargers: Mapping[str, Enrolment]) -> None:
        self.chargers, self.households = chargers, {}
        for name, each in chargers.items():
            self.households.setdefault(each.household, []).append(name)

    def find(self, charger: str, session: str) -> MarketSession | None:
        return self._sessions.get(charger, {}).get(session)

    def of_charger(self, charger: str) -> list[MarketSession]:
        return list(self._sessions.get(charger, {}).values())

    def of_household(self, session: MarketSession) -> list[MarketSession]:
        """`session` among them."""
        chargers = dict.fromkeys([session.charger, *self.households.get(session.household, ())])
        found = (each for charger in chargers for each in self.of_charger(charger))
        return [each for each in found if each.household == session.household]

    def hold(self, session: MarketSession) -> None:
        self._sessions.setdefault(session.charger, {})[session.id] = session

    def changed(self, session: MarketSession) -> None:
        self.changes.sessions[session.charger, session.id] = session

    def bid(self, session: MarketSession, bid: Bid) -> None:
        self.reports.put(session.name, bid.report(session.name, session.household))
        session.bid = bid
        self.changes.bids.append((session, bid))

    def retire(self, left_before: int) -> None:
        for session in list(self):
            done = session.phase in (Phase.CHECKED, Phase.SETTLED)
            if done and (session.metering.left_at or 0) <= left_before:
                del self._sessions[session.charger][session.id]
                self.changes.retired[session.charger, session.id] = session

    def guard(self, session: MarketSession) -> AbstractContextManager[None]:
        """One home's bad state never stops the market for the others."""
        return _Guard(self, session)


class _Guard:
    """A gate enters it three times for each car, and a generator costs twice as much."""

    __slots__ = ("_register", "_session")

    def __init__(self, register: Register, session: MarketSession) -> None:
        self._register, self._session = register, session

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> bool:
        if not isinstance(error, Exception):
            return False
        self._register.changes.failures.append(((self._session.charger, self._session.id), error))
        return True
