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


class YamlFile:
    """A YAML file whose errors name their line. Paths in it are relative to its own folder."""

    def __init__(self, path: Path) -> None:
        # Text pasted from a web page brings no-break spaces, which YAML does not take for spaces.
        text = decode(read_bytes(path, LARGEST_FILE)).replace("\N{NO-BREAK SPACE}", " ")
        tree = YamlTree(text, str(path))
        self.path, self.root, self._lines = path, tree.root, tree.lines

    def convert(self, raw: object, kind: type[T], within: str = "") -> T:
        """`raw` is what the file holds at the field `within`."""
        try:
            return convert(raw, kind, from_text=True, hook=self._parse)
        except FieldError as error:
            field = ".".join(filter(None, (within, error.field)))
            if unknown := re.fullmatch("unknown key `(.*)`", error.cause):
                key = f"{field}.{unknown[1]}".lstrip(".")
                raise self.error(field, error.cause + _suggestion(unknown[1]), key) from None
            raise self.error(field, error.cause) from None

    def error(self, field: str, cause: str, line_of: str | None = None) -> InputError:
        """A field that is not written out has the line of the nearest one around it."""
        found = line_of or field
        while found and found not in self._lines:
            found = found[: max(0, found.rfind("."), found.rfind("["))]
        place = f"{self.path}:{self._lines[found]}" if found in self._lines else self.path
        return InputError(f"{place}: {FieldError(field, cause)}")

    def _parse(self, wanted: Any, raw: object) -> object:
        if wanted is Path:
            if not isinstance(raw, str) or "\0" in raw:
                raise ValueError("expected the path of a file")
            return self.path.parent / Path(raw).expanduser()
        return parse_zone(raw) if wanted is ZoneInfo else parse_custom(wanted, raw)


def load_settings(path: Path, kind: type[T]) -> T:
    file = YamlFile(path)
    return file.convert(file.root, kind)


def _suggestion(key: str) -> str:
    if key.isdecimal():
        return " (write decimals with a point, not a comma)"
    known = {name for kind in Section.__subclasses__() for name in kind.__struct_encode_fields__}
    close = difflib.get_close_matches(key.lower(), known - {key}, n=1, cutoff=0.8)
    return f" (did you mean `{close[0]}`?)" if close else ""
