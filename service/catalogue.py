"""Gettext catalogues, read from their .po files so that nothing compiled can go stale."""

import gettext
import json
from collections.abc import Iterator
from functools import cache
from importlib.resources import files


class Catalogue(gettext.NullTranslations):
    def __init__(self, messages: dict[str, str]) -> None:
        super().__init__()
        self.messages = messages

    def gettext(self, message: str) -> str:
        return self.messages.get(message) or super().gettext(message)


@cache
def catalogue(language: str) -> Catalogue:
    """All of `locales/<language>/*.po`. English has none."""
    folder = files("service").joinpath("locales", language)
    found = sorted(folder.iterdir(), key=lambda each: each.name) if folder.is_dir() else []
    texts = (each.read_text(encoding="utf-8") for each in found if each.name.endswith(".po"))
    return Catalogue({key: value for text in texts for key, value in entries(text) if key})


def entries(text: str) -> Iterator[tuple[str, str]]:
    """Each `msgid` with its `msgstr`. Contexts and plural forms are refused."""
    parts: list[str] = []
    for number, line in enumerate(map(str.strip, text.splitlines()), 1):
        if not line or line.startswith("#"):
            continue
        keyword, quote, rest = line.partition('"')
        due = ("msgid", "msgstr")[len(parts) % 2]
        if quote and keyword.strip() == due:
            parts.append("")
        elif keyword or not parts:
            raise ValueError(f"line {number}: expected {due}")
        parts[-1] += json.loads(quote + rest)
    return zip(parts[::2], parts[1::2], strict=True)
