"""How fast price files are read, and how fast hostile ones are refused."""

import contextlib
import io
import json
import os
from collections.abc import Callable
from datetime import datetime
from functools import partial
from zoneinfo import ZoneInfo

import openpyxl

from aggregator.costs.readers import ReadOptions, parse_prices
from benchmarks.report import BenchmarkReport, seconds
from protocol.parsing import InputError
from service.local_time import iso_utc, show_time

BERLIN = ZoneInfo("Europe/Berlin")
START, DAY = 1_420_070_400, 86_400
OPTIONS = ReadOptions(zone=BERLIN)


def _price(moment: int) -> float:
    return moment // 900 % 9973 / 100


def local_csv(times: range) -> bytes:
    def local(moment: int) -> str:
        return show_time(moment, BERLIN, "%d.%m.%Y %H:%M")

    rows = (f"{local(t)};{local(t + 900)};{str(_price(t)).replace('.', ',')}" for t in times)
    return "\n".join(["Datum von;Datum bis;Belgien [€/MWh]", *rows]).encode()


def records(times: range) -> bytes:
    data = [
        {"valid_from": iso_utc(t), "valid_to": iso_utc(t + 900), "value_inc_vat": _price(t)}
        for t in times
    ]
    return json.dumps({"results": data}).encode()


def a44(times: range) -> bytes:
    point = "<Point><position>{}</position><price.amount>{}</price.amount></Point>"
    days = (
        f"<TimeSeries><Period><timeInterval><start>{iso_utc(day)}</start>"
        f"<end>{iso_utc(day + DAY)}</end></timeInterval><resolution>PT15M</resolution>"
        f"{''.join(point.format(n + 1, _price(day + 900 * n)) for n in range(96))}"
        "</Period></TimeSeries>"
        for day in times[::96]
    )
    return f"<Publication_MarketDocument>{''.join(days)}</Publication_MarketDocument>".encode()


def workbook(times: range) -> bytes:
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    sheet.append(["time", "EUR/MWh"])
    for moment in times:
        sheet.append([datetime.fromtimestamp(moment, BERLIN).replace(tzinfo=None), _price(moment)])
    book.save(data := io.BytesIO())
    return data.getvalue()


def _read(data: bytes) -> tuple[float, float]:
    """Seconds on the clock, and of CPU, with the process that reads a workbook."""
    before = sum(os.times()[:4])
    return seconds(partial(parse_prices, data, OPTIONS)), sum(os.times()[:4]) - before


def _refuse(data: bytes) -> None:
    with contextlib.suppress(InputError):
        parse_prices(data)
        raise AssertionError("it was accepted")


if __name__ == "__main__":
    report = BenchmarkReport()
    formats: tuple[Callable[[range], bytes], ...] = (local_csv, records, a44, workbook)
    for make in formats:
        one, ten = (make(range(START, START + years * 365 * DAY, 900)) for years in (1, 10))
        assert len(parse_prices(one, OPTIONS).series.intervals) == 365 * 96
        (year, year_cpu), (decade, decade_cpu) = _read(one), _read(ten)
        text = f"{make.__name__}: a year {year:.2f} s, ten years {decade:.1f} s"
        text += f" (CPU {year_cpu:.2f} s and {decade_cpu:.1f} s)"
        report.figure(text, year < 1.5 and decade < 15)
    entities = "".join(f'<!ENTITY e{n} "{f"&e{n - 1};" * 10}">' for n in range(1, 10))
    bomb = f'<!DOCTYPE a [<!ENTITY e0 "x">{entities}]><a>&e9;</a>'.encode()
    took = seconds(partial(_refuse, bomb))
    report.figure(f"an entity bomb is refused in {1000 * took:.2f} ms", took < 0.1)
    report.finish()
