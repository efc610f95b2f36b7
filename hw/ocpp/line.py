"""One connection to a box, and what has been learnt on it."""

from dataclasses import dataclass, field

from hw.interfaces import DeviceError
from hw.ocpp.dialect import Call, Dialect
from hw.ocpp.rpc import Payload, Peer


@dataclass
class Line:
    peer: Peer
    dialect: Dialect
    watts: bool = False
    """Whether the box takes its limits only in watts."""
    top_level: int | None = None
    """Of its stack of profiles."""
    chores: list[Call] = field(default_factory=list)
    """Calls that wait until nothing is more pressing."""
    _ignored: set[str] = field(default_factory=set)

    async def ask(self, call: Call) -> bool:
        answer = await self.peer.call(*call) or {}
        return answer.get("status") in ("Accepted", "Scheduled")

    async def attempt(self, call: Call) -> Payload:
        """For what we can do without. An action that went unanswered is not waited for again."""
        try:
            return {} if call[0] in self._ignored else await self.peer.call(*call) or {}
        except DeviceError:
            self._ignored.add(call[0])
            return {}
