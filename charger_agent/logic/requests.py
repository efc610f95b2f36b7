"""What a driver can ask for."""

from msgspec import Struct

from charger_agent.logic.profile import Need, Preferences


class StartCharging(Struct, frozen=True, tag="charge_now"):
    session: str
    wh: int | None = None


class StopCharging(Struct, frozen=True, tag="stop_charge_now"):
    session: str


class ChangeNeed(Struct, frozen=True, tag="change_need"):
    session: str
    need: Need


class SetPreferences(Struct, frozen=True, tag="set_preferences"):
    preferences: Preferences


Request = StartCharging | StopCharging | ChangeNeed | SetPreferences
