"""YAML as people type it, read into plain data within stated limits.

The data is built straight from libyaml's events. That is several times faster than PyYAML's own
loader, needs no recursion, and avoids YAML 1.1, where `no` is false, `007` is 7 and `08:30` is 510.
"""

import json
import re
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import yaml

from commonwatt.community.collector import gc_paused
from commonwatt.community.errors import InputError

MAX_BYTES = 64 * 2**20
MAX_DEPTH = 32
MAX_ALIASED_VALUES = 5_000_000
# The keys and list positions that lead to a value.
Place = tuple[str | int, ...]

_Parser = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
# What these keys hold is a name, even where it looks like a number.
_TEXT_KEYS = frozenset({"id", "name", "currency", "file", "column", "sheet", "building"})
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_NUMBER = re.compile(r"[-+]?(?!0[0-9])(?:([0-9]{1,18})|(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)")
_PASTED_SPACES = re.compile(r"(?:^|[-:,])[ \xa0]+", re.MULTILINE)


def read_yaml(path: Path) -> Any:
    """Dicts with text keys, lists, text, numbers, true, false and None. Dates and times stay text."""
    text = _read_text(path)
    try:
        with gc_paused():
            return _Builder(path).build(_Parser(text))
    except yaml.MarkedYAMLError as error:
        raise InputError(_syntax_fault(path, text, error)) from None
    except yaml.reader.ReaderError as error:
        line = text.encode()[: error.position].count(b"\n") + 1
        raise InputError(f"{path}, line {line}: holds a control character; give a plain YAML text file") from None


def read_value(text: str, place: str) -> Any:
    """One value as a scenario file would hold it, such as `0.02` or `{file: pv.csv}`."""
    try:
        return _Builder(Path(place)).build(_Parser(text))
    except yaml.YAMLError:
        raise InputError(f"{place}: {text!r} is not valid YAML; check its brackets and quotes") from None


def locate(path: Path, places: Sequence[Place]) -> list[str]:
    """Each place as file, line and dotted key. The file is read again, as only a fault needs this."""
    try:
        root = _composed(path, path.stat().st_mtime_ns, path.stat().st_size)
    except (ValueError, OSError, yaml.YAMLError):
        root = None
    return [", ".join(filter(None, [str(path), *_line_and_key(root, place)])) for place in places]


@lru_cache(maxsize=1)
def _composed(path: Path, changed_ns: int, size: int) -> Any:
    """Kept, since one file may have a fault in each of thousands of buildings."""
    with gc_paused():
        return yaml.compose(_read_text(path), _Parser)


def _line_and_key(node: yaml.Node | None, place: Place) -> tuple[str, str]:
    """An entry of a list goes by its id, if it has one. An absent key has the line of what is around it."""
    line, names = f"line {node.start_mark.line + 1}" if node else "", []
    for step in place:
        label, node = _entry(node, step)
        line = f"line {label.start_mark.line + 1}" if label else line
        own_id = _entry(node, "id")[1] if isinstance(step, int) else None
        names.append(own_id.value if isinstance(own_id, yaml.ScalarNode) and own_id.value else str(step))
    return line, ".".join(names)


def _entry(node: yaml.Node | None, step: str | int) -> tuple[yaml.Node | None, yaml.Node | None]:
    """The node that starts an entry, and the entry's value."""
    if isinstance(node, yaml.MappingNode):
        return next(((key, value) for key, value in node.value if key.value == step), (None, None))
    if isinstance(node, yaml.SequenceNode) and isinstance(step, int) and step < len(node.value):
        return node.value[step], node.value[step]
    return None, None


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as stream:
            raw = stream.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"{path}: cannot be read ({cause}); check the file's name and folder") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path}: is over the limit of {MAX_BYTES >> 20} MB; move series and buildings into tables")
    unmarked = "utf-16-be" if raw[:1] == b"\0" else "utf-16-le" if raw[1:2] == b"\0" else "utf-8-sig"
    encoding = marked if (marked := json.detect_encoding(raw)) in ("utf-16", "utf-32") else unmarked
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        raise InputError(f"{path}, line {line}: is not Unicode text; save the YAML file as UTF-8") from None
    # Text pasted from a web page has no-break spaces where YAML needs plain ones.
    return _PASTED_SPACES.sub(lambda found: found[0].replace("\xa0", " "), text) if "\xa0" in text else text


def _syntax_fault(path: Path, text: str, error: yaml.MarkedYAMLError) -> str:
    line = error.problem_mark.line if error.problem_mark else 0
    remedy = "check the indentation, brackets and quotes"
    if error.context_mark and error.context_mark.line != line:
        remedy += f" from line {error.context_mark.line + 1} on"
    written = "".join(text.split("\n")[line : line + 1])
    if re.match(r" *\t", written):
        remedy = "indent with spaces, not tabs"
    elif "nesting" in f"{error.problem}":
        remedy = f"keep within the limit of {MAX_DEPTH} levels"
    elif "escape" in f"{error.problem} {error.context}" or "hexdecimal" in f"{error.problem}":
        remedy = "write a path with / or in single quotes"
    return f"{path}, line {line + 1}: not valid YAML ({error.problem}); {remedy}"


class _Scalars(dict[str, Any]):
    """What each unquoted text means, worked out once."""

    def __missing__(self, text: str) -> Any:
        if found := _NUMBER.fullmatch(text):
            value: Any = int(text) if found[1] else float(text)
        else:
            value = _WORDS.get(text.lower(), text)
        self[text] = value
        return value


class _Builder:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._anchors: dict[str, tuple[Any, int, int]] = {}
        self._aliased = 0

    def build(self, parser: Any) -> Any:
        scalars, documents = _Scalars(), list[Any]()
        enclosing: list[tuple[Any, str | None, yaml.CollectionStartEvent]] = []
        into: Any = documents
        key: str | None = None
        for event in iter(parser.get_event, None):
            kind = type(event)
            if kind is yaml.ScalarEvent:
                value = event.value
                if key is None and type(into) is dict:
                    if (key := value) in into:
                        raise self._fault(event, f"duplicate key {key!r}; keep one")
                    continue
                if event.implicit[0]:
                    value = (value or None) if key in _TEXT_KEYS else scalars[value]
                if event.anchor or event.tag:
                    self._mark(event, value)
            elif kind is yaml.MappingStartEvent or kind is yaml.SequenceStartEvent:
                if len(enclosing) == MAX_DEPTH:
                    raise self._too_deep(event)
                enclosing.append((into, key, event))
                into, key = {} if kind is yaml.MappingStartEvent else [], None
                continue
            elif kind is yaml.MappingEndEvent or kind is yaml.SequenceEndEvent:
                value, (into, key, event) = into, enclosing.pop()
                if kind is yaml.MappingEndEvent and "<<" in value:
                    value = self._merged(event, value)
                if event.anchor or event.tag:
                    self._mark(event, value)
            elif kind is yaml.AliasEvent:
                value = self._aliased_value(event, len(enclosing))
            else:
                continue
            if key is not None:
                into[key], key = value, None
            elif type(into) is dict:
                raise self._fault(event, "a key must be a plain word; check the brackets and colons")
            elif into is not documents or not documents:
                into.append(value)
            elif value is not None:
                raise self._fault(event, "a second document starts here; remove the --- above it")
        return documents[0] if documents else None

    def _mark(self, event: Any, value: Any) -> None:
        if event.tag and not re.fullmatch(r"!|tag:yaml.org,2002:[a-z]+", event.tag):
            raise self._fault(event, f"the tag {event.tag} is not supported; write the value itself")
        if event.anchor:
            self._anchors[event.anchor] = (value, *_size_and_depth(value))

    def _aliased_value(self, event: Any, depth: int) -> Any:
        if event.anchor not in self._anchors:
            raise self._fault(event, f"*{event.anchor} has no finished &{event.anchor} above it; define it first")
        value, size, own_depth = self._anchors[event.anchor]
        self._aliased += size
        if self._aliased > MAX_ALIASED_VALUES:
            raise self._fault(event, f"aliases repeat over {MAX_ALIASED_VALUES:,} values, the limit; use tables")
        if depth + own_depth > MAX_DEPTH:
            raise self._too_deep(event)
        return value

    def _merged(self, event: Any, own: dict[str, Any]) -> dict[str, Any]:
        bases = own.pop("<<")
        for base in bases if isinstance(bases, list) else [bases]:
            if not isinstance(base, dict):
                raise self._fault(event, "<< takes an alias of a mapping; write it like <<: *defaults")
            own = base | own
        return own

    def _too_deep(self, event: Any) -> InputError:
        return self._fault(event, f"nesting is over the limit of {MAX_DEPTH} levels; check the brackets")

    def _fault(self, event: Any, message: str) -> InputError:
        return InputError(f"{self._path}, line {event.start_mark.line + 1}: {message}")


def _size_and_depth(value: Any) -> tuple[int, int]:
    size, depth, level = 1, 0, [value]
    while holders := [entry for entry in level if isinstance(entry, dict | list)]:
        level = [entry for holder in holders for entry in (holder.values() if isinstance(holder, dict) else holder)]
        size, depth = size + len(level), depth + 1
    return size, depth
