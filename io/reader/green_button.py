"""Green Button XML: an Atom feed whose entries link blocks of readings to their unit and their meter."""

import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise
from xml.etree.ElementTree import Element

import numpy as np

from commonwatt.community.errors import InputError
from commonwatt.io.reader.table import BrokenRow, Part, Table, interval_table, require_few

# The format's codes.
_UNITS = {"72": "Wh", "38": "W", "73": "varh", "63": "var", "169": "therm", "42": "m3"}
_DIRECTIONS = {"1": "Import", "4": "Net", "19": "Export"}
_GAS = "7"
_RESOURCES = ("UsagePoint", "MeterReading", "ReadingType", "IntervalBlock")
_LAST_EPOCH = 7e9


@dataclass(eq=False)
class _Entry:
    kind: str
    title: str
    links: dict[str, set[str]]  # by relation: self, up or related
    fields: dict[str, str]
    readings: list[tuple[str, str, str]] = field(default_factory=list)  # start, duration and value


def is_green_button(text: str) -> bool:
    return re.search(r"<(\w+:)?IntervalReading\b", text) is not None


def green_button_tables(file: str, text: str) -> list[Table]:
    """A table for each kind of reading at each meter."""
    entries = list(_entries(file, text))
    by_kind = {kind: [entry for entry in entries if entry.kind == kind] for kind in _RESOURCES}
    series: dict[tuple[_Entry | None, _Entry], list[tuple[str, str, str]]] = {}
    above = None
    for entry in entries:
        above = entry if entry.kind == "ReadingType" else above
        if entry.readings:
            meter = _parent(entry, by_kind["MeterReading"])
            point = _parent(meter, by_kind["UsagePoint"]) if meter else None
            series.setdefault((point, _reading_type(file, meter, entries, above)), []).extend(entry.readings)
    usable = {key: readings for key, readings in series.items() if key[1].fields.get("uom") in _UNITS}
    if not usable:
        raise InputError(f"{file}: none of its readings is in Wh or W; export the electricity meter's usage")
    names = _names(usable)
    return [_table(file, names[key], key[1], readings) for key, readings in usable.items()]


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _text(element: Element, path: str) -> str:
    return (element.findtext("/".join(f"{{*}}{step}" for step in path.split("/"))) or "").strip()


def _entries(file: str, text: str) -> Iterator[_Entry]:
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import ParseError, iterparse

    # The text is decoded already, so what its declaration says of the encoding no longer holds.
    stream = io.StringIO(re.sub(r"\A\s*<\?xml [^>]*>", "", text))
    try:
        for _, element in iterparse(stream, forbid_dtd=True):
            if _tag(element) == "entry":
                yield from _resources(element)
                element.clear()
    except DefusedXmlException:
        raise InputError(f"{file}: XML with a DOCTYPE or entities is not read; remove the DOCTYPE") from None
    except ParseError as error:
        raise InputError(f"{file}: not valid XML ({error}); is it cut short?") from None


def _resources(entry: Element) -> Iterator[_Entry]:
    links: dict[str, set[str]] = {"self": set(), "up": set(), "related": set()}
    for link in entry.iterfind("{*}link"):
        links.setdefault(link.get("rel", ""), set()).add(link.get("href", "").rstrip("/"))
    for resource in entry.iterfind("{*}content//*"):
        if (kind := _tag(resource)) in _RESOURCES:
            readings = [
                (_text(each, "timePeriod/start"), _text(each, "timePeriod/duration"), _text(each, "value"))
                for each in resource.iterfind("{*}IntervalReading")
            ]
            fields = {_tag(child): (child.text or "").strip() for child in resource if not len(child)}
            yield _Entry(kind, _text(entry, "title"), links, fields, readings)


def _parent(entry: _Entry, candidates: list[_Entry]) -> _Entry | None:
    own = entry.links["self"] | entry.links["up"]
    for candidate in candidates:
        below = tuple(f"{link}/" for link in candidate.links["self"])
        if own & candidate.links["related"] or any(link.startswith(below) for link in own):
            return candidate
    return None


def _reading_type(file: str, meter: _Entry | None, entries: list[_Entry], above: _Entry | None) -> _Entry:
    """The linked one. Without links it is the only one, or the one above if each is followed by its readings."""
    order = [entry for entry in entries if entry.kind == "ReadingType" or entry.readings]
    types = [entry for entry in order if not entry.readings]
    linked = [each for each in types if meter and (each.links["self"] | each.links["up"]) & meter.links["related"]]
    if len(fitting := linked or types) == 1:
        return fitting[0]
    if above and order[-1].readings and all(one.readings or other.readings for one, other in pairwise(order)):
        return above
    raise InputError(f"{file}: no ReadingType is linked to its readings, so their unit is unknown; export it again")


def _names(series: dict[tuple[_Entry | None, _Entry], list[tuple[str, str, str]]]) -> dict[object, str]:
    """The direction and the unit, with the meter and the step where they are needed to tell series apart."""
    points = list(dict.fromkeys(point for point, _ in series))
    titles = [point.title if point else "" for point in points]
    if len(set(titles)) < len(titles):
        titles = [f"meter {number}" for number in range(1, len(points) + 1)]
    names: dict[object, str] = {}
    for point, kind in series:
        unit, direction = _UNITS[kind.fields["uom"]], _DIRECTIONS.get(kind.fields.get("flowDirection", ""), "Usage")
        what = f"Reactive {direction.lower()}" if "var" in unit else direction if "W" in unit else "Volume"
        what = "Gas" if kind.fields.get("commodity") == _GAS or unit == "therm" else what
        title = titles[points.index(point)] if len(points) > 1 else ""
        names[point, kind] = f"{title} {what} ({unit})".strip()
    steps = {key: _number(Counter(row[1] for row in rows).most_common(1)[0][0]) for key, rows in series.items()}
    alike = Counter(name for name, _ in {(names[key], str(step)) for key, step in steps.items()})
    return {key: f"{step / 60:g} min " * (alike[names[key]] > 1) + names[key] for key, step in steps.items()}


def _number(text: str) -> float:
    return float(text) if re.fullmatch(r"-?\d{1,18}(\.\d+)?", text) else np.nan


def _table(file: str, name: str, kind: _Entry, readings: list[tuple[str, str, str]]) -> Table:
    part, length = Part(file, "", "reading"), kind.fields.get("intervalLength", "")
    rows = [(_number(start), _number(duration or length), _number(value)) for start, duration, value in readings]
    starts, durations, values = np.array(rows).T
    power = _number(kind.fields.get("powerOfTenMultiplier") or "0")
    if not abs(power) <= 12:
        raise InputError(f"{file}: the powerOfTenMultiplier of {name!r} is no number from -12 to 12; export it again")
    timed = (starts > 0) & (durations > 0) & (starts + durations < _LAST_EPOCH)
    fault = "its timePeriod needs a start and a duration in seconds; mend it"
    broken = [BrokenRow(part, at + 1, fault) for at in np.flatnonzero(~timed).tolist()]
    require_few(broken, len(rows))
    times, numbers = np.array([starts, starts + durations])[:, timed], (np.flatnonzero(timed) + 1).tolist()
    return replace(
        interval_table(part, "Green Button XML", name, numbers, times, values[timed] * 10**power, "Z"), broken=broken
    )
