"""The publishers' other days and other exports, with prices of our own."""

import json

import pytest

from aggregator.costs.readers.errors import NothingPublishedError
from protocol.parsing import InputError
from tests.support.prices import a44, period, read, rows

OLD_ENTSOE = "MTU (CET/CEST),Day-ahead Price [EUR/MWh],Currency,BZN|AT\n"
NEW_ENTSOE = "MTU (CET/CEST),Area,Sequence,Day-ahead Price (EUR/MWh)\n"
SMARD = "Datum von;Datum bis;Belgien [€/MWh] Originalauflösungen\n"
TEN, ELEVEN, NOON = (f"2024-01-13T{hour}:00Z" for hour in (10, 11, 12))


def tibber(start, **prices):
    return {"startsAt": f"2024-10-27T{start}"} | prices


def octopus(start, end, **prices):
    return {"valid_from": start, "valid_to": end} | (prices or {"value_inc_vat": 10})


# Each holds 0.001 and then 0.002, for the hours either side of a clock change at 01:00 UTC.
CLOCK_CHANGES = {
    "old ENTSO-E, autumn": OLD_ENTSOE + "27.10.2024 02:00 - 27.10.2024 03:00,1,EUR\n"
    "27.10.2024 02:00 - 27.10.2024 03:00,2,EUR\n27.10.2024 03:00 - 27.10.2024 04:00,n/e,n/e",
    "old ENTSO-E, both zones in the cell": OLD_ENTSOE
    + "31.03.2024 01:00 - 31.03.2024 02:00 (CET/CEST),1\n"
    "31.03.2024 03:00 - 31.03.2024 04:00 (CET/CEST),2",
    "new ENTSO-E, spring": NEW_ENTSOE
    + "31/03/2024 01:00:00 (CET) - 31/03/2024 03:00:00 (CEST),BZN|FI,Without Sequence,1\n"
    "31/03/2024 03:00:00 (CEST) - 31/03/2024 04:00:00,BZN|FI,Without Sequence,2",
    "SMARD, spring": SMARD + "31.03.2024 01:00;31.03.2024 03:00;1,00\n"
    "31.03.2024 03:00;31.03.2024 04:00;2,00",
    "English SMARD, autumn": "Date;Time of day;Germany/Luxembourg[€/MWh]\n"
    "Oct 27, 2024;2:00 AM;1.00\nOct 27, 2024;2:00 AM;2.00",
    "Nord Pool CSV, autumn": "Delivery Start (CET);Delivery End (CET);SE3 Price (EUR)\n"
    "27.10.2024 02:00:00;27.10.2024 02:00:00;1\n27.10.2024 02:00:00;27.10.2024 03:00:00;2",
    "Energi Data Service in Danish time": "HourDK;SpotPriceDKK\n"
    "2024-10-27 03:00;\n2024-10-27 02:00;2,000000\n2024-10-27 02:00;1,000000",
    "Tibber's range": json.dumps(
        {
            "edges": [
                {"node": tibber("02:00+02:00", total=0.001)},
                {"node": tibber("02:00+01:00", total=0.002)},
            ]
        }
    ),
}


@pytest.mark.parametrize("name", CLOCK_CHANGES)
def test_a_clock_change(name):
    assert rows(read(CLOCK_CHANGES[name])) == [("00:00", 60, 0.001), ("01:00", 60, 0.002)]


def test_a_currency_merged_over_several_areas():
    text = "Delivery Start (CET);Delivery End (CET);Price (SEK);;Volume (MW);\n;;SE3;SE4;SE3;SE4\n"
    file = read(text + "13.01.2024 11:00;13.01.2024 12:00;1;2;3;4", column="Price (SEK) SE4")
    assert (rows(file), file.series.currency) == ([("10:00", 60, 0.002)], "SEK")


def test_quarter_hours_beside_hours_are_a_second_auction_wherever_they_begin():
    file = read(a44(period(TEN, NOON, 60, {1: 9}), period(ELEVEN, NOON, 15, {1: 5})))
    assert rows(file) == [("10:00", 60, 0.009), ("11:00", 60, 0.009)]


def test_a_currency_is_known_by_its_code():
    assert read(f"t,UAH/MWh\n{TEN},1").series.currency == "UAH"


@pytest.mark.parametrize(
    ("document", "note"),
    [
        (
            a44(period(TEN, ELEVEN, 60, {1: 100}, sequence=2)),
            "'Sequence 2' was read: the main day-ahead auction is not here.",
        ),
        (
            a44(period(TEN, ELEVEN, 60, {1: 100})).replace(
                "<curveType>",
                "<contract_MarketAgreement.type>A07</contract_MarketAgreement.type><curveType>",
            ),
            "It holds no day-ahead prices, so another auction's were read.",
        ),
        (
            [{"HourUTC": TEN, "SpotPriceDKK": None, "SpotPriceEUR": 100}],
            "'SpotPriceEUR' was read: 'SpotPriceDKK' has no prices here.",
        ),
        (
            [octopus(TEN, ELEVEN, value_exc_vat=10)],
            "'value_exc_vat' was read: 'value_inc_vat' has no prices here.",
        ),
        (
            {"next": "page 2", "results": [octopus(TEN, ELEVEN)]},
            "This is one page of several: `next` leads to more prices.",
        ),
        (
            [octopus(ELEVEN, None), octopus(TEN, ELEVEN)],
            "The last price has no end, and holds until further notice.",
        ),
        (
            {
                "multiAreaEntries": [{"deliveryStart": TEN, "deliveryEnd": ELEVEN, "SE3": 100}],
                "areaStates": [{"state": "Preliminary", "areas": ["SE3"]}],
            },
            "Nord Pool marks these prices as preliminary.",
        ),
    ],
)
def test_prices_that_are_not_the_usual_ones_are_noted(document, note):
    file = read(document if isinstance(document, str) else json.dumps(document))
    assert (rows(file)[0], file.notes) == (("10:00", 60, 0.1), [note])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"errors": [{"message": "bad token"}], "data": null}', "an error .* 'bad token'"),
        ('{"detail": "Not found."}', "an error .* 'Not found.'"),
        (a44(period(TEN, NOON, 60, {1: 9, "01": 5})), "position 01 has two prices"),
        (OLD_ENTSOE + "13.01.2024 11:00 - 13.01.2024 12:00,1,PLN", "disagrees with the currency"),
    ],
)
def test_a_fault_is_not_taken_for_prices_yet_to_come(text, message):
    with pytest.raises(InputError, match=message) as caught:
        read(text)
    assert not isinstance(caught.value, NothingPublishedError)


def test_the_user_settles_a_currency_in_dispute():
    text = OLD_ENTSOE + "13.01.2024 11:00 - 13.01.2024 12:00,1,PLN"
    assert read(text, unit="PLN/MWh").series.currency == "PLN"


def test_an_area_with_no_prices_is_named():
    with pytest.raises(NothingPublishedError, match=r"column 'Belgien.* holds no prices"):
        read(SMARD + "13.01.2024 11:00;13.01.2024 12:00;-\n" * 2, column="Belgien")
