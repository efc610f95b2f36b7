"""What every way of sending has in common."""

import ssl
from collections.abc import Awaitable, Callable
from enum import StrEnum, auto

from charger_agent.notify.teller import Notice

TIMEOUT_SECONDS = 10

Send = Callable[[Notice], Awaitable[None]]
"""Raises `NotSentError`."""


class Failure(StrEnum):
    UNREACHABLE = auto()
    CERTIFICATE = auto()
    LOGIN = auto()
    REFUSED = auto()


class NotSentError(Exception):
    """Its text is for the log, and never holds a URL, which is often the secret."""

    def __init__(self, failure: Failure, detail: str) -> None:
        super().__init__(f"{failure}: {detail}")
        self.failure = failure


def no_connection(error: Exception) -> NotSentError:
    untrusted = isinstance(error, ssl.SSLCertVerificationError)
    failure = Failure.CERTIFICATE if untrusted else Failure.UNREACHABLE
    return NotSentError(failure, type(error).__name__)
