"""Settings files for tests, taken from the shipped examples so that those stay right."""

import shutil

import yaml

from aggregator.access.cap import enrolment_for
from aggregator.ledger.chargers import EnrolledCharger, hashed, save_chargers
from aggregator.ledger.database import open_database
from protocol.terms import Terms
from tests.support.commands import ROOT

EXAMPLES = ROOT / "examples"


def agent_file(folder, name="agent", **changes):
    settings = yaml.safe_load((EXAMPLES / "agent.yaml").read_text()) | {"web": None} | changes
    return _write(folder / f"{name}.yaml", settings)


PASSWORD = "a password for tests"
_DEFAULT_CAP = enrolment_for(Terms(currency="EUR", standard_rate=0), "")


def aggregator_file(folder, market=None, **changes):
    """`market` may list `chargers` to enrol: names, or pairs of name and label."""
    if not (folder / "prices.csv").exists():
        shutil.copy(EXAMPLES / "prices.csv", folder)
    settings = yaml.safe_load((EXAMPLES / "aggregator.yaml").read_text()) | {"web": None} | changes
    settings["markets"][0] |= market or {}
    pairs = [
        (c, c) if isinstance(c, str) else c
        for c in settings["markets"][0].pop("chargers", ["home-01", "home-02"])
    ]
    engine = open_database(settings.get("postgres") or folder / "ledger.db")
    chargers = [
        EnrolledCharger(n, "street", label, n, password_hash=hashed(PASSWORD)) for n, label in pairs
    ]
    save_chargers(engine, [each.capped(_DEFAULT_CAP) for each in chargers])
    engine.dispose()
    return _write(folder / "aggregator.yaml", settings)


def address(broker):
    return {"host": broker.host, "port": broker.port}


def devices(port):
    place = {"host": "127.0.0.1", "port": port}
    return {
        "wallbox": {"device": "phoenix-em-cp-pp-eth", **place},
        "meter": {"device": "eastron-sdm120", **place},
    }


def _write(path, settings):
    path.write_text(yaml.safe_dump(settings))
    return path
