"""The operations that a member performs, and their form on the wire. Both follow from the request types."""

import hashlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields, is_dataclass, replace
from itertools import accumulate
from math import inf, prod
from operator import attrgetter
from typing import Any, get_args, get_type_hints

import numpy as np
from pydantic.alias_generators import to_snake

from commonwatt.community.horizon import MOST_DAYS_BEYOND, Horizon, steps_per_day
from commonwatt.community.network.bus_sums import BusSums
from commonwatt.community.spec import Array
from commonwatt.community.store import CostLine
from commonwatt.local_solvers import requests
from commonwatt.local_solvers.dispatch import S, Sums
from commonwatt.local_solvers.requests import (
    Adopt,
    CountOpenEnds,
    ExactBound,
    LookBeyond,
    PlanAlone,
    PlanRecovery,
    Respond,
    SumRequest,
)
from commonwatt.pilot.protocol.accounts import DrawUpAccount, SumAloneCosts
from commonwatt.pilot.protocol.messages import Call, Hello, Numbers, PublicParameters

# A member's machine may take this many seconds for a unit of work.
_SECONDS_PER_WORK = 3.0
_MOST_SWEEPS, _MOST_SECONDS = 1000, 86400


def answer_type(kind: type[SumRequest[S]]) -> type[S]:
    answer: type[S] = get_args(vars(kind)["__orig_bases__"][0])[0]
    return answer


def _has_parts(hint: Any) -> bool:
    return is_dataclass(hint) and hint is not BusSums


def _leaves(kind: Any) -> dict[str, Any]:
    """The type of each number and array in a request or an answer, by its dotted path."""
    leaves: dict[str, Any] = {}
    hints = get_type_hints(kind, include_extras=True)
    for name, hint in ((field.name, hints[field.name]) for field in fields(kind)):
        inner = _leaves(hint) if _has_parts(hint) else {}
        leaves |= {f"{name}.{path}": leaf for path, leaf in inner.items()} or {name: hint}
    return leaves


def _built(kind: Any, values: Mapping[str, Any], prefix: str = "") -> Any:
    hints = get_type_hints(kind)
    parts = {name: _built(hint, values, f"{prefix}{name}.") for name, hint in hints.items() if _has_parts(hint)}
    return kind(**parts, **{name: values[prefix + name] for name in hints if prefix + name in values})


OPERATIONS: dict[str, type[SumRequest[Any]]] = {
    to_snake(kind.__name__): kind
    for kind in (*vars(requests).values(), SumAloneCosts, DrawUpAccount)
    if isinstance(kind, type) and issubclass(kind, SumRequest) and isinstance(answer_type(kind), type)
}
_TYPES = [kind for request in OPERATIONS.values() for kind in (request, answer_type(request))]
_SHAPES = [(kind.__name__, path, get_args(hint)[1:] or hint) for kind in _TYPES for path, hint in _leaves(kind).items()]
# Parties can work together only if this is the same for all.
PROTOCOL = hashlib.sha256(repr((*OPERATIONS, _SHAPES, get_args(CostLine))).encode()).hexdigest()[:16]


def call_of(request: SumRequest[Any]) -> Call:
    """A budget that is unlimited is left out, and so are prices by bus where there is no network."""
    values = {path: np.asarray(attrgetter(path)(request)) for path in _leaves(type(request))}
    plain = {path: Numbers.of(value) if value.ndim else value.item() for path, value in values.items() if value.size}
    return Call(operation=to_snake(type(request).__name__), arguments={k: v for k, v in plain.items() if v != inf})


def sent_fields(sums: Sums, unsent: Collection[str] = ()) -> dict[str, Array]:
    """The numbers of an aligned answer, by name."""
    plain = {name: np.asarray(own.values if isinstance(own, BusSums) else own) for name, own in vars(sums).items()}
    return {name: values for name, values in plain.items() if name not in unsent and values.size}


def solving_seconds(request: SumRequest[Any], members: int = 1) -> float:
    """How long the local MILPs of some members may take, were they all on one machine."""
    if isinstance(request, ExactBound | PlanAlone | SumAloneCosts):
        return max(min(request.effort.seconds, _SECONDS_PER_WORK * members * request.effort.work), 0.0)
    return 0.0


@dataclass(frozen=True)
class Wire:
    """The lengths of the axes that arrays are annotated with. Sums by bus have a row for each `occupied` bus."""

    horizon: Horizon
    tariffs: int
    days_beyond: int = 0
    buses: int = 0
    occupied: tuple[int, ...] = ()

    @classmethod
    def of(cls, public: PublicParameters, pool: Collection[Hello]) -> "Wire":
        named = {hello.bus for hello in pool}
        occupied = tuple(row for row, bus in enumerate(public.buses) if bus in named)
        return cls(public.parameters().horizon, len({hello.tariff for hello in pool}), 0, len(public.buses), occupied)

    @property
    def steps(self) -> int:
        return self.horizon.steps + self.days_beyond * steps_per_day(self.horizon)

    def after(self, request: SumRequest[Any]) -> "Wire":
        """From `LookBeyond` until that prelude ends, series are longer."""
        if isinstance(request, Adopt | CountOpenEnds | PlanRecovery):
            return replace(self, days_beyond=0)
        return replace(self, days_beyond=request.days) if isinstance(request, LookBeyond) else self

    def size(self, kind: type[Sums], withheld: Collection[str] = ()) -> int:
        shapes = [self._shape(hint) for path, hint in _leaves(kind).items() if path not in withheld]
        return sum(map(prod, shapes))

    def aligned(self, sums: S) -> S:
        """With a row for each occupied bus in every sum by bus, whichever of them it was taken over."""
        occupied = np.array(self.occupied, np.int64)

        def rows(own: BusSums) -> Array:
            return own.dense(self.buses).T[occupied] if own.values.size else np.zeros((len(occupied), self.steps))

        by_bus: dict[str, Any] = {
            name: BusSums(occupied, rows(own)) for name, own in vars(sums).items() if isinstance(own, BusSums)
        }
        return replace(sums, **by_bus)

    def flattened(self, sums: Sums, withheld: Collection[str] = ()) -> Array:
        sums = self.aligned(sums)
        values = (attrgetter(path)(sums) for path in _leaves(type(sums)) if path not in withheld)
        parts = [np.ravel(own.values if isinstance(own, BusSums) else own) for own in values]
        return np.concatenate([np.zeros(0), *parts], dtype=np.float64)

    def unflattened(self, kind: type[S], values: Array, withheld: Collection[str] = ()) -> S:
        """What was withheld is zero."""
        shapes = {path: self._shape(hint) for path, hint in _leaves(kind).items()}
        sent = [path for path in shapes if path not in withheld]
        parts = dict(zip(sent, np.split(values, list(accumulate(prod(shapes[path]) for path in sent))), strict=False))
        whole = {
            path: parts[path].reshape(shape) if path in parts else np.zeros(shape) for path, shape in shapes.items()
        }
        occupied = np.array(self.occupied, np.int64)
        by_bus = {path: BusSums(occupied, whole[path]) for path, hint in _leaves(kind).items() if hint is BusSums}
        sums: S = _built(kind, {path: value[()] for path, value in whole.items()} | by_bus)
        return sums

    def request(self, call: Call) -> SumRequest[Any]:
        """Raises ValueError unless the call is sound: the compiled kernel checks nothing itself."""
        if (kind := OPERATIONS.get(call.operation)) is None:
            raise ValueError(f"{call.operation!r} is not an operation of a pilot")
        leaves = _leaves(kind)
        try:
            request: SumRequest[Any] = _built(
                kind, {k: self._value(k, v, leaves[k]) for k, v in call.arguments.items()}
            )
        except (KeyError, TypeError):
            raise ValueError(f"{call.operation} takes {', '.join(leaves) or 'no arguments'}") from None
        if solving_seconds(request) > _MOST_SECONDS or (isinstance(request, Respond) and request.sweeps > _MOST_SWEEPS):
            raise ValueError(f"{call.operation} may take at most {_MOST_SWEEPS} sweeps and {_MOST_SECONDS} seconds")
        if isinstance(request, LookBeyond) and not 0 < request.days <= MOST_DAYS_BEYOND:
            raise ValueError(f"{call.operation} may look at most {MOST_DAYS_BEYOND} days ahead")
        return request

    def _value(self, path: str, value: float | Numbers, hint: Any) -> Any:
        if isinstance(value, Numbers) and (shape := self._shape(hint)):
            return value.array(*shape)
        if type(value) is hint or (hint is float and type(value) is int):
            return value
        raise ValueError(f"{path} is of the wrong kind")

    def _shape(self, hint: Any) -> tuple[int, ...]:
        if hint is BusSums:
            return len(self.occupied), self.steps
        return tuple(getattr(self, axis) if isinstance(axis, str) else axis for axis in get_args(hint)[1:])
