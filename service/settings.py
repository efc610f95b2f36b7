"""Settings files: YAML checked against a typed structure. An unknown key is an error."""

import difflib
import re
from pathlib import Path
from typing import Any, TypeVar
from zoneinfo import ZoneInfo

from msgspec import Struct

from protocol.parsing import FieldError, InputError, convert, parse_custom
from service.files import decode, read_bytes
from service.local_time import parse_zone
from service.yaml_tree import YamlTree

LARGEST_FILE = 4 * 2**20

T = TypeVar("T")


class Section(Struct, frozen=True, forbid_unknown_fields=True):
    """The base of every part of a settings file."""


def load_settings(path: Path, kind: type[T]) -> T:
    """Read `path`. Paths in it are relative to its own folder."""
    # Text pasted from a web page brings no-break spaces, which YAML does not take for spaces.
    text = decode(read_bytes(path, LARGEST_FILE)).replace("\N{NO-BREAK SPACE}", " ")
    tree = YamlTree(text, str(path))

    def hook(wanted: Any, raw: object) -> object:
        if wanted is Path:
            if not isinstance(raw, str) or "\0" in raw:
                raise ValueError("expected the path of a file")
            return path.parent / Path(raw).expanduser()
        return parse_zone(raw) if wanted is ZoneInfo else parse_custom(wanted, raw)

    try:
        return convert(tree.root, kind, from_text=True, hook=hook)
    except FieldError as error:
        field, hint = error.field, ""
        if unknown := re.fullmatch("unknown key `(.*)`", error.cause):
            field = f"{field}.{unknown[1]}".lstrip(".")
            hint = _suggestion(unknown[1])
        place = f"{path}:{tree.lines[field]}" if field in tree.lines else path
        raise InputError(f"{place}: {error}{hint}") from None


def _suggestion(key: str) -> str:
    if key.isdecimal():
        return " (write decimals with a point, not a comma)"
    known = {name for kind in Section.__subclasses__() for name in kind.__struct_encode_fields__}
    close = difflib.get_close_matches(key.lower(), known - {key}, n=1, cutoff=0.8)
    return f" (did you mean `{close[0]}`?)" if close else ""
