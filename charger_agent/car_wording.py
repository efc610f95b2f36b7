"""The cars' names and their charge, in a driver's words."""

from collections.abc import Iterator

from charger_agent.logic.battery import Battery
from charger_agent.logic.car import CarSettings
from charger_agent.logic.home import Home
from charger_agent.logic.profile import DriverNeed
from service.language import _
from service.local_format import digits


def car_names(home: Home) -> list[str]:
    return [car.name or _("Car {number}", number=n) for n, car in enumerate(home.cars, 1)]


def charge_notes(
    need: DriverNeed, battery: Battery, car: CarSettings, so_far: int
) -> Iterator[str]:
    """`need` and `so_far` count from plug-in."""
    present = battery.percent(car, so_far)
    if present is not None:
        yield _("The battery is at about {percent}%.", percent=round(present))
    if need.percent is None or need.holiday:
        return
    values = {"percent": need.percent, "kwh": digits(round(need.must_wh / 1000, 1), "g")}
    if present is None or battery.charge is None:
        yield _("The car's charge is not known, so {kwh} kWh stand in for {percent}%.", **values)
    elif not battery.charge.dated:
        yield _("That may be out of date, so {kwh} kWh are asked for, to be safe.", **values)
    else:
        yield _("{percent}% takes {kwh} kWh from plug-in, with charging losses.", **values)
