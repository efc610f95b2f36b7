import pytest

from aggregator.settings import AggregatorSettings
from charger_agent.settings import AgentSettings
from protocol.parsing import InputError
from service.settings import load_settings
from tests.support.settings import EXAMPLES

KINDS = {"agent": AgentSettings, "aggregator": AggregatorSettings}


def load(tmp_path, kind, old="", new="", encoding="utf-8"):
    text = (EXAMPLES / f"{kind}.yaml").read_text()
    assert old in text
    (path := tmp_path / f"{kind}.yaml").write_text(text.replace(old, new), encoding=encoding)
    return load_settings(path, KINDS[kind])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_as_any_editor_saves_it(tmp_path, encoding):
    settings = load(tmp_path, "agent", "\n", "\N{NO-BREAK SPACE}# café\r\n", encoding)
    assert settings.store == tmp_path / "agent.db"
    assert settings.profile[0].extra.up_to == 15_000_000


def test_yaml_does_not_turn_text_into_numbers(tmp_path):
    assert load(tmp_path, "agent", '"10:00"', "17:00").profile[1].by == 17 * 60
    assert load(tmp_path, "agent", "port: 1883", "password: 0123").broker.password == "0123"


@pytest.mark.parametrize(
    ("kind", "old", "new", "message"),
    [
        ("agent", "timezone", "timzone", ":10: unknown key `timzone` (did you mean `timezone`?)"),
        ("agent", "phases", "colour", ":8: wiring: unknown key `colour`"),
        ("agent", "up_to: 15", "up_to: 50", ":13: profile[0]: extra.up_to is above must.up_to"),
        ("agent", "up_to: 40", "up_to: .nan", ":15: profile[0].must.up_to: expected a finite"),
        ("agent", "kwh: 6", "kwh: nan", ":19: profile[1].must.kwh: expected a number"),
        ("agent", "kwh: 6", "kwh: 6000", "profile[1].must.kwh: expected a number <= 150"),
        ("agent", '"07:00"', "7am", "profile[0].by: expected a 24-hour time"),
        ("agent", "weekdays", "someday", "profile[0].days: expected mon to sun"),
        ("agent", "Asia/Tokyo", "Tokyo", "timezone: unknown time zone 'Tokyo'"),
        ("agent", "home-01", "home/#", ":2: charger: expected up to 64 letters"),
        ("agent", "store: agent.db", "", "missing key `store`"),
        ("agent", "store: agent.db", "store: a\nstore: b", ":5: store is given twice"),
        ("agent", "    by", "\tby", "indent with spaces"),
        ("aggregator", "ledger: ledger.db", "", "give either `ledger` or `postgres`"),
        ("aggregator", "JPY", "yen", "markets[0].currency: expected three capitals"),
        (
            "aggregator",
            "slot_minutes: 60",
            "slot_minutes: 20",
            "slot_minutes: choose from 15, 30, 60",
        ),
        ("agent", "up_to: 40", "up_to: 40,5", "with a point, not a comma"),
        (
            "agent",
            "port: 1883",
            "port: 1883}\nhome_assistant: {broker: {host: 'pi:1883'}",
            "host: expected a name or an address alone",
        ),
        (
            "agent",
            "phoenix-em-cp-pp-eth",
            "phoenix-em",
            "wallbox: unknown device 'phoenix-em': did you mean phoenix-em-cp-pp-eth",
        ),
        ("aggregator", "cost: 0.5", "cost: -1", "markets[0].supply: extra_car_cost must not be"),
        ("aggregator", "JPY", "JPY\n    mechanism: x", "markets[0]: mechanism: choose from"),
        pytest.param("agent", "agent.db", "[" * 50 + "]" * 50, "nested more than 16", id="deep"),
        pytest.param("agent", "agent.db", "x" * 5_000_000, "too large", id="large"),
    ],
)
def test_a_wrong_file_names_the_line_and_the_field(tmp_path, kind, old, new, message):
    with pytest.raises(InputError) as caught:
        load(tmp_path, kind, old, new)
    assert message in str(caught.value)


def test_aliases_cannot_blow_up(tmp_path):
    levels = [f"l{n}: &l{n} [{', '.join([f'*l{n - 1}'] * 9)}]" for n in range(1, 12)]
    with pytest.raises(InputError, match="too large"):
        load(tmp_path, "agent", "store: agent.db", "\n".join(["l0: &l0 x", *levels]))
