"""Price tables as people lay them out by hand."""

from decimal import Decimal
from zoneinfo import ZoneInfo

import pytest

from protocol.parsing import InputError
from service.local_time import show_time
from tests.support.prices import read, rows

LONDON = ZoneInfo("Europe/London")
AGILE = "2024-01-13T10:00:00Z,10:00,C,London,10\n2024-01-13T10:30:00Z,10:30,C,London,-2.5\n"


def numbered(heading, **days):
    lines = (f"2024-{day[1:3]}-{day[3:]},{n},{n}\n" for day, ns in days.items() for n in ns)
    return f"Date,{heading},GBP/kWh\n{''.join(lines)}"


def local_times(file):
    return {
        int(price): show_time(start, LONDON, "%H:%M %Z")
        for start, _, price in file.series.intervals
    }


@pytest.mark.parametrize(
    "title", ["Agile prices,London", "Agile,London,,,", "Exported,2024-01-14", "Agile,C,2024"]
)
def test_a_title_of_several_cells_over_a_table_with_no_headings(title):
    assert rows(read(f"{title}\n{AGILE}")) == [("10:00", 30, 0.1), ("10:30", 30, -0.025)]


def test_headings_that_leave_out_a_column_of_remarks_are_no_title():
    assert rows(read("time UTC,EUR/MWh,,\n2024-01-13 10:00,100,checked,2")) == [("10:00", 60, 0.1)]


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("minutes", [60, 30, 15])
@pytest.mark.parametrize(("day", "hours"), [("d0613", 24), ("d0331", 23), ("d1027", 25)])
def test_numbered_periods_fill_the_day(day, hours, minutes, first):
    numbers = range(first, first + hours * 60 // minutes)
    file = read(numbered("Settlement Period", **{day: numbers}), zone=LONDON)
    assert [row[1:] for row in rows(file)] == [(minutes, number) for number in numbers]
    assert (local_times(file)[first][:5], file.series.gaps) == ("00:00", [])
    assert file.notes == [f"'Settlement Period' is read as {minutes}-minute periods from midnight."]


@pytest.mark.parametrize(
    ("days", "number", "time"),
    [
        ({"d0331": [1, 2, *range(5, 49)]}, 5, "02:00 BST"),
        ({"d0331": range(1, 47)}, 5, "03:00 BST"),
        ({"d1027": range(1, 49)}, 5, "02:00 GMT"),
        ({"d1027": range(1, 51)}, 5, "01:00 GMT"),
        ({"d0612": range(1, 49), "d0613": range(1, 25)}, 24, "11:30 BST"),
        ({"d0613": range(48, 0, -1)}, 48, "23:30 BST"),
    ],
)
def test_where_a_numbered_period_falls(days, number, time):
    assert local_times(read(numbered("Period", **days), zone=LONDON))[number] == time


def test_a_form_with_room_for_fifty_periods_and_a_heading_that_gives_the_length():
    text = numbered("SP", d0613=range(1, 49)) + "2024-06-13,49,\n2024-06-13,50,\n"
    assert local_times(read(text, zone=LONDON))[48] == "23:30 BST"
    assert rows(read(numbered("Half hour", d0113=[3]), zone=LONDON)) == [("01:00", 30, 3)]


@pytest.mark.parametrize(
    ("days", "message"),
    [
        ({"d0613": range(1, 11)}, "reaches 24, 48 or 96 on no day"),
        ({"d0613": range(1, 51)}, "line 50: 2024-06-13 has periods 1 to 48, and no 49"),
        ({"d0612": range(1, 25), "d0613": range(1, 97)}, "06-12 has 24 periods, and other .* 96"),
        ({"d0612": range(1, 49), "d0613": range(48)}, "line 49: .* 0 to 47, and no 48"),
        ({"d0613": [*range(1, 48), 4.5]}, "line 49: Period '4.5' is not a number such as 1"),
    ],
)
def test_periods_that_cannot_be_placed(days, message):
    with pytest.raises(InputError, match=message):
        read(numbered("Period", **days), zone=LONDON)


@pytest.mark.parametrize(
    ("heading", "times"),
    [
        ("Time", "0000 0030 0100 0130"),
        ("Time", "0 30 100 130"),
        ("HH start", "0000 0030 0100 0130"),
        ("Klokkeslett", "0000 0030 0100 0130"),
        ("Period", "0000-0030 0030-0100 0100-0130 0130-0200"),
        ("From,To", "0,30 30,100 100,130 130,200"),
        ("Time ending", "0030 0100 0130 0200"),
        ("Period,Time", "1,00:00 2,00:30 3,01:00 4,01:30"),
    ],
)
def test_times_without_a_colon(heading, times):
    lines = "".join(f"2024-01-13,{time},{n}\n" for n, time in enumerate(times.split()))
    found = rows(read(f"Date,{heading},GBP/kWh\n{lines}", zone=LONDON))
    assert found == [("00:00", 30, 0), ("00:30", 30, 1), ("01:00", 30, 2), ("01:30", 30, 3)]


def test_clock_hours_need_not_fill_a_day():
    assert rows(read(numbered("Hour", d0113=[0, 5]), zone=LONDON))[1] == ("05:00", 60, 5)


@pytest.mark.parametrize(
    ("heading", "numbers", "time_of_14"),
    [
        ("Start hour", range(14, 24), "14:00 GMT"),
        ("Hour ending", range(14, 24), "13:00 GMT"),
        ("Hour ending", [*range(1, 24), 0], "13:00 GMT"),
        ("Hour", range(14, 25), "13:00 GMT"),
    ],
)
def test_a_heading_says_which_end_of_the_hour_is_meant(heading, numbers, time_of_14):
    file = read(numbered(heading, d0113=numbers), zone=LONDON)
    assert (local_times(file)[14], file.series.gaps) == (time_of_14, [])


def test_hours_that_reach_neither_0_nor_24_are_not_guessed():
    with pytest.raises(InputError, match="reaches 24, 48 or 96 on no day"):
        read(numbered("Hour", d0113=range(14, 24)), zone=LONDON)


def test_bands_from_one_hour_to_another():
    text = "Date,Start hour,End hour,GBP/kWh\n2024-01-13,0,6,1\n2024-01-13,6,24,3"
    assert rows(read(text, zone=LONDON)) == [("00:00", 360, 1), ("06:00", 1080, 3)]


def test_a_column_of_minutes_is_named_as_the_cause():
    text = "Date,Hour,Minute,Price GBP/kWh\n2024-01-13,0,0,1\n2024-01-13,0,15,2"
    with pytest.raises(InputError, match="If 'Minute' is part of the time"):
        read(text, zone=LONDON)


def test_a_quarter_of_the_year_is_no_quarter_hour():
    text = "Date,Quarter,Price GBP/kWh\n2024-01-13,1,5\n2024-01-14,1,6"
    assert rows(read(text, zone=LONDON)) == [("00:00", 1440, 5), ("00:00", 1440, 6)]


def test_bare_times_are_known_in_a_table_of_any_length():
    days = [f"2024-{month:02}-{day:02}" for month in (1, 2) for day in range(1, 26)][:49]
    lines = (f"{day},{n // 2 * 100 + n % 2 * 30},1\n" for day in days for n in range(48))
    found = rows(read(f"Date,Time,GBP/kWh\n{''.join(lines)}", zone=LONDON))
    assert (len(found), found[-1]) == (49 * 48, ("23:30", 30, 1))


def test_times_that_run_to_2400_are_ends():
    file = read("Date,Time,GBP/kWh\n2024-01-13,2330,1\n2024-01-13,2400,2", zone=LONDON)
    assert rows(file) == [("23:00", 30, 1), ("23:30", 30, 2)]
    assert "read as ends" in file.notes[0]


def test_a_price_whose_heading_speaks_of_time_is_no_clock():
    text = "start,Real time price per MWh\n2024-01-13T10:00Z,12\n2024-01-13T11:00Z,20"
    assert rows(read(text)) == [("10:00", 60, 0.012), ("11:00", 60, 0.02)]


@pytest.mark.parametrize("dates", [("13/01/2024", "14/01/2024"), ("45304", "45305")])
def test_a_date_on_the_first_row_of_each_day_only(dates):
    text = "Date,Time,GBP/kWh\n{},22:00,1\n,23:00,2\n{},00:00,3\n,01:00,4\n,Total,10\n"
    file = read(text.format(*dates), zone=LONDON)
    assert rows(file) == [("22:00", 60, 1), ("23:00", 60, 2), ("00:00", 60, 3), ("01:00", 60, 4)]
    assert file.series.gaps == []
    assert file.notes == [
        "A row without a date takes the date above it.",
        "Line 6 was taken for a footer, and left out.",
    ]


def test_merged_dates_beside_periods_written_as_decimals():
    text = "Date,Half hour,GBP/kWh\n2024-01-13,1.0,1\n,2.0,2\n"
    assert rows(read(text, zone=LONDON)) == [("00:00", 30, 1), ("00:30", 30, 2)]


def test_a_date_is_not_filled_down_past_midnight():
    text = "Date,Time,GBP/kWh\n2024-01-13,23:00,1\n,00:00,2\n,01:00,3\n"
    with pytest.raises(InputError, match="line 3 has no date, and may be on the next day"):
        read(text, zone=LONDON)


@pytest.mark.parametrize(
    ("heading", "times"), [("Time", "23:00 22:00 21:00"), ("Hour ending", "22:00 23:00 00:00")]
)
def test_a_date_is_filled_down_while_the_times_run_one_way(heading, times):
    lines = "".join(f",{time},1\n" for time in times.split())
    found = rows(read(f"Date,{heading},GBP/kWh\n2024-01-13{lines}", zone=LONDON))
    assert found == [("21:00", 60, 1), ("22:00", 60, 1), ("23:00", 60, 1)]


def test_a_forgotten_date_is_not_hidden_by_the_one_above():
    text = "Date,Time,GBP/kWh\n2024-01-13,00:00,1\n,12:00,2\n,00:00,3\n"
    with pytest.raises(InputError, match="lines 2 and 4 disagree"):
        read(text, zone=LONDON)


@pytest.mark.parametrize(
    ("heading", "cell", "price", "currency"),
    [
        ("Rate", "25.3p", "0.253", "GBP"),
        ("Rate (p/kWh)", "-2.1 p", "-0.021", "GBP"),
        ("Agile", "25.3p/kWh", "0.253", "GBP"),
        ("Preis", "25,3\N{NO-BREAK SPACE}ct/kWh", "0.253", None),
        ("Preis", "1.085,5 €/MWh", "1.0855", "EUR"),
        ("Price per kWh", "-£0.25", "-0.25", "GBP"),
        ("Price per kWh", "(£0.25)", "-0.25", "GBP"),
        ("Price", "CHF 0.25 per kWh", "0.25", "CHF"),
        ("Pris", "85 øre", "0.85", None),
        ("Day-ahead Price [Currency/MWh]", "56.5 PLN", "0.0565", "PLN"),
    ],
)
def test_a_unit_in_the_cell(heading, cell, price, currency):
    series = read(f"When;{heading}\n2024-01-13T10:00Z;{cell}\n2024-01-13T11:00Z;{cell}").series
    assert ({each.price for each in series.intervals}, series.currency) == (
        {Decimal(price)},
        currency,
    )


@pytest.mark.parametrize(
    ("above", "unit"),
    [("Med påslag 4.9 øre/kWh\nt,Pris (kr/kWh)", None), ("t,Pris (øre/kWh)", "kr/kWh")],
)
def test_kroner_are_not_hundredths(above, unit):
    text = f"{above}\n2024-01-13T10:00Z,0.95\n2024-01-13T11:00Z,1.2"
    assert rows(read(text, unit=unit)) == [("10:00", 60, 0.95), ("11:00", 60, 1.2)]


@pytest.mark.parametrize(
    ("heading", "price"),
    [
        ("Region C price (£/kWh)", 25),
        ("region_p_gbp_per_kwh", 25),
        ("Tariff C (EUR/kWh)", 25),
        ("Preis (EUR/kWh) inkl. 2 ct Aufschlag", 25),
        ("price_gr_eur_mwh", 0.025),
        ("Price ($/MWh) CT", 0.025),
        ("Region C (p/kWh)", 0.25),
        ("Region p/kWh", 0.25),
        ("Prix (c€/kWh)", 0.25),
        ("Prix (C€/kWh)", 0.25),
        ("Preis (ct EUR/kWh)", 0.25),
        ("Prezzo (centesimi di euro/kWh)", 0.25),
        ("Preço (cêntimos €/kWh)", 0.25),
        ("Cena (grosze PLN/kWh)", 0.25),
    ],
)
def test_only_a_word_of_the_unit_makes_it_hundredths(heading, price):
    assert rows(read(f"t,{heading}\n2024-01-13T10:00Z,25")) == [("10:00", 60, price)]


def test_a_bare_number_among_pence_is_noted():
    file = read("start,price\n2024-01-13T10:00Z,25p\n2024-01-13T11:00Z,24")
    assert rows(file) == [("10:00", 60, 0.25), ("11:00", 60, 0.24)]
    assert file.notes == ["Cells with no unit, as on line 3, are read in p too."]


@pytest.mark.parametrize(
    ("heading", "cells", "message"),
    [
        ("per kWh", ("99p", "£1.02"), "line 3 is in £, but earlier ones are in p"),
        ("per kWh", ("95 øre", "1.20 kr"), "line 3 is in kr, but earlier ones are in øre"),
        ("øre/kWh", ("0.95 kr", "1.20 kr"), "disagrees with its cells: give --unit"),
        ("per kWh", ("€1", "£1"), "line 3 is in £, but earlier ones are in €"),
        ("GBP/MWh", ("25p", "26p"), "disagrees with its cells: give --unit"),
        ("Used", ("2 kWh", "3 kWh"), "line 2: an amount in kWh is not a price"),
        ("p/kWh", ("25", "26k"), "line 3: '26k' is not a number"),
    ],
)
def test_units_that_disagree(heading, cells, message):
    with pytest.raises(InputError, match=message):
        read(f"t,{heading}\n2024-01-13T10:00Z,{cells[0]}\n2024-01-13T11:00Z,{cells[1]}")
