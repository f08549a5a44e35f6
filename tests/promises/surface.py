"""Lists what a program may use, as `{owner: {member: facts}}`. Run as a script, it prints the list as YAML.

Classes that users never import are listed by where they are met, so they are free to move and to be renamed.
"""

import dataclasses
import inspect
import json
from datetime import timedelta
from enum import Enum
from functools import cached_property
from importlib import import_module
from types import NoneType, UnionType
from typing import Annotated, Literal, Union, get_args, get_origin, get_type_hints

import typer
import yaml
from pydantic import BaseModel
from typer.testing import CliRunner

import commonwatt
from commonwatt.cli.main import app

MARKETS = ("aggregator", "parking_lot", "realtime", "two_settlement")
# Forms that only a file can hold, each with keys that no other form in the schema has all of.
FILE_FORMS = {
    "series from a file": "cumulative",
    "time-of-use price": "bands",
    "band": "from price",
    "spot price": "spot",
    "visit table": "columns",
    "building tables": "defaults",
}
PASSED_BY = {
    inspect.Parameter.POSITIONAL_ONLY: ("position",),
    inspect.Parameter.POSITIONAL_OR_KEYWORD: ("position", "name"),
    inspect.Parameter.KEYWORD_ONLY: ("name",),
}


def surface(owners=None):
    """With `owners`, exports that they lack are left out: exporting a nested model must not move its entry."""
    names = exported_names()
    if owners is not None:
        names = {name: value for name, value in names.items() if name in owners or f"{name}()" in owners}
    return (
        python_surface(names)
        | {owner: attributes(type(answer)) for owner, answer in answers().items()}
        | file_forms()
        | command_surface("$ commonwatt", typer.main.get_command(app))
    )


def exported_names():
    modules = commonwatt, import_module("commonwatt.markets.realtime")
    names = {f"{module.__name__}.{name}": getattr(module, name) for module in modules for name in module.__all__}
    homes = (f"commonwatt.markets.{market}.scenario" for market in MARKETS)
    return dict(sorted((names | {f"{home}.Scenario": import_module(home).Scenario for home in homes}).items()))


def answers():
    """Real objects of the classes that a program is handed."""
    horizon = {"start": "2025-06-03 00:00", "end": "2025-06-03 01:00", "step": "1h", "timezone": "UTC"}
    terms = {"horizon": horizon, "tariff": {"import_price": 0.2, "export_price": 0.1}}
    shop = {"id": "shop", "load": 2}
    community = commonwatt.Community(**terms, buildings=[shop])
    overloaded = commonwatt.Community(**terms, buildings=[shop | {"connection": {"import_limit_kw": 1}}])
    found = {
        "what check returns": commonwatt.check(community),
        "what compare returns": commonwatt.compare(community, runtime="local"),
    }
    try:
        commonwatt.solve(overloaded, runtime="local")
    except commonwatt.NoPlanError as error:
        found["a shortfall of NoPlanError"] = error.shortfalls[0]
    return found


def python_surface(names):
    listed = {}
    for name, value in names.items():
        if (first := next(other for other in names if names[other] is value)) != name:
            listed[name] = {"itself": {"same_as": first}}
            continue
        if not isinstance(value, type):
            listed[f"{name}()"] = parameters(value)
            continue
        listed[name] = attributes(value)
        if issubclass(value, BaseModel):
            listed |= model_surface(name, value, list(names.values()))
        elif inspect.isfunction(value.__init__):
            listed[f"{name}()"] = parameters(value)
        for method in listed[name]:
            if is_method(getattr(value, method, None)):
                listed[f"{name}.{method}()"] = parameters(getattr(value, method))
    return listed


def parameters(function):
    """Leaves out `**keywords`, whose names only a call can show."""
    listed = {}
    given = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    for position, parameter in enumerate(given):
        if ways := PASSED_BY.get(parameter.kind):
            facts = {"passed_by": list(ways)} | ({"position": position} if "position" in ways else {})
            facts |= need(parameter.default is parameter.empty, parameter.default)
            listed[parameter.name] = facts | choices(parameter.annotation)
    return listed


def attributes(cls):
    """What can be read or called on an instance. A model's fields are listed with its constructor."""
    own = [base for base in cls.__mro__ if base not in BaseModel.__mro__ and base.__module__ != "builtins"]
    names = {name for base in own for name in vars(base) if not name.startswith(("_", "model_"))}
    names |= {"__getitem__"} & set(dir(cls))
    names |= {field.name for field in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else set()
    listed = {name: {"is": "method" if is_method(getattr(cls, name, None)) else "value"} for name in sorted(names)}
    if issubclass(cls, BaseException):
        listed["caught as"] = {"bases": [base.__name__ for base in cls.__mro__ if base.__module__ == "builtins"]}
    return listed


def is_method(member):
    # inspect takes a cached property for a routine.
    return inspect.isroutine(member) and not isinstance(member, cached_property)


def model_surface(path, model, listed_elsewhere):
    fields, nested = {}, {}
    for name, field in model.model_fields.items():
        default = None if field.is_required() else field.get_default(call_default_factory=True)
        facts = need(field.is_required(), default) | choices(field.annotation)
        fields[name] = facts | ({"also": [field.alias]} if field.alias else {})
        for inner in models_in(field.annotation):
            if inner not in listed_elsewhere:
                # A key that takes one of several forms has the keys of them all.
                for owner, keys in model_surface(f"{path}.{name}", inner, [*listed_elsewhere, inner]).items():
                    nested[owner] = nested.get(owner, {}) | keys
    return {f"{path}()": fields} | nested


def models_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for part in get_args(annotation) for model in models_in(part)]


def file_forms():
    definitions = json.loads(CliRunner().invoke(app, ["schema"], catch_exceptions=False).stdout)["$defs"].values()
    return {
        f"{form} in a scenario file": {
            key: need(key in definition.get("required", ()), about.get("default")) | schema_choices(about)
            for key, about in definition["properties"].items()
        }
        for form, telltale in FILE_FORMS.items()
        for definition in definitions
        if set(telltale.split()) <= set(definition.get("properties", ()))
    }


def schema_choices(about):
    values = [value for form in about.get("anyOf", [about]) for value in form.get("enum", ())]
    return {"choices": values} if values else {}


def command_surface(line, command):
    hints = get_type_hints(inspect.unwrap(command.callback)) if command.callback else {}
    listed, position = {}, 0
    for parameter in command.params:
        hint = hints.get(parameter.name)
        facts = need(parameter.required, parameter.default) | choices(hint)
        facts |= {"fractions": True} if float in alternatives(hint) else {}
        facts |= {"repeats": True} if parameter.multiple or parameter.nargs == -1 else {}
        if parameter.param_type_name == "argument":
            listed[parameter.name] = {"position": position} | facts
            position += 1
            continue
        for flags, sets in ((parameter.opts, True), (parameter.secondary_opts, False)):
            for flag in flags:
                others = [other for other in flags if other != flag]
                listed[flag] = {"sets": sets if parameter.is_flag else "value"} | facts
                listed[flag] |= {"also": others} if others else {}
    found = {line: listed}
    for name, inner in getattr(command, "commands", {}).items():
        found |= command_surface(f"{line} {name}", inner)
    return found


def need(required, default):
    return {"required": True} if required else {"default": plain(default)}


def choices(annotation):
    """The values allowed, where there is a fixed list of them."""
    values = []
    for each in alternatives(annotation):
        if get_origin(each) is Literal:
            values += get_args(each)
        elif isinstance(each, type) and issubclass(each, Enum):
            values += map(plain, each)
        elif each is not NoneType:
            return {}
    return {"choices": values} if values else {}


def alternatives(annotation):
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin in (Annotated, tuple, list):
        return alternatives(parts[0])
    if origin in (Union, UnionType):
        return [each for part in parts for each in alternatives(part)]
    return [annotation]


def plain(value):
    if isinstance(value, BaseModel):
        return plain(value.model_dump(exclude_defaults=True))
    if isinstance(value, dict):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if isinstance(value, timedelta):
        return f"{value.total_seconds():g}s"
    if isinstance(value, Enum):
        return value.value
    return value if isinstance(value, str | int | float | None) else str(value)


def as_yaml(listed):
    """A line for each member."""
    lines = []
    for owner, members in listed.items():
        lines.append(f"  {owner}:" if members else f"  {owner}: {{}}")
        for member in members.items():
            text = yaml.safe_dump(dict([member]), default_flow_style=True, sort_keys=False, width=1000)
            lines.append(f"    {text.strip()[1:-1]}")
    return "\n".join(["surface:", *lines])


if __name__ == "__main__":
    print(as_yaml(surface()))
