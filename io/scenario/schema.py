"""The scenario file's JSON Schema, for editors. It is made from the Specs that check the file."""

from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from commonwatt.community.community import Community
from commonwatt.community.file_keys import FORMAT
from commonwatt.io.reader.sources import VisitTable
from commonwatt.io.scenario.faults import SERIES_FORMS
from commonwatt.io.scenario.tabular import BuildingTables

_NUMBER = {"type": "number"}


class _Generator(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def default_schema(self, schema: Any) -> dict[str, Any]:
        """Shows only the defaults that are written in a file as they are held."""
        plain = isinstance(schema.get("default"), bool | float | str)
        return super().default_schema(schema) if plain else self.generate_inner(schema["schema"])

    def str_schema(self, schema: Any) -> dict[str, Any]:
        """An editor takes an id like 12 for a number."""
        return super().str_schema(schema) | ({"type": ["string", "number"]} if "max_length" in schema else {})


def scenario_schema() -> dict[str, Any]:
    models: tuple[type[BaseModel], ...] = (Community, BuildingTables, VisitTable, *SERIES_FORMS)
    _, made = models_json_schema([(model, "validation") for model in models], schema_generator=_Generator)
    definitions = _with_series(made["$defs"])
    definitions["Series"] = {
        "description": "A number, a number per step, a column of a file, time-of-use bands or a spot price.",
        "anyOf": [_NUMBER, _list_of(_NUMBER), *(_named(form.__name__) for form in SERIES_FORMS)],
    }
    visits = {"anyOf": [_named("EV"), _named("VisitTable")]}
    definitions["Building"]["properties"]["evs"] = {"anyOf": [_list_of(visits), _named("VisitTable")]}
    root = definitions.pop("Community")
    root["properties"] = {"format": {"const": FORMAT}, **root["properties"]}
    root["properties"]["buildings"] = {"anyOf": [root["properties"]["buildings"], _named("BuildingTables")]}
    return {
        "$schema": _Generator.schema_dialect,
        **root,
        "title": "commonwatt scenario",
        "patternProperties": {"^x-": {}},
        "$defs": definitions,
    }


def _named(definition: str) -> dict[str, str]:
    return {"$ref": f"#/$defs/{definition}"}


def _list_of(entry: Any) -> dict[str, Any]:
    return {"type": "array", "items": entry}


def _with_series(part: Any) -> Any:
    if isinstance(part, list):
        return [_with_series(entry) for entry in part]
    if not isinstance(part, dict):
        return part
    filled = {key: _with_series(entry) for key, entry in part.items() if key != "$comment"}
    return filled | _named("Series") if part.get("$comment") == "series" else filled
