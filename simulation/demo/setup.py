"""The street's settings and price files: the same ones that an operator and installers write."""

from pathlib import Path

import yaml

from aggregator.access.cap import enrolment_for
from aggregator.access.enrolment import new_password
from aggregator.costs.series import DAY
from aggregator.ledger.chargers import EnrolledCharger, hashed, save_chargers
from aggregator.ledger.database import open_database
from aggregator.settings import AggregatorSettings
from protocol.money import to_decimal
from service.local_time import iso_utc
from service.private import write_private
from service.settings import load_settings
from simulation.demo.cast import Cast, Resident

HOUR = 3600
"""The slot. Finer prices are averaged, as the market would do with them."""
POLL_SECONDS = 120
"""Slow, to keep a fast clock cheap. The agent still wakes on time for each stop."""


def limit_watts(cast: Cast) -> int:
    """Under half of what the cars of a street of three or more could draw together."""
    return 3000 + 2500 * len(cast.residents)


def write_aggregator(folder: Path, cast: Cast, broker_port: int, **more: object) -> Path:
    rows = ["start,end,price"]
    first = cast.prices.intervals[0].start // HOUR * HOUR
    for start in range(first, cast.opens + 30 * DAY, HOUR):
        if (price := cast.prices.mean(start, start + HOUR)) is not None:
            rows.append(f"{iso_utc(start)},{iso_utc(start + HOUR)},{to_decimal(price):f}")
    (folder / "prices.csv").write_text("\n".join(rows) + "\n")

    # The street's roofs and its cable grow with it, so a larger street meets the same market.
    size = len(cast.residents) / 12
    market = {
        "name": "street",
        "currency": cast.currency,
        "timezone": cast.zone.key,
        "standard_rate": f"{cast.scaled(1.9):f}",
        "prices": {"file": "prices.csv", "poll_minutes": 60},
        "supply": {
            "spare_solar": [
                {"from": "10:00", "to": "15:00", "kw": 6 * size},
                {"from": "15:00", "to": "16:00", "kw": 3 * size},
            ],
            "limit_kw": limit_watts(cast) / 1000,
            "extra_car_cost": f"{cast.scaled(0.03 / size):f}",
        },
    }
    settings = {
        "ledger": "ledger.db",
        "embedded_broker": {"port": broker_port},
        "markets": [market],
    }
    return _write(folder / "aggregator.yaml", settings | more)


def write_agent(
    folder: Path, cast: Cast, resident: Resident, broker_port: int, modbus_port: int, **more: object
) -> Path:
    """Enrols the charger too."""
    name = resident.name
    password = new_password()
    engine = open_database(folder / "ledger.db")
    terms = load_settings(folder / "aggregator.yaml", AggregatorSettings).markets[0].terms
    charger = EnrolledCharger(name, "street", name, name, password_hash=hashed(password))
    save_chargers(engine, [charger.capped(enrolment_for(terms, name))])
    engine.dispose()
    address = {"host": "127.0.0.1", "port": modbus_port}
    meter = "eastron-sdm120" if resident.wiring.phases == 1 else "eastron-sdm630"
    habit = {
        "by": resident.by,
        "must": {"kwh": resident.must_kwh, "up_to": f"{resident.must_price:f}"},
        "extra": {"kwh": resident.extra_kwh, "up_to": f"{resident.extra_price:f}"},
    }
    settings = {
        "charger": resident.name,
        "broker": {
            "host": "127.0.0.1",
            "port": broker_port,
            "username": name,
            "password": password,
        },
        "store": f"{resident.name}.db",
        "wallbox": {"device": "phoenix-em-cp-pp-eth", **address},
        "meter": {"device": meter, **address},
        "wiring": {"phases": resident.wiring.phases, "max_amps": resident.wiring.max_amps},
        "car": {"battery_kwh": resident.car.battery_wh / 1000, "efficiency": 1},
        "second_car": {"battery_kwh": 40, "efficiency": 1},
        "timezone": cast.zone.key,
        "profile": [habit],
        "poll_seconds": POLL_SECONDS,
    }
    return _write(folder / f"{resident.name}.yaml", settings | more)


def _write(path: Path, settings: object) -> Path:
    write_private(path, yaml.safe_dump(settings, sort_keys=False))
    return path
