import asyncio
import time
from datetime import date
from zoneinfo import ZoneInfo

from service.clock import SharedClock
from service.local_time import TimeOfDay, show_time
from service.tasks import running, supervise


async def test_a_crashed_loop_is_started_again():
    starts, recovered = [], asyncio.Event()

    async def loop():
        starts.append(len(starts))
        if len(starts) == 1:
            raise OSError("disk full")
        recovered.set()

    async with running(supervise("loop", loop)):
        await recovered.wait()
    assert starts == [0, 1]


async def test_a_shared_clock_is_stepped_and_sped_up_from_outside(tmp_path):
    driver, follower = SharedClock(tmp_path / "clock"), SharedClock(tmp_path / "clock")
    driver.set(1000)
    waiting = asyncio.create_task(follower.wait(5000, asyncio.Event()))
    assert follower.now() == 1000
    before = time.time()
    driver.set(1000, speed=100_000)
    await waiting
    assert 5000 <= follower.now() <= 1000 + 100_000 * (time.time() - before)


def test_a_leaving_time_at_a_clock_change_is_never_late():
    berlin, utc, half_past_two = ZoneInfo("Europe/Berlin"), ZoneInfo("UTC"), TimeOfDay(150)
    assert show_time(half_past_two.on(date(2024, 3, 31), berlin), utc) == "2024-03-31 00:30"
    assert show_time(half_past_two.on(date(2024, 10, 27), berlin), utc) == "2024-10-27 00:30"
