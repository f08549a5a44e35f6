"""Lets one run find the faults of all files: where reading can go on after a fault, it is deferred and not raised."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import TracebackType

from commonwatt.community.errors import InputError
from commonwatt.community.messages import merged

_FAULTS_SHOWN = 100
_deferred: ContextVar[list[str] | None] = ContextVar("deferred", default=None)


class _Gathered(InputError):
    """Holds every fault that has been deferred so far."""


def defer(error: InputError) -> None:
    """Notes the fault inside `gathered_faults`, and raises it anywhere else."""
    if (faults := _deferred.get()) is None:
        raise error from None
    faults.append(str(error))


def has_faults() -> bool:
    return bool(_deferred.get())


@contextmanager
def gathered_faults() -> Iterator[None]:
    """Ends in one InputError with a line for each fault, if there was any. What the block made is then not usable."""
    faults = [] if (outer := _deferred.get()) is None else outer
    token = _deferred.set(faults)
    try:
        yield
    except _Gathered:
        raise
    except InputError as error:
        faults.append(str(error))
    finally:
        _deferred.reset(token)
    if faults:
        lines = list(dict.fromkeys(line for fault in faults for line in fault.splitlines()))
        lines = merged(lines) if len(lines) > _FAULTS_SHOWN else lines
        rest = [f"and {len(lines) - _FAULTS_SHOWN:,} more faults"] * (len(lines) > _FAULTS_SHOWN)
        raise _Gathered("\n".join(lines[:_FAULTS_SHOWN] + rest))


class Placed:
    """Adds its place to each fault of a block, whether raised or deferred."""

    def __init__(self, place: Callable[[str], str]) -> None:
        self._place, self._faults = place, _deferred.get()
        self._earlier = len(self._faults or ())

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        if self._faults:
            self._faults[self._earlier :] = map(self._place, self._faults[self._earlier :])
        if isinstance(error, InputError):
            raise InputError(self._place(str(error))) from None
