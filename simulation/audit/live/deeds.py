"""What a driver can do through the normal interface, as data that can be played and told."""

from dataclasses import dataclass
from typing import Literal

from charger_agent.logic.profile import Habit
from hw.sim.car import Car
from protocol.money import to_decimal
from service.local_time import TimeOfDay
from simulation.world import SimulatedHome, driver

_WORDS = {
    "plug": "plugs in",
    "unplug": "pulls the cable",
    "stop": "ends charge now",
    "link_down": "cuts the link",
    "link_up": "restores the link",
    "agent_off": "switches the agent off",
    "agent_on": "switches the agent on",
}


@dataclass(frozen=True)
class Deed:
    at: int
    """Seconds from midnight."""
    do: Literal[
        "plug",
        "unplug",
        "need",
        "charge_now",
        "stop",
        "limit_car",
        "link_down",
        "link_up",
        "agent_off",
        "agent_on",
    ]
    by: TimeOfDay | None = None
    kwh: float | None = None
    up_to: int | None = None
    kw: float = 0

    def carry_out(self, home: SimulatedHome, car: Car) -> None:
        """Deeds are combined blindly, so one that is impossible just now does nothing."""
        plugged_in = home.wallbox.car is not None
        match self.do:
            case "plug" if not plugged_in:
                home.plug_in(car)
            case "need" if plugged_in and home.process:
                home.ask(driver.need(self.by, self.kwh, self.up_to))
            case "charge_now" if plugged_in and home.process:
                home.ask(driver.charge_now(self.kwh))
            case "stop" if plugged_in and home.process:
                home.ask(driver.stop_charging())
            case "limit_car":
                home.limit_car(1000 * self.kw)
                car.most_power_w = 1000 * self.kw  # Its app works while it is unplugged, too.
            case "unplug" | "link_down" | "link_up" | "agent_off" | "agent_on":
                getattr(home, self.do)()

    def __str__(self) -> str:
        return f"{clock(self.at)} {self._words()}"

    def _words(self) -> str:
        if self.do == "need":
            return f"asks for {wish_words(self.by, self.kwh, self.up_to)}"
        if self.do == "charge_now":
            return "charges now: " + (f"{self.kwh:g} kWh" if self.kwh else "what is missing")
        if self.do == "limit_car":
            return f"sets the car to {self.kw:g} kW" if self.kw else "makes the car refuse"
        return _WORDS[self.do]


@dataclass(frozen=True)
class Conduct:
    """All that a driver does in one night. The car leaves at its true time, whatever was said."""

    kinds: tuple[str, ...]
    habit: Habit
    """What the profile says."""
    deeds: tuple[Deed, ...]


def clock(seconds: int) -> str:
    minutes, rest = divmod(seconds, 60)
    return f"{minutes // 60:02}:{minutes % 60:02}" + (f":{rest:02}" if rest else "")


def wish_words(by: TimeOfDay | None, kwh: float | None, up_to: int | None) -> str:
    parts = ["the same energy" if kwh is None else f"{kwh:g} kWh"]
    if by is not None:
        parts.append(f"by {clock(60 * by)}")
    if up_to is not None:
        parts.append(f"at up to {to_decimal(up_to):.2f}")
    return " ".join(parts)


def habit_words(habit: Habit) -> str:
    words = wish_words(habit.by, habit.must.kwh, habit.must.up_to)
    if extra := habit.extra:
        words += f", and another {wish_words(None, extra.kwh, extra.up_to)}"
    return words
