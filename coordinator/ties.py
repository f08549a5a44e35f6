"""ADMM's last stage: of the plans that cost as little as the best, it finds the one that the secondary aim picks."""

from itertools import takewhile
from math import inf

from commonwatt.coordinator.admm import rounds
from commonwatt.coordinator.certificate import Certificate
from commonwatt.coordinator.evaluation import accept_if_tied, repaired
from commonwatt.coordinator.patience import Patience
from commonwatt.coordinator.runtimes.runtime import Runtime
from commonwatt.coordinator.search import Search
from commonwatt.local_solvers.requests import FixDirections, Recall
from commonwatt.local_solvers.ties import FADING_WEIGHTS, STILL, softness_at

# The relaxation has one best plan by the secondary aim. If that cannot be run, it is rounded; if that costs too much,
# the incumbent keeps its own directions.
DIRECTIONS = (None, FixDirections(0.5, gather=True), FixDirections(0.0))
_FEWEST_ROUNDS, _MOST_ROUNDS, _FADE = 3, 12, 0.9
# Penalties adapt only as much as after this many rounds, which would otherwise stir the plan up.
_CALM = 300


def recall_if_followed(runtime: Runtime, directions: FixDirections | None) -> None:
    if directions is not None and not directions.threshold:
        runtime.total(Recall())


def break_ties(search: Search, building_rounds: int) -> None:
    """Each weight gets `building_rounds` divided by the buildings. With too few, the opening's leaning must do."""
    certificate = search.certificate
    for directions in DIRECTIONS if _rounding_may_do(certificate) else DIRECTIONS[-1:]:
        rounds_left = (search.ties_until - len(certificate.log)) / (len(FADING_WEIGHTS) + 1)
        each = int(min(building_rounds / search.buildings, rounds_left, _MOST_ROUNDS))
        if each < _FEWEST_ROUNDS or certificate.cost == inf or certificate.limit_reached is not None:
            return
        recall_if_followed(search.runtime, directions)
        search.set_directions(directions)
        _follow_aim(search, each)
        can_run = search.fixed or not search.latest.invalid
        if can_run and _regain_cost(search, Patience(each)):
            return


def _rounding_may_do(certificate: Certificate) -> bool:
    """Whether the gap has room for a plan like the best before any stage that does more than round the relaxation."""
    plain = list(takewhile(lambda row: row.stage in ("relax", "fixed"), certificate.log))
    return (
        not plain
        or len(plain) == len(certificate.log)
        or certificate.has_room_for(plain[-1].cost, certificate.turnover)
    )


def _follow_aim(search: Search, most_rounds: int) -> None:
    """A heavy weight moves the plan far, and each lighter one undoes the cost that this has added."""
    for weight in FADING_WEIGHTS:
        if search.certificate.limit_reached is None:
            search.steer(weight, softness_at(weight))
            for number in rounds(search, "ties", _CALM, past_proof=True):
                if number >= most_rounds or search.unrest < STILL * weight:
                    break


def _regain_cost(search: Search, patience: Patience) -> bool:
    """Lets the weight fade until the gap has room for the candidates, or they gain no more."""
    certificate, weight = search.certificate, FADING_WEIGHTS[-1]
    more_rounds = rounds(search, "ties", _CALM, past_proof=True)
    number: int | None = 0
    while number is not None and not patience.spent:
        plan = search.latest
        if plan.invalid and certificate.has_room_for(plan.cost, plan.turnover) and patience.allows_repair(number):
            plan = repaired(plan, search.problem, search.runtime)
        if accept_if_tied(plan, certificate, search.runtime):
            return True
        patience.watch(search.estimated_gap - min(certificate.gap, certificate.target_gap) / 2)
        search.steer(weight := _FADE * weight)
        number = next(more_rounds, None) if certificate.limit_reached is None else None
    return False
