"""A wallbox that says exactly what a test tells it to, in raw frames."""

import asyncio
import contextlib
import json

import aiohttp

from hw.interfaces import DeviceError
from hw.ocpp.server import serve_ocpp
from hw.settings import DeviceSettings
from service.address import Address
from service.tasks import running
from simulation.stepped_clock import SteppedClock
from tests.support.waiting import until
from tests.support.world import MIDNIGHT


class Box:
    def __init__(self, charger, clock, socket):
        self.charger, self.clock, self.socket = charger, clock, socket
        self.calls, self.names, self._results = [], [], {}
        self.answers = {"ClearChargingProfile": {"status": "Unknown"}}
        """By action: a payload, raw text, or a function of the call's payload."""

    async def listen(self):
        async for frame in self.socket:
            kind, name, *rest = json.loads(frame.data)
            if kind != 2:
                self._results[name] = rest[0]
                continue
            self.calls.append(tuple(rest))
            self.names.append(name)
            answer = self.answers.get(rest[0], {"status": "Accepted"})
            answer = answer(rest[1]) if callable(answer) else answer
            await self.socket.send_str(
                answer if isinstance(answer, str) else json.dumps([3, name, answer])
            )

    async def say(self, action, **payload):
        name = f"call-{len(self._results)}"
        await self.socket.send_json([2, name, action, payload])
        await until(lambda: name in self._results)
        return self._results[name]

    async def boot(self, status="Preparing", **fields):
        result = await self.say(
            "BootNotification", chargePointVendor="v", chargePointModel="m", **fields
        )
        await self.status(status)
        return result

    async def status(self, status, connector=1, **fields):
        await self.say(
            "StatusNotification",
            connectorId=connector,
            status=status,
            **{"errorCode": "NoError"} | fields,
        )

    async def start(self, **fields):
        return (await self.say("StartTransaction", connectorId=1, idTag="x", **fields))[
            "transactionId"
        ]

    async def meter(self, *samples, **fields):
        """Send samples, each a value or a dictionary, and return the counter that results."""
        values = [each if isinstance(each, dict) else {"value": str(each)} for each in samples]
        group = {"timestamp": "2024-01-01T00:00:00Z", "sampledValue": values}
        assert (
            await self.say("MeterValues", connectorId=1, **{"meterValue": [group]} | fields) == {}
        )
        return (await self.charger.read()).energy_wh

    async def offer(self, amps):
        while True:
            try:
                return await self.charger.offer(amps)
            except DeviceError as error:
                if "being set up" not in str(error):
                    raise
            await asyncio.sleep(0.002)

    def sent(self, action):
        return [payload for name, payload in self.calls if name == action]

    @property
    def profiles(self):
        return [each["csChargingProfiles"] for each in self.sent("SetChargingProfile")]


@contextlib.asynccontextmanager
async def ocpp_server(**settings):
    clock = SteppedClock(MIDNIGHT)
    place = DeviceSettings(device="ocpp", listen=Address(("127.0.0.1", 0)), **settings)
    async with serve_ocpp(place, clock.now) as charger:
        yield charger, clock


@contextlib.asynccontextmanager
async def connect(
    charger, clock, protocols=("ocpp1.6",), url="ws://127.0.0.1:{}/ocpp/box", **options
):
    async with (
        aiohttp.ClientSession() as http,
        http.ws_connect(url.format(charger.port), protocols=protocols, **options) as socket,
    ):
        box = Box(charger, clock, socket)
        async with running(box.listen()):
            yield box


@contextlib.asynccontextmanager
async def ocpp_box(protocols=("ocpp1.6",), **settings):
    async with ocpp_server(**settings) as server, connect(*server, protocols) as box:
        yield box
