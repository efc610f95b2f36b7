"""The language of whoever is being addressed. It is English outside a `speaking` block."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Literal, get_args

from service.catalogue import catalogue

Language = Literal["en", "de", "fr", "ja"]
LANGUAGES: tuple[Language, ...] = get_args(Language)

_SPOKEN: ContextVar[Language] = ContextVar("language", default="en")
_WISH = re.compile(r"\s*([a-z]+)[\w-]*\s*(?:;\s*q=([01](?:\.\d*)?)\s*)?")


def spoken() -> Language:
    return _SPOKEN.get()


@contextmanager
def speaking(language: Language | None) -> Iterator[None]:
    """For this task alone. None is English."""
    token = _SPOKEN.set(language or "en")
    try:
        yield
    finally:
        _SPOKEN.reset(token)


def preferred(accept_language: str) -> Language:
    """The best of ours for an `Accept-Language` header."""
    wishes = filter(None, map(_WISH.fullmatch, accept_language.lower().split(",")))
    for wish in sorted(wishes, key=lambda each: -float(each[2] or 1)):
        for language in LANGUAGES:
            if language == wish[1] and float(wish[2] or 1):
                return language
    return "en"


def _(message: str, /, **values: object) -> str:
    """`message` in the spoken language, with its `{placeholders}` filled in."""
    text = catalogue(spoken()).gettext(message)
    return text.format(**values) if values else text


def mark(message: str) -> str:
    """Puts a constant in the catalogues. Pass it to `_` where it is used."""
    return message
