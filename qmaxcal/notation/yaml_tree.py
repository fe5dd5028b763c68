"""YAML as plain dictionaries, lists and strings, within limits.

Every scalar stays text: YAML's own typing would make 010 an octal number and a level `no` False.
"""

import re
from collections.abc import Iterator
from typing import Any

import yaml

from qmaxcal.errors import InputError, suggest

MAX_DEPTH = 16
MAX_NODES = 200_000
EMPTY = ("", "~", "null")


class _Builder:
    def __init__(self, events: Iterator[Any]) -> None:
        self.events = events
        self.nodes = 0
        self.anchors: dict[str, tuple[Any, int]] = {}

    def build(self, event: Any, depth: int) -> Any:
        line = event.start_mark.line + 1
        before = self.nodes
        if depth > MAX_DEPTH:
            raise InputError(f"line {line} is nested deeper than the limit of {MAX_DEPTH} levels.")
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise InputError(
                    f"line {line}: the alias *{event.anchor} is not defined before it."
                )
            value, size = self.anchors[str(event.anchor)]
            self._count(size, line)
            return value
        self._count(1, line)
        if isinstance(event, yaml.ScalarEvent):
            value = event.value.strip()
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self.build(item, depth + 1) for item in self._children()]
        else:
            value = self._mapping(depth + 1)
        if event.anchor:
            self.anchors[event.anchor] = value, self.nodes - before
        return value

    def _count(self, nodes: int, line: int) -> None:
        self.nodes += nodes
        if self.nodes > MAX_NODES:
            raise InputError(
                f"line {line} passes the limit of {MAX_NODES} items, aliases expanded."
            )

    def _children(self) -> Iterator[Any]:
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            yield event

    def _mapping(self, depth: int) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        for event in self._children():
            line = event.start_mark.line + 1
            key = self.build(event, depth)
            if not isinstance(key, str):
                raise InputError(f"line {line}: a key must be plain text. Put it in quotes.")
            if key in mapping:
                raise InputError(f"line {line}: {key} is given twice. Keep one, or add them up.")
            mapping[key] = self.build(next(self.events), depth)
        merged = mapping.pop("<<", {})
        return merged | mapping if isinstance(merged, dict) else mapping | {"<<": merged}


def parse_yaml(text: str) -> Any:
    events = yaml.parse(text.replace("\xa0", " "), getattr(yaml, "CBaseLoader", yaml.BaseLoader))
    try:
        builder = _Builder(events)
        roots = [builder.build(e, 0) for e in events if isinstance(e, yaml.NodeEvent)]
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        problem = getattr(error, "problem", error)
        raise InputError(
            f"{f'line {mark.line + 1}' if mark else 'it'} is not valid YAML: {problem}. Put terms "
            "such as |a><b| in straight quotes, indent with spaces, and start a title with #."
        ) from None
    if len(documents := [root for root in roots if root]) != 1:
        raise InputError(f"it must hold one system, but holds {len(documents)} YAML documents.")
    return documents[0]


def as_mapping(value: Any, place: str, example: str) -> dict[str, Any]:
    if value in EMPTY or value == []:
        return {}
    if not isinstance(value, dict):
        raise InputError(f"{place} must be a mapping, such as {example}.")
    if len(stray := [key for key, item in value.items() if key[:1].isdigit() and item == ""]):
        raise InputError(
            f"{place} has a lone {stray[0]}. Write numbers with a decimal point, not a comma."
        )
    return value


def as_fields(value: Any, place: str, keys: tuple[str, ...], required: tuple[str, ...]) -> dict:
    given = as_mapping(value, place, f"{{{keys[0]}: …}}")
    fields = {key.lower(): item for key, item in given.items()}
    if len(fields) < len(given):
        raise InputError(f"{place} has a key twice, in two letter cases. Keep one.")
    for key in fields.keys() - set(keys):
        raise InputError(f"{place} has an unknown key {key}. {suggest(key, keys)}")
    for key in set(required) - fields.keys():
        raise InputError(f"{place} has no {key}. Add it.")
    return {key: item for key, item in fields.items() if item not in EMPTY or key in required}


def as_count(text: Any, place: str, limit: int) -> int:
    if not (isinstance(text, str) and re.fullmatch(r"[0-9]{1,9}", text) and 0 < int(text) <= limit):
        raise InputError(f"{place} must be a whole number from 1 to the limit of {limit}.")
    return int(text)


def as_items(value: Any, place: str, example: str, limit: int) -> list[Any]:
    if not isinstance(value, list) or not 0 < len(value) <= limit:
        raise InputError(f"{place} must be a list of 1 to {limit} items, such as {example}.")
    return value
