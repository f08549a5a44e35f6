"""The ADMM loop. It knows neither what is coupled nor where the workers run."""

from collections.abc import Iterator, Sequence
from itertools import count
from typing import Protocol

from commonwatt.community.spec import Array
from commonwatt.coordinator.certificate import Certificate
from commonwatt.coordinator.couplings.coupling import Coupling
from commonwatt.local_solvers.tuning import growth_after


class Decomposed(Protocol):
    """A problem that falls into independent parts, but for its couplings."""

    @property
    def couplings(self) -> Sequence[Coupling]: ...

    @property
    def certificate(self) -> Certificate: ...

    def respond(self, growth: float) -> Sequence[Array]:
        """Has the workers answer the couplings' signals. Returns the total of each coupling."""

    def certify(self) -> None:
        """Offers the certificate any plan and bound that this round gives."""


def rounds(problem: Decomposed, stage: str, first: int = 0, past_proof: bool = False) -> Iterator[int]:
    """Runs rounds until the certificate is done, or the caller leaves. Yields their number in this stage so far.

    Penalties adapt less from round to round, as if `first` rounds had gone before. With `past_proof`, a closed
    gap does not end them.
    """
    couplings, certificate = problem.couplings, problem.certificate
    for done in count():
        growth = growth_after(first + done)
        totals = problem.respond(growth)
        for coupling, total in zip(couplings, totals, strict=True):
            coupling.reprice(total, growth)
        problem.certify()
        record(problem, stage)
        yield done + 1
        if certificate.limit_reached is not None or (certificate.closed and not past_proof):
            return


def record(problem: Decomposed, stage: str) -> None:
    problem.certificate.record(
        stage,
        max(coupling.primal_residual_kw for coupling in problem.couplings),
        max(coupling.dual_residual for coupling in problem.couplings),
        max(float(coupling.penalty.mean()) / coupling.size for coupling in problem.couplings),
    )
