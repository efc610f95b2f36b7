"""One home: a wallbox, a store and an agent, which is cycled only when something has happened."""

import math
from collections.abc import Callable
from itertools import zip_longest

from charger_agent.fuse import FuseGuard
from charger_agent.logic.arbiter import Command
from charger_agent.notify.teller import Notice, Teller
from charger_agent.view import Snapshot
from hw.interfaces import HouseReading, MeterReading
from hw.sim.car import Car
from hw.sim.wallbox import Wallbox
from protocol.messages import Down
from simulation.world.agent import AgentProcess
from simulation.world.disks import CrashError, Hazard, MemoryStore
from simulation.world.driver import Ask
from simulation.world.events import Alarm
from simulation.world.network import Network
from simulation.world.setup import HomeSetup, HouseLoad
from simulation.world.trace import PowerTrace

WATCHDOG_SECONDS = 60
RESPONSE_SECONDS = 1
"""How long after a new offer the agent looks at what the car made of it."""
RESTART_SECONDS = 30


def read_meter(box: Wallbox) -> MeterReading:
    wh, watts, car = box.shown_wh, box.power_w, box.car
    return MeterReading(wh, watts, percent=round(car.percent) if car and car.tells_charge else None)


class SimulatedHome:
    """After changing `setup`, `read`, `clock_error` or the wallbox directly, call `wake`."""

    def __init__(self, name: str, setup: HomeSetup, network: Network, hazard: Hazard) -> None:
        self.name, self.setup = name, setup
        self._network, self._events, self._hazard = network, network.events, hazard
        self._trace = PowerTrace()
        self.wallbox = Wallbox(lambda: self._events.now, setup.meter_wh, self._trace.note)
        self.store = MemoryStore(hazard)
        self.read: Callable[[Wallbox], MeterReading] = read_meter
        self.clock_error = 0.0
        self.on_message: list[Callable[[Down], None]] = []
        self.on_command: list[Callable[[Command], None]] = []
        self.process: AgentProcess | None = None
        self.notifications: list[Notice] = []
        self._teller: Teller | None = None
        self.online = True
        self._asks: list[Ask] = []
        self._alarm = Alarm(self._events, self._cycle)
        self._restart = Alarm(self._events, self.agent_on)
        self._offered: int | None = None
        self._failsafe_amps = setup.failsafe_amps
        self.fuse: FuseGuard | None = None
        self.house_power = PowerTrace()
        """Without the car."""
        self._house_meter_works = True
        self.load_house(setup.house_w)
        self.agent_on()

    @property
    def power(self) -> PowerTrace:
        self._trace.note(self._events.now, self.wallbox.power_w)
        return self._trace

    def uptime(self) -> float:
        return self._events.now

    def synchronised(self) -> bool:
        return not self.clock_error

    def wake(self) -> None:
        self._alarm.set(self._events.now)

    def plug_in(self, car: Car) -> None:
        self.wallbox.plug_in(car)
        self.wake()

    def unplug(self) -> None:
        self.wallbox.unplug()
        self._asks.clear()
        self.wake()

    def limit_car(self, watts: float) -> None:
        self.wallbox.limit_car(watts)
        self.wake()

    def load_house(self, watts: HouseLoad) -> None:
        self._house_w = watts
        self.house_power.note(self._events.now, sum(watts) if isinstance(watts, tuple) else watts)
        if self.fuse or (self.process and self.setup.home.solar):
            self.wake()

    def set_house_meter(self, works: bool) -> None:
        self._house_meter_works = works
        self.wake()

    def ask(self, ask: Ask) -> None:
        """The driver waits, if need be, until the agent has noticed the car."""
        self._asks.append(ask)
        self.wake()

    def link_down(self) -> None:
        self.online = False
        if self.process:
            self.process.link.disconnect()

    def link_up(self) -> None:
        self.online = True
        if self.process:
            self.process.connect(self._events.now + self.clock_error)

    def agent_off(self) -> None:
        """Kill it. The wallbox goes on as it was told until its watchdog runs out."""
        self._restart.cancel()
        if self.process:
            self.process.link.disconnect()
            self.process = None
            self.wallbox.fall_back(self._events.now + WATCHDOG_SECONDS, self._failsafe_amps)

    def agent_on(self) -> None:
        self.agent_off()
        self.process = AgentProcess(
            self.name, self.setup.home, self.store, self._network, self._hear, self
        )
        self.process.desk.tenant.hold_seconds = WATCHDOG_SECONDS
        if self.setup.notify:
            self._teller = Teller(self.setup.notify, self.store, self.setup.language)
        if fuse := self.setup.fuse:
            self.fuse = FuseGuard(fuse, self.setup.home.wiring, self._events.now)
        self._offered = None
        self.wallbox.fall_back(math.inf, 0)
        if self.online:
            self.link_up()
        self.wake()

    def lose_store(self) -> None:
        """The agent dies with it."""
        self.agent_off()
        self.store = MemoryStore(self._hazard)

    def _hear(self, message: Down) -> None:
        for watch in self.on_message:
            watch(message)
        self.wake()

    def _cycle(self) -> None:
        if (process := self.process) is None:
            return
        now, box, setup = self._events.now, self.wallbox, self.setup
        reading, limit_w, fuse = self.read(box), setup.limit_w, self.fuse
        house = self._read_house() if fuse or setup.home.solar else None
        if fuse:
            limit_w = min(limit_w, fuse.limit_w(now, house, box.state, reading))
        try:
            wall, trouble = now + self.clock_error, fuse.trouble if fuse else None
            command = process.cycle(wall, box.state, reading, limit_w, house, trouble)
        except CrashError:
            self.agent_off()
            self._restart.set(now + RESTART_SECONDS)
            return
        assert command is not None, "the wallbox answered"
        box.offer(command.amps)
        limited = command.failsafe_amps
        self._failsafe_amps = setup.failsafe_amps if limited is None else limited
        process.desk.carried_out(command)
        for watch in self.on_command:
            watch(command)
        review_at = command.review_at - process.desk.time.offset - self.clock_error
        poll_seconds = setup.poll_seconds if box.car else setup.idle_poll_seconds
        due = min(review_at, box.next_change, now + poll_seconds)
        if fuse:
            fuse.note_offer(now, command.amps)
            noticing = not self._house_meter_works and not fuse.trouble
            due = min(due, fuse.review_at, now + RESPONSE_SECONDS if noticing else math.inf)
        if self._teller:
            due = min(due, now + self._tell(self._teller, process))
        if due <= now:
            due = now + RESPONSE_SECONDS
        if command.amps != self._offered:
            due, self._offered = min(due, now + RESPONSE_SECONDS), command.amps
        self._alarm.set(now if self._asks and self._leave_request(now) else due)

    def _tell(self, teller: Teller, process: AgentProcess) -> float:
        """Returns the seconds until it must look again."""
        desk = process.desk
        now = self._events.now + self.clock_error + desk.time.offset
        view = Snapshot(now, desk.agent, self.store, desk.wallbox_answers, desk.trouble, None)
        self.notifications += teller.look(view)
        return teller.review_at - now

    def _read_house(self) -> HouseReading | None:
        """The car is on the first phases."""
        if not self._house_meter_works:
            return None
        load, car, meter = self._house_w, self.wallbox.car, self.setup.fuse or self.setup.home.solar
        car_w = self.wallbox.power_w if meter and meter.includes_car else 0
        if not isinstance(load, tuple):
            return HouseReading(load + car_w)
        phases = car.phases if car else 1
        watts = map(sum, zip_longest(load, [car_w / phases] * phases, fillvalue=0))
        volts = self.setup.home.wiring.volts
        return HouseReading(sum(load) + car_w, tuple(each / volts for each in watts))

    def _leave_request(self, now: float) -> bool:
        """One to a cycle, since each builds on the need as it was last stored."""
        for session in self.store.sessions(billed=False):
            if not session.ended:
                self.store.leave_request(self._asks.pop(0)(session, now, self.setup.home.zone))
                return True
        return False
