"""Builds Specs from plain data, bringing in the members' files and visit tables that it names."""

from dataclasses import dataclass, field
from functools import cache
from typing import Any, get_origin

from pydantic import BaseModel

from commonwatt.community.building import Building
from commonwatt.community.devices.visit import EV
from commonwatt.community.errors import InputError
from commonwatt.community.gathering import defer
from commonwatt.community.horizon import Horizon
from commonwatt.community.network.declared import Network
from commonwatt.io.reader.sources import VisitTable, with_folder
from commonwatt.io.scenario.faults import models_in
from commonwatt.io.scenario.network_tables import network_of
from commonwatt.io.scenario.origins import Model, Origin, YamlOrigin
from commonwatt.io.scenario.yaml_file import Place


@dataclass
class Assembly:
    """With no `horizon`, visit tables are checked but left unread. `notes` gathers their unusable rows."""

    origin: Origin
    horizon: Horizon | None
    notes: list[str] = field(default_factory=list)
    skipped_tables: bool = False

    def spec(self, model: type[Model], data: Any, at: Place = ()) -> Model:
        if isinstance(data, str) and issubclass(model, Building):
            own = YamlOrigin(self.origin.beside(data))
            inner = Assembly(own, self.horizon, self.notes)
            building = inner.spec(model, own.read())
            self.skipped_tables |= inner.skipped_tables
            return building
        if isinstance(data, dict):
            data = self._with_files(model, data, at)
        return self.origin.validate(model, data, at)

    def _with_files(self, model: type[BaseModel], data: dict[str, Any], at: Place) -> dict[str, Any]:
        data = dict(data)
        for key, (inner, is_list, is_optional) in _sections(model).items():
            if key not in data:
                continue
            if (value := data[key]) is None:
                # A heading whose entries are all commented out.
                if is_optional:
                    del data[key]
            elif inner is Network and isinstance(value, dict):
                data[key] = network_of(value, self.origin, (*at, key))
            elif inner is EV and is_list:
                data[key] = self._visits(value, (*at, key))
            elif _may_name_files(inner) and not is_list:
                data[key] = self.spec(inner, value, (*at, key))
            elif _may_name_files(inner) and isinstance(value, list):
                data[key] = [self.spec(inner, entry, (*at, key, k)) for k, entry in enumerate(value)]
        return data

    def _visits(self, value: Any, at: Place) -> Any:
        if _is_table(value):
            return self._table(value, at)
        if not isinstance(value, list) or not any(map(_is_table, value)):
            return value
        return [
            visit
            for k, entry in enumerate(value)
            for visit in (self._table(entry, (*at, k)) if _is_table(entry) else [self.spec(EV, entry, (*at, k))])
        ]

    def _table(self, keys: dict[str, Any], at: Place) -> list[EV]:
        table = self.origin.validate(VisitTable, with_folder(keys, self.origin.base), at)
        if self.horizon is None:
            self.skipped_tables = True
            return []
        try:
            visits, notes = table.visits(self.horizon)
        except InputError as error:
            defer(self.origin.refusal(at, str(error)))
            return []
        self.notes.extend(notes)
        return visits


def _is_table(entry: Any) -> bool:
    return isinstance(entry, dict) and "file" in entry


@cache
def _sections(model: type[BaseModel]) -> dict[str, tuple[type[BaseModel], bool, bool]]:
    """The keys that hold one kind of model: that model, whether in a list, and whether optional."""
    sections = {}
    for name, info in model.model_fields.items():
        if len(inner := list(models_in(info.annotation))) == 1 and get_origin(info.annotation) is not dict:
            is_list = get_origin(info.annotation) in (tuple, list)
            sections[info.alias or name] = (inner[0], is_list, not info.is_required())
    return sections


@cache
def _may_name_files(model: type[BaseModel]) -> bool:
    return any(inner is EV or _may_name_files(inner) for inner, _, _ in _sections(model).values())
