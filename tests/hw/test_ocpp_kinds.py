"""Kinds of misbehaviour that real wallboxes show, each over a WebSocket."""

import json
from datetime import datetime

import pytest

from charger_agent.tools import hand_back
from hw.interfaces import DeviceError, Pilot
from hw.ocpp import charger as charger_module
from hw.ocpp.nudges import MAX_TRIES
from hw.sim.car import Car
from hw.sim.ocpp_client import ChargePoint
from hw.sim.wallbox import Wallbox
from service.local_time import iso_utc
from service.tasks import running
from tests.support.ocpp_box import connect, ocpp_box, ocpp_server
from tests.support.waiting import until

NO = {"status": "Rejected"}
MODERN = ("ocpp2.0.1",)


@pytest.fixture(autouse=True)
def no_wait_for_a_boot(monkeypatch):
    monkeypatch.setattr(charger_module, "BOOT_SECONDS", 0)
    monkeypatch.setattr(charger_module, "PATIENCE_SECONDS", 30)


@pytest.fixture
async def box():
    async with ocpp_box() as box:
        await box.status("Preparing")
        yield box


async def later(box, seconds):
    box.clock.move_to(box.clock.now() + seconds)
    return await box.charger.state()


async def sample(box, wh, watts=None, ago=0, **fields):
    values = [{"value": wh}]
    values += [] if watts is None else [{"value": watts, "measurand": "Power.Active.Import"}]
    group = {"timestamp": iso_utc(box.clock.now() - ago), "sampledValue": values}
    await box.meter(meterValue=[group], **fields)
    return await box.charger.read()


async def charging(box, amps=16):
    await box.offer(amps)
    transaction = await box.start(meterStart=1000)
    await box.status("Charging")
    await box.charger.state()
    return transaction


def window(profile):
    """When it begins, and when its failsafe does."""
    schedule = profile["chargingSchedule"]
    start = datetime.fromisoformat(schedule["startSchedule"]).timestamp()
    return start, start + schedule["chargingSchedulePeriod"][1]["startPeriod"]


@pytest.mark.parametrize("status_first", [True, False])
async def test_a_dead_transaction_is_not_adopted(status_first):
    async with ocpp_box() as box:
        if status_first:
            await box.status("Preparing")
        await sample(box, 1000, 0, transactionId=9)
        await box.status("Preparing")
        await box.offer(10)
        assert len(box.sent("RemoteStartTransaction")) == 1


async def test_an_id_with_no_status_is_no_proof_of_a_transaction():
    async with ocpp_box() as box:
        await sample(box, 1000, 0, transactionId=9)
        await box.offer(10)
        assert len(box.sent("RemoteStartTransaction")) == 1


async def test_a_box_that_ends_every_transaction_is_not_started_for_ever(box):
    await box.offer(10)
    for _ in range(10):
        asked, transaction = len(box.sent("RemoteStartTransaction")), await box.start()
        await later(box, 1)
        await box.say("StopTransaction", transactionId=transaction)
        await later(box, 30)
    assert asked == MAX_TRIES
    assert "does not act on RemoteStartTransaction" in box.charger.warning


@pytest.mark.parametrize("watts", [7000, None])
async def test_readings_stand_in_for_a_status(watts):
    async with ocpp_box() as box:
        for wh in (1000, 1020, 1040):
            box.clock.move_to(box.clock.now() + 10)
            await sample(box, wh, watts, transactionId=9)
        assert await box.charger.state() is Pilot.C
        await later(box, 10)
        await sample(box, 1040, watts and 0, transactionId=9)
        assert await box.charger.state() is Pilot.B


async def test_a_box_that_says_nothing_is_reset_once():
    async with ocpp_box() as box:
        await until(lambda: box.charger.ready)
        for _ in range(4):
            with pytest.raises(DeviceError, match="no status"):
                await later(box, 100)
        assert box.sent("Reset") == [{"type": "Soft"}]


async def test_a_repeated_start_or_stop_changes_nothing(box):
    start = {"meterStart": 1000, "timestamp": iso_utc(box.clock.now())}
    first = await box.start(**start)
    await later(box, 20)
    assert await box.start(**start) == first
    await box.say("StopTransaction", transactionId=first, meterStop=1500)
    assert (await box.start(**start), box.charger.station.transaction) == (first, None)
    second = await box.start(meterStart=1500, timestamp=iso_utc(box.clock.now()))
    await box.say("StopTransaction", transactionId=first, meterStop=1500)
    assert first != second == box.charger.station.transaction


async def event(box, kind, number, state, reason="ChargingStateChanged"):
    info = {"transactionId": "t", "chargingState": state}
    await box.say(
        "TransactionEvent", eventType=kind, seqNo=number, transactionInfo=info, triggerReason=reason
    )
    return await box.charger.state()


async def test_a_repeated_or_late_event_changes_nothing():
    async with ocpp_box(MODERN) as box:
        await event(box, "Started", 0, "EVConnected")
        await event(box, "Updated", 2, "Charging")
        assert await event(box, "Updated", 1, "SuspendedEV") is Pilot.C
        await event(box, "Ended", 3, "Idle")
        assert await event(box, "Started", 0, "EVConnected") is Pilot.A


async def test_queued_readings_keep_their_time_and_are_waited_for():
    async with ocpp_server() as server:
        async with connect(*server) as box:
            transaction = await charging(box)
        box.clock.move_to(box.clock.now() + 600)
        async with connect(*server) as box:
            await box.status("Available")
            assert await box.charger.state() is Pilot.B
            reading = await sample(box, 1500, 11_000, ago=400, transactionId=transaction)
            assert (reading.energy_wh, reading.taken_at) == (1500, box.clock.now() - 400)
            await box.say("StopTransaction", transactionId=transaction, meterStop=2000)
            assert await box.charger.state() is Pilot.A


async def test_a_queue_that_was_overtaken_does_not_turn_the_counter_back(box):
    await sample(box, 9000)
    seen = [await sample(box, 1000 + step, ago=600 - step) for step in range(0, 50, 10)]
    assert {reading.energy_wh for reading in seen} == {9000}


async def test_power_that_was_not_sampled_is_unknown(box):
    await charging(box)
    assert (await box.charger.read()).power_w is None
    assert (await sample(box, 1000, 0)).power_w == 0
    await later(box, 40)
    assert (await box.charger.read()).power_w is None


async def test_the_best_sample_is_used(box):
    assert await box.meter({"value": "500", "phase": "N"}) == 500
    assert await box.meter(0, {"value": "600", "phase": "L1"}) == 600


async def test_foreign_profiles_are_cleared_while_ours_stays(box):
    top = {"key": "ChargeProfileMaxStackLevel", "value": "2"}
    box.answers["GetConfiguration"] = {"configurationKey": [top]}
    await until(lambda: box.charger.ready)
    await box.boot()
    await until(lambda: len(box.sent("TriggerMessage")) > 2 and box.sent("GetConfiguration")[1:])
    await box.status("Preparing")
    await box.charger.state()
    assert box.sent("ClearChargingProfile") == []
    await box.offer(0)
    assert [tuple(each.values()) for each in box.sent("ClearChargingProfile")] == [
        ("ChargePointMaxProfile",),
        ("TxProfile",),
        ("TxDefaultProfile", 1),
        ("TxDefaultProfile", 2),
    ]


@pytest.mark.parametrize("connector", [0, 1])
async def test_an_unavailable_box_is_made_operative_but_not_asked_for_ever(box, connector):
    await until(lambda: box.charger.ready)
    await box.status("Unavailable", connector)
    for _ in range(10):
        await later(box, 200)
    asked = box.sent("ChangeAvailability")
    assert (asked[0]["connectorId"], len(asked)) == (connector, MAX_TRIES)
    assert box.charger.warning == "it does not act on ChangeAvailability"


@pytest.mark.parametrize(("status", "blamed"), [("SuspendedEVSE", True), ("SuspendedEV", False)])
async def test_the_box_is_blamed_only_when_it_holds_the_car_back(box, status, blamed):
    await charging(box)
    await box.status(status)
    for _ in range(12):
        await later(box, 30)
    assert (box.charger.withholding, "holds" in str(box.charger.warning)) == (blamed, blamed)
    before = len(box.profiles)
    for _ in range(12):
        await later(box, 30)
    assert len(box.profiles) - before == 2  # Only renewals.
    assert box.sent("RemoteStopTransaction") == []


async def test_a_transaction_profile_is_tried_and_then_kept(box):
    transaction = await charging(box)
    await box.status("SuspendedEVSE")
    await later(box, 30)
    await box.status("Charging")
    await later(box, 1)
    await box.offer(0)
    own = box.profiles[-2]
    assert (own["chargingProfilePurpose"], own["transactionId"]) == ("TxProfile", transaction)
    assert (box.charger.warning, box.charger.advice) == (None, ["profile_purpose: transaction"])


async def test_a_box_that_ignores_every_pause_is_stopped_and_promises_nothing(box):
    transaction = await charging(box)
    await box.charger.limit_failsafe(0)
    await box.offer(0)
    for step in range(1, 5):
        await later(box, 20)
        await sample(box, 1000 + 60 * step, 11_000, transactionId=transaction)
        await box.charger.state()
        assert box.charger.hold_seconds is None
    assert box.sent("RemoteStopTransaction") == [{"transactionId": transaction}]


async def test_a_box_with_no_profiles_is_started_only_where_no_limit_is_needed(box):
    box.answers["SetChargingProfile"] = None
    with pytest.raises(DeviceError, match="rejects"):
        await box.offer(10)
    assert box.sent("RemoteStartTransaction") == []
    transaction = await charging(box)
    with pytest.raises(DeviceError, match="rejects"):
        await box.charger.limit_failsafe(0)
    assert box.sent("RemoteStopTransaction") == [{"transactionId": transaction}]
    assert box.charger.hold_seconds is None


async def test_a_transaction_that_opened_at_plug_in_is_given_leave():
    async with ocpp_box(MODERN) as box:
        await event(box, "Started", 0, "EVConnected", "CablePluggedIn")
        await box.offer(10)
        await event(box, "Updated", 1, "SuspendedEV", "RemoteStart")
        await later(box, 60)
        assert len(box.sent("RequestStartTransaction")) == 1


async def test_message_ids_are_never_used_again():
    async with ocpp_server() as server:
        names = []
        for _ in range(2):
            async with connect(*server) as box:
                await box.offer(6)
                names += box.names
        assert len(set(names)) == len(names)


@pytest.mark.parametrize("ahead", [-3600, 3600])
async def test_a_schedule_runs_by_the_boxs_clock(box, ahead):
    await charging(box, 0)
    await box.status("SuspendedEVSE")
    await box.charger.limit_failsafe(0)
    await sample(box, 1000, 0, ago=-ahead)
    await box.charger.state()
    start, failsafe = window(box.profiles[-1])
    assert start < box.clock.now() + ahead == failsafe - 120


async def test_a_pause_is_in_force_straight_after_our_clock_steps(box):
    before = box.clock.now()
    await sample(box, 1000)
    box.clock.move_to(before + 7200)
    await box.offer(0)
    assert window(box.profiles[-1])[0] < before


@pytest.mark.parametrize("ours", [True, False])
async def test_a_relative_profile_in_mid_transaction_has_a_failsafe(ours):
    async with ocpp_box(profile_kind="Relative") as box:
        await box.status("Charging")
        await sample(box, 1000, transactionId=int(box.clock.now() - 1000) % 10**9 if ours else 7)
        await box.offer(0)
        kind, schedule = map(box.profiles[-1].get, ("chargingProfileKind", "chargingSchedule"))
        found = kind, schedule["chargingSchedulePeriod"][1]["startPeriod"]
        assert found == (("Relative", 1600) if ours else ("Absolute", 660))


async def test_a_slow_answer_does_not_hold_the_agent_up(box, monkeypatch):
    await box.offer(6)
    monkeypatch.setattr(charger_module, "PATIENCE_SECONDS", 0)
    box.answers["SetChargingProfile"], before = "", len(box.profiles)
    for _ in range(2):
        with pytest.raises(DeviceError, match="not answered yet"):
            await box.offer(10)
        await until(lambda: box.profiles[before:])
    await box.socket.send_json([3, box.names[-1], {"status": "Accepted"}])
    await box.status("Preparing")
    await box.offer(10)
    assert len(box.profiles) == before + 1


@pytest.mark.parametrize("forced", [True, False])
async def test_watts_are_forced_or_found(forced):
    async with ocpp_box(rate_unit="W" if forced else None, phases=1) as box:
        if not forced:
            box.answers["SetChargingProfile"] = lambda call: (
                {"status": "Accepted"} if '"W"' in json.dumps(call) else NO
            )
        await box.offer(10)
        assert box.profiles[-1]["chargingSchedule"]["chargingSchedulePeriod"][0]["limit"] == 2300


@pytest.mark.parametrize("version", ["1.6", "2.0.1"])
async def test_the_simulated_box_gives_no_power_outside_a_transaction(version):
    async def settle(expected):
        await until(lambda: charger.ready and charger.station.state is expected)

    async with ocpp_server() as (charger, clock):
        wallbox = Wallbox(clock.now, meter_wh=1000)
        async with running(ChargePoint(wallbox, version).run(f"ws://127.0.0.1:{charger.port}/b")):
            for _ in range(2):
                wallbox.plug_in(Car())
                assert wallbox.power_w == 0
                await settle(Pilot.B)
                await charger.offer(10)
                await settle(Pilot.C)
                wallbox.unplug()
                await settle(Pilot.A)
                clock.move_to(clock.now() + 14 * 3600)


async def test_handing_back_clears_our_profiles():
    async with ocpp_box() as box:
        await box.offer(0)
        await box.charger.hand_back()
        await box.charger.read()
        assert box.calls[-3:] == [("ClearChargingProfile", {"id": name}) for name in (2, 3, 1)]
    with pytest.raises(DeviceError, match="no wallbox has connected"):
        await hand_back._clear(box.charger._settings, box.clock.now, 0)
