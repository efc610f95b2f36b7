"""Finding the header's chip, with a stand-in for lgpio."""

import sys
from types import SimpleNamespace

import pytest
from gpiozero import Device

from hw import gpio_chip
from protocol.parsing import InputError

PI_5 = {4: "gpio-brcmstb@107d517c20", 11: "gpio-brcmstb@107d508500", 15: "pinctrl-rp1"}


@pytest.fixture
def chips(tmp_path, monkeypatch):
    def fit(labels):
        def open_chip(number):
            if labels[number] is None:
                raise LookupError("can not open gpiochip")
            return number

        for number in labels:
            (tmp_path / f"gpiochip{number}").touch()
        lgpio = SimpleNamespace(
            error=LookupError,
            gpiochip_open=open_chip,
            gpiochip_close=lambda _: None,
            gpio_get_chip_info=lambda handle: [0, 54, f"gpiochip{handle}", labels[handle]],
        )
        monkeypatch.setitem(sys.modules, "lgpio", lgpio)

    pins = SimpleNamespace(LGPIOFactory=SimpleNamespace)
    monkeypatch.setitem(sys.modules, "gpiozero.pins.lgpio", pins)
    monkeypatch.setattr(gpio_chip, "DEVICES", tmp_path)
    monkeypatch.setattr(Device, "pin_factory", None)
    monkeypatch.delenv("GPIOZERO_PIN_FACTORY", raising=False)
    return fit


@pytest.mark.parametrize(
    ("labels", "wanted", "number"),
    [
        (PI_5, None, 15),
        ({0: None, 4: "pinctrl-rp1"}, None, 4),
        ({0: "pinctrl-bcm2711", 1: "raspberrypi-exp-gpio"}, None, 0),
        (PI_5, 4, 4),
        (PI_5, "gpiochip11", 11),
        (PI_5, PI_5[11], 11),
    ],
)
def test_the_chip_is_found_by_its_label_or_as_set(chips, labels, wanted, number):
    chips(labels)
    gpio_chip.use_chip(wanted)
    gpio_chip.use_chip(None)
    assert Device.pin_factory.chip == number


def test_an_unknown_board_is_left_to_gpiozero(chips):
    chips({0: "other"})
    gpio_chip.use_chip(None)
    assert Device.pin_factory is None


def test_a_wrong_or_second_chip_is_refused(chips):
    chips(PI_5)
    with pytest.raises(InputError, match=r"choose from .*15 \(pinctrl-rp1\)"):
        gpio_chip.use_chip(0)
    gpio_chip.use_chip(None)
    with pytest.raises(InputError, match="other pins use chip 15"):
        gpio_chip.use_chip(4)
