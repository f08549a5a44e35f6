"""How the kernel's functions are compiled."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])
# A NumPy record, or an array of them. Compiled code reads their fields as attributes.
Record = Any
Records = Any

# Nothing here allocates, and counting references to array views would cost more than the arithmetic.
_OPTIONS: dict[str, Any] = {"cache": True, "nogil": True, "error_model": "numpy", "_nrt": False}
_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
KERNEL_VERSION = hashlib.sha256(_SOURCES).hexdigest()[:12]


def compiled(function: F, inline: bool = False) -> F:
    # Numba names a cache file after the function, and would otherwise load one that an older kernel left.
    function.__qualname__ += f"_{KERNEL_VERSION}"
    return cast(F, numba.njit(forceinline=inline, **_OPTIONS)(function))


def inlined(function: F) -> F:
    return compiled(function, inline=True)
