"""The agent's settings file."""

from pathlib import Path
from typing import Annotated
from zoneinfo import ZoneInfo

from msgspec import Meta

from charger_agent.logic.agent import Home
from charger_agent.logic.arbiter import Wiring
from charger_agent.logic.profile import Habit
from hw.devices import DeviceSettings
from protocol.link import Broker
from protocol.messages import Name
from service.logs import LogSettings
from service.settings import Section


class AgentSettings(Section, frozen=True, kw_only=True):
    charger: Name
    broker: Broker
    store: Path
    wallbox: DeviceSettings
    meter: DeviceSettings | None = None
    wiring: Wiring = Wiring()
    timezone: ZoneInfo
    profile: Annotated[tuple[Habit, ...], Meta(min_length=1, max_length=50)]
    poll_seconds: Annotated[float, Meta(ge=0.1, le=300)] = 2
    debounce_seconds: Annotated[float, Meta(ge=0, le=300)] = 5
    log: LogSettings = LogSettings()
    clock_file: Path | None = None

    @property
    def home(self) -> Home:
        return Home(self.profile, self.timezone, self.wiring, self.debounce_seconds)
