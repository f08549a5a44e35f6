"""Where declared data came from, so that its files are found and its faults are placed."""

import os
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from os import PathLike
from pathlib import Path
from typing import Any, Self, TypeVar

from pydantic import BaseModel, ValidationError

from commonwatt.community.errors import InputError
from commonwatt.community.file_keys import FORMAT, without_file_keys
from commonwatt.io.reader.sources import file_series, visit_table
from commonwatt.io.scenario.faults import FAULTS_SHOWN, faults
from commonwatt.io.scenario.yaml_file import Place, locate, read_yaml

Model = TypeVar("Model", bound=BaseModel)


class Origin(ABC):
    @property
    @abstractmethod
    def base(self) -> Path:
        """The folder that file names start from."""

    @abstractmethod
    def locate(self, places: Sequence[Place]) -> list[str]:
        """Each place as a user finds it: the file, the line or row, and the key."""

    def beside(self, name: str) -> Path:
        """A file that is named here, perhaps by someone on Windows."""
        return self.base / os.path.expanduser(name.replace("\\", "/"))

    def refusal(self, place: Place, fault: str) -> InputError:
        return InputError(f"{self.locate([place])[0]}: {fault}")

    def validate(self, model: type[Model], data: Any, at: Place = ()) -> Model:
        """`data`, found `at` a place, as a `model`."""
        try:
            return model.model_validate(data, context=_file_hooks(self.base))
        except ValidationError as error:
            found = faults(error, model, data)
        places = self.locate([(*at, *place) for place in found][:FAULTS_SHOWN])
        lines = [f"{place}: {fault}" for place, fault in zip(places, found.values(), strict=False)]
        raise InputError("\n".join(lines + ["and more"] * (len(found) > FAULTS_SHOWN)))


@dataclass(frozen=True)
class YamlOrigin(Origin):
    """A YAML file. Its path is absolute, since an actor runs in another folder."""

    path: Path

    @classmethod
    def at(cls, path: str | PathLike[str], in_folder: str) -> Self:
        """The file at `path` or, if that is a folder, the one named `in_folder` there."""
        file = Path(os.path.expanduser(path)).absolute()
        return cls(file / in_folder if os.path.isdir(file) else file)

    @cached_property
    def base(self) -> Path:
        return self.path.parent

    def locate(self, places: Sequence[Place]) -> list[str]:
        return locate(self.path, places)

    def read(self) -> dict[str, Any]:
        """The keys that the file declares."""
        data = read_yaml(self.path)
        if not isinstance(data, dict):
            fault = "is empty" if data is None else "does not hold keys with values"
            raise InputError(f"{self.path}: {fault}; give a YAML file that starts like `format: {FORMAT}`")
        try:
            return dict(without_file_keys(data))
        except ValueError as error:
            raise self.refusal(("format",), str(error)) from None


@lru_cache(maxsize=64)
def _file_hooks(base: Path) -> dict[str, Any]:
    """How a Spec turns `{file: ...}` into something that reads the file later."""
    return {"series_file": partial(file_series, base=base), "visit_table": partial(visit_table, base=base)}
