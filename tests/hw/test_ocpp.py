import asyncio
import json
import ssl

import aiohttp
import pytest
import trustme

from hw.interfaces import DeviceError, MeterReading, Pilot
from tests.support.brokers import program
from tests.support.commands import ROOT
from tests.support.ocpp_box import connect, ocpp_box, ocpp_server
from tests.support.waiting import until

PEERS = ROOT / "tests" / "peers"


async def test_a_password_tls_and_one_identity(tmp_path):
    authority, trust = trustme.CA(), ssl.create_default_context()
    authority.configure_trust(trust)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(
        pem := tmp_path / "box.pem"
    )

    def login(name, password):
        header = {"Authorization": aiohttp.encode_basic_auth(name, password)}
        return {"url": f"wss://127.0.0.1:{{}}/{name}", "ssl": trust, "headers": header}

    async with (
        ocpp_server(password="4142", certificate=pem, key=pem) as server,
        connect(*server, **login("box", "4142")) as box,
    ):
        assert (await box.boot())["status"] == "Accepted"
        for name, password, status in (("box", "wrong", 401), ("other", "4142", 404)):
            with pytest.raises(aiohttp.WSServerHandshakeError, match=str(status)):
                async with connect(*server, **login(name, password)):
                    pass
        async with connect(*server, **login("box", "AB")) as again:
            await again.boot("Charging")
            await until(lambda: box.socket.closed)
            assert await again.charger.state() is Pilot.C


async def test_a_box_that_counts_in_watts_and_a_transaction_from_before_our_start():
    async with ocpp_box(phases=3, pause="stop") as box:
        key = {"key": "ChargingScheduleAllowedChargingRateUnit", "value": "Power"}
        box.answers["GetConfiguration"] = {"configurationKey": [key]}
        await box.boot("Charging")
        await box.meter(100, transactionId=77)
        await box.offer(10)
        period = box.profiles[0]["chargingSchedule"]["chargingSchedulePeriod"][0]
        assert period == {"startPeriod": 0, "limit": 6900, "numberPhases": 3}
        await box.offer(0)
        assert box.sent("RemoteStopTransaction") == [{"transactionId": 77}]


async def test_faults_and_refusals_are_told():
    async with ocpp_box() as box:
        box.answers["SetChargingProfile"] = {"status": "NotSupported"}
        await box.boot()
        with pytest.raises(DeviceError, match="rejects every charging profile"):
            await box.offer(0)
        await box.status("Faulted", errorCode="GroundFailure")
        assert (await box.charger.state(), box.charger.fault) == (Pilot.F, "GroundFailure")
        assert await box.say("Nonsense") == "NotImplemented"


async def test_version_201_units_and_states():
    async with ocpp_box(protocols=("ocpp2.0.1",)) as box:
        samples = [
            {"value": 12.345, "unitOfMeasure": {"unit": "kWh"}},
            {
                "value": 3.5,
                "measurand": "Power.Active.Import",
                "unitOfMeasure": {"unit": "W", "multiplier": 3},
            },
        ]
        info = {"transactionId": "t", "chargingState": "Charging"}
        await box.say(
            "TransactionEvent",
            eventType="Updated",
            transactionInfo=info,
            meterValue=[{"sampledValue": samples}],
        )
        await box.say("StatusNotification", evseId=1, connectorStatus="Occupied")
        await box.say("StatusNotification", evseId=2, connectorStatus="Available")
        assert (await box.charger.state(), await box.charger.read()) == (
            Pilot.C,
            MeterReading(12_345, 3500),
        )
        await box.say("TransactionEvent", eventType="Ended", transactionInfo={"transactionId": "t"})
        assert (await box.charger.state(), await box.charger.read()) == (
            Pilot.B,
            MeterReading(12_345, 0),
        )


@pytest.mark.parametrize("protocol", ["ocpp1.6", "ocpp2.0.1"])
async def test_ocpp_rpc_in_strict_mode_accepts_all_that_we_say(protocol):
    if not (PEERS / "node_modules").exists():
        pytest.skip("needs npm's ocpp-rpc: run `npm ci` in tests/peers")
    async with ocpp_server(pause="stop") as (charger, _):
        peer = await asyncio.create_subprocess_exec(
            program("node", "nodejs"),
            PEERS / "wallbox.js",
            f"ws://127.0.0.1:{charger.port}",
            protocol,
            stdout=asyncio.subprocess.PIPE,
        )
        try:
            heard = []
            while not any(line.get("method", "").startswith("Get") for line in heard):
                heard.append(json.loads(await peer.stdout.readline()))
            await until(lambda: charger.ready and charger.station.state is Pilot.B)
            await charger.offer(13)
            await until(lambda: charger.station.state is Pilot.C)
            assert (await charger.read()).energy_wh == 5100
            await charger.offer(0)
            await until(lambda: charger.station.state is Pilot.F)
            await charger.offer(6)
            assert ((await charger.read()).energy_wh, charger.warning) == (5200, None)
        finally:
            peer.terminate()
            heard += map(json.loads, (await peer.communicate())[0].splitlines())
    assert [line for line in heard if "invalid" in line] == []
    assert len({line["method"] for line in heard}) == 8


async def test_a_false_available_is_outlived_by_the_next_event():
    async with ocpp_box(protocols=("ocpp2.0.1",)) as box:
        power = [{"sampledValue": [{"value": 7000, "measurand": "Power.Active.Import"}]}]
        event = {
            "transactionInfo": {"transactionId": "t", "chargingState": "Charging"},
            "meterValue": power,
        }
        await box.say("TransactionEvent", eventType="Started", **event)
        await box.say("StatusNotification", evseId=1, connectorId=1, connectorStatus="Available")
        await box.say("TransactionEvent", eventType="Updated", **event)
        assert (await box.charger.state(), (await box.charger.read()).power_w) == (Pilot.C, 7000)


async def test_the_stations_meter_is_used_only_until_the_connector_has_its_own():
    async with ocpp_box() as box:
        seen = []
        for connector, wh in ((0, 1000), (1, 1010), (0, 21_000), (1, 1020)):
            await box.say(
                "MeterValues", connectorId=connector, meterValue=[{"sampledValue": [{"value": wh}]}]
            )
            seen.append((await box.charger.read()).energy_wh)
        assert seen == [1000, 1010, 1010, 1020]


@pytest.mark.parametrize("seen_starting", [True, False])
async def test_the_end_of_the_other_sockets_transaction_is_not_ours(seen_starting):
    async with ocpp_box() as box:
        await box.boot("Charging")
        await box.meter(5000)
        if seen_starting:
            theirs = await box.say("StartTransaction", connectorId=2, idTag="x", meterStart=4000)
        else:
            theirs = {"transactionId": 77}
            await box.say("MeterValues", connectorId=2, meterValue=[], **theirs)
        await box.say("StopTransaction", transactionId=theirs["transactionId"], meterStop=9000)
        assert (await box.charger.state(), await box.meter(5100)) == (Pilot.C, 5100)


async def after_event(box, kind, name, state, wh, **fields):
    await box.say(
        "TransactionEvent",
        eventType=kind,
        transactionInfo={"transactionId": name, "chargingState": state},
        meterValue=[{"sampledValue": [{"value": wh}]}],
        **fields,
    )
    return await box.charger.state(), (await box.charger.read()).energy_wh


async def test_the_other_evses_events_are_not_ours_though_only_the_first_names_it():
    async with ocpp_box(protocols=("ocpp2.0.1",)) as box:
        seen = [
            await after_event(box, "Started", "ours", "Charging", 5000, evse={"id": 1}),
            await after_event(box, "Started", "theirs", "Charging", 8000, evse={"id": 2}),
            await after_event(box, "Updated", "theirs", "Charging", 8500),
            await after_event(box, "Ended", "theirs", "Idle", 9000),
            await after_event(box, "Updated", "ours", "Charging", 5100),
        ]
        assert seen == [(Pilot.C, 5000)] * 4 + [(Pilot.C, 5100)]


@pytest.mark.parametrize(("before", "start"), [(3000, 0), (5_000_000, 5_000_000)])
async def test_a_count_from_zero_stays_joined_to_the_counter_before_it(before, start):
    async with ocpp_box() as box:
        await box.meter(before)
        inside = {"transactionId": await box.start(meterStart=start)}
        assert [await box.meter(wh, **inside) - before for wh in (0, 100, 2100, 2200)] == [
            0,
            100,
            2100,
            2200,
        ]


async def test_on_a_twin_box_only_the_event_we_asked_for_finds_our_transaction():
    async with ocpp_box(protocols=("ocpp2.0.1",), connector=1) as box:
        with pytest.raises(DeviceError, match="no status yet"):
            await after_event(box, "Updated", "theirs", "Charging", 8500)
        assert (await box.charger.read()).energy_wh is None
        seen = [
            await after_event(box, "Updated", "ours", "Charging", 5000, triggerReason="Trigger"),
            await after_event(box, "Ended", "theirs", "Idle", 9000),
            await after_event(box, "Started", "a card, and no car yet", "Idle", 9000),
            await after_event(box, "Updated", "ours", "Charging", 5100),
        ]
        assert seen == [(Pilot.C, 5000)] * 3 + [(Pilot.C, 5100)]


async def test_on_a_single_box_any_transaction_is_ours():
    async with ocpp_box(protocols=("ocpp2.0.1",)) as box:
        assert await after_event(box, "Updated", "t", "Charging", 5000) == (Pilot.C, 5000)


async def test_a_box_that_names_a_second_socket_is_a_twin():
    async with ocpp_box() as box:
        await box.boot("Charging")
        await box.status("Charging", connector=2)
        await box.meter(5000, transactionId=5)
        await box.say("StopTransaction", transactionId=77, meterStop=9000)
        assert (await box.charger.read()).energy_wh == 5000
        await box.say("StopTransaction", transactionId=5, meterStop=5100)
        assert (await box.charger.read()).energy_wh == 5100


async def evse_status(box, evse, status):
    await box.say("StatusNotification", evseId=evse, connectorId=1, connectorStatus=status)


async def test_a_transaction_that_names_no_socket_is_ours_once_the_other_is_free():
    async with ocpp_box(protocols=("ocpp2.0.1",), connector=1) as box:
        await evse_status(box, 1, "Occupied")
        assert await after_event(box, "Updated", "t", "Charging", 5000) == (Pilot.B, None)
        await box.charger.state()
        assert "names no socket" in box.charger.warning
        await evse_status(box, 2, "Available")
        assert await after_event(box, "Updated", "t", "Charging", 5100) == (Pilot.C, 5100)


@pytest.mark.parametrize(("offline", "state"), [(False, Pilot.C), (True, Pilot.A)])
async def test_live_power_overrules_a_false_available(offline, state):
    async def event(kind, **fields):
        power = [{"sampledValue": [{"measurand": "Power.Active.Import", "value": 7000}]}]
        fields |= {"transactionInfo": {"transactionId": "t"}, "meterValue": power}
        await box.say("TransactionEvent", eventType=kind, **fields)
        return await box.charger.state()

    async with ocpp_box(protocols=("ocpp2.0.1",)) as box:
        await after_event(box, "Started", "t", "Charging", 5000, evse={"id": 1})
        await evse_status(box, 1, "Available")
        assert [await event("Updated", offline=offline), await event("Ended")] == [state, Pilot.A]
