"""What a driver can ask for."""

from msgspec import Struct

from charger_agent.logic.profile import DriverNeed, Preferences


class StartCharging(Struct, frozen=True, tag="charge_now"):
    session: str
    wh: int | None = None


class StopCharging(Struct, frozen=True, tag="stop_charge_now"):
    session: str


class ChangeNeed(Struct, frozen=True, tag="change_need"):
    session: str
    need: DriverNeed
    now_percent: int | None = None
    """The car's charge, if the driver has told it."""


class PickCar(Struct, frozen=True, tag="pick_car"):
    car: int


class SetPreferences(Struct, frozen=True, tag="set_preferences"):
    preferences: Preferences


Request = StartCharging | StopCharging | ChangeNeed | PickCar | SetPreferences
