"""What a study's results depend on: its keys, and the content of every file that it reads."""

import hashlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from commonwatt.community.community import BuildingSource
from commonwatt.community.errors import InputError
from commonwatt.io.reader.files import find_files
from commonwatt.io.scenario.origins import YamlOrigin
from commonwatt.io.scenario.tabular import TabularBuildings
from commonwatt.studies.sealed import digest
from commonwatt.studies.spec import Study

# Such a file fails the cases that use it, so no finished day depends on it.
UNREADABLE = "unreadable"
# The first release stored these keys whatever their values. Never add to them.
_FIRST_KEYS: dict[str, Any] = {"generate": {"buildings", "parking"}} | dict.fromkeys(
    (
        *("start", "end", "billing_period", "look_ahead", "sample", "method", "seed", "sweep"),
        *("gap", "time_limit", "max_iterations", "local_solver", "solver", "best_effort"),
    ),
    True,
)


def identity(study: Study, file: Path, scenario: Path | None, buildings: BuildingSource | None) -> dict[str, str]:
    """A digest for each key and each file. Comments, a file's date and the place of the whole do not count."""
    keys = _keys(study)
    digests = {f"the study's {key}": digest(value) for key, value in keys.items()}
    named = [YamlOrigin(file).beside(name) for name in _names(keys["sweep"])]
    files: dict[Path, str] = {}
    if scenario is not None:
        named += [YamlOrigin(scenario).beside(name) for name in _names_in_cells(buildings)]
        _add_yaml(scenario, files)
    for path in named:
        _add(path, files)
    return digests | {os.path.relpath(path, file.parent): mark for path, mark in files.items()}


def _keys(study: Study) -> dict[str, Any]:
    """A later key counts only away from its default, so that earlier checkpoints stay valid."""
    first = study.model_dump(include=_FIRST_KEYS)
    chosen = study.model_dump(exclude={"name", "scenario"}, exclude_defaults=True)
    return chosen | first | ({"generate": first["generate"] | chosen["generate"]} if study.generate else {})


def _add(path: Path, files: dict[Path, str]) -> None:
    if path in files:
        return
    try:
        if path.suffix.lower() in (".yaml", ".yml"):
            return _add_yaml(path, files)
        for name, _, _ in find_files([str(path)]):
            with open(name, "rb") as stream:
                files[Path(name)] = hashlib.file_digest(stream, "sha256").hexdigest()
    except (InputError, OSError):
        files[path] = UNREADABLE


def _add_yaml(path: Path, files: dict[Path, str]) -> None:
    origin = YamlOrigin(path)
    data = origin.read()
    files[path] = digest(data)
    for name in dict.fromkeys(_names(data)):
        _add(origin.beside(name), files)


def _names(data: Any, key: str = "") -> Iterator[str]:
    """File names are the values of `file`, and any text right under `buildings`."""
    if isinstance(data, str):
        if key.rpartition(".")[2] in ("file", "buildings"):
            yield data
    elif isinstance(data, dict):
        for inner, value in data.items():
            yield from _names(
                value, key if key == "buildings" and "id" not in data and isinstance(value, str) else inner
            )
    elif isinstance(data, list | tuple):
        for value in data:
            yield from _names(value, key)


def _names_in_cells(buildings: BuildingSource | None) -> Iterator[str]:
    if isinstance(buildings, TabularBuildings):
        for table in (buildings.buildings, *buildings.devices.values()):
            if columns := [column for column in table.columns() if column.endswith(".file")]:
                rows = table.rows(buildings.ids)
                yield from (name for column in columns for name in rows[column].unique().to_pylist() if name)
