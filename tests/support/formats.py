"""Files that a release wrote, and what today's code makes of them."""

import lzma

from tests.support.commands import DATA

STREET = DATA / "format-1-street"


def unpack(name, to, folder=STREET):
    to.write_bytes(lzma.decompress((folder / f"{name}.db.xz").read_bytes()))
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


def with_phase(session):
    """A ledger's session. Format 1 had a flag, and kept how it was settled among `differences`."""
    if "superseded" not in session:
        return session
    rest = {key: value for key, value in session.items() if key != "superseded"}
    if session["settled_wh"] is not None:
        (note,) = session["differences"]
        how = note.removeprefix("settled ")
        return rest | {"phase": "settled", "settled_how": how, "differences": None}
    if session["bill"]:
        phase = "billed" if session["differences"] is None else "checked"
    elif session["held"] and session["metering"]["left_at"]:
        phase = "held"
    else:
        phase = "superseded" if session["superseded"] else "open"
    return rest | {"phase": phase, "settled_how": None}
