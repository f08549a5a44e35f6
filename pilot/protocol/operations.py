"""The only operations that a member performs, and the shape of all that goes into and comes out of them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from inspect import signature
from itertools import accumulate
from math import prod
from typing import Any, get_args

import numpy as np

from commonwatt.community.settlement.bills import ACCOUNT_LINES
from commonwatt.community.spec import Array
from commonwatt.community.store import Account
from commonwatt.coordinator.runtimes.runtime import Sums
from commonwatt.pilot.protocol.messages import Call, Numbers

# The columns of the members' accounts whose totals close the books.
ACCOUNT_TOTALS = (*ACCOUNT_LINES, "consumed_kwh", "generated_kwh", "generation_kept_kwh", "grid_import_kwh")
_PLANS = ("deficit_kw", "surplus_kw", "device_costs", "invalid")
# Each operation, with the sums that answer it.
ANSWERS: dict[str, tuple[str, ...]] = {
    "begin": ("buildings", "size_kw", "low_kw", "high_kw"),
    "respond": ("coupled_kw", "bound", *_PLANS),
    "keep": (),
    "relax": (),
    "fix": (),
    "resume": _PLANS,
    "repair": _PLANS,
    "exact_bound": ("bound",),
    "show_alone": ("bound", *_PLANS),
    "base_sums": ("deficit_kw", "surplus_kw"),
    "account": ("totals", "losses", "gains"),
}
# A member's part in these is the same in any pool, so their difference would be exact.
CLOSING = ("show_alone", "base_sums", "account")
_GREATEST = {"sweeps": 1000, "seconds": 86400}


@dataclass(frozen=True)
class Shapes:
    """The shape that goes with each name, given the horizon's steps and the pool's tariffs."""

    steps: int
    tariffs: int

    def of(self, name: str) -> tuple[int, ...]:
        match name.removeprefix("base_").removeprefix("alone_"):
            case "import_price" | "export_price" | "buy" | "sell" | "deficit_kw" | "surplus_kw":
                return self.tariffs, self.steps
            case "offers" | "penalties" | "prices" | "coupled_kw":
                return 2, self.steps
            case "price" | "low_kw" | "high_kw":
                return (self.steps,)
            case "device_costs":
                return (len(get_args(Account)),)
            case "totals":
                return (len(ACCOUNT_TOTALS),)
            case _:
                return ()

    def size(self, operation: str) -> int:
        return sum(prod(self.of(name)) for name in ANSWERS[operation])

    def flattened(self, operation: str, sums: Sums) -> Array:
        """Takes the listed sums and nothing else that the operation may have returned."""
        return np.concatenate([np.reshape(sums[name], prod(self.of(name))) for name in ANSWERS[operation]])

    def unflattened(self, operation: str, values: Array) -> Sums:
        names = ANSWERS[operation]
        parts = np.split(values, list(accumulate(prod(self.of(name)) for name in names))[:-1])
        return {name: part.reshape(self.of(name)) for name, part in zip(names, parts, strict=True)}

    def arguments(self, call: Call, method: Callable[..., Sums]) -> dict[str, Any]:
        """A call's arguments, checked against the method's signature: the compiled kernel checks nothing itself."""
        parameters = signature(method).parameters
        needed = {name for name, each in parameters.items() if each.default is each.empty}
        if not needed <= call.arguments.keys() <= parameters.keys():
            raise ValueError(f"{call.operation} takes {', '.join(parameters) or 'no arguments'}")
        return {name: self._value(name, value, parameters[name].annotation) for name, value in call.arguments.items()}

    def _value(self, name: str, value: float | Numbers, kind: object) -> Any:
        if isinstance(value, Numbers) and kind not in (bool, int, float):
            return value.array(*self.of(name))
        if isinstance(value, int | float) and (type(value) is kind or (kind is float and type(value) is int)):
            if value > _GREATEST.get(name, value):
                raise ValueError(f"{name} must be at most {_GREATEST[name]}")
            return value
        raise ValueError(f"{name} is of the wrong kind")


def call_of(operation: str, arguments: Mapping[str, Any]) -> Call:
    plain = {name: Numbers.of(item) if np.ndim(item) else np.asarray(item).item() for name, item in arguments.items()}
    return Call(operation=operation, arguments=plain)
