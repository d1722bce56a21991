"""YAML and JSON text as plain dictionaries, lists, strings and numbers.

Values are built from PyYAML's event stream, not by its constructors. So no tag can run code,
limits apply while reading, duplicate keys are seen, and scalars follow YAML 1.2's core schema:
`1e-4` is a number, `010` is ten, and `1:30` is text.
"""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from planner.checks import InputError
from planner.formats.fields import NUMBER
from planner.formats.limits import MAX_ALIASED_VALUES, MAX_DEPTH, enforce

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_PLAIN_TAGS = {
    f"tag:yaml.org,2002:{kind}" for kind in ("str", "int", "float", "bool", "null", "seq", "map")
}


def parse(text: str, path: Path) -> Any:
    """The value that `text` holds. A file named as JSON gets JSON's own syntax errors."""
    named_json = path.suffix.lower().endswith("json")
    if text.lstrip().startswith(("{", "[", "/") if named_json else ("{", "[")):
        try:
            return _parse_json(text)
        except json.JSONDecodeError as error:
            if named_json:
                place = f"line {error.lineno}, column {error.colno}"
                raise InputError(f"{place}: not valid JSON ({_cause(error)})") from None
    return _parse_yaml(text)


def _cause(error: json.JSONDecodeError) -> str:
    if error.doc.startswith("/", error.pos):
        return "it has no comments"
    if "escape" in error.msg:  # a Windows path, or half of a character in an East Asian code page
        return "a stray backslash; double it, or if you typed none, save the file as UTF-8"
    return error.msg


def _parse_json(text: str) -> Any:
    try:
        value = json.loads(text, object_pairs_hook=_unique, parse_int=_integer)
    except RecursionError:
        raise InputError(f"more than {MAX_DEPTH} levels of nesting, which is the limit") from None
    level, depth = [value], 0
    while level:
        depth += 1
        enforce("levels of nesting", depth, MAX_DEPTH)
        groups = (item.values() if isinstance(item, dict) else item for item in level)
        level = [child for group in groups for child in group if isinstance(child, dict | list)]
    return value


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = {}
    for key, value in pairs:
        if key in mapping:
            raise InputError(f"{key:.60}: the key is given twice")
        mapping[key] = value
    return mapping


def _integer(digits: str) -> int | float:
    # Python refuses to convert very long integers; as floats they fail the later range checks.
    return int(digits) if len(digits) < 20 else float(digits)


def _parse_yaml(text: str) -> Any:
    # Text pasted from a web page is indented with no-break spaces.
    text = re.sub(r"(?m)(?:^|(?<=[:,-]))[ \xa0]+", lambda gap: " " * len(gap[0]), text)
    builder = _Builder(yaml.parse(text, Loader=_LOADER))
    try:
        documents = builder.documents()
    except yaml.MarkedYAMLError as error:
        raise InputError(_syntax_message(error, text)) from None
    except (yaml.YAMLError, UnicodeError) as error:
        raise InputError(f"not valid YAML ({str(error).splitlines()[0]})") from None
    except InputError as error:
        raise InputError(f"line {builder.line}: {error}") from None
    if not documents:
        raise InputError("the file is empty, apart from comments")
    if len(documents) > 1:
        raise InputError(f"holds {len(documents)} YAML documents; expected one")
    return documents[0]


def _syntax_message(error: yaml.MarkedYAMLError, text: str) -> str:
    line = error.problem_mark.line if error.problem_mark else 0
    cause = str(error.problem)
    if error.context_mark and error.context_mark.line != line:
        cause += f", {error.context} from line {error.context_mark.line + 1}"
    if re.match(r" *\t", "".join(text.split("\n")[line : line + 1])):
        cause = "indent with spaces, not tabs"
    return f"line {line + 1}: not valid YAML ({cause})"


class _Builder:
    """Turns YAML events into values, counting what aliases would expand to."""

    def __init__(self, events: Iterator[Any]) -> None:
        self.events = events
        self.anchors: dict[str, tuple[Any, int, int]] = {}  # value, size, height
        self.size = self.aliased = self.deepest = 0
        self.line = 1

    def documents(self) -> list[Any]:
        roots = (self.value(event, 0) for event in self.events if isinstance(event, yaml.NodeEvent))
        return [root for root in roots if root is not None]

    def value(self, event: Any, depth: int) -> Any:
        self.line = event.start_mark.line + 1
        if isinstance(event, yaml.AliasEvent):
            return self.alias(str(event.anchor), depth)
        if event.tag and event.tag not in _PLAIN_TAGS:
            raise InputError(f"the YAML tag {event.tag!r:.80} is not allowed")
        size_before, deepest_before = self.size, self.deepest
        self.size, self.deepest = self.size + 1, depth
        if isinstance(event, yaml.ScalarEvent):
            value = _scalar(event)
        else:
            enforce("levels of nesting", depth + 1, MAX_DEPTH)
            if isinstance(event, yaml.MappingStartEvent):
                value = self.mapping(depth + 1)
            else:
                value = [self.value(child, depth + 1) for child in self.children()]
        if event.anchor:
            self.anchors[event.anchor] = value, self.size - size_before, self.deepest - depth
        self.deepest = max(self.deepest, deepest_before)
        return value

    def children(self) -> Iterator[Any]:
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            yield event

    def mapping(self, depth: int) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        for event in self.children():
            self.line = event.start_mark.line + 1
            if not isinstance(event, yaml.ScalarEvent):
                raise InputError("a key must be plain text")
            if event.value in mapping:
                raise InputError(f"{event.value:.60}: the key is given twice")
            mapping[event.value] = self.value(next(self.events), depth)
        merged = mapping.pop("<<", [])
        for defaults in merged if isinstance(merged, list) else [merged]:
            if not isinstance(defaults, dict):
                raise InputError("<<: only mappings can be merged")
            mapping = defaults | mapping
        return mapping

    def alias(self, name: str, depth: int) -> Any:
        if name not in self.anchors:
            raise InputError(f"the alias *{name:.60} refers to nothing complete above it")
        value, size, height = self.anchors[name]
        self.size += size
        self.aliased += size
        self.deepest = max(self.deepest, depth + height)
        enforce("values repeated by aliases", self.aliased, MAX_ALIASED_VALUES)
        enforce("levels of nesting", self.deepest, MAX_DEPTH)
        return value


def _scalar(event: yaml.ScalarEvent) -> Any:
    text = event.value
    if event.style or (event.tag or "").endswith(":str"):
        return text
    if NUMBER.fullmatch(text):
        return _integer(text) if text.lstrip("+-").isdigit() else float(text)
    if text.lower() in (".nan", ".inf", "+.inf", "-.inf"):
        return float(text.replace(".", ""))
    return _WORDS.get(text.lower(), text)
