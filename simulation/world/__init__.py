"""A street in virtual time: the real agents, wire format, market and ledger, run by events."""

from simulation.world.disks import CrashError
from simulation.world.home import SimulatedHome
from simulation.world.setup import HOUR, MONDAY, HomeSetup, MarketSetup, price_series
from simulation.world.world import World

__all__ = [
    "HOUR",
    "MONDAY",
    "CrashError",
    "HomeSetup",
    "MarketSetup",
    "SimulatedHome",
    "World",
    "price_series",
]
