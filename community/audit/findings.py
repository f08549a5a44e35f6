"""What an audit found, and the comparisons that find it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from commonwatt.community.errors import SolverError
from commonwatt.community.horizon import Horizon
from commonwatt.community.spec import Array, Mask

# In kW, kWh or currency.
TOLERANCE = 1e-6
MARKET_TOLERANCE = 1e-5
_FAULTS_SHOWN = 10
Values = float | Array


@dataclass(frozen=True)
class Audit:
    """Any fault makes a plan invalid. A note is worth knowing, and does not."""

    faults: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def passed(self) -> bool:
        return not self.faults


def require_clean(plan: str, faults: Sequence[str]) -> None:
    if faults:
        headline = f"{plan} failed its audit in {len(faults)} place(s), so it is withheld:"
        raise SolverError("\n  ".join([headline, *faults[:_FAULTS_SHOWN]]))


@dataclass(frozen=True)
class Admitted:
    """A shortfall that a best-effort plan lists, at a position in steps."""

    position: float
    amount: float


@dataclass(frozen=True)
class Auditor:
    """Records each rule that its `subject` breaks once, at its worst. NaN breaks every rule.

    A fault reads "subject, time: text by amount". It has a time if the values are one per step.
    """

    horizon: Horizon
    # If given, a value may miss by this much, plus the same share of itself, in place of TOLERANCE.
    relative_tolerance: float = 0.0
    audit: Audit = field(default_factory=Audit)
    subject: tuple[str, ...] = ()
    admitted: Mapping[tuple[str, ...], Sequence[Admitted]] = field(default_factory=dict)
    # Where the method does not claim to keep a limit, missing it is only noted.
    lenient: bool = False

    def of(self, *part: str) -> "Auditor":
        """The auditor of a part of the subject, such as a building's device. It adds to the same audit."""
        return replace(self, subject=(*self.subject, *part))

    def fault(self, *texts: str) -> None:
        self.audit.faults.extend(f"{', '.join(self.subject)}: {text}" for text in texts)

    def never(self, steps: Mask, text: str) -> None:
        if steps.any():
            self.audit.faults.append(self._placed(int(steps.argmax()), text, steps))

    def at_most(self, value: Values, limit: Values, text: str, unit: str = "") -> None:
        self.audit.faults.extend(self._worst(self._excess(value, value - limit), text, unit))

    def at_least(self, value: Values, limit: Values, text: str, unit: str = "") -> None:
        self.audit.faults.extend(self._worst(self._excess(value, limit - value), text, unit))

    def equal(self, value: Values, due: Values, text: str, unit: str = "") -> None:
        self.audit.faults.extend(self._worst(self._excess(value, np.abs(value - due)), text, unit))

    def between(self, value: Values, low: Values, high: Values, name: str, unit: str = "") -> None:
        self.at_least(value, low, f"{name} is too low", unit)
        self.at_most(value, high, f"{name} is too high", unit)

    def never_both(self, one_kw: Array, other_kw: Array, text: str) -> None:
        self.at_most(np.minimum(one_kw, other_kw), 0.0, f"{text} at once", "kW")

    def at_most_or_admitted(self, value: Array, limit: Values, text: str, unit: str, exactly: bool = True) -> None:
        """As `at_most`, but a stretch of steps may miss the limit by just the shortfall that is listed for it."""
        excess, admitted = self._excess(value, value - limit), self.admitted.get(self.subject)
        unlisted = self._without_admitted(excess, admitted, unit, exactly) if admitted else excess
        if lines := self._worst(unlisted, text, unit):
            (self.audit.notes if self.lenient else self.audit.faults).extend(lines)
        elif admitted:
            self.audit.notes.extend(f"{line}, as the summary lists" for line in self._worst(excess, text, unit))

    def _excess(self, value: Values, excess: Values) -> Array:
        if not self.relative_tolerance:
            return np.asarray(excess)
        tolerated = excess <= self.relative_tolerance * (1 + np.abs(value))
        return np.where(np.isfinite(value), np.where(tolerated, 0.0, excess), np.nan)

    def _without_admitted(self, excess: Array, admitted: Sequence[Admitted], unit: str, exactly: bool) -> Array:
        unlisted = excess.copy()
        real: set[Admitted] = set()
        edges = np.flatnonzero(np.diff(excess > TOLERANCE, prepend=False, append=False))
        for start, stop in edges.reshape(-1, 2):
            listed = [each for each in admitted if start - TOLERANCE <= each.position <= stop + TOLERANCE]
            real.update(each for each in listed if np.abs(excess[start:stop] - each.amount).min() <= TOLERANCE)
            if any(excess[start:stop].max() <= each.amount + TOLERANCE for each in listed):
                unlisted[start:stop] = 0.0
        for each in admitted:
            if exactly and each not in real and each.amount > TOLERANCE:
                self.fault(f"the summary lists a shortfall of {each.amount:.6g} {unit} that the plan does not have")
        return unlisted

    def _worst(self, excess: Array, text: str, unit: str) -> list[str]:
        """A line for the largest excess, or none if the rule holds."""
        if excess.max(initial=0.0) <= TOLERANCE:
            return []
        worst = int(excess.argmax())
        return [self._placed(worst, f"{text} by {excess.flat[worst]:.6g} {unit}".rstrip(), ~(excess <= TOLERANCE))]

    def _placed(self, step: int, text: str, steps: Mask) -> str:
        if steps.shape != (self.horizon.steps,):
            return f"{', '.join(self.subject)}: {text}"
        count = f" ({steps.sum()} steps in all)" if steps.sum() > 1 else ""
        return f"{', '.join(self.subject)}, {self.horizon.time_at(step):%Y-%m-%d %H:%M %Z}: {text}{count}"
