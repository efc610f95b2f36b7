"""One night's prices, and a home with a 3.68 kW car."""

from hw.sim.car import steady_car
from tests.support.world import World, costs_by_hour, habit

#        00  01  02  03  04 05  06  07  08
NIGHT = [25, 20, 18, 10, 8, 12, 35, 5, 22]
HOUR_KWH = 3.68
EAGER = habit(7, must=(9, 40), extra=(9, 19))
"""It takes all of the four hours from 02:00."""
EAGER_BILL = {18: 3.68, 10: 3.68, 8: 3.68, 12: 3.68}


def car(**options):
    return steady_car(HOUR_KWH, **options)


def night(wish=None, hour=0.5, prices=NIGHT, online=True, plugged=None):
    """By default the car needs 9 kWh by 07:00."""
    world = World(costs_by_hour(prices), a=wish or habit(7))
    world.run_until(0.05)
    world["a"].online = online
    return world, world.plug_in("a", hour, plugged or car())
