"""The charger in Home Assistant, by MQTT discovery on the home's own broker."""

import asyncio
import re
from collections.abc import Iterator

import msgspec
import structlog

from charger_agent.logic.aim import present_percent
from charger_agent.logic.battery import parse_percent
from charger_agent.logic.home import Home
from charger_agent.logic.outlook import charge_now_price, outlook, prices_of
from charger_agent.logic.profile import MAX_KWH, parse_kwh
from charger_agent.logic.requests import ChangeNeed, PickCar, Request, StartCharging, StopCharging
from charger_agent.logic.session import Reason
from charger_agent.logic.whole_stay import changed_need, stay_need, wh_since_plug_in
from charger_agent.view import Controls, Snapshot
from protocol.link import Broker, Link
from protocol.messages import Name
from protocol.money import MILLION
from protocol.parsing import InputError
from service.local_time import TimeOfDay, iso_utc, show_time
from service.settings import Section

LOOK_SECONDS = 1.0
MAX_WAITING_COMMANDS = 20

_TIMES = [f"{minute // 60:02}:{minute % 60:02}" for minute in range(0, 1440, 15)]

log = structlog.get_logger()


class HomeAssistantSettings(Section, frozen=True, kw_only=True):
    broker: Broker
    prefix: Name = "homeassistant"

    @property
    def status_topic(self) -> str:
        """Where Home Assistant says that it has started."""
        return f"{self.prefix}/status"


class HomeAssistant:
    def __init__(
        self, settings: HomeAssistantSettings, charger: str, title: str, controls: Controls
    ) -> None:
        self._prefix, self._title, self._controls = settings.prefix, title, controls
        self._id = "fairplug_" + re.sub(r"[^A-Za-z0-9_-]", "_", charger)
        self._status_topic = settings.status_topic
        self._root = f"fairplug-home/{charger}"
        self._commands: asyncio.Queue[tuple[str, str]] = asyncio.Queue(MAX_WAITING_COMMANDS)
        self._sent: dict[str, bytes] = {}
        self.link = Link(
            settings.broker,
            "fairplug-home",
            [f"{self._root}/set/+", settings.status_topic],
            self._on_message,
            self._sent.clear,
            will=(f"{self._root}/availability", b"offline"),
        )

    async def run(self) -> None:
        while True:
            await self.link.connected.wait()
            for topic, payload in self._messages(self._controls.snapshot()):
                if self._sent.get(topic) != payload:
                    self._sent[topic] = payload
                    self.link.publish(topic, payload, retain=True)
            try:
                async with asyncio.timeout(LOOK_SECONDS):
                    name, text = await self._commands.get()
                await self._controls.submit(self._request(name, text))
            except TimeoutError:
                continue
            except (ValueError, InputError) as error:
                log.warning("command from Home Assistant ignored", cause=str(error))

    def _on_message(self, topic: str, payload: bytes) -> None:
        if topic == self._status_topic:
            self._sent.clear()
        elif not self._commands.full():
            self._commands.put_nowait(
                (topic.rpartition("/")[2], payload[:1000].decode(errors="replace"))
            )

    def _request(self, name: str, text: str) -> Request:
        view = self._controls.snapshot()
        if name == "car" and text in (names := _car_names(view.agent.whole_home)):
            return PickCar(names.index(text))
        if (session := view.agent.current) is None:
            raise ValueError("no car is plugged in")
        if name == "charge_now" and text in ("ON", "OFF"):
            return StartCharging(session.id) if text == "ON" else StopCharging(session.id)
        if name == "need":
            return ChangeNeed(
                session.id, changed_need(session, must_wh=parse_kwh(text), holiday=False)
            )
        if name == "percent" and view.agent.home.car.battery_kwh:
            need = changed_need(session, percent=parse_percent(text), holiday=False)
            return ChangeNeed(session.id, need)
        if name == "leave_by":
            leave_at = TimeOfDay.parse(text).next_after(view.now, view.agent.home.zone)
            return ChangeNeed(session.id, changed_need(session, leave_at=leave_at))
        raise ValueError(f"{name} does not take {text!r}")

    def _messages(self, view: Snapshot) -> Iterator[tuple[str, bytes]]:
        currency = view.agent.terms.currency if view.agent.terms else None
        entities = _entities(currency) | _car_entities(view.agent.whole_home)
        for key, (component, name, details) in entities.items():
            config = {
                "name": name,
                "unique_id": f"{self._id}_{key}",
                "device": {
                    "identifiers": [self._id],
                    "name": self._title,
                    "manufacturer": "Fairplug",
                },
                "availability_topic": f"{self._root}/availability",
                "state_topic": f"{self._root}/state",
                "value_template": f"{{{{ value_json.{key} }}}}",
                **({} if "sensor" in component else {"command_topic": f"{self._root}/set/{key}"}),
                **details,
            }
            yield f"{self._prefix}/{component}/{self._id}/{key}/config", msgspec.json.encode(config)
        yield f"{self._root}/state", msgspec.json.encode(_state(view) | _car_state(view))
        yield f"{self._root}/availability", b"online"


def _entities(currency: str | None) -> dict[str, tuple[str, str, dict[str, object]]]:
    def measure(unit: str, **classes: str) -> dict[str, object]:
        return {"unit_of_measurement": unit, **classes}

    states = list(Reason)
    entities: dict[str, tuple[str, str, dict[str, object]]] = {
        "state": ("sensor", "State", {"device_class": "enum", "options": states}),
        "power": ("sensor", "Power", measure("W", device_class="power", state_class="measurement")),
        # A session's believed energy, since one false zero would book a whole counter again.
        "energy": (
            "sensor",
            "Energy",
            measure("kWh", device_class="energy", state_class="total_increasing"),
        ),
        "since_plug_in": ("sensor", "In since plug-in", measure("kWh", device_class="energy")),
        "street_full": ("binary_sensor", "Street full", {}),
        "turn": ("sensor", "Next turn", {"device_class": "timestamp"}),
        "leaving_time": ("sensor", "Leaving time", {"device_class": "timestamp"}),
        "leave_by": ("select", "Leave by", {"options": _TIMES}),
        "need": ("number", "Need", measure("kWh") | {"min": 0, "max": MAX_KWH, "step": 0.5}),
        "charge_now": ("switch", "Charge now", {}),
    }
    if currency:
        entities["price"] = (
            "sensor",
            "Price",
            measure(f"{currency}/kWh", state_class="measurement"),
        )
        entities["cost"] = ("sensor", "Expected cost", measure(currency, device_class="monetary"))
    return entities


def _car_names(home: Home) -> list[str]:
    names = [car.name or f"Car {number}" for number, car in enumerate(home.cars, 1)]
    return names if len(set(names)) == len(names) else ["Car 1", "Car 2"]


def _car_entities(home: Home) -> dict[str, tuple[str, str, dict[str, object]]]:
    entities: dict[str, tuple[str, str, dict[str, object]]] = {}
    if any(car.battery_kwh for car in home.cars):
        unit: dict[str, object] = {"unit_of_measurement": "%"}
        entities["percent"] = ("number", "Charge to", unit | {"min": 0, "max": 100})
        entities["battery"] = ("sensor", "Battery", unit | {"device_class": "battery"})
    if home.second_car:
        entities["car"] = ("select", "Car", {"options": _car_names(home)})
    return entities


def _car_state(view: Snapshot) -> dict[str, object]:
    agent, session = view.agent, view.agent.current
    present = present_percent(session, agent.home.car) if session else None
    state = {
        "percent": session.need.percent if session else None,
        "battery": None if present is None else round(present),
        "car": _car_names(agent.whole_home)[agent.preferences.car],
    }
    return {key: state[key] for key in _car_entities(agent.whole_home)}


def _state(view: Snapshot) -> dict[str, object]:
    session, home, terms = view.agent.current, view.agent.home, view.agent.terms
    state: dict[str, object] = dict.fromkeys(("price", "cost", "leaving_time", "leave_by", "need"))
    state |= {"since_plug_in": 0, "street_full": "OFF", "turn": None}
    if session is None:
        return state | {"state": Reason.NO_CAR, "power": 0, "energy": 0, "charge_now": "OFF"}
    if terms:
        own = prices_of(session.plan).get(terms.slot_at(view.now))
        planned = own and not session.reason.outside_auction
        price = (
            terms.per_kwh(own[0]) if own and planned else charge_now_price(session, terms, view.now)
        )
        cost = outlook(session, home, terms, view.now).cost
        state |= {
            "price": price / MILLION,
            "cost": None if cost is None else round(cost / MILLION, 2),
        }
    leave_by = show_time(session.need.leave_at, home.zone, "%H:%M")
    turn = session.turn_at if session.held_by_street else None
    return state | {
        "state": session.reason,
        "power": round(session.watts, -1),
        "energy": round(session.metering.charged_wh / 1000, 2),
        "leaving_time": iso_utc(session.need.leave_at),
        "leave_by": leave_by if leave_by in _TIMES else None,
        "need": stay_need(session).must_wh / 1000,
        "since_plug_in": round(wh_since_plug_in(session) / 1000, 2),
        "street_full": "ON" if session.held_by_street else "OFF",
        "turn": iso_utc(turn - turn % 60) if turn else None,
        "charge_now": "ON" if session.charge_now else "OFF",
    }
