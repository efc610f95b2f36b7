"""Which of the kernel's GPIO chips has a Pi's header. gpiozero guesses its number, which varies."""

import contextlib
import importlib
import os
from pathlib import Path
from typing import Any

from gpiozero import Device

from protocol.parsing import InputError

DEVICES = Path("/dev")
HEADER_LABELS = ("pinctrl-rp1", "pinctrl-bcm2711", "pinctrl-bcm2835")
"""Of a Pi 5, a Pi 4, and all before them."""


def use_chip(wanted: str | int | None) -> None:
    """Point gpiozero at the header, or at a chip's number, name or label. One serves a process."""
    factory = Device.pin_factory
    if factory is None and "GPIOZERO_PIN_FACTORY" in os.environ:
        return
    if factory is not None and (wanted is None or not hasattr(factory, "chip")):
        return
    try:
        lgpio = importlib.import_module("lgpio")
    except ImportError:
        if wanted is None:
            return
        raise InputError("gpio_chip: it needs lgpio, from the package python3-lgpio") from None
    try:
        if (number := _find(_labels(lgpio), wanted)) is None:
            return
        if factory is None:
            factory = importlib.import_module("gpiozero.pins.lgpio").LGPIOFactory(chip=number)
            if factory.chip != number:
                factory.close()
                raise InputError(f"this gpiozero cannot be told to use chip {number}: upgrade it")
            Device.pin_factory = factory
    except lgpio.error as error:
        raise InputError(f"the GPIO chip cannot be opened: {error}") from None
    if factory.chip != number:
        raise InputError(f"gpio_chip: other pins use chip {factory.chip}: give each the same")


def _labels(lgpio: Any) -> dict[int, str]:
    """Of each chip that this user may open."""
    labels = {}
    for path in DEVICES.glob("gpiochip*"):
        with contextlib.suppress(lgpio.error, ValueError):
            handle = lgpio.gpiochip_open(number := int(path.name.removeprefix("gpiochip")))
            try:
                labels[number] = lgpio.gpio_get_chip_info(handle)[3]
            finally:
                lgpio.gpiochip_close(handle)
    return dict(sorted(labels.items()))


def _find(labels: dict[int, str], wanted: str | int | None) -> int | None:
    if wanted is None:
        return next((number for number, label in labels.items() if label in HEADER_LABELS), None)
    for number, label in labels.items():
        if str(wanted) in (label, str(number), f"gpiochip{number}", f"/dev/gpiochip{number}"):
            return number
    found = ", ".join(f"{number} ({label})" for number, label in labels.items())
    hint = f"choose from {found}" if found else "is this user in the group gpio?"
    raise InputError(f"gpio_chip: no chip {wanted!r} can be opened: {hint}")
