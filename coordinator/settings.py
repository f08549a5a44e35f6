"""A run's settings: frozen, and checked once."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

from commonwatt.community.errors import InputError
from commonwatt.coordinator.certificate import Certificate, Round

# The methods that follow a rule, and so need no forecast.
RULES = ("self_consumption", "uncontrolled")
METHODS = ("admm", "central", "alone", *RULES)
_CHOICES = {"runtime": ("ray", "local"), "local_solver": ("auto", "fast", "osqp")}
_ADMM_GAP, _EXACT_GAP = 1e-3, 1e-5


def require_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"{name}: {value!r} is not known; choose {', '.join(choices[:-1])} or {choices[-1]}")


@dataclass(frozen=True)
class Settings:
    """None leaves a choice to the run. `solver` is that of the central method."""

    runtime: str = "ray"
    address: str | None = None
    actors: int | None = None
    local_solver: str = "auto"
    solver: str = "HIGHS"
    gap: float | None = None
    max_iterations: int | None = None
    time_limit: float | None = None
    best_effort: bool = False

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            require_choice(name, getattr(self, name), choices)
        for name in ("actors", "max_iterations"):
            if (count := getattr(self, name)) is not None and not (isinstance(count, Integral) and int(count) >= 1):
                raise InputError(f"{name}: {count!r} is not a whole number of 1 or more")
        if self.gap is not None and not (isinstance(self.gap, Real | float) and 0 <= self.gap < 1):
            raise InputError(f"gap: {self.gap!r} is not a share from 0 to below 1; 0.1% is 0.001")
        if self.time_limit is not None and not (isinstance(self.time_limit, Real | float) and self.time_limit > 0):
            raise InputError(f"time_limit: {self.time_limit!r} is not a number of seconds above 0")
        if self.address is not None and self.runtime != "ray":
            raise InputError("address: only the ray runtime joins a cluster; leave out one of the two")

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Settings":
        for name in options:
            require_choice("setting", name, tuple(field.name for field in fields(cls)))
        return cls(**options)

    def gap_for(self, method: str) -> float:
        return self.gap if self.gap is not None else _ADMM_GAP if method == "admm" else _EXACT_GAP

    def certificate(
        self,
        method: str,
        on_round: Callable[[Round], None] | None = None,
        interrupted: Callable[[], bool] | None = None,
    ) -> Certificate:
        rounds = self.max_iterations if method == "admm" else None
        return Certificate(self.gap_for(method), rounds, self.time_limit, on_round, interrupted)
