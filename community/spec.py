"""The base types: arrays, frozen records, and everything that a user declares in a scenario file or in code."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Annotated, Any, Self, TypeVar, dataclass_transform

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from commonwatt.community.display import brief, html_table
from commonwatt.community.faults import reworded
from commonwatt.community.frames import with_rows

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


@dataclass(frozen=True)
class WrittenAs:
    """Marks a field that is held in another form than it is written in, such as a time of day in minutes."""

    written: Callable[[Any], Any]


class Spec(BaseModel):
    """A checked, unchangeable declaration that refuses unknown keys.

    Pydantic's ways around the checks, such as `model_copy` and `model_construct`, are checked too.
    """

    model_config = ConfigDict(
        frozen=True, extra="forbid", arbitrary_types_allowed=True, validate_by_name=True, defer_build=True
    )

    if not TYPE_CHECKING:

        def __init__(self, /, **keys: Any) -> None:
            try:
                super().__init__(**keys)
            except ValidationError as error:
                # Only a refusal is searched for DataFrames, so that sound input pays nothing for them.
                if (unpacked := with_rows(keys)) is keys:
                    raise reworded(error, type(self), keys, _series_forms()) from None
            else:
                return
            self.__init__(**unpacked)

        # Or pydantic would call it for each nested declaration too, which is slow and loses the context.
        __init__.__pydantic_base_init__ = True

        @classmethod
        def model_construct(cls, _fields_set: set[str] | None = None, **values: Any) -> Self:
            """The same as calling the class."""
            return cls(**values)

        def copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
            """The same as `model_copy`."""
            return self.model_copy(update=update, deep=deep)

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """A copy with the keys in `update` replaced, checked as if it were declared anew."""
        if not update:
            return super().model_copy(deep=deep)
        aliases = _aliases(type(self))
        changed = type(self)(**(keys_of(self) | {aliases.get(key, key): value for key, value in update.items()}))
        if self.__pydantic_private__:
            object.__setattr__(changed, "__pydantic_private__", dict(self.__pydantic_private__))
        return changed

    def _trusted_copy(self, update: Mapping[str, Any]) -> Self:
        """For values that are checked and in their held form already, or that the package made itself."""
        changed = super().model_copy(update=update)
        fields = type(self).__pydantic_fields__
        if len(vars(changed)) > len(fields):
            # What was worked out from the old values must be worked out again.
            for cached in vars(changed).keys() - fields.keys():
                del vars(changed)[cached]
        return changed

    @classmethod
    def _trusted(cls, values: Mapping[str, Any], given: set[str] | None = None) -> Self:
        """As `_trusted_copy`, from nothing."""
        return super().model_construct(given, **values)

    def __repr_args__(self) -> Iterator[tuple[str, Any]]:
        """The keys that were given, which keeps it short."""
        return iter(keys_of(self).items())

    def __repr_str__(self, join_str: str) -> str:
        return join_str.join(f"{key}={brief(value)}" for key, value in self.__repr_args__())

    def __str__(self) -> str:
        return repr(self)

    def _repr_html_(self) -> str:
        return html_table(type(self).__name__, ((key, brief(value)) for key, value in self.__repr_args__()))


def keys_of(spec: BaseModel) -> dict[str, Any]:
    """The keys that were given, as a user writes them. What is nested in them stays as it is."""
    given, values = spec.model_fields_set, vars(spec)
    return {
        key: written(values[name]) if written else values[name]
        for name, key, written in _written_fields(type(spec))
        if name in given
    }


@cache
def _written_fields(model: type[BaseModel]) -> list[tuple[str, str, Callable[[Any], Any] | None]]:
    return [
        (name, field.alias or name, next((m.written for m in field.metadata if isinstance(m, WrittenAs)), None))
        for name, field in model.model_fields.items()
    ]


@cache
def _aliases(model: type[BaseModel]) -> dict[str, str]:
    return {name: key for name, key, _ in _written_fields(model)}


def _series_forms() -> list[type[BaseModel]]:
    """The declarations that are a series, such as a spot price. Their modules import this one."""
    return [model for model in Spec.__subclasses__() if hasattr(model, "measured_on")]


def require_unique(ids: Iterable[str], what: str) -> None:
    names = list(ids)
    if len(set(names)) < len(names):
        repeated = next(name for name, count in Counter(names).items() if count > 1)
        raise ValueError(f"duplicate {what} id {repeated!r}; give each {what} its own id")
