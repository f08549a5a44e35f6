"""Digests of what is declared, in which a file counts by its content and not by its name."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel

from commonwatt.community.community import BuildingSource
from commonwatt.community.errors import InputError
from commonwatt.io.reader.files import find_files
from commonwatt.io.scenario.origins import YamlOrigin
from commonwatt.studies.sealed import digest

# Such a file fails the cases that use it, so no finished day depends on it.
UNREADABLE = "unreadable"


def add_file(path: Path, files: dict[Path, str]) -> None:
    """Adds a digest for each file that a name stands for, and for all that a YAML file names in turn."""
    if path in files:
        return
    try:
        if path.suffix.lower() in (".yaml", ".yml"):
            return add_yaml(path, files)
        for name, _, _ in find_files([str(path)]):
            with open(name, "rb") as stream:
                files[Path(name)] = hashlib.file_digest(stream, "sha256").hexdigest()
    except (InputError, OSError):
        files[path] = UNREADABLE


def add_yaml(path: Path, files: dict[Path, str]) -> None:
    origin = YamlOrigin(path)
    data = origin.read()
    files[path] = digest(data)
    for name in dict.fromkeys(file_names(data)):
        add_file(origin.beside(name), files)


def file_names(data: Any, key: str = "") -> Iterator[str]:
    """File names are the values of `file`, a network's tables, and any text right under `buildings`."""
    if isinstance(data, str):
        if _names_file(key):
            yield data
    elif isinstance(data, dict):
        for inner, value in data.items():
            yield from file_names(value, _inner_key(key, data, inner))
    elif isinstance(data, list | tuple):
        for value in data:
            yield from file_names(value, key)


def _names_file(key: str) -> bool:
    return key.rpartition(".")[2] in ("file", "buildings", "buses", "branches")


def _inner_key(key: str, data: Mapping[Any, Any], inner: Any) -> str:
    return key if key == "buildings" and "id" not in data and isinstance(data[inner], str) else str(inner)


class Contents:
    """Reads each file once. Names start from `base`."""

    def __init__(self, base: Path) -> None:
        self._origin, self._files = YamlOrigin(base / "-"), dict[str, list[str]]()

    def digest(self, value: Any, key: str = "") -> str:
        """Of plain data, or of anything that Python may declare in its place. 5 and 5.0 are the same."""
        return digest(self._plain(value, key))

    def _plain(self, value: Any, key: str) -> Any:
        if isinstance(value, str | PathLike):
            return self._file(str(value)) if _names_file(key) else Path(value).name if key == "path" else value
        if isinstance(value, Real) and not isinstance(value, bool):
            return float(value)
        if isinstance(value, np.ndarray):
            return hashlib.sha256(np.ascontiguousarray(value, np.float64).tobytes()).hexdigest()
        if isinstance(value, pd.Series | pd.DataFrame):
            return hashlib.sha256(pd.util.hash_pandas_object(value).to_numpy().tobytes()).hexdigest()
        if isinstance(value, BuildingSource):
            return [self.digest(building) for building in value]
        if isinstance(value, BaseModel):
            # A key at its default is left out, so that one which an upgrade adds changes nothing.
            declared = ((name, getattr(value, name), own.default) for name, own in type(value).model_fields.items())
            return self._plain({name: own for name, own, default in declared if not _is_default(own, default)}, "")
        if is_dataclass(value):
            return self._plain({field.name: getattr(value, field.name) for field in fields(value)}, "")
        if isinstance(value, Mapping):
            return {str(own): self._plain(value[own], _inner_key(key, value, own)) for own in sorted(value, key=str)}
        return [self._plain(each, key) for each in value] if isinstance(value, list | tuple) else value

    def _file(self, name: str) -> list[str]:
        if name not in self._files:
            add_file(self._origin.beside(name), found := dict[Path, str]())
            self._files[name] = [name] if UNREADABLE in found.values() else list(found.values())
        return self._files[name]


def _is_default(value: Any, default: Any) -> bool:
    if isinstance(value, BaseModel):
        return type(value) is type(default) and all(
            _is_default(getattr(value, key), getattr(default, key)) for key in type(value).model_fields
        )
    return (value is None or isinstance(value, Real | str | tuple)) and bool(value == default)
