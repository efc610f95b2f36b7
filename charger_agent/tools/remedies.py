"""What a failed step of `check --charge` means, and the setting that would mend it."""

from charger_agent.settings import AgentSettings
from hw.interfaces import IDLE_WATTS, Pilot

TOLERANCE = 1.2
"""For the mains voltage, and a car's own idea of an amp."""
_SEPARATE = "name a separate `meter` that measures the car alone"
_CAR = "the car may be full, asleep or on its own timer: unlock it, or plug it in again"


def no_start(settings: AgentSettings, state: Pilot | None, watts: float | None, taken: bool) -> str:
    if not taken:
        return f"the wallbox did not take the command: {_not_obeyed(settings)}"
    if watts is not None and watts < -IDLE_WATTS:
        return "the meter runs backwards: swap its line and load sides, or turn its clamps round"
    if settings.wallbox.device == "gpio":
        return f"{_CAR}. If it does charge, see `meter`. If the controller is off, see `enable_low`"
    if watts is None or state in (Pilot.C, Pilot.D):
        charging = (
            "the wallbox says that the car charges, but " if state in (Pilot.C, Pilot.D) else ""
        )
        return f"{charging}the meter shows nothing: {_no_meter(settings)}"
    return f"{_CAR}. If the car says that it waits for the wallbox, {_not_obeyed(settings)}"


def withheld(settings: AgentSettings) -> str:
    return (
        "the wallbox says that it offers nothing: switch off its own schedule, load management "
        f"and card check. If that is done, {_not_obeyed(settings)}"
    )


def bad_counter(settings: AgentSettings, share: float | None) -> str:
    """`share` is what the counter gained, over what the power implies. None if it has no value."""
    device = settings.meter or settings.wallbox
    if share is None:
        return f"nothing could be billed: {_no_meter(settings)}"
    if device.device == "ocpp":
        key = f"{'meter' if settings.meter else 'wallbox'}.energy_scale"
        if 0 <= share < 0.01 and device.energy_scale <= 1:
            scale = 1000 * device.energy_scale
            return f"if the box labels kWh as Wh, set `{key}: {scale:g}`. If not, {_SEPARATE}"
        if 500 < share < 2000:
            return f"set `{key}: {device.energy_scale / 1000:g}`"
        return f"see `{key}`, or {_SEPARATE}"
    return f"is `device` the right model, and its map's scale right? If so, {_SEPARATE}"


def current_kept(settings: AgentSettings, watts: float, amps: int) -> str:
    if watts <= TOLERANCE * settings.wiring.volts * amps:
        return "the car takes too little to tell: it is nearly full, or limited in its own app"
    return f"the wallbox keeps its current: {_not_obeyed(settings)}"


def too_much(settings: AgentSettings, phases: float) -> str:
    """`phases` is how many it would take to carry the power at the current offered."""
    box, causes = settings.wallbox, []
    if phases <= 3 * TOLERANCE:
        causes.append(
            f"set `wiring.phases: {min(3, max(settings.wiring.phases + 1, round(phases)))}`"
        )
    if box.device == "ocpp" and box.phases not in (None, settings.wiring.phases):
        causes.append("unset `wallbox.phases`")
    if box.device == "gpio":
        causes.append("set `wiring.min_amps` and `max_amps` to the controller's current")
    if settings.meter and settings.meter.device == "s0":
        causes.append("set `meter.pulses_per_kwh` as printed on the meter")
    return ", or ".join(causes) or f"see `wiring.volts`, or {_SEPARATE}"


def no_pause(settings: AgentSettings, state: Pilot | None, taken: bool) -> str:
    box = settings.wallbox
    if taken and state is Pilot.B and box.device != "gpio":
        return f"the wallbox has paused, so the meter is stuck or sees other loads: {_SEPARATE}"
    if box.device == "ocpp" and box.pause == "profile":
        return "the wallbox does not pause at a limit of 0 A: set `wallbox.pause: stop`"
    if box.device == "ocpp":
        return "the wallbox does not stop: switch its free charging off, or try `pause: profile`"
    return f"the wallbox does not pause: {_not_obeyed(settings)}"


def no_resume(settings: AgentSettings) -> str:
    car = "the car is full, or gives up after a pause: set `car.most_pauses: 0`"
    if settings.wallbox.device == "ocpp" and settings.wallbox.pause == "stop":
        return f"if the box starts no second transaction, set `wallbox.pause: profile`. Or {car}"
    return car


def _no_meter(settings: AgentSettings) -> str:
    if settings.meter:
        return "is `meter` in the wallbox's supply, with the right `device` and `unit`?"
    return f"the wallbox may have none, so {_SEPARATE}"


def _not_obeyed(settings: AgentSettings) -> str:
    box = settings.wallbox
    if box.device == "ocpp":
        other = "Relative" if box.profile_kind == "Absolute" else "Absolute"
        return (
            f"switch smart charging on in the box, or try `wallbox.profile_kind: {other}`, "
            "`profile_purpose` or `rate_unit`"
        )
    if box.device == "gpio":
        return "see `wallbox.enable_pin` and `enable_low`"
    return "allow control by Modbus in the box, and see that `wallbox.device` is its model"
