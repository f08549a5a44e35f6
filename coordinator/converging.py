"""The stages in which all workers act at once. They need only sums, so a pilot has them too."""

from collections.abc import Callable, Iterable
from functools import partial
from itertools import cycle
from math import inf

from commonwatt.coordinator.admm import record, rounds
from commonwatt.coordinator.networks import corrections_of
from commonwatt.coordinator.patience import Patience
from commonwatt.coordinator.search import Search
from commonwatt.local_solvers.requests import FixDirections, PriceOverlap, Repair, Rethink

# A pass gains if it brings the gap to this share of what it was.
_PASS_GAIN = 0.7
# As shares of the allowed gap: the rise of the bound that is worth more rounds, and a relaxation that is near enough.
_BOUND_GAIN, _NEAR = 0.1, 0.2
# Rethinking is worth this share of the allowed gap, to the community and by its size to a building.
_RETHINK_GAIN, _FRUITLESS_RETHINKS = 0.02, 2
# Stores that run both ways for this share of the community's size keep stirring the prices, in step with the penalties.
# So in each round without gain those fade by the factor, down to the least.
_MUCH_OVERLAP, _SOFTNESS_FADE, _LEAST_SOFTNESS = 6e-3, 0.85, 0.08
# Separating ends when this share of the overlap is left.
_OVERLAP_LEFT = 0.01
# So many corrections of a network's limits renew a stage's patience.
_PATIENT_CORRECTIONS = 20


def relax(search: Search, patience: int, hasty: bool = False) -> None:
    """Rounds in which stores and meters may run both ways. They give the bound.

    If `hasty`, and their plans will need rounding anyway, they end as soon as the bound stops rising.
    """
    search.set_directions(None)
    _converge(search, "relax", patience, hasty)


def fix(search: Search, patience: int, threshold: float = 0.0, gather: bool = False) -> None:
    """Rounds in fixed directions. The higher the threshold, the sooner a step that runs both ways discharges."""
    if not search.certificate.done:
        search.set_directions(FixDirections(threshold, gather))
        _converge(search, "fixed", patience)


def separate(search: Search, most_rounds: int, least_overlap: float = _MUCH_OVERLAP) -> None:
    """Rounds under a rising price on running both ways: as one store picks its direction, others make up for it."""
    first = search.overlap
    if search.certificate.done or first < least_overlap:
        return
    search.steer(0.0)
    for number in rounds(search, "separate"):
        if number >= most_rounds or search.overlap < _OVERLAP_LEFT * first:
            break
        search.runtime.tell(PriceOverlap(search.scale * (number / most_rounds) ** 2))
    search.runtime.tell(PriceOverlap(0.0))


def alternate(search: Search, patience: int, thresholds: tuple[float, ...]) -> None:
    """Relaxes and fixes, with twice the patience each time, while a pass gains."""
    for number, threshold in enumerate(cycle(thresholds)):
        before = search.certificate.gap
        relax(search, patience * 2**number)
        if not search.looks_impossible:
            fix(search, patience * 2**number, threshold)
        if search.certificate.done or not search.certificate.gap < _PASS_GAIN * before:
            return


def rethink(search: Search, patience: int, frictions: tuple[float, ...]) -> None:
    """All stores at once against the best bound's prices, then rounds in the directions that come of it."""

    def move(friction: float) -> None:
        least_gain = _RETHINK_GAIN * search.allowed_excess / search.reach.size_kw
        request = Rethink(*search.best_prices, friction * search.scale, least_gain, search.best_bus_price)
        search.offer_plans(search.runtime.total(request))
        record(search, "rethink")

    move_and_fix(search, (partial(move, each) for each in frictions), patience, _FRUITLESS_RETHINKS, _RETHINK_GAIN)


def move_and_fix(
    search: Search, moves: Iterable[Callable[[], None]], patience: int, most_fruitless: int, gain: float = 0.1
) -> None:
    """Each move changes the candidates, and rounds follow in their directions; until too many in a row gain nothing."""
    fruitless = 0
    for move in moves:
        if search.certificate.done or fruitless >= most_fruitless:
            return
        before = search.certificate.cost
        move()
        fix(search, patience)
        fruitless = 0 if gained(search, before, gain) else fruitless + 1


def _converge(search: Search, stage: str, patience: int, hasty: bool = False) -> None:
    """Rounds while they gain. Invalid candidates are repaired now and then, if that could give a better plan.

    Relaxed candidates that run below a minimum power are far from valid, and are left for rounding instead.
    """
    certificate, waiting, bounds = search.certificate, Patience(patience), []
    repairs, softness = search.fixed or search.reach.switched < 0.5, 1.0
    search.steer(0.0)
    corrections = corrections_of(search.problem)
    for number in rounds(search, stage):
        if corrections != (corrections := corrections_of(search.problem)) and corrections <= _PATIENT_CORRECTIONS:
            waiting = Patience(patience)
            continue
        waiting.watch(gap := search.estimated_gap)
        if waiting.idle and search.overlap > _MUCH_OVERLAP:
            search.steer(0.0, softness := max(softness * _SOFTNESS_FADE, _LEAST_SOFTNESS))
        if repairs and gap < certificate.target_gap and not certificate.done and waiting.allows_repair(number):
            _repair(search)
        bounds.append(certificate.lower_bound)
        rising = bounds[-1] > bounds[max(number - patience - 1, 0)] + _BOUND_GAIN * search.allowed_excess
        if waiting.spent and (search.looks_impossible or not rising):
            break
        if not repairs and gap < _NEAR * certificate.target_gap:
            break
        if hasty and not rising and _must_round(search):
            break
    if repairs and search.latest.cost < certificate.cost and (certificate.cost == inf or not certificate.done):
        _repair(search)


def _must_round(search: Search) -> bool:
    """Whether the prices have balanced a relaxed plan that has two-sided meters or minimum powers."""
    is_balanced = search.imbalance < _NEAR * search.certificate.target_gap
    return is_balanced and (search.problem.trading or search.reach.switched > 0.5)


def _repair(search: Search) -> None:
    if search.latest.invalid:
        search.offer_plans(search.runtime.total(Repair()))
        search.certificate.amend()


def gained(search: Search, cost_before: float, share: float = 0.1) -> bool:
    return search.certificate.cost < cost_before - share * search.allowed_excess
