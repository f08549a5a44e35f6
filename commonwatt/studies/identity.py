"""What a study's results depend on: its keys, and the content of every file that it reads."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from commonwatt.community.community import BuildingSource, Community
from commonwatt.io.scenario.origins import YamlOrigin
from commonwatt.io.scenario.tabular import TabularBuildings
from commonwatt.studies.contents import Contents, add_file, add_yaml, file_names
from commonwatt.studies.sealed import digest
from commonwatt.studies.spec import SWEPT_KEYS, Study

# These only choose the cases, and each case has a key of its own.
CASE_KEYS = (*SWEPT_KEYS, "sweep", "leave_out")
# These change no finished day.
_NO_INPUTS = {"name", "scenario", "investment"}
# The first release stored these keys whatever their values. Never add to them.
_FIRST_KEYS: dict[str, Any] = {"generate": {"buildings", "parking"}} | dict.fromkeys(
    (
        *("start", "end", "billing_period", "look_ahead", "sample", "method", "seed"),
        *("gap", "time_limit", "max_iterations", "local_solver", "solver", "best_effort"),
    ),
    True,
)


@dataclass(frozen=True)
class Inputs:
    """A digest for each key and each file, by its name in a message. Every case depends on the `common` ones."""

    every: Mapping[str, str]
    common: Mapping[str, str]


def input_name(key: str) -> str:
    return f"the study's {key}"


def identity(study: Study, file: Path, scenario: Path | None, base: Community | None) -> Inputs:
    """`base` is the scenario, and `scenario` its file if it has one.

    Comments, a file's date and the place of the whole do not count.
    """
    keys, files = _keys(study), dict[Path, str]()
    common = {input_name(key): digest(value) for key, value in keys.items() if key not in CASE_KEYS}
    if scenario is not None and base is not None:
        add_yaml(scenario, files)
        for name in _names_in_cells(base.buildings):
            add_file(YamlOrigin(scenario).beside(name), files)
    elif base is not None:
        contents = Contents(file.parent)
        common |= {
            f"the community's {key}": contents.digest(own) for key, own in base if key != "name" and own is not None
        }
    common |= _by_name(files, file)
    for name in file_names(keys["sweep"]):
        add_file(YamlOrigin(file).beside(name), files)
    every = {input_name(key): digest(value) for key, value in keys.items()} | common | _by_name(files, file)
    return Inputs(every, common)


def _by_name(files: Mapping[Path, str], study_file: Path) -> dict[str, str]:
    return {os.path.relpath(path, study_file.parent): mark for path, mark in files.items()}


def _keys(study: Study) -> dict[str, Any]:
    """A later key counts only away from its default, so that earlier checkpoints stay valid."""
    first = study.model_dump(include=_FIRST_KEYS) | {"sweep": study.sweep}
    chosen = study.model_dump(exclude={*_NO_INPUTS, "sweep"}, exclude_defaults=True)
    return chosen | first | ({"generate": first["generate"] | chosen["generate"]} if study.generate else {})


def _names_in_cells(buildings: BuildingSource) -> Iterator[str]:
    if isinstance(buildings, TabularBuildings):
        for table in (buildings.buildings, *buildings.devices.values()):
            if columns := [column for column in table.columns() if column.endswith(".file")]:
                rows = table.rows(buildings.ids)
                yield from (name for column in columns for name in rows[column].unique().to_pylist() if name)
