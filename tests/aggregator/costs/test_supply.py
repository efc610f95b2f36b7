import json
from datetime import UTC, datetime
from decimal import Decimal
from zoneinfo import ZoneInfo

import pytest

from aggregator.costs.profiles import ProfileSettings, read_profile
from aggregator.costs.series import Interval, PriceSeries
from protocol.parsing import InputError
from tests.support.commands import SHARED, fairplug
from tests.support.settings import aggregator_file
from tests.support.world import MIDNIGHT, at


def hourly(path, heading, values):
    rows = (f"{datetime.fromtimestamp(at(hour), UTC)},{value}" for hour, value in enumerate(values))
    path.write_text("\n".join([f"time,{heading}", *rows]))
    return path


def costs(tmp_path, *arguments, **market):
    file = aggregator_file(tmp_path, {"timezone": "UTC", "currency": "EUR"} | market)
    done = fairplug("aggregator", "costs", "-s", file, "--units", 4, *arguments)
    return json.loads(done.stdout) if "--json" in arguments else done.stdout


def test_solar_less_load_then_the_grid_with_fee_and_tax_up_to_the_limit(tmp_path):
    hourly(tmp_path / "spot.csv", "EUR/MWh", [100] * 24)
    hourly(tmp_path / "pv.csv", "meter", [1000 + 6.5 * (hour > 12) for hour in range(25)])
    hourly(tmp_path / "load.csv", "homes", [200] * 24)
    supply = {
        "solar": {"file": "pv.csv", "unit": "kWh", "cumulative": True},
        "load": {"file": "load.csv", "unit": "W", "scale": 10},
        "solar_price": 0.02,
        "grid_fee": 0.05,
        "tax_percent": 20,
        "extra_car_cost": 0.01,
        "limit_kw": 10,
    }
    market = {"prices": {"file": "spot.csv"}, "supply": supply}
    table = costs(tmp_path, "--since", "2024-01-01", "--hours", 48, "--json", **market)
    assert [table[12][key] for key in ("costs", "limit", "published")] == [
        [0.06, 0.3, 0.54, 0.57],
        4,
        True,
    ]
    assert [table[13][key] for key in ("costs", "limit")] == [[0.54, 0.57], 2]
    assert table[13]["costs_per_kwh"] == [0.18, 0.19]
    assert [table[36][key] for key in ("costs", "published")] == [table[12]["costs"], False]
    assert "estimate" in costs(tmp_path, **market)


def test_a_weekly_tariff_keeps_local_time_over_a_clock_change(tmp_path):
    tariff = [{"price": 0.3}, {"days": "sat", "from": "23:30", "to": "04:00", "price": 0.1}]
    market = {"prices": {"tariff": tariff}, "timezone": "Europe/Berlin", "supply": {}}
    table = costs(tmp_path, "--since", "2024-10-26", "--hours", 31, "--json", **market)
    assert [row["costs"][0] for row in table[22:]] == [0.9, 0.6, 0.3, 0.3, 0.3, 0.3, 0.3, 0.9, 0.9]


def test_an_explicit_cost_table(tmp_path):
    (tmp_path / "table.csv").write_text("time;1;2;3\n01:00;0,1;8,2;57,9\n02:00;5;;\n")
    table = costs(tmp_path, "--since", "2024-01-01", "--json", prices={"cost_table": "table.csv"})
    assert [row["costs"] for row in table[:3]] == [[5] * 4, [0.1, 8.2, 57.9, 57.9], [5] * 4]


def test_newer_prices_replace_only_what_they_cover():
    old = PriceSeries([Interval(0, 60, Decimal(1)), Interval(60, 120, Decimal(2))])
    merged = old.updated(PriceSeries([Interval(15, 30, Decimal(9))]))
    assert merged.intervals == [(0, 15, 1), (15, 30, 9), (30, 60, 1), (60, 120, 2)]
    assert (merged.mean(0, 60), merged.mean(60, 121)) == (3_000_000, None)


def test_a_counter_that_is_reset_gives_no_negative_power(tmp_path):
    readings = [*range(100, 130), *range(30)]
    file = hourly(tmp_path / "pv.csv", "kwh", readings)
    profile = read_profile(ProfileSettings(file=file, unit="kWh", cumulative=True), UTC)
    assert {profile(MIDNIGHT + 900 * quarter) for quarter in range(400)} == {1}


def test_a_standard_profile_by_month_and_kind_of_day(tmp_path):
    lines = ["," + ",".join(f"M{n // 3}" for n in range(36)), "[kWh]" + ",SA,FT,WT" * 12]
    lines += [f"q{q}," + ",".join(f"{column}.{q:02}" for column in range(36)) for q in range(96)]
    (file := tmp_path / "h25.csv").write_text("\n".join(lines))
    profile = read_profile(ProfileSettings(file=file, unit="kWh"), UTC)
    assert [profile(at(hour)) for hour in (1, 24 * 5, 24 * 34)] == [4 * 2.04, 0, 4 * 4]


def test_a_profile_with_several_columns_must_name_one(tmp_path):
    file = hourly(tmp_path / "home.csv", "GC,GG", ["1,2"] * 24)
    with pytest.raises(InputError, match="choose with `column` from 'GC', 'GG'"):
        read_profile(ProfileSettings(file=file, unit="kW"), UTC)


@pytest.mark.parametrize(
    ("name", "settings", "zone", "day", "kwh"),
    [
        (
            "load_pv_ausgrid_customer12_summer",
            {"column": "GG", "unit": "kW"},
            "Australia/Sydney",
            "2011-12-03",
            6.390,
        ),
        (
            "load_pv_opsd_residential4_2016_june",
            {
                "column": ("grid_import", "4_pv"),
                "minus": ("grid_export", "4_ev"),
                "unit": "kWh",
                "cumulative": True,
            },
            "UTC",
            "2016-06-10",
            2.054 + 66.051 - 58.199 - 3.743,
        ),
        ("load_bdew_h25", {"unit": "kWh"}, "Europe/Berlin", "2024-06-05", 2773.430),
    ],
)
@pytest.mark.outside_data
def test_real_profiles_where_they_are_at_hand(name, settings, zone, day, kwh):
    file = SHARED / "data" / f"{name}.csv"
    profile = read_profile(ProfileSettings(file=file, **settings), ZoneInfo(zone))
    midnight = int(datetime.fromisoformat(day).replace(tzinfo=ZoneInfo(zone)).timestamp())
    assert sum(profile(midnight + 900 * q) for q in range(96)) / 4 == pytest.approx(kwh, abs=0.002)
