"""Issuing and ending a charger's credentials."""

import asyncio
import re
import secrets
import unicodedata
from dataclasses import replace
from pathlib import Path

import yaml
from sqlalchemy import Engine

from aggregator.access.mosquitto import set_login
from aggregator.ledger.chargers import EnrolledCharger, hashed, load_chargers, save_chargers
from aggregator.settings import AggregatorSettings, MarketSettings
from protocol.money import to_decimal
from protocol.parsing import InputError
from service.files import read_bytes

_TO_FILL_IN = """
# Say which wallbox this is, and where. `fairplug-agent devices` lists them.
wallbox: {{device: ocpp, listen: "0.0.0.0:9000"}}
wiring: {{phases: 1, max_amps: 16}}

# The driver can change this week on their page, whose code `fairplug-agent pair` shows.
profile:
  - by: "07:00"
    must: {{kwh: 9, up_to: {limit:f}}}
web: {{listen: "0.0.0.0:8080", password_file: pairing-code}}
"""


def plain_name(text: str) -> str:
    """`text` as a name that can go into a topic. The text itself is kept as the label."""
    letters = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    name = re.sub(r"[^A-Za-z0-9_.-]+", "-", letters).lstrip("_.-")[:64]
    if not text.isprintable() or not 0 < len(text) <= 100:
        raise InputError("a name must be 1 to 100 printable characters")
    return name if name == text else name.rstrip("-") or f"charger-{hashed(text)[:8]}"


def enrol(
    settings: AggregatorSettings, engine: Engine, charger: EnrolledCharger, password: str
) -> None:
    _tell_broker(settings, charger.name, password)
    save_chargers(engine, [replace(charger, password_hash=hashed(password))])


def revoke(settings: AggregatorSettings, engine: Engine, name: str) -> None:
    if (charger := load_chargers(engine).get(name)) is None:
        raise InputError(f"no charger is enrolled as {name!r}")
    # The ledger first: the market stops listening even if the broker cannot be reached.
    save_chargers(engine, [replace(charger, revoked=True)])
    _tell_broker(settings, name, None)


def new_password() -> str:
    return secrets.token_hex(24)


def agent_settings(
    settings: AggregatorSettings, market: MarketSettings, charger: EnrolledCharger, password: str
) -> str:
    way_in = settings.way_in
    broker: dict[str, object] = {"host": way_in.host, "port": way_in.port, "tls": way_in.uses_tls}
    broker |= {"username": charger.name, "password": password}
    if authority := way_in.ca or (way_in.ca_file and _text(way_in.ca_file)):
        broker["ca"] = authority
    known: dict[str, object] = {"charger": charger.name, "label": charger.label, "broker": broker}
    known |= {"store": "agent.db", "timezone": market.timezone.key}
    if market.supply.limit_kw is not None:
        known["street_has_limit"] = True
    limit = to_decimal(market.standard_rate * 3 // 2)
    heading = "# Save this as agent.yaml. It holds the charger's password.\n"
    heading += "# Every key is explained in docs/settings.md, in Fairplug's source.\n"
    return (
        heading
        + yaml.safe_dump(known, sort_keys=False, allow_unicode=True)
        + _TO_FILL_IN.format(limit=limit)
    )


def is_file_of(charger: str, path: Path) -> bool:
    line = rf"""^charger: ['"]?{re.escape(charger)}['"]?\s*$"""
    return re.search(line, _text(path), re.MULTILINE) is not None


def _text(path: Path) -> str:
    return read_bytes(path, 2**20).decode(errors="replace")


def _tell_broker(settings: AggregatorSettings, name: str, password: str | None) -> None:
    if settings.broker and settings.logins == "mosquitto":
        asyncio.run(set_login(settings.broker, name, password))
