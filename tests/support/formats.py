"""Files that a release wrote, and what today's code makes of them."""

import lzma

from tests.support.commands import DATA

STREET = DATA / "format-1-street"


def unpack(name, to):
    to.write_bytes(lzma.decompress((STREET / f"{name}.db.xz").read_bytes()))
    return to


def lost(stored, now, place="$"):
    """A renamed field would otherwise fall back to its default in silence."""
    if isinstance(stored, dict) and isinstance(now, dict):
        return [
            at for key in stored for at in lost(stored[key], now.get(key, ...), f"{place}.{key}")
        ]
    if isinstance(stored, list) and isinstance(now, list) and len(stored) == len(now):
        return [at for pair in zip(stored, now, strict=True) for at in lost(*pair, f"{place}[]")]
    return [] if stored == now else [place]
