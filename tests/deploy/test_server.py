import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path
from unittest.mock import MagicMock

import yaml

from aggregator.settings import AggregatorSettings
from aggregator.web.data import STATUSES
from aggregator.web.monitoring import Health
from service.settings import load_settings
from tests.support.brokers import program
from tests.support.commands import ROOT

SERVER = ROOT / "deploy/server"
SERVICES = yaml.safe_load((SERVER / "compose.yaml").read_text())["services"]
ENV = {
    "FAIRPLUG_HOST": "fairplug.example.org",
    "FAIRPLUG_CURRENCY": "EUR",
    "FAIRPLUG_TIMEZONE": "Europe/Berlin",
    "POSTGRES_PASSWORD": "abc123",
}


def succeeds(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def filled(text):
    return re.sub(r"\$\{(\w+):\?[^}]*\}", lambda found: ENV[found[1]], text)


def mounts(service):
    return {each.split(":")[1]: each.split(":")[0] for each in SERVICES[service]["volumes"]}


def test_the_unit_is_valid(tmp_path):
    shipped = SERVER / "fairplug-aggregator.service"
    unit, programs = tmp_path / shipped.name, str(Path(sys.executable).parent)
    unit.write_text(shipped.read_text().replace("/opt/fairplug-aggregator/bin", programs))
    # An unknown key is only a warning.
    assert unit.name not in succeeds(program("systemd-analyze", "systemd"), "verify", unit)


def test_compose_sets_up_the_files_that_mosquitto_reads_and_keeps_its_logins(tmp_path):
    volumes = {place: tmp_path / name for place, name in mounts("set-up").items()}
    for folder in volumes.values():
        folder.mkdir()
    step, settings = SERVICES["set-up"], tmp_path / "settings"
    arguments = [volumes.get(each) or filled(each) for each in step["command"]]
    env = {name: filled(value) for name, value in step["environment"].items()}
    env["PATH"] = f"{Path(sys.executable).parent}:{os.environ['PATH']}"

    def set_up():
        succeeds(SERVER / step["entrypoint"][0], *arguments, cwd=settings, env=env)

    set_up()
    named = re.findall(r"^\w*file (\S+)", (SERVER / "mosquitto.conf").read_text(), re.MULTILINE)
    read = {tmp_path / mounts("mosquitto")[str(p.parent)] / p.name for p in map(Path, named)}
    assert read == {*tmp_path.glob("certificates/*"), *tmp_path.glob("logins/*")}
    written = load_settings(settings / "aggregator.yaml", AggregatorSettings)
    assert (written.broker.host, written.way_in.host) == ("mosquitto", ENV["FAIRPLUG_HOST"])
    assert f"{written.way_in.port}:{written.broker.port}" in SERVICES["mosquitto"]["ports"]
    assert written.postgres == "postgresql://fairplug:abc123@postgres/fairplug"

    (logins := tmp_path / "logins/dynamic-security.json").write_text("with chargers")
    (settings / "certificates/server.pem").write_text("renewed")
    set_up()
    assert logins.read_text() == "with chargers"
    assert (tmp_path / "certificates/server.pem").read_text() == "renewed"


def test_the_image_is_given_every_package():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    packages = project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    let_in = re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    assert {*packages, project["project"]["readme"]} <= set(let_in)


def test_alerts_name_real_metrics_and_statuses():
    health = Health({"street": MagicMock(elsewhere=False)}, True, True, 0)
    real = {sample.name for family in health.collect() for sample in family.samples}
    rules = (SERVER / "alerts.yaml").read_text()
    assert set() < set(re.findall(r"fairplug_\w+", rules)) <= real
    assert set() < set(re.findall(r'status!?="(\w+)"', rules)) <= set(STATUSES)


def test_each_alert_fires_on_its_fault_and_none_when_all_is_well(tmp_path):
    well = {
        'up{job="fairplug"}': "1x60",
        "fairplug_broker_connected": "1x60",
        "fairplug_ledger_reachable": "1x60",
        "fairplug_next_gate_seconds": "3600-60x60",
        "fairplug_clearing_seconds": "1x60",
        "fairplug_prices_ahead_seconds": "40000-60x60",
        'fairplug_chargers{status="free"}': "9x60",
        'fairplug_chargers{status="offline"}': "1x60",
    }
    once = "0x30 1x29"
    faults = {
        "Down": {'up{job="fairplug"}': "0x60"},
        "BrokerUnreachable": {"fairplug_broker_connected": "0x60"},
        "LedgerUnreachable": {"fairplug_ledger_reachable": "0x60"},
        "GateOverdue": {"fairplug_next_gate_seconds": "3000-60x60"},
        "MarketNotRun": {"fairplug_next_gate_seconds": "3600-60x30"},
        "LimitPassed": {"fairplug_limit_breaches_total": once},
        "SlotMissed": {"fairplug_slots_missed_total": once},
        "ClearingSlow": {"fairplug_clearing_seconds": "45x60"},
        "PricesRunningOut": {"fairplug_prices_ahead_seconds": "15000-60x60"},
        "PricesEstimated": {"fairplug_slots_estimated_total": once},
        "ChargersOffline": {'fairplug_chargers{status="offline"}': "3x60"},
        "ChargersFaulty": {'fairplug_chargers{status="faulty"}': "1x60"},
        "SessionsHeld": {"fairplug_sessions_held": "1x60"},
        "BillDisputed": {"fairplug_bills_disputed_total": once},
        "MessagesDropped": {"fairplug_messages_dropped_total": once},
    }
    rules = Path(shutil.copy(SERVER / "alerts.yaml", tmp_path))
    assert set(re.findall(r"alert: Fairplug(\w+)", rules.read_text())) == faults.keys()
    well = {name: "0x60" for fault in faults.values() for name in fault} | well

    def case(series, *firing):
        check = {
            "expr": 'count by (alertname) (ALERTS{alertstate="firing"})',
            "eval_time": "60m",
            "exp_samples": [{"labels": f'{{alertname="Fairplug{n}"}}', "value": 1} for n in firing],
        }
        given = [{"series": name, "values": values} for name, values in series.items()]
        return {"interval": "1m", "input_series": given, "promql_expr_test": [check]}

    cases = [case(well), *(case(well | fault, name) for name, fault in faults.items())]
    (file := tmp_path / "cases.yaml").write_text(
        yaml.safe_dump({"rule_files": [rules.name], "tests": cases})
    )
    succeeds(program("promtool", "prometheus"), "test", "rules", file)
