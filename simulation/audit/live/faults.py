"""Live rules broken on purpose, to show that the audit can find a lie."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from unittest.mock import patch

from protocol import billing


def _outside_at_the_standard_rate() -> AbstractContextManager[object]:
    return patch.object(
        billing, "outside_price", lambda terms, *_: terms.per_unit(terms.standard_rate)
    )


LIVE_FAULTS: dict[str, Callable[[], AbstractContextManager[object]]] = {
    "outside": _outside_at_the_standard_rate,
}
"""By the name that `--break` takes. A rule stays broken for as long as its context lasts."""
