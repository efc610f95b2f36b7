"""Cars of every kind, each on the wiring that it may meet."""

import math
from typing import NamedTuple

from charger_agent.logic.home import Wiring
from hw.sim.car import Car, steady_car


class CarKind(NamedTuple):
    kw: float
    phases: int
    wiring: Wiring

    def car(self, room_kwh: float = math.inf) -> Car:
        return steady_car(self.kw, self.phases, room_kwh)


CAR_KINDS = (
    CarKind(2.3, 1, Wiring()),
    CarKind(2.3, 1, Wiring(phases=3)),
    CarKind(3.68, 1, Wiring()),
    CarKind(3.68, 1, Wiring(phases=3)),
    CarKind(7.36, 1, Wiring(max_amps=32)),
    CarKind(11.04, 3, Wiring(phases=3)),
)
