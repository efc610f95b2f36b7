"""Logins on Mosquitto, through its dynamic security plugin, which needs no restart."""

import asyncio
import base64
import hashlib
import json
import secrets
from collections.abc import Mapping

import aiomqtt

from protocol.link import Broker, new_client
from protocol.parsing import InputError
from protocol.wire import AGGREGATOR_LOGIN, ROOT

ANSWER_SECONDS = 15

_CONTROL = "$CONTROL/dynamic-security/v1"
_ITERATIONS = 101


def first_security_file(aggregator_password: str) -> str:
    """The plugin's file with the aggregator alone in it. Whatever no rule allows is refused."""
    salt = secrets.token_bytes(12)
    digest = hashlib.pbkdf2_hmac("sha512", aggregator_password.encode(), salt, _ITERATIONS)
    rules = _rules(f"{ROOT}/+/down/+", f"{ROOT}/+/up/+") + _rules(_CONTROL, f"{_CONTROL}/response")
    client = {
        "username": AGGREGATOR_LOGIN,
        "password": base64.b64encode(digest).decode(),
        "salt": base64.b64encode(salt).decode(),
        "iterations": _ITERATIONS,
        "roles": [{"rolename": AGGREGATOR_LOGIN}],
    }
    refused = dict.fromkeys(("publishClientSend", "publishClientReceive", "subscribe"), False)
    document = {
        "defaultACLAccess": refused | {"unsubscribe": True},
        "clients": [client],
        "roles": [{"rolename": AGGREGATOR_LOGIN, "acls": rules}],
    }
    return json.dumps(document, indent=2) + "\n"


async def set_login(broker: Broker, charger: str, password: str | None) -> None:
    """Replace the charger's login, or with no password end it. Its connections are closed."""
    commands: list[Mapping[str, object]] = [
        {"command": "deleteClient", "username": charger},
        {"command": "deleteRole", "rolename": charger},
    ]
    if password is not None:
        rules = _rules(f"{ROOT}/{charger}/up/+", f"{ROOT}/{charger}/down/+")
        client = {"username": charger, "password": password, "roles": [{"rolename": charger}]}
        commands += [
            {"command": "createRole", "rolename": charger, "acls": rules},
            {"command": "createClient", **client},
        ]
    for response in await _ask(broker, commands):
        error = response.get("error")
        if error and not (response["command"].startswith("delete") and "not found" in error):
            raise InputError(f"Mosquitto refused {response['command']}: {error}")


async def _ask(broker: Broker, commands: list[Mapping[str, object]]) -> list[dict[str, str]]:
    mark = secrets.token_hex(8)
    try:
        async with asyncio.timeout(ANSWER_SECONDS), new_client(broker, "fairplug-enroll") as client:
            await client.subscribe(f"{_CONTROL}/response")
            marked = [{**each, "correlationData": mark} for each in commands]
            await client.publish(_CONTROL, json.dumps({"commands": marked}), qos=1)
            while mark.encode() not in (payload := (await anext(client.messages)).payload):
                continue
    except aiomqtt.MqttError as error:
        raise InputError(f"broker {broker!r}: {error}") from None
    except TimeoutError:
        raise InputError(
            f"broker {broker!r} did not answer: is its dynamic security plugin on?"
        ) from None
    responses: list[dict[str, str]] = json.loads(payload)["responses"]
    return responses


def _rules(sends: str, receives: str) -> list[dict[str, object]]:
    kinds = {
        "publishClientSend": sends,
        "subscribePattern": receives,
        "publishClientReceive": receives,
    }
    return [{"acltype": kind, "topic": topic, "allow": True} for kind, topic in kinds.items()]
