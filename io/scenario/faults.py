"""Says what pydantic found in a user's terms: where, what, and how to mend it."""

import re
import reprlib
from collections.abc import Iterable, Iterator, Mapping
from difflib import get_close_matches
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from commonwatt.community.series import SpotPrice
from commonwatt.community.time_of_use import TimeOfUse
from commonwatt.io.reader.sources import FileSeries
from commonwatt.io.scenario.yaml_file import Place

FAULTS_SHOWN = 8
SERIES_FORMS: tuple[type[BaseModel], ...] = (FileSeries, TimeOfUse, SpotPrice)
_NUMBER = "a number"
_LIST = "a list, with a dash before each entry"
_KEYS = "keys with values, like {{key: value}}"
_WANTED = {
    "float_parsing": _NUMBER,
    "float_type": _NUMBER,
    "finite_number": "a finite number",
    "int_parsing": "a whole number",
    "int_type": "a whole number",
    "int_from_float": "a whole number",
    "bool_parsing": "true or false",
    "bool_type": "true or false",
    "string_type": "text, in quotes",
    "string_too_short": "a name",
    "string_too_long": "at most {max_length} characters",
    "tuple_type": _LIST,
    "list_type": _LIST,
    "model_type": _KEYS,
    "dict_type": _KEYS,
    "greater_than": "more than {gt:g}",
    "greater_than_equal": "{ge:g} or more",
    "less_than": "less than {lt:g}",
    "less_than_equal": "{le:g} or less",
    "literal_error": "{expected}",
}


def faults(error: ValidationError, model: type[BaseModel], data: Any) -> dict[Place, str]:
    """The faults in `data`, by place. A misspelt key is one fault, and not a missing key as well."""
    found: dict[Place, str] = {}
    meant: set[Place] = set()
    for detail in error.errors(include_url=False)[: 20 * FAULTS_SHOWN]:
        place = _place_in(data, detail)
        if detail["type"] == "extra_forbidden":
            key, known = str(place[-1]), _keys_at(model, place[:-1])
            meant.add((*place[:-1], nearest(key, known) or ""))
            found[place] = unknown_key(key, known)
        else:
            found.setdefault(place, _message(detail))
    return {place: fault for place, fault in found.items() if place not in meant} or found


def nearest(key: str, known: Iterable[str]) -> str | None:
    plain, names = key.strip().lower().replace("-", "_").replace(" ", "_"), list(known)
    longer = [name for name in names if name.startswith(f"{plain}_")]
    return next(iter(get_close_matches(plain, longer, 1, 0.0) or get_close_matches(plain, names, 1)), None)


def unknown_key(key: str, known: Iterable[str]) -> str:
    names = list(dict.fromkeys(known))
    if key.isdigit():
        return f"unknown key {key!r}; if this follows a decimal comma, write a point, as in 0.25"
    if ":" in key:
        return f"unknown key {key!r}; put a space after the colon"
    match = nearest(key, names)
    return f"unknown key {key!r}; " + (f"did you mean {match!r}?" if match else f"use one of {', '.join(names)}")


def models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    """The models that a field can hold, through any unions and tuples."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from models_in(argument)


def _child(data: Any, step: str | int) -> Any:
    if isinstance(data, Mapping):
        return data.get(step)
    return data[step] if isinstance(data, list | tuple) and isinstance(step, int) and step < len(data) else None


def _place_in(data: Any, detail: ErrorDetails) -> Place:
    """Pydantic's location without the labels that it adds for the members of a union."""
    place = []
    for depth, step in enumerate(detail["loc"], start=1):
        names_key = depth == len(detail["loc"]) and detail["type"] in ("missing", "extra_forbidden")
        if names_key or isinstance(step, int) or (isinstance(data, Mapping) and step in data):
            place.append(step)
            data = _child(data, step)
    return tuple(place)


def _keys_at(model: type[BaseModel], place: Place) -> list[str]:
    models = [model]
    for step in place:
        fields = [each.model_fields[step] for each in models if step in each.model_fields]
        if fields:
            models = [inner for field in fields for inner in models_in(field.annotation)] or list(SERIES_FORMS)
    return [field.alias or name for each in models for name, field in each.model_fields.items()]


def _message(detail: ErrorDetails) -> str:
    kind, given, context = detail["type"], detail["input"], detail.get("ctx", {})
    if kind == "missing":
        return "is missing; add it"
    if given is None:
        return "is blank; give a value, or remove the key"
    if kind in _WANTED:
        message = f"{reprlib.repr(given)} is not allowed; give {_WANTED[kind].format(**context)}"
    else:
        message = detail["msg"].removeprefix("Value error, ")
        if isinstance(given, str) and message.startswith("expected a number"):
            message = f"{reprlib.repr(given)} is not allowed; {message}"
    if isinstance(given, str) and re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", given):
        either = f"{given.replace(',', '.')} or {given.replace(',', '')}"
        return f"{message} (its comma may be read in two ways; write {either})"
    if context.get("le") == 1 or (isinstance(given, str) and given.endswith("%")):
        return f"{message} (a share is written 0.9 for 90%)"
    if isinstance(given, str) and re.fullmatch(r"-?\d+,\d+", given):
        return f"{message} (write a decimal point, not a comma)"
    return message
