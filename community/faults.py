"""Says what pydantic found in a user's terms: where, what, and how to mend it."""

import re
import reprlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from difflib import get_close_matches
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails, InitErrorDetails, PydanticCustomError

Place = tuple[str | int, ...]
Models = Sequence[type[BaseModel]]
FAULTS_SHOWN = 8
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


def explained(
    error: ValidationError, model: type[BaseModel], data: Any, series_forms: Models
) -> dict[Place, tuple[ErrorDetails, str]]:
    """The faults in `data`, by place. A misspelt key is one fault, and not a missing key as well."""
    found: dict[Place, tuple[ErrorDetails, str]] = {}
    meant: set[Place] = set()
    for detail in error.errors(include_url=False)[: 20 * FAULTS_SHOWN]:
        place = _place_in(data, detail)
        if detail["type"] == "extra_forbidden":
            key, known = str(place[-1]), _keys_at(model, place[:-1], series_forms)
            meant.add((*place[:-1], nearest(key, known) or ""))
            found[place] = detail, unknown_key(key, known)
        else:
            found.setdefault(place, (detail, _message(detail)))
    return {place: fault for place, fault in found.items() if place not in meant} or found


def reworded(error: ValidationError, model: type[BaseModel], data: Any, series_forms: Models) -> ValidationError:
    """The same error in the words that a scenario file gets. Each fault keeps its type and its location."""
    details = [
        InitErrorDetails(
            type=PydanticCustomError(detail["type"], fault.replace(_LIST, "a list"), detail.get("ctx")),
            loc=detail["loc"],
            input=detail["input"],
        )
        for detail, fault in explained(error, model, data, series_forms).values()
    ]
    return ValidationError.from_exception_data(error.title, details, hide_input=True)


def unknown_name(what: str, name: object, known: Iterable[str]) -> str:
    """For a name that is looked up among many, such as a building's id."""
    names = list(known)
    if match := next(iter(get_close_matches(str(name), names, 1)), None) or nearest(str(name), names):
        return f"there is no {what} {name!r}; did you mean {match!r}?"
    shown = ", ".join([*names[: 2 * FAULTS_SHOWN], *["..."] * (len(names) > 2 * FAULTS_SHOWN)])
    return f"there is no {what} {name!r}; choose from {shown}"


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


def _keys_at(model: type[BaseModel], place: Place, series_forms: Models) -> list[str]:
    models = [model]
    for step in place:
        fields = [each.model_fields[step] for each in models if step in each.model_fields]
        if fields:
            models = [inner for field in fields for inner in models_in(field.annotation)] or list(series_forms)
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
