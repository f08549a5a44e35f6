"""How the kernel's functions are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from commonwatt.local_solvers.kernel.cache import CheckedCache

F = TypeVar("F", bound=Callable[..., Any])
# A NumPy record, or an array of them. Compiled code reads their fields as attributes.
Record = Any
Records = Any

# Nothing here allocates, and counting references to array views would cost more than the arithmetic.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}


def cached_njit(**options: Any) -> Callable[[F], F]:
    """In place of `numba.njit(cache=True)`."""

    def decorate(function: F) -> F:
        dispatcher = numba.njit(**options)(function)
        dispatcher._cache = CheckedCache(function)
        return cast(F, dispatcher)

    return decorate


def compiled(function: F, inline: bool = False) -> F:
    return cached_njit(forceinline=inline, **_OPTIONS)(function)


def inlined(function: F) -> F:
    return compiled(function, inline=True)
