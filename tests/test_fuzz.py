"""Whatever a parser is given, it returns a value or raises `InputError`."""

import contextlib
import copy
import json
from zoneinfo import ZoneInfo

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from aggregator.costs.readers import ReadOptions, read_prices
from aggregator.settings import AggregatorSettings
from charger_agent.settings import AgentSettings
from protocol.parsing import InputError
from protocol.wire import decode_down, decode_up
from service.settings import load_settings
from tests.support.settings import EXAMPLES
from tests.support.world import at, costs_by_hour, new_market

EDGES = [-1, 0, 1, 2**31, 2**33, 2**63, 10**15, 10**400, at(1), at(30), "24:00", "1e999", "../x"]
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text() | st.sampled_from(EDGES),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=4,
)
UPDATE = {
    "session": "s",
    "seq": 0,
    "watts": 3000,
    "metering": {
        "plugged_at": at(0),
        "start_wh": 10,
        "readings": [{"at": at(0.5), "meter_wh": 500, "outside_wh": 490}],
        "left_at": None,
    },
    "report": {"revision": 0, "leave_at": at(7), "values": [10**8, 10**7], "rate": 1},
    "outside": {"wh": 3000, "watts": 3000},
}
PRICE_FILES = [
    b"start,price\n2024-03-31T00:00+01:00,0.12\n2024-03-31T01:00+01:00,-0.3\n",
    b"Datum;Uhrzeit;Preis [EUR/MWh]\n27.10.2024;02:00;1.234,5\n27.10.2024;02:00;80,1\n",
    b'[{"start": "2024-01-01T00:00Z", "price": 1}, {"start": "2024-01-01T01:00Z", "price": 2.5}]',
]


def places(node):
    children = node.items() if isinstance(node, dict) else enumerate(node)
    for key, child in children:
        yield node, key
        if isinstance(child, dict | list):
            yield from places(child)


@st.composite
def with_odd_values(draw, document):
    document = copy.deepcopy(document)
    for _ in range(draw(st.integers(1, 2))):
        found = list(places(document))
        parent, key = found[draw(st.integers(0, len(found) - 1))]
        parent[key] = draw(st.sampled_from(EDGES) | VALUES)
    return document


@st.composite
def with_odd_bytes(draw, raw):
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(raw)))
        new = draw(st.binary(max_size=4) | st.text('0123456789-:.,;e"\n[{&*! ').map(str.encode))
        raw = raw[:start] + new + raw[start + draw(st.integers(0, 6)) :]
    return raw


@given(with_odd_bytes(json.dumps(UPDATE).encode()), st.sampled_from(["update", "plan", "hello"]))
def test_garbled_messages(payload, name):
    for decode in (decode_up, decode_down):
        with contextlib.suppress(InputError):
            assert type(decode(f"fairplug/v1/a/up/{name}", payload)).__name__.lower() == name


@settings(max_examples=400)
@given(with_odd_values(UPDATE))
def test_any_update_that_parses_is_answered_and_the_next_gate_clears(update):
    market = new_market(costs_by_hour([10], step=1, limit=4), ["a"])
    with contextlib.suppress(InputError):
        market.receive(at(0.6), "a", decode_up("up/update", json.dumps(update).encode()))
        assert len(market.take_changes().replies) == 1
    market.take_changes()
    market.advance(at(1))
    assert market.take_changes().cleared


@pytest.mark.parametrize(
    ("name", "kind"), [("agent", AgentSettings), ("aggregator", AggregatorSettings)]
)
@settings(max_examples=200)
@given(data=st.data())
def test_settings(tmp_path, name, kind, data):
    raw = (EXAMPLES / f"{name}.yaml").read_bytes()
    odd_values = with_odd_values(yaml.safe_load(raw)).map(lambda each: yaml.dump(each).encode())
    (file := tmp_path / "settings.yaml").write_bytes(data.draw(odd_values | with_odd_bytes(raw)))
    try:
        assert isinstance(load_settings(file, kind), kind)
    except InputError as error:
        assert "settings.yaml" in str(error)  # noqa: PT017  Either outcome is right.


@settings(max_examples=400)
@given(st.sampled_from(PRICE_FILES).flatmap(with_odd_bytes))
def test_price_files(tmp_path, raw):
    (file := tmp_path / "prices").write_bytes(raw)
    try:
        assert read_prices(file, ReadOptions(zone=ZoneInfo("Europe/Berlin"))).series
    except InputError as error:
        assert "prices" in str(error)  # noqa: PT017  Either outcome is right.
