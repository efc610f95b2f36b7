"""Layouts other than one row for each time, and files that could be misread in silence."""

import json
import tracemalloc
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

from aggregator.commands.price_tables import price_summary
from aggregator.costs.series import OPEN_END
from protocol.parsing import InputError
from service.local_time import iso_utc
from tests.support.prices import read, rows

FILES = Path(__file__).parents[2] / "data" / "prices"
TEN, ELEVEN = "2024-01-13T10:00Z", "2024-01-13T11:00Z"
UTC, NEW_YORK = ZoneInfo("UTC"), ZoneInfo("America/New_York")


@pytest.mark.parametrize(
    ("name", "options", "start", "hours"),
    [
        ("aemo_demand_taken_for_price.csv", {}, "05-13T14", 1),
        ("omie_hours_across.txt", {"column": "marginal en el sistema español"}, "05-13T22", 24),
        ("omie_marginalpdbc.1", {}, "05-13T22", 24),
        ("esios_several_regions.json", {"column": "Península", "unit": "MWh"}, "05-14T00", 4),
        ("esios_several_regions.json", {"column": "8741", "unit": "MWh"}, "05-14T00", 4),
        ("ree_pvpc_25_hours.json", {"column": "PCB"}, "10-26T22", 25),
        ("pjm_several_nodes.csv", {"column": "WESTERN HUB"}, "05-14T04", 4),
        ("day_per_row_hours_across.csv", {"unit": "MWh", "zone": NEW_YORK}, "05-14T04", 48),
        ("ieso_standard_time_in_summer.csv", {"zone": NEW_YORK}, "07-15T05", 24),
        ("energycharts_api_parallel_arrays.json", {}, "05-13T22", 6),
        ("elering_api_areas_as_keys.json", {"column": "ee", "unit": "MWh"}, "05-13T21", 4),
    ],
)
def test_a_publishers_shape(name, options, start, hours):
    series = read((FILES / name).read_bytes(), **options).series
    first, last = series.intervals[0], series.intervals[-1]
    assert (iso_utc(first.start), float(first.price)) == (f"2024-{start}:00:00Z", 0.05)
    assert (last.end - first.start, series.gaps) == (3600 * hours, [])


@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("esios_several_regions.json", "'Península', 'Ceuta'"),
        ("elering_api_areas_as_keys.json", "'ee', 'fi'"),
        ("pjm_several_nodes.csv", "'EASTERN HUB', 'WESTERN HUB'"),
    ],
)
def test_several_series_are_listed(name, labels):
    with pytest.raises(InputError, match=f"--column from {labels}"):
        read((FILES / name).read_bytes(), unit="MWh")


def test_a_publisher_is_known_with_its_columns_in_any_order():
    text = "RRP,Settlement date\n50,2024/05/14 00:05:00\n60,2024/05/14 00:10:00"
    assert rows(read(text)) == [("14:00", 5, 0.05), ("14:05", 5, 0.06)]


def test_a_fixed_tariff_holds_until_further_notice():
    file = read(json.dumps([{"value_inc_vat": 24.5, "valid_from": TEN, "valid_to": None}]))
    assert file.series.intervals[-1].end == OPEN_END
    assert "Span       2024-01-13 10:00 to further notice, UTC" in price_summary(file)


def test_a_sensor_is_a_gap_only_while_it_is_unavailable():
    series = read((FILES / "ha_history_price.csv").read_bytes(), unit="kWh").series
    assert [end - start for start, end in series.gaps] == [28]
    assert iso_utc(series.intervals[-1].end) == "2024-05-14T04:00:00Z"


def test_a_wrong_end_at_a_clock_change_is_passed_over():
    file = read((FILES / "smard_wrong_end_at_clock_change.csv").read_bytes())
    assert [minutes for _, minutes, _ in rows(file)] == [60] * 5
    assert "Line 4" in file.notes[0]


@pytest.mark.parametrize(
    "text",
    [
        json.dumps({"series": [[TEN, 1], [ELEVEN, 2]]}),
        json.dumps({"prices": {TEN: 1, ELEVEN: 2}}),
        json.dumps({"today": [{"t": TEN, "price": 1}], "tomorrow": [{"t": ELEVEN, "price": 2}]}),
        json.dumps([{"day": TEN, "values": [{"t": TEN, "price": 1}, {"t": ELEVEN, "price": 2}]}]),
        "Day,Month,Year,Time,Price\n13,1,2024,10:00,1\n13,1,2024,11:00,2",
        "t,price\n2024-01-13T09:59:59Z,1\n2024-01-13T11:00:01Z,2",
        f"t,price,remark\n{TEN},1,a; b; c\n{ELEVEN},2,a; b; c",
        f"Prices, hourly\nt;price, net\n{TEN};1,0\n{ELEVEN};2,0",
    ],
)
def test_two_hours(text):
    assert rows(read(text, unit="kWh", zone=UTC)) == [("10:00", 60, 1), ("11:00", 60, 2)]


def test_half_hours_across_that_end_at_midnight():
    ends = [f"{n // 2 % 24}:{n % 2 * 3}0" for n in range(1, 49)]
    text = f"Date,{','.join(ends)}\n2024-01-13,{','.join(map(str, range(48)))}"
    found = rows(read(text, unit="kWh", zone=UTC))
    assert (found[0], found[-1]) == (("00:00", 30, 0), ("23:30", 30, 47))


@pytest.mark.parametrize("heading", ["TOTALDEMAND", "Total demand", "Generated"])
def test_part_of_a_heading_names_no_price(heading):
    with pytest.raises(InputError, match="several columns fit"):
        read(f"t,{heading},x\n{TEN},1000,50", unit="MWh")


@pytest.mark.parametrize("text", [f"t,load,price\n{TEN},9,1", f"t,x\n{TEN},1"])
def test_a_guess_is_noted(text):
    assert "was read as the price" in read(text, unit="kWh").notes[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("%PDF-1.7\nstream", "not a table"),
        ("start,price", "only one line"),
        ("start price\nnoon 1", "only one column"),
        ("start,price\n10:00,1\n11:00,2", "times of day but no dates"),
        ("start,price\n2024-W02-6,1\n2024-W02-7,2", "'2024-W02-7' is not a date"),
        ("name,price\na,1\nb,2", "no column holds dates"),
        ("a,b\n" * 120 + f"{TEN},1", "line 121 has a date"),
        (f"start,price\n{TEN},1\n{ELEVEN},2\n" + "week 2 day 6,3\n" * 9, "9 rows would be left"),
        ("start,price\n" + "week 2 day 6,3\n" * 9 + f"{TEN},1\n{ELEVEN},2", "rows would be left"),
        (json.dumps({"time": [TEN, ELEVEN], "price": [1]}), "differ in length"),
    ],
)
def test_the_cause_is_named(text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_oversized_json_is_refused_before_it_is_parsed():
    data = b"[" + b'{"t":1715634000,"price":1.5},' * 1_000_000 + b"{}]"
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="too large"):
            read(data)
        assert tracemalloc.get_traced_memory()[1] < 2**22
    finally:
        tracemalloc.stop()
