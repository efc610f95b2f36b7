import json

import pytest

from protocol.messages import Hello
from protocol.parsing import InputError
from protocol.wire import decode_up, encode

TOPIC = "fairplug/v1/home/up/update"
GOOD = """{"session": "s1", "seq": 4, "new_field": 1,
  "metering": {"plugged_at": 100, "start_wh": 7, "readings": [{"at": 200, "meter_wh": 9}]},
  "report": {"revision": 0, "leave_at": 9000, "values": [30, 20]}}"""


def test_a_literal_update_is_read_and_unknown_fields_are_ignored():
    update = decode_up(TOPIC, GOOD.encode())
    assert (update.report.values, update.metering.total_wh) == ((30, 20), 2)
    assert encode("home", update)[0] == TOPIC
    assert encode("home", Hello()) == ("fairplug/v1/home/up/hello", b'{"trouble":null,"sent_at":0}')


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("[30, 20]", "[20, 30]", "report: values[1] is above values[0]"),
        (
            "[30, 20]",
            "[30, NaN]",
            "report.values[1]: expected a whole number, got a fraction or NaN",
        ),
        ("[30, 20]", "[1e400]", "report.values[0]"),
        ("[30, 20]", f"[{10**30}]", "report.values[0]"),
        pytest.param("[30, 20]", json.dumps([1] * 501), "report.values", id="many"),
        pytest.param("[30, 20]", "[" * 100_000, "nested too deeply", id="deep"),
        pytest.param("[30, 20]", " " * 300_000, "too large", id="large"),
        ('"meter_wh": 9', '"meter_wh": 6', "metering: readings[0] runs backwards"),
        ('"meter_wh": 9', '"meter_wh": 9, "outside_wh": 3', "readings[0].outside_wh"),
        ('"s1"', '"=cmd()"', "session"),
        ('"s1"', '"s1\\n"', "session"),
        ('"s1"', '"\\ud800"', "update"),
        ('"seq": 4,', "", "missing key `seq`"),
        ("}}", "", "not valid JSON at line 3"),
    ],
)
def test_a_wrong_message_names_its_field(old, new, named):
    with pytest.raises(InputError) as caught:
        decode_up(TOPIC, GOOD.replace(old, new).encode())
    assert named in str(caught.value)
