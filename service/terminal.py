"""What the three commands share: one-line errors, exact JSON, and tables of plain text."""

import importlib.util
import sys
from collections.abc import Callable, Iterable, Sequence

import msgspec
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from protocol.parsing import InputError

_SERVER_LIBRARIES = ("alembic", "amqtt", "highspy", "matplotlib", "numba", "numpy", "sqlalchemy")
_JSON = msgspec.json.Encoder(decimal_format="number")


def run_app(app: Callable[[], object]) -> None:
    try:
        app()
    except InputError as error:
        complain(error)
        sys.exit(2)


def complain(problem: object, level: str = "error") -> None:
    print(f"{level}: {printable(str(problem))}", file=sys.stderr)


def require_server_extra(command: str) -> None:
    if not all(importlib.util.find_spec(name) for name in _SERVER_LIBRARIES):
        sys.exit(
            f"{command} needs the server's libraries, which a charger's install leaves out.\n"
            "Install Fairplug again with its extra:  pip install 'fairplug[aggregator]'\n"
            "From a checkout, that is:               pip install '.[aggregator]'"
        )


def exact_json(value: object) -> str:
    """A `Decimal` becomes a number with all of its digits."""
    return _JSON.encode(value).decode()


def print_json(value: object) -> None:
    print(exact_json(value), flush=True)


def printable(text: str) -> str:
    """Others' text with no control characters, which a terminal would obey."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def table(headings: Sequence[str], rows: Iterable[Sequence[object]], title: str = "") -> Table:
    """A heading that begins with `>` aligns its column right. Cells are never read as markup."""
    result = Table(
        title=Text(printable(title), "bold") if title else None,
        title_justify="left",
        box=box.SIMPLE_HEAD,
        pad_edge=False,
        collapse_padding=True,
    )
    for heading in headings:
        side = heading.startswith(">")
        result.add_column(heading.lstrip(">"), justify="right" if side else "left", overflow="fold")
    for row in rows:
        result.add_row(*(c if isinstance(c, Text) else Text(printable(str(c))) for c in row))
    return result


def console() -> Console:
    return Console(highlight=False, markup=False, width=None if sys.stdout.isatty() else 120)


def kwh(wh: float) -> str:
    return f"{wh / 1000:.3f}"
