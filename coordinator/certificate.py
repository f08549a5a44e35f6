"""The best valid plan's cost and the best true bound so far, the log of rounds, and when to stop."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from math import inf

from commonwatt.local_solvers.programs.effort import gap_divisor

# In currency. A cost this small is a solver's rounding of zero.
_NO_MONEY = 2e-7
# Where the gap is not proven, the share of the target gap that breaking ties may add to the cost.
_UNPROVEN_ROOM = 0.1


@dataclass(frozen=True)
class Round:
    """One row of the iteration log."""

    round: int
    stage: str
    primal_residual_kw: float
    dual_residual: float
    penalty: float
    cost: float
    lower_bound: float
    gap: float
    seconds: float


def relative_gap(cost: float, lower_bound: float, turnover: float) -> float:
    """`turnover` is the sum of the absolute values of the cost's terms; it lets a cost near zero close."""
    if cost == inf or lower_bound == -inf:
        return inf
    if max(abs(cost), cost - lower_bound) <= _NO_MONEY:
        return 0.0
    divisor = float(gap_divisor(cost, turnover))
    return max(cost - lower_bound, 0.0) / divisor if divisor else inf


@dataclass
class Certificate:
    """`on_round` sees each row of the log as it is made; `interrupted` is asked before each round."""

    target_gap: float
    max_iterations: int | None = None
    time_limit: float | None = None
    on_round: Callable[[Round], None] | None = None
    interrupted: Callable[[], bool] | None = None
    cost: float = inf
    turnover: float = 0.0
    lower_bound: float = -inf
    least_room: float = 0.0
    # Whether the central solver ended by reaching its own gap.
    solved: bool = False
    log: list[Round] = field(default_factory=list)
    _withdrawn: tuple[float, float, float] | None = None
    started: float = field(default_factory=time.perf_counter)

    @property
    def gap(self) -> float:
        return relative_gap(self.cost, self.lower_bound, self.turnover)

    @property
    def closed(self) -> bool:
        # Measured against the optimum, which may be as low as the bound, the plan is within the target too.
        return self.gap <= self.target_gap / (1 + self.target_gap)

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.started

    @property
    def seconds_left(self) -> float:
        return inf if self.time_limit is None else self.time_limit - self.seconds

    @property
    def limit_reached(self) -> str | None:
        """The limit that stops the run, in words."""
        if self.interrupted is not None and self.interrupted():
            return "an interrupt"
        if self.max_iterations is not None and len(self.log) >= self.max_iterations:
            return f"the limit of {self.max_iterations} rounds"
        if self.seconds_left <= 0:
            return f"the time limit of {self.time_limit:g} s"
        return None

    @property
    def done(self) -> bool:
        return self.closed or self.limit_reached is not None

    def offer_plan(self, cost: float, turnover: float) -> bool:
        """Takes a valid plan's cost; says whether it is the best so far."""
        if best := cost < self.cost:
            self.cost, self.turnover = cost, turnover
        return best

    def withdraw_plan(self) -> None:
        """For when the limits have moved past the incumbent. The workers keep it until a plan is accepted."""
        self._withdrawn, self.cost = (self.cost, self.turnover, self.lower_bound), inf

    def reinstate_plan(self) -> None:
        """A plan that was withdrawn is better than none. It comes back with the bound that it had."""
        if self.cost == inf and self._withdrawn is not None:
            self.cost, self.turnover, self.lower_bound = self._withdrawn
        self._withdrawn = None

    def has_room_for(self, cost: float, turnover: float) -> bool:
        """Whether a plan counts as no dearer than the best: it keeps a closed gap closed, or adds next to nothing."""
        if relative_gap(cost, self.cost, turnover) < self.least_room:
            return True
        if self.closed:
            return replace(self, cost=cost, turnover=turnover).closed
        return relative_gap(cost, self.cost, turnover) <= _UNPROVEN_ROOM * self.target_gap

    def offer_bound(self, lower_bound: float) -> bool:
        if best := lower_bound > self.lower_bound:
            self.lower_bound = lower_bound
        return best

    def record(
        self, stage: str, primal_residual_kw: float = 0.0, dual_residual: float = 0.0, penalty: float = 0.0
    ) -> None:
        residuals = primal_residual_kw, dual_residual, penalty
        self.log.append(
            Round(len(self.log) + 1, stage, *residuals, self.cost, self.lower_bound, self.gap, self.seconds)
        )
        self.amend()

    def amend(self) -> None:
        """Brings the last round up to date, as after repairing its plan."""
        self.log[-1] = replace(
            self.log[-1], cost=self.cost, lower_bound=self.lower_bound, gap=self.gap, seconds=self.seconds
        )
        if self.on_round is not None:
            self.on_round(self.log[-1])
