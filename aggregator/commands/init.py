"""`init`: a commented settings file that works, and what Mosquitto needs beside it."""

import json
from collections.abc import Callable
from typing import Annotated, cast

import typer

from aggregator.access.certificates import make_certificates
from aggregator.access.enrolment import new_password
from aggregator.access.mosquitto import first_security_file
from aggregator.commands.common import DEFAULT_SETTINGS, SettingsFile
from aggregator.settings import AggregatorSettings
from protocol.link import Host
from protocol.money import decimals
from protocol.parsing import InputError, convert
from protocol.terms import Currency
from protocol.wire import AGGREGATOR_LOGIN
from service.address import Address
from service.local_time import parse_zone
from service.private import write_private
from service.settings import load_settings

_ON_THIS_MACHINE = """\
# The embedded broker, for chargers on this machine. `init --host NAME` opens it to others.
embedded_broker: {{host: 127.0.0.1, port: {port}}}"""

_EMBEDDED = """\
# The embedded broker, with TLS. It suits a few hundred chargers.
embedded_broker:
  host: 0.0.0.0
  port: {port}
  certificate: certificates/server.pem
  key: certificates/server.key
chargers_reach: {{host: {host}, port: {port}, tls: true, ca_file: certificates/ca.pem}}"""

_MOSQUITTO = """\
# Mosquitto, on deploy/server/mosquitto.conf. `enroll` and `revoke` manage its logins.
broker:
  host: {mosquitto}
  port: {port}
  tls: true
  ca_file: certificates/ca.pem
  username: {login}
  password: "{password}"
logins: mosquitto
chargers_reach: {{host: {host}, port: {port}, tls: true, ca_file: certificates/ca.pem}}"""

_SETTINGS = """\
# Fairplug's aggregator. Every key is explained in docs/settings.md, in its source.
{ledger}

{broker}

# The operator's page. `fairplug-aggregator password` shows its password.
web: {{listen: {listen}, password_file: operator-password}}

markets:
  - name: street
    currency: {currency} # Fixed once the market has run.
    timezone: {timezone}
    slot_minutes: {slot_minutes} # 15, 30 or 60, to match your prices. Fixed once it has run.
    standard_rate: {standard} # A kWh outside the auction costs at least this. Put in your own.
    dividend_percent: 75 # How much of your estimated margin goes back to the homes.
    # Put in your own tariff, or a file or a feed: see docs/prices.md.
    prices:
      tariff:
        - {{price: {day}}}
        - {{from: "00:00", to: "06:00", price: {night}}}
    supply:
      extra_car_cost: {step} # Added to a kWh for each car already charging, to spread the load.
      # limit_kw: 60        # What the feeder can carry.
"""
_EXAMPLE_PRICES = {"standard": 0.35, "day": 0.3, "night": 0.12, "step": 0.005}


def init(
    path: SettingsFile = DEFAULT_SETTINGS,
    currency: str = "EUR",
    timezone: str = "UTC",
    host: Annotated[
        str | None, typer.Option(help="The name that chargers reach. Turns TLS on.")
    ] = None,
    port: Annotated[
        int | None, typer.Option(help="The broker's: 8883 with TLS, else 1883.")
    ] = None,
    mosquitto: Annotated[
        str | None, typer.Option(metavar="HOST", help="Use Mosquitto there.")
    ] = None,
    postgres: Annotated[
        str | None, typer.Option(envvar="FAIRPLUG_POSTGRES", help="Its URL.")
    ] = None,
    listen: Annotated[str, typer.Option(help="For the operator's page.")] = "127.0.0.1:8081",
    slot_minutes: Annotated[int, typer.Option(help="How long a price holds: 15, 30 or 60.")] = 60,
) -> None:
    """Write a commented settings file that works as it is."""
    host, currency = host or mosquitto, currency.upper()
    _check_flags(currency, timezone, host, mosquitto, listen)
    if slot_minutes not in (15, 30, 60):
        raise InputError(f"--slot-minutes: expected 15, 30 or 60, not {slot_minutes}")
    scale = 1 if decimals(currency) else 100
    security, secret = path.with_name("dynamic-security.json"), new_password()
    for file in (path, security) if mosquitto else (path,):
        if file.exists():
            raise InputError(f"{file} exists already, and was left alone")
    form = _MOSQUITTO if mosquitto else _EMBEDDED if host else _ON_THIS_MACHINE
    names = {
        "host": json.dumps(host),
        "mosquitto": json.dumps(mosquitto),
        "login": AGGREGATOR_LOGIN,
    }
    text = _SETTINGS.format(
        ledger=f"postgres: {json.dumps(postgres)}" if postgres else "ledger: ledger.db",
        broker=form.format(port=port or (8883 if host else 1883), password=secret, **names),
        listen=json.dumps(listen),
        currency=json.dumps(currency),
        timezone=json.dumps(timezone),
        slot_minutes=slot_minutes,
        **{name: f"{price * scale:g}" for name, price in _EXAMPLE_PRICES.items()},
    )
    write_private(path, text)
    try:
        if host:
            make_certificates(
                path.with_name("certificates"), list(dict.fromkeys([host, mosquitto or host]))
            )
        load_settings(path, AggregatorSettings)
    except InputError:
        path.unlink()
        raise
    if mosquitto:
        write_private(security, first_security_file(secret))
    print(f"Wrote {path}. Put in your prices, then `enroll` each charger, and `serve`.")


def _check_flags(
    currency: str, timezone: str, host: str | None, mosquitto: str | None, listen: str
) -> None:
    checks: dict[str, Callable[[], object]] = {
        "--currency": lambda: convert(currency, cast(type, Currency)),
        "--timezone": lambda: parse_zone(timezone),
        "--mosquitto": lambda: mosquitto and convert(mosquitto, cast(type, Host)),
        "--host": lambda: host and convert(host, cast(type, Host)),
        "--listen": lambda: Address.parse(listen),
    }
    for flag, check in checks.items():
        try:
            check()
        except (InputError, ValueError) as error:
            raise InputError(f"{flag}: {error}".replace("under `port`", "in --port")) from None
