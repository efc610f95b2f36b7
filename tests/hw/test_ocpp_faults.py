"""Twenty-five faults reported of real wallboxes, numbered as in docs/ocpp.md."""

import json

import aiohttp
import pytest

from charger_agent.logic.car import CarWatch
from hw.interfaces import Pilot
from hw.ocpp import charger as charger_module
from hw.ocpp import rpc, server
from hw.ocpp.dialect import HEARTBEAT_SECONDS
from tests.support.ocpp_box import ocpp_box, ocpp_server
from tests.support.waiting import until

POWER = {"measurand": "Power.Active.Import"}


@pytest.fixture
async def box():
    async with ocpp_box() as box:
        await box.boot()
        yield box


def limits(profile):
    return [each["limit"] for each in profile["chargingSchedule"]["chargingSchedulePeriod"]]


async def test_01_strings_that_are_too_long(box):
    assert (await box.boot(chargePointSerialNumber="9" * 33, extra=1))["status"] == "Accepted"


async def test_02_no_subprotocol_and_frames_that_are_not_json(monkeypatch):
    monkeypatch.setattr(rpc, "ANSWER_SECONDS", 0.5)
    async with ocpp_box(protocols=()) as box:
        box.answers["GetConfiguration"] = '[3,"?",{"configurationKey":[{,]}]'
        for junk in ("", "{", "7", "[]", "[2]", '[2,"x"]', "[3,{},[]]", "[" * 50_000):
            await box.socket.send_str(junk)
        await box.boot()
        assert await box.say("MeterValues", meterValue=[7, {"sampledValue": "x"}]) == {}
        await box.offer(8)
        assert limits(box.profiles[0])[0] == 8


async def test_03_it_ignores_pings_so_none_is_sent_and_its_own_are_answered():
    async with ocpp_server() as (charger, _), aiohttp.ClientSession() as http:
        socket = await http.ws_connect(f"ws://127.0.0.1:{charger.port}/box", autoping=False)
        await socket.ping(b"alive")
        assert (await socket.receive())[:2] == (aiohttp.WSMsgType.PONG, b"alive")


async def test_04_three_heartbeats_may_be_missed_and_then_it_is_dropped(box, monkeypatch):
    assert 3 * (await box.boot())["interval"] == 3 * HEARTBEAT_SECONDS < server.SILENCE_SECONDS
    monkeypatch.setattr(server, "SILENCE_SECONDS", 0.05)
    async with ocpp_box() as silent:
        await until(lambda: silent.socket.closed)


async def test_05_nothing_is_asked_before_its_boot_is_answered(monkeypatch):
    monkeypatch.setattr(charger_module, "BOOT_SECONDS", 600)
    async with ocpp_server() as (charger, _), aiohttp.ClientSession() as http:
        socket = await http.ws_connect(f"ws://127.0.0.1:{charger.port}/box")
        await socket.send_json([2, "a", "Heartbeat", {}])
        first = await socket.receive_json()
        await socket.send_json([2, "b", "BootNotification", {}])
        frames = [first, await socket.receive_json(), await socket.receive_json()]
    assert [frame[0] for frame in frames] == [3, 3, 2]


async def test_06_it_never_boots(monkeypatch):
    monkeypatch.setattr(charger_module, "BOOT_SECONDS", 0.01)
    async with ocpp_box() as box:
        await box.status("Preparing")
        await box.offer(10)
        assert box.calls[0] == ("TriggerMessage", {"requestedMessage": "BootNotification"})
        assert limits(box.profiles[0])[0] == 10


async def test_07_measurands_are_set_once_and_never_probed(box):
    box.answers["ChangeConfiguration"] = {"status": "Rejected"}
    await box.offer(10)
    lists = [
        c["value"] for c in box.sent("ChangeConfiguration") if c["key"] == "MeterValuesSampledData"
    ]
    assert lists == ["Energy.Active.Import.Register,Power.Active.Import"]


async def test_08_and_10_only_a_default_profile_at_level_zero_is_used(box):
    await box.offer(10)
    (profile,) = box.profiles
    assert (profile["stackLevel"], profile["chargingProfilePurpose"]) == (0, "TxDefaultProfile")
    assert profile["chargingSchedule"] == {
        "chargingRateUnit": "A",
        "startSchedule": "2023-12-31T23:59:00Z",
        "chargingSchedulePeriod": [
            {"startPeriod": 0, "limit": 10},
            {"startPeriod": 660, "limit": 6},
        ],
    }


async def test_09_the_other_kind_of_profile_is_tried_and_then_kept(box):
    box.answers["SetChargingProfile"] = lambda call: {
        "status": "Rejected" if "Absolute" in json.dumps(call) else "Accepted"
    }
    await box.offer(10)
    await box.offer(12)
    assert [each["chargingProfileKind"] for each in box.profiles] == [
        "Absolute",
        "Relative",
        "Relative",
    ]
    async with ocpp_box(profile_kind="Relative") as chosen:
        await chosen.boot()
        await chosen.start(meterStart=1)
        chosen.clock.move_to(chosen.clock.now() + 1000)
        await chosen.offer(0)
        assert (
            chosen.profiles[0]["chargingSchedule"]["chargingSchedulePeriod"][1]["startPeriod"]
            == 1600
        )


async def test_11_a_limit_that_is_accepted_but_not_applied(box):
    await box.offer(6)
    await box.meter(POWER | {"value": "7.3", "unit": "kW"})
    watch = CarWatch(amps=6)
    watch.see(60, True, (await box.charger.read()).power_w, 276)
    assert "more than it was told" in watch.trouble(60)


async def test_12_pausing_by_stopping():
    async with ocpp_box(pause="stop") as box:
        await box.boot()
        await box.offer(0)
        assert box.sent("RemoteStartTransaction") == []
        await box.offer(10)
        assert box.sent("RemoteStartTransaction") == [{"idTag": "fairplug", "connectorId": 1}]
        transaction = await box.start(meterStart=1)
        await box.offer(0)
        assert box.sent("RemoteStopTransaction") == [{"transactionId": transaction}]


async def test_13_scheduled_is_no_error(box):
    box.answers["ChangeAvailability"] = {"status": "Scheduled"}
    await box.status("Unavailable")
    await box.offer(10)
    assert (len(box.sent("ChangeAvailability")), box.charger.warning) == (1, None)


async def test_14_a_pause_keeps_the_transaction_open(box):
    await box.start(meterStart=1)
    for amps in (10, 0, 10):
        await box.offer(amps)
    assert [limits(each)[0] for each in box.profiles] == [10, 0, 10]
    assert box.sent("RemoteStopTransaction") == box.sent("RemoteStartTransaction") == []


async def test_15_available_ends_a_transaction_that_was_never_stopped(box):
    first = await box.start(meterStart=1)
    assert await box.say("StopTransaction", transactionId=-7) == {}
    await box.status("Available")
    await box.status("Preparing")
    await box.offer(10)
    assert len(box.sent("RemoteStartTransaction")) == 1
    assert await box.start(meterStart=1) != first


async def test_16_the_begin_sample_is_not_the_present(box):
    transaction = await box.start(meterStart=5000)
    begin = {"value": "5000", "context": "Transaction.Begin"}
    assert await box.meter(7000, begin, transactionId=transaction) == 7000


@pytest.mark.parametrize("known_before", [True, False])
async def test_17_a_counter_from_zero_in_the_transaction_and_for_life_outside(box, known_before):
    if known_before:
        await box.meter(900_000)
    inside = {"transactionId": await box.start(meterStart=0)}
    await box.meter(100, **inside)
    seen = [await box.meter(900_200), await box.meter(300, **inside), await box.meter(900_400)]
    assert seen[0] == 900_200 <= seen[1] <= seen[2] == 900_400


async def test_18_a_false_zero_and_a_spike(box):
    values = (16_000_000, 0, 0, 16_000_010, 99_000_000, 16_000_020, 16_000_005)
    assert [await box.meter(each) - 16_000_000 for each in values] == [0, 0, 0, 10, 10, 20, 20]
    assert [await box.meter(each) for each in (3, 5, 9)] == [16_000_020, 16_000_020, 9]


@pytest.mark.parametrize("start", [{}, {"meterStart": 0}])
async def test_19_an_unknown_start_is_not_zero(box, start):
    transaction = await box.start(**start)
    assert (await box.charger.read()).energy_wh is None
    assert await box.meter(8_000_000, transactionId=transaction) == 8_000_000


async def test_20_kwh_labelled_as_wh(box):
    await box.status("Charging")
    for kwh in (12, 13):
        await box.meter({"value": str(kwh), "unit": "Wh"}, POWER | {"value": "7000"})
        box.clock.move_to(box.clock.now() + 600)
    await box.charger.state()
    assert "energy_scale" in box.charger.warning
    async with ocpp_box(energy_scale=1000) as scaled:
        assert await scaled.meter(12) == 12_000


async def test_21_a_value_that_is_a_number(box):
    signed = {"value": "99", "format": "SignedData"}
    assert await box.meter({"value": 1.5, "unit": "kWh"}, signed, {"value": "NaN"}) == 1500


async def test_22_phases_are_added_only_without_an_overall_value(box):
    phases = [{"value": "100", "phase": phase} for phase in ("L1-N", "L2", "L3-N", "N", "L1-L2")]
    assert [await box.meter(*phases), await box.meter(310, *phases)] == [300, 310]


async def test_23_timestamps_do_not_order_statuses(box):
    await box.status("Charging", timestamp="2031-01-01T02:00:00")
    await box.status("SuspendedEV", timestamp="yesterday", errorCode="HighTemperature")
    await box.status("Available", connector=0)
    assert (await box.charger.state(), box.charger.fault) == (Pilot.B, None)
    groups = [
        {"timestamp": f"2024-01-01T0{h}:00:00", "sampledValue": [{"value": f"{h}000"}]}
        for h in (2, 1)
    ]
    assert await box.meter(meterValue=groups) == 2000


async def test_24_a_reading_after_the_stop_counts_but_opens_nothing(box):
    transaction = await box.start(meterStart=1000)
    await box.status("Charging")
    await box.say("StopTransaction", transactionId=transaction, meterStop=1500)
    assert await box.meter(1510, POWER | {"value": "3000"}, transactionId=transaction) == 1510
    assert (box.charger.station.transaction, (await box.charger.read()).power_w) == (None, 0)


async def test_25_version_16_is_preferred():
    async with ocpp_box(protocols=("ocpp2.0.1", "ocpp1.6")) as box:
        assert box.socket.protocol == "ocpp1.6"
