"""No character is dropped: one that no font has is written as its code, such as [U+D55C].

DejaVu Sans comes with matplotlib, and IPAexGothic with matplotlib-fontja. Neither is imported.
"""

import unicodedata
from functools import cache
from importlib.metadata import distribution
from pathlib import Path

_DEJAVU = "matplotlib/mpl-data/fonts/ttf"
_FILES = {
    "regular": ("matplotlib", f"{_DEJAVU}/DejaVuSans.ttf"),
    "bold": ("matplotlib", f"{_DEJAVU}/DejaVuSans-Bold.ttf"),
    "japanese": ("matplotlib-fontja", "matplotlib_fontja/fonts/ipaexg.ttf"),
}


def font_file(font: str) -> Path:
    package, file = _FILES[font]
    return Path(str(distribution(package).locate_file(file)))


@cache
def _characters(font: str) -> frozenset[str]:
    from fontTools.ttLib import TTFont

    with TTFont(font_file(font), lazy=True) as file:
        return frozenset(map(chr, file.getBestCmap())) | {"\n"}


def needs_japanese(text: str) -> bool:
    return not _characters("regular").issuperset(text)


def lacking(text: str) -> list[str]:
    """Right-to-left letters count, since they would come out in reverse order."""
    return [
        each
        for each in dict.fromkeys(_plain(text))
        if (needs_japanese(each) and each not in _characters("japanese"))
        or unicodedata.bidirectional(each) in ("R", "AL")
    ]


def drawable(text: str) -> str:
    return _plain(text).translate({ord(each): f"[U+{ord(each):04X}]" for each in lacking(text)})


def _plain(text: str) -> str:
    return unicodedata.normalize("NFC", "\n".join(text.expandtabs(1).strip().splitlines()))
