"""An agent's process: what `AgentDaemon` does with its link and its desk. It dies as a whole."""

from collections.abc import Callable

from charger_agent.desk import AgentDesk, Uptime
from charger_agent.logic.arbiter import Command
from charger_agent.logic.home import Home
from charger_agent.store import Store
from hw.interfaces import HouseReading, MeterReading, Pilot
from protocol.messages import Down
from protocol.wire import decode_down
from simulation.world.network import Network, VirtualLink


class AgentProcess:
    def __init__(
        self,
        name: str,
        home: Home,
        store: Store,
        network: Network,
        heard: Callable[[Down], None],
        clock: Uptime,
    ) -> None:
        self._heard = heard
        self._inbox: list[Down] = []
        self.link = VirtualLink(network, name, self._on_message)
        self.desk = AgentDesk(name, home, store, self.link, clock)

    def connect(self, wall: float) -> None:
        self.link.connect()
        self.desk.greet(wall)

    def cycle(
        self,
        wall: float,
        state: Pilot,
        reading: MeterReading,
        limit_w: float,
        house: HouseReading | None = None,
        trouble: str | None = None,
    ) -> Command | None:
        messages, self._inbox = self._inbox, []
        for message in messages:
            self.desk.receive(wall, message)
        return self.desk.cycle(wall, state, reading, limit_w, trouble, house=house)

    def _on_message(self, topic: str, payload: bytes) -> None:
        self._inbox.append(message := decode_down(topic, payload))
        self._heard(message)
