import json
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from aggregator.costs.price_file import read_prices
from aggregator.costs.supply import SolarSpell, SupplyModel, SupplySettings
from protocol.money import MILLION, Amount
from protocol.parsing import InputError
from service.local_time import TimeOfDay
from tests.support.commands import SHARED
from tests.support.world import MIDNIGHT, SLOT_ZERO, TERMS, unit_price

JEPX = """受渡日,時刻コード,約定総量(kWh),システムプライス(円/kWh),エリアプライス東京(円/kWh)
2024/01/01,19,5,10.01,99
2024/01/01,20,5,12.50,99
"""


def read(tmp_path, text, encoding="utf-8", zone=UTC):
    (path := tmp_path / "prices.csv").write_text(text, encoding=encoding)
    return read_prices(path, zone)


def minutes(series):
    return [
        ((i.start - MIDNIGHT) // 60, (i.end - i.start) // 60, i.price) for i in series.intervals
    ]


@pytest.mark.parametrize("encoding", ["cp932", "utf-8-sig", "utf-16"])
def test_jepx(tmp_path, encoding):
    series = read(tmp_path, JEPX, encoding)
    assert minutes(series) == [(0, 30, 10_010_000), (30, 30, 12_500_000)]
    assert series.currency == "JPY"


@pytest.mark.parametrize(
    "text",
    [
        "start,price\n2024-01-01T00:00Z,0.1\n2024-01-01T01:00Z,-0.25\n",
        "My tariff\r\n\r\nPrice;Start\r\n-0,25;01.01.2024 1:00\r\n;\r\n0,1;01.01.2024 0:00\r\n",
        'start,price\n2024-01-01 09:00+09:00,"0,1"\n2024/1/1 01:00:00, -0.25\n2024-01-01 02:00,\n',
    ],
)
def test_a_plain_table(tmp_path, text):
    assert minutes(read(tmp_path, text)) == [(0, 60, 100_000), (60, 60, -250_000)]


def test_a_missing_row_is_a_gap(tmp_path):
    rows = "".join(f"2024-01-01 {time},1\n" for time in ("00:00", "00:15", "00:45", "01:00"))
    assert read(tmp_path, "start,price\n" + rows).mean(MIDNIGHT, MIDNIGHT + 3600) is None


def test_the_hour_that_comes_twice(tmp_path):
    rows = "".join(f"2024-10-27 0{hour}:00,{n}\n" for n, hour in enumerate((1, 2, 2, 3)))
    series = read(tmp_path, "start,price\n" + rows, zone=ZoneInfo("Europe/Berlin"))
    assert [each.end - series.intervals[0].start for each in series.intervals] == [
        3600,
        7200,
        10_800,
        14_400,
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("when,cost\n1,2\n", "expected a JEPX spot summary"),
        ("start,price\n", "no prices"),
        ("start,price\n2024-01-01T00:00Z,NaN\n", "line 2: price: expected a finite"),
        ("start,price\n2024-01-01T00:00Z,0,25\n", "line 2: more cells than headings"),
        ("start,price\n01/02/2024 00:00,1\n", "line 2: '01/02/2024 00:00' is not a time"),
        ("start,price\n2024-01-01 00:00,1\n", "line 2: 2024-01-01 00:00 has no time zone"),
        ("start,price\n2024-01-01T00:00Z,1\n2024-01-01T00:00Z,2\n", "line 3: its price differs"),
        (JEPX.replace(",20,", ",49,"), "line 3: the time code '49'"),
    ],
)
def test_a_wrong_file_names_its_line(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text, zone=None)


def test_real_exports_where_they_are_at_hand():
    samples = sorted(SHARED.glob("data/jepx_*.csv"))
    if not samples:
        pytest.skip("the publishers' own files are not beside this checkout")
    expected = json.loads((SHARED / "data" / "expected.json").read_text())
    for path in samples:
        intervals, want = read_prices(path).intervals, expected[path.name]
        assert len(intervals) == want["intervals"]
        assert intervals[0].start == datetime.fromisoformat(want["start_utc"]).timestamp()
        assert sum(each.price for each in intervals) == round(want["sum_price_per_kwh"] * MILLION)


def test_costs_are_solar_then_the_grid_and_dearer_for_each_car(tmp_path):
    solar = SolarSpell(start=TimeOfDay(9 * 60 + 20), end=TimeOfDay(11 * 60), kw=10)
    settings = SupplySettings(spare_solar=(solar,), extra_car_cost=Amount.parse(2))
    costs = SupplyModel(read(tmp_path, JEPX), settings, TERMS, ZoneInfo("Asia/Tokyo"))
    grid = 33_765_000
    assert costs(SLOT_ZERO).first(4).tolist() == [0, 0, grid, grid + unit_price(2)]
    assert costs(SLOT_ZERO).published
    for days in (1, 2, 400):
        estimate = costs(SLOT_ZERO + 24 * days)
        assert (estimate.costs[-1], estimate.published) == (grid, False)
