"""Small samples of our own in each publisher's format, and the publishers' files where at hand."""

import io
import json
import zipfile
from datetime import datetime
from zoneinfo import ZoneInfo

import openpyxl
import pytest

from aggregator.costs.readers import ReadOptions, read_prices
from protocol.parsing import InputError
from service.local_time import iso_utc, show_time
from tests.support.commands import SHARED, fairplug
from tests.support.prices import a44, period, read, rows

BERLIN = ZoneInfo("Europe/Berlin")


# Each holds 0.1 for the hour from 10:00 UTC on 13 January 2024, and -0.025 for the hour after.
TWO_HOURS = {
    "plain": "start,price\n2024-01-13T10:00Z,0.1\n2024-01-13T11:00Z,-0.025\n",
    "title, newest first, decimal commas": "My tariff;\r\n\r\nPRICE (ct/kWh);Time (UTC)\r\n"
    "-2,5;13.01.2024 11:00\r\n;\r\n10;13.01.2024 10:00\r\n7,5;Total\r\n",
    "unit row, repeats, empty tail": "when\tcost\nUTC\t[EUR/MWh]\n2024/1/13 10:00\t100\n"
    "2024/1/13 10:00\t100\n2024/1/13 11:00\t\N{MINUS SIGN}25\n2024/1/13 12:00\tn/a\n",
    "unit in the title": "Prices in p/kWh\nFrom:,2024-01-13\n\ntime,rate\n"
    "1/13/24 5:00 AM -05:00,10\n1/13/24 6:00 AM -05:00,-2.5\n",
    "date and hour": "Date,Hour (CET),EUR/MWh\n"
    "2024-01-13,11:00-12:00,100\n2024-01-13,12:00-13:00,-25\n",
    "accountant": "time utc;EUR/MWh\n2024-01-13 10:00;\uff11\uff10\uff10\n"
    "2024-01-13 11:00;(25,00)\n",
    "German months": "Zeit (MEZ);€/MWh\n13. Jan. 2024 11:00;100\n13. Januar 2024 12:00;-25\n"
    "13. März 2024 12:00;-\n",
    "period ending": "Period ending UTC,$/kWh\n2024-01-13 11:00,0.1\n2024-01-13 12:00,-0.025\n",
    "serial dates": "time utc,price per kwh\n45304.41666667,0.1\n45304.45833333,-0.025\n",
    "old ENTSO-E": '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|AT"\n'
    '"13.01.2024 11:00 - 13.01.2024 12:00","100.00","EUR"\n'
    '"13.01.2024 12:00 - 13.01.2024 13:00","-25.00","EUR"\n'
    '"13.01.2024 13:00 - 13.01.2024 14:00","-",""\n',
    "new ENTSO-E": "MTU (UTC),Area,Sequence,Day-ahead Price (EUR/MWh),Intraday Price (EUR/MWh)\n"
    "13/01/2024 10:00:00 - 13/01/2024 11:00:00,BZN|AT,Sequence Sequence 1,100,7\n"
    "13/01/2024 10:00:00 - 13/01/2024 10:15:00,BZN|AT,Sequence Sequence 2,55,7\n"
    "13/01/2024 11:00:00 - 13/01/2024 12:00:00,BZN|AT,Sequence Sequence 1,-25,7\n",
    "SMARD": "Datum;Anfang;Ende;Belgien [€/MWh] Originalauflösungen\n"
    "13.01.2024;11:00;12:00;100,00\n13.01.2024;12:00;13:00;-25,00\n",
    "English SMARD": "Start date;End date;Germany/Luxembourg [€/MWh] Original resolutions\n"
    "Jan 13, 2024 11:00 AM;Jan 13, 2024 12:00 PM;100.00\n"
    "Jan 13, 2024 12:00 PM;Jan 13, 2024 1:00 PM;-25.00\n",
    "energy-stats": "sep=,\n2024-01-13T10:00:00Z,10:00,C,London,10\n"
    "2024-01-13T11:00:00Z,11:00,C,London,-2.5\n",
    "Energi Data Service": '{"total": 2, "records": ['
    '{"TimeUTC": "2024-01-13T11:00:00", "TimeDK": "2024-01-13T12:00:00", "DayAheadPriceDKK": -25},'
    '{"TimeUTC": "2024-01-13T10:00", "TimeDK": "2024-01-13T11:00", "DayAheadPriceDKK": 100}]}',
    "aWATTar": '{"data": ['
    '{"start_timestamp": 1705140000000, "marketprice": 100, "unit": "Eur/MWh"},'
    '{"start_timestamp": 1705143600000, "marketprice": -25, "unit": "Eur/MWh"}]}',
    "Octopus": '{"next": null, "results": ['
    '{"value_exc_vat": 1, "value_inc_vat": -2.5, "valid_from": "2024-01-13T11:00:00Z",'
    ' "valid_to": "2024-01-13T12:00:00Z", "payment_method": null},'
    '{"value_exc_vat": 1, "value_inc_vat": 10, "valid_from": "2024-01-13T10:00:00Z",'
    ' "valid_to": "2024-01-13T11:00:00Z", "payment_method": null}]}',
    "Nord Pool": '{"deliveryDateCET": "2024-01-13", "currency": "SEK", "multiAreaEntries": ['
    '{"deliveryStart": "2024-01-13T10:00:00Z", "deliveryEnd": "2024-01-13T11:00:00Z",'
    ' "entryPerArea": {"SE3": 100}}, {"deliveryStart": "2024-01-13T11:00:00Z",'
    ' "deliveryEnd": "2024-01-13T12:00:00Z", "entryPerArea": {"SE3": -25}}],'
    ' "blockPriceAggregates": [{"deliveryStart": "2024-01-13T10:00:00Z", "average": 3}]}',
    "Tibber": '{"data": {"viewer": {"homes": [{"currentSubscription": {"priceInfo": {"today": ['
    '{"startsAt": "2024-01-13T11:00:00.000+01:00", "total": 0.1, "tax": 0.01, "level": "LOW"},'
    '{"startsAt": "2024-01-13T12:00:00.000+01:00", "total": -0.025, "tax": 0, "level": "HIGH"}],'
    ' "tomorrow": []}}}]}}}',
    "A44 with two sequences": a44(
        period("2024-01-13T10:00Z", "2024-01-13T12:00Z", 15, {1: 9}, sequence=2),
        period("2024-01-13T10:00Z", "2024-01-13T12:00Z", 60, {1: 100, 2: -25}, sequence=1),
    ),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", TWO_HOURS)
def test_every_format(name, encoding):
    file = read(TWO_HOURS[name], encoding)
    assert rows(file) == [("10:00", 60, 0.1), ("11:00", 60, -0.025)]
    assert iso_utc(file.series.intervals[0].start) == "2024-01-13T10:00:00Z"


def test_jepx_in_its_own_code_page():
    text = "受渡日,時刻コード,約定総量(kWh),システムプライス(円/kWh),エリアプライス東京(円/kWh)\n"
    text += "2024/01/01,48,5,10.01,99\n"
    assert rows(read(text, "cp932")) == [("14:30", 30, 10.01)]
    assert rows(read(text, "cp932", column="東京")) == [("14:30", 30, 99)]


def test_a_workbook():
    book = openpyxl.Workbook()
    book.active.append(["Notes only"])
    sheet = book.create_sheet("Prices")
    first = datetime.fromisoformat("2024-01-13 10:59:59.998")
    for row in (
        ["Export"],
        [],
        ["Zeit", "Preis €/MWh"],
        [first, 100],
        [first.replace(hour=11), -25.0],
    ):
        sheet.append(row)
    book.save(data := io.BytesIO())
    assert rows(read(data.getvalue(), zone=BERLIN)) == [("10:00", 60, 0.1), ("11:00", 60, -0.025)]


def test_an_omitted_position_repeats_only_in_curve_a03():
    span = ("2024-01-13T10:00Z", "2024-01-13T11:00Z", 15, {1: 10, 3: 30})
    assert [price for *_, price in rows(read(a44(period(*span))))] == [0.01, 0.01, 0.03, 0.03]
    file = read(a44(period(*span, curve="A01")))
    assert rows(file) == [("10:00", 15, 0.01), ("10:30", 15, 0.03)]
    assert "a gap" in file.notes[0]


def test_a_series_is_chosen_by_column_and_label():
    text = "HourUTC;PriceArea;SpotPriceDKK;SpotPriceEUR\n"
    text += "2024-01-13 10:00;DK1;745;100\n2024-01-13 10:00;DK2;1.490,5;200\n"
    assert rows(read(text, column="spotpricedkk, PriceArea DK2")) == [("10:00", 60, 1.4905)]
    assert read(text, column="DK1,EUR").series.currency == "EUR"
    second = read(TWO_HOURS["A44 with two sequences"], column="2")
    assert (len(rows(second)), second.notes) == (8, [])
    assert "Sequence 1" in read(TWO_HOURS["A44 with two sequences"]).notes[0]


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("prices", [(1, 2, 3, 4), (1, 2, 2, 4)])
@pytest.mark.parametrize("copies", [1, 2])
def test_the_25_hour_day(order, prices, copies):
    lines = [
        f"2024-10-27 0{hour}:00,{price}" for hour, price in zip((1, 2, 2, 3), prices, strict=True)
    ]
    text = "\n".join(["start,price", *(line for line in lines[::order] for _ in range(copies))])
    hours = ("23:00", "00:00", "01:00", "02:00")
    assert rows(read(text, zone=BERLIN)) == [(h, 60, p) for h, p in zip(hours, prices, strict=True)]


@pytest.mark.parametrize(
    ("day", "numbers"),
    [("03-31", range(1, 24)), ("03-31", [1, 2, *range(4, 25)]), ("10-27", range(1, 26))],
)
def test_hours_numbered_from_one(day, numbers):
    text = "Date,Hour,EUR/kWh\n" + "".join(f"2024-{day},{n},{n}\n" for n in numbers)
    series = read(text, zone=BERLIN).series
    assert ([int(each.price) for each in series.intervals], series.gaps) == (list(numbers), [])
    assert show_time(series.intervals[-1].end, BERLIN, "%H:%M") == "00:00"


@pytest.mark.parametrize(
    ("times", "minutes"),
    [
        (
            "10:00 11:00 12:00 12:15 12:30 12:45 13:00 13:30 14:00",
            [60, 60, 15, 15, 15, 15, 30, 30, 30],
        ),
        ("10:00 10:15 10:45 11:00", [15] * 4),
        ("10:00 10:30 11:00 12:00 13:00 13:30 14:00", [30] * 7),
        ("10:00 12:00 13:00 15:00 17:00", [60] * 5),
    ],
)
def test_lengths_come_from_the_neighbours_and_a_missing_row_is_a_gap(times, minutes):
    text = "start,price\n" + "".join(f"2024-01-13T{time}Z,1\n" for time in times.split())
    assert [length for _, length, _ in rows(read(text))] == minutes


@pytest.mark.parametrize(
    ("text", "question", "answer", "first"),
    [
        (
            "t,a €/kWh,b €/kWh\n2024-02-01T00:00Z,1,2",
            "--column from 'a €/kWh', 'b €/kWh'",
            {"column": "B €"},
            2,
        ),
        ("t,price\n2024-02-01T00:00Z,2000", "--unit kWh, MWh", {"unit": "eur/mwh"}, 2),
        ("start,price\n2024-02-01 01:00,2", "--timezone", {"zone": BERLIN}, 2),
        ("start,price\n01/02/2024 00:00Z,2", "--date-order dmy or mdy", {"date_order": "dmy"}, 2),
        (
            'start,price\n2024-02-01T00:00Z,"2,500"',
            "--decimal comma or point",
            {"decimal": "comma"},
            2.5,
        ),
    ],
)
def test_an_ambiguous_file_names_the_choices_and_the_flag(text, question, answer, first):
    with pytest.raises(InputError, match=question):
        read(text)
    (interval,) = read(text, **answer).series.intervals
    assert (iso_utc(interval.start), interval.price) == ("2024-02-01T00:00:00Z", first)


def zip_bomb():
    with zipfile.ZipFile(
        data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(257 * 2**20))
    return data.getvalue()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: "", "it is empty"),
        (lambda: "start,price\n2024-01-13T10:00Z,\n2024-01-13T11:00Z,", "holds no prices"),
        (
            lambda: "start,price\n2024-01-13T10:00Z,1\n2024-01-13T11:00Z,inf",
            "line 3: 'inf' is not a number",
        ),
        (lambda: "start,price\n2024-01-13T10:00Z,0,25", "line 2 has more cells than headings"),
        (lambda: "start,price\n2024-01-13T10:00Z,1\n2024-01-13T10:00Z,2", "lines 2 and 3 disagree"),
        (
            lambda: "start,price\n2024-01-13T10:00Z,1\n2024-01-13T11:00Z,1\n2024-13-45T10:00Z,2",
            "line 4: .* is not a time",
        ),
        (
            lambda: "time CET,€/kWh\n2024-03-31 01:00,1\n2024-03-31 02:00,1",
            "line 3: the clocks skip",
        ),
        (lambda: '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "DOCTYPE"),
        (lambda: a44(period("1980-01-01T00:00Z", "2190-01-01T00:00Z", 15, {1: 1})), "too large"),
        (lambda: a44(period("2024-01-13T10:00Z", "2024-01-13T11:00Z", 60, {2: 1})), "position '2'"),
        (lambda: "<html></html>", "not an ENTSO-E price document"),
        (lambda: "[" * 100_000, "nested too deeply"),
        (lambda: b"PK\x03\x04 damaged", "not a readable .xlsx"),
        (zip_bomb, "too large"),
    ],
)
def test_a_wrong_file_is_refused_with_its_cause(make, message):
    with pytest.raises(InputError, match=message):
        read(make())


def test_the_command(tmp_path):
    (path := tmp_path / "export.txt").write_text(TWO_HOURS["old ENTSO-E"])
    done = fairplug("aggregator", "prices", path, "--json")
    assert json.loads(done.stdout)[1] == {
        "start": "2024-01-13T11:00:00Z",
        "end": "2024-01-13T12:00:00Z",
        "price_per_kwh": -0.025,
    }
    assert "not published yet" in done.stderr
    assert "EUR per MWh" in fairplug("aggregator", "prices", path).stdout
    with path.open("wb") as file:
        file.truncate(2**30)
    assert "too large" in fairplug("aggregator", "prices", path, status=2).stderr


@pytest.mark.outside_data
def test_the_publishers_own_files_where_they_are_at_hand():
    index = SHARED / "data" / "expected.json"
    for name, entry in json.loads(index.read_text()).items():
        for want in filter(None, [entry, entry.get("alternative")]):
            series = read_prices(index.with_name(name), ReadOptions(want.get("column"))).series
            found = {iso_utc(s): ((e - s) // 60, float(price)) for s, e, price in series.intervals}
            assert (len(found), series.gaps) == (want["intervals"], []), name
            assert sum(price for _, price in found.values()) == pytest.approx(
                want["sum_price_per_kwh"]
            )
            for sample in want["samples"]:
                assert found[sample["start_utc"]] == (sample["minutes"], sample["price_per_kwh"])


@pytest.mark.parametrize(
    "heading",
    [
        "t,Price (GBp/kWh)",
        "t,Eurocents/kWh",
        "t,USc/kWh",
        "t,ppkWh",
        "All in cents\nt,price per kWh",
    ],
)
def test_other_names_for_hundredths(heading):
    assert rows(read(f"{heading}\n2024-01-13T10:00Z,24.5")) == [("10:00", 60, 0.245)]


@pytest.mark.parametrize(
    ("text", "flag"),
    [
        ("t,agorot/kWh\n2024-01-13T10:00Z,24", "--unit"),
        ("Delivery start,Delivery end,Price\n2024-01-13T10:00Z,2024-01-13T11:00Z,0.25", "--unit"),
        ("t;EUR/MWh\n2024-01-13T10:00Z;950\n2024-01-13T11:00Z;1.020", "--decimal"),
        ("t;EUR/MWh\n2024-01-13T10:00Z;950\n2024-01-13T11:00Z;1,020", "--decimal comma or point"),
        ("start,price\n24-05-14 00:00Z,1", "--date-order dmy, mdy or ymd"),
        ("Local time (UTC+1/+2),EUR/MWh\n2024-05-14 00:00,1", "--timezone"),
    ],
)
def test_what_only_looks_clear_is_asked_about(text, flag):
    with pytest.raises(InputError, match=flag):
        read(text)


def test_a_unit_column_an_hour_ending_at_midnight_and_a_dated_footer():
    text = "Date,Hour ending UTC,price,price_unit\n2024-05-14,23:00,85,EUR/MWh\n"
    file = read(text + "2024-05-14,00:00,90,EUR/MWh\nGenerated 2024-05-15 12:00")
    assert (rows(file), file.series.gaps) == ([("22:00", 60, 0.085), ("23:00", 60, 0.09)], [])


def test_a_missing_row_in_the_repeated_hour_moves_no_other():
    times = ("02:00", "02:30", "02:45", "02:00", "02:15", "02:30", "02:45")
    text = "start,price\n" + "".join(f"2024-10-27 {time},{n}\n" for n, time in enumerate(times))
    assert [time for time, *_ in rows(read(text, zone=BERLIN))][:4] == [
        "00:00",
        "00:30",
        "00:45",
        "01:00",
    ]
