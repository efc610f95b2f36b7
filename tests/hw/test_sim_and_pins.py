import pytest

from hw.gpio import PulseMeter, input_pin
from hw.sim.car import Car
from simulation.stepped_clock import SteppedClock
from tests.support.installs import mock_pins


def test_a_car_keeps_its_own_limit_and_tapers():
    car = Car(battery_wh=100, stored_wh=50, most_power_w=3300)
    assert [car.draw_w(amps) for amps in (5, 6, 32)] == [0, 1380, 3300]
    car.stored_wh = 90
    assert car.draw_w(32) == pytest.approx(1650)
    car.stored_wh = 100
    assert car.draw_w(32) == 0


async def test_a_pulse_meters_power_follows_its_pulses_and_dies_away():
    clock = SteppedClock(0)
    with mock_pins() as pins, input_pin(22) as pin:
        meter, powers = PulseMeter(pin, 500, clock.now), []
        for moment in range(0, 20, 2):
            clock.move_to(moment)
            pins.pin(22).drive_low()
            pins.pin(22).drive_high()
        for moment in (19, 26, 200):
            clock.move_to(moment)
            powers.append((await meter.read()).power_w)
        assert (powers, (await meter.read()).energy_wh) == ([3600, 900, 0], 20)
