"""A program that takes a workbook on standard input, and prints a line of JSON for each sheet.

Each is `[name, rows of text]`, or a string that says what is wrong.
"""

import contextlib
import io
import json
import resource
import sys
from datetime import date, datetime, time, timedelta

from python_calamine import CalamineError, CalamineWorkbook

MAX_MEMORY = 2**30
MAX_CPU_SECONDS = 120

_DAY_ZERO = datetime.fromisoformat("1899-12-31")


def _as_text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.15g}"
    if isinstance(value, datetime) and value.year > 1900:
        # A spreadsheet keeps times as fractions of a day, so 01:00 can be 00:59:59.999.
        return (value + timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(value, date) and value.year > 1900:
        return f"{value} 00:00:00"
    if isinstance(value, time):
        value = datetime.combine(_DAY_ZERO, value)
    elif isinstance(value, date):
        value = datetime.fromisoformat(value.isoformat())
    if isinstance(value, datetime):
        value -= _DAY_ZERO  # 24:00 is stored as the first day.
    if isinstance(value, timedelta):
        hours, minutes = divmod(round(value.total_seconds() / 60), 60)
        return f"{hours:02}:{minutes:02}"
    return str(value)


def _limit_resources() -> None:
    for kind, most in (
        (resource.RLIMIT_AS, MAX_MEMORY),
        (resource.RLIMIT_CPU, MAX_CPU_SECONDS),
        (resource.RLIMIT_CORE, 0),
    ):
        with contextlib.suppress(ValueError):  # Already lower, or the system has no such limit.
            resource.setrlimit(kind, (most, most))


def main() -> None:
    _limit_resources()
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
        for name in book.sheet_names:
            sheet = book.get_sheet_by_name(name)
            rows = sheet.iter_rows() if sheet.start else ()
            encoded = ",".join(json.dumps(list(map(_as_text, row))) for row in rows)
            print(f"[{json.dumps(name)},[{encoded}]]", flush=True)
    except CalamineError as error:
        print(json.dumps(str(error)[:200]))


if __name__ == "__main__":
    main()
