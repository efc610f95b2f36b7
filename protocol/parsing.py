"""Turning outside data into typed values, with errors that name the place and the cause."""

import json
import re
from collections.abc import Callable, Iterable
from decimal import Decimal
from typing import Any, TypeVar

import msgspec
from msgspec import inspect

T = TypeVar("T")

_LOCATED = re.compile(r"(?P<cause>.*) - at (?:`key` in )?`\$\.?(?P<field>.*)`", re.DOTALL)
_LONGEST_CAUSE = 300


class InputError(Exception):
    """Something that a user can mend. It is shown as one line, never as a traceback."""


class FieldError(InputError):
    def __init__(self, field: str, cause: str) -> None:
        super().__init__(f"{field}: {cause}" if field else cause)
        self.field, self.cause = field, cause


def parse_json(text: str | bytes) -> object:
    """Fractions, NaN and Infinity become `Decimal`, so that `convert` can name their field."""
    try:
        return json.loads(text, parse_float=_number, parse_constant=Decimal)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"not valid JSON at {place}: {error.msg}") from None
    except RecursionError:
        raise InputError("the JSON is nested too deeply") from None
    except UnicodeDecodeError:
        raise InputError("not valid JSON: it is not UTF-8 text") from None
    except (ValueError, ArithmeticError):
        raise InputError("the JSON holds a number that is far too large") from None


def _number(text: str) -> int | Decimal:
    """Many tools write the whole number 3 as 3.0."""
    return int(text[:-2]) if text.endswith(".0") else Decimal(text)


def parse_custom(kind: Any, raw: object) -> object:
    """The hook for types that read themselves with a `parse` class method."""
    return raw if isinstance(raw, kind) else kind.parse(raw)


def convert(
    raw: object,
    kind: type[T],
    *,
    from_text: bool = False,
    hook: Callable[[Any, object], object] = parse_custom,
) -> T:
    """Check `raw` against `kind`. With `from_text`, strings may stand for numbers and booleans."""
    try:
        return msgspec.convert(raw, kind, strict=not from_text, dec_hook=hook)
    except (msgspec.ValidationError, UnicodeError) as error:
        located = _LOCATED.fullmatch(str(error))
        field, cause = (located["field"], located["cause"]) if located else ("", str(error))
        if "matching regex" in cause or cause.startswith("Invalid enum"):
            cause = _expected(kind, field) or cause
        raise FieldError(field, _plain(cause)[:_LONGEST_CAUSE]) from None


def _expected(kind: type, field: str) -> str | None:
    """The choices at `field`, or its type's description, which is kinder than its pattern."""
    found = [inspect.type_info(kind)]
    for step in re.findall(r"\[[^]]*]|[^.[]+", field):
        found = [inner for each in _alternatives(found) for inner in _within(each, step)]
    for each in _alternatives(found):
        if isinstance(each, inspect.LiteralType):
            return f"choose from {', '.join(map(str, each.values))}"
        if isinstance(each, inspect.Metadata) and each.extra_json_schema:
            return f"expected {each.extra_json_schema['description']}"
    return None


def _alternatives(types: Iterable[inspect.Type]) -> list[inspect.Type]:
    return [one for each in types for one in getattr(each, "types", [each])]


def _within(outer: inspect.Type, step: str) -> list[inspect.Type]:
    if isinstance(outer, inspect.StructType):
        return [each.type for each in outer.fields if each.encode_name == step]
    if isinstance(outer, inspect.DictType):
        return [outer.value_type]
    return [outer.item_type] if isinstance(outer, inspect.CollectionType) else []


def _plain(cause: str) -> str:
    """Reword msgspec's terms for people who do not write Python."""
    for term, words in (
        ("Object contains unknown field", "unknown key"),
        ("Object missing required field", "missing key"),
        ("Invalid enum value", "not one of the choices:"),
        ("Expected", "expected"),
        (" | null`", "`"),
        ("`int`", "a whole number"),
        ("`float`", "a number"),
        ("`decimal`", "a fraction or NaN"),
        ("`Decimal`", "a fraction or NaN"),
        ("`decimal.Decimal`", "a fraction or NaN"),
        ("`str`", "text"),
        ("`bool`", "true or false"),
        ("`array`", "a list"),
        ("`object`", "keys with values"),
        ("`null`", "nothing"),
        ("got None", "got nothing"),
    ):
        cause = cause.replace(term, words)
    return cause
