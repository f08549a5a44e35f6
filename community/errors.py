"""What can go wrong, in terms that a user can act on."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime

_LINES_SHOWN = 10


class InputError(ValueError):
    """Bad input. The message names the file, the place and the remedy."""


class CommonwattWarning(UserWarning):
    """The run goes on, but not quite as asked."""


@contextmanager
def noted_warnings() -> Iterator[list[str]]:
    """Keeps our own warnings from being shown. When the block has ended, the list holds them."""
    notes: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", CommonwattWarning)
        yield notes
    for each in caught:
        if issubclass(each.category, CommonwattWarning):
            notes.append(str(each.message))
        else:
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)


def first_few(lines: list[str]) -> list[str]:
    """As many of some messages as a person will read, and a count of the rest."""
    rest = len(lines) - _LINES_SHOWN
    return lines[:_LINES_SHOWN] + ([f"and {rest} more like these"] if rest > 0 else [])


@dataclass(frozen=True)
class Shortfall:
    """One request or limit that no plan can meet. `building` is None for the feeder."""

    building: str | None
    device: str
    time: datetime
    amount: float
    unit: str
    reason: str

    def __str__(self) -> str:
        place = self.device if self.building is None else f"building {self.building}, {self.device}"
        return f"{place}, {self.time:%Y-%m-%d %H:%M %Z}: {self.reason}"


class NoPlanError(RuntimeError):
    """No valid plan exists, or none was found within the run's limits.

    Attributes:
        headline: The cause in a sentence.
        shortfalls: What cannot be met. Each has a `building`, `device`, `time`, `amount`, `unit` and `reason`.
    """

    def __init__(self, headline: str, shortfalls: Sequence[Shortfall] = ()) -> None:
        super().__init__(headline, tuple(shortfalls))
        self.headline = headline
        self.shortfalls = tuple(shortfalls)

    def __str__(self) -> str:
        return "\n  ".join([self.headline, *first_few([str(shortfall) for shortfall in self.shortfalls])])


class SolverError(RuntimeError):
    """A solver failed for a reason that is not the user's input."""
