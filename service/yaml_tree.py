"""YAML as plain lists, mappings and strings, with the line of every field.

Scalars stay text until a setting's type reads them. So `17:00` is a time, not the number 1020,
and a password of `0123` keeps its zero.
"""

from collections.abc import Iterator

import yaml

from protocol.parsing import InputError

DEEPEST = 16
MAX_NODES = 1_000_000
"""Counted with aliases expanded, so a small file cannot stand for a huge one."""

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


class YamlTree:
    def __init__(self, text: str, source: str) -> None:
        self.lines: dict[str, int] = {}
        """By field, such as `markets[0].name`."""
        self._source = source
        self._anchors: dict[str, tuple[object, int]] = {}
        self._nodes = 0
        self._events: Iterator[yaml.Event] = yaml.parse(text, _LOADER)
        try:
            self.root = self._document()
        except yaml.MarkedYAMLError as error:
            # The error's own text quotes the line, which may hold a password.
            line = error.problem_mark.line + 1 if error.problem_mark else 1
            hint = " (indent with spaces, not tabs)" if "\n\t" in text else ""
            raise InputError(f"{source}:{line}: not valid YAML: {error.problem}{hint}") from None
        except yaml.YAMLError:
            raise InputError(f"{source}: not valid YAML: it is not plain text") from None

    def _document(self) -> object:
        nodes = (event for event in self._events if isinstance(event, yaml.NodeEvent))
        first = next(nodes, None)
        root = self._node(first, "", 0) if first else None
        for extra in nodes:
            if self._node(extra, "", 0) is not None:
                raise self._error(extra, "a second YAML document begins here")
        return {} if root is None else root

    def _node(self, event: yaml.Event, field: str, depth: int) -> object:
        assert isinstance(event, yaml.NodeEvent)
        self.lines.setdefault(field, _line(event))
        if depth > DEEPEST:
            raise self._error(event, f"nested more than {DEEPEST} deep")
        before, node = self._nodes, None
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._error(event, f"unknown alias *{event.anchor}")
            node, size = self._anchors[event.anchor]
            self._nodes += size
        elif isinstance(event, yaml.ScalarEvent):
            node = None if not event.style and event.value in ("", "~", "null") else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            items = enumerate(self._children())
            node = [self._node(item, f"{field}[{index}]", depth + 1) for index, item in items]
        else:
            node = self._mapping(field, depth)
        self._nodes += 1
        if self._nodes > MAX_NODES:
            raise self._error(event, f"too large: more than {MAX_NODES:,} entries")
        if event.anchor and not isinstance(event, yaml.AliasEvent):
            self._anchors[event.anchor] = node, self._nodes - before
        return node

    def _mapping(self, field: str, depth: int) -> dict[str, object]:
        mapping: dict[str, object] = {}
        merged: dict[str, object] = {}
        for key in self._children():
            if not isinstance(key, yaml.ScalarEvent):
                raise self._error(key, "a key must be plain text")
            child = f"{field}.{key.value}" if field else key.value
            if key.value in mapping:
                raise self._error(key, f"{child} is given twice")
            self.lines[child] = _line(key)
            value = self._node(next(self._events), child, depth + 1)
            if key.value == "<<" and isinstance(value, dict):
                merged |= value
            else:
                mapping[key.value] = value
        return merged | mapping

    def _children(self) -> Iterator[yaml.Event]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _error(self, event: yaml.Event, cause: str) -> InputError:
        return InputError(f"{self._source}:{_line(event)}: {cause}")


def _line(event: yaml.Event) -> int:
    return event.start_mark.line + 1 if event.start_mark else 1
