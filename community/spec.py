"""The base types: arrays, frozen records, and everything that a user declares in a scenario file or in code."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, TypeVar, dataclass_transform

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]
T = TypeVar("T")


def _refuse_flag(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("expected a number, not true or false")
    return value


_NOT_A_FLAG = BeforeValidator(_refuse_flag)
Id = Annotated[str, Field(min_length=1, max_length=200, coerce_numbers_to_str=True)]
Number = Annotated[float, Field(allow_inf_nan=False), _NOT_A_FLAG]
NonNegative = Annotated[float, Field(ge=0, allow_inf_nan=False), _NOT_A_FLAG]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False), _NOT_A_FLAG]
Share = Annotated[float, Field(ge=0, le=1), _NOT_A_FLAG]
Efficiency = Annotated[float, Field(gt=0, le=1), _NOT_A_FLAG]


@dataclass_transform(frozen_default=True, eq_default=False)
class Frozen:
    """Every subclass is a frozen dataclass that compares by identity, since its fields may be arrays."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        dataclass(frozen=True, eq=False)(cls)


@dataclass_transform(frozen_default=True, eq_default=False)
def numerous(cls: type[T]) -> type[T]:
    """A record that is made by the million. Only mypy holds it frozen: Python's own check makes it slow to build."""
    return dataclass(slots=True, eq=False)(cls)


class Spec(BaseModel):
    """A checked, unchangeable declaration that refuses unknown keys."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", arbitrary_types_allowed=True, validate_by_name=True, defer_build=True
    )


def require_unique(ids: Iterable[str], what: str) -> None:
    names = list(ids)
    if len(set(names)) < len(names):
        repeated = next(name for name, count in Counter(names).items() if count > 1)
        raise ValueError(f"duplicate {what} id {repeated!r}; give each {what} its own id")
