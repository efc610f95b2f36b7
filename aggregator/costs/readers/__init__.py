"""Price files, recognised by their content. Each becomes a table, and one reader takes it on."""

from pathlib import Path

from aggregator.costs.readers.a44 import a44_table
from aggregator.costs.readers.errors import NothingPublishedError
from aggregator.costs.readers.interpret import PriceFile, ReadOptions, interpret
from aggregator.tables.grid import LARGEST_FILE, to_text
from aggregator.tables.json_records import NoRecordsError
from aggregator.tables.table import Table, read_table
from protocol.parsing import InputError
from service.files import read_bytes

__all__ = ["PriceFile", "ReadOptions", "parse_prices", "read_prices"]


def read_prices(path: Path, options: ReadOptions | None = None) -> PriceFile:
    data = read_bytes(path, LARGEST_FILE)
    try:
        return parse_prices(data, options)
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None


def parse_prices(data: bytes, options: ReadOptions | None = None) -> PriceFile:
    return interpret(_table(data), options or ReadOptions())


def _table(data: bytes) -> Table:
    if to_text(data[:2000]).lstrip().startswith("<"):
        return a44_table(to_text(data))
    try:
        return read_table(data)
    except NoRecordsError as error:
        raise NothingPublishedError(str(error)) from None
