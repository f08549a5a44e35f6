"""Turns powers by step into the few, rounded periods that a charger takes, and keeps their energy."""

from collections.abc import Sequence
from itertools import groupby, pairwise
from math import ceil, floor
from typing import NamedTuple

# Where rounding leaves more than this share of a stay's energy, one more period makes up for it.
ROUNDING_SHARE = 0.005


class Period(NamedTuple):
    """`level` is in the smallest amount that a message can state, and negative for discharging."""

    seconds: int
    level: float


def fitted(periods: Sequence[Period], most: int, least_level: float) -> tuple[list[Period], bool] | None:
    """At most `most` periods of whole levels, and whether unequal ones had to be averaged. None if no such exist.

    A charger stops below `least_level`, so a lower one runs at that level for a part of its period.
    """
    plan, is_averaged, coarse = _joined(periods), False, None
    while True:
        found = _rounded(_at_least(plan, ceil(least_level - 1e-6)))
        if len(finer := _made_up(found, _energy(plan) - _energy(found), least_level)) <= most:
            return finer, is_averaged
        if coarse is None and len(found) <= most:
            coarse = found, is_averaged
        # Averaging charging with discharging would lose track of what the battery holds.
        costs = {
            at: _averaging_cost(*pair) for at, pair in enumerate(pairwise(plan)) if pair[0].level * pair[1].level >= 0
        }
        if not costs:
            return coarse
        at = min(costs, key=costs.__getitem__)
        plan, is_averaged = [*plan[:at], _mean(plan[at : at + 2]), *plan[at + 2 :]], True


def _energy(periods: Sequence[Period]) -> float:
    return sum(period.seconds * period.level for period in periods)


def _mean(periods: Sequence[Period]) -> Period:
    seconds = sum(period.seconds for period in periods)
    return Period(seconds, _energy(periods) / seconds)


def _joined(periods: Sequence[Period]) -> list[Period]:
    """Neighbours that round to the same level become one."""
    lasting = (period for period in periods if period.seconds > 0)
    return [_mean(list(equal)) for _, equal in groupby(lasting, lambda period: round(period.level))]


def _averaging_cost(early: Period, late: Period) -> float:
    """The squared error that their mean adds."""
    return early.seconds * late.seconds / (early.seconds + late.seconds) * (early.level - late.level) ** 2


def _at_least(periods: Sequence[Period], least_level: int) -> list[Period]:
    found = []
    for period in periods:
        if 0 < period.level < least_level - 1:
            running = round(period.seconds * period.level / least_level)
            found += [Period(running, least_level), Period(period.seconds - running, 0.0)]
        else:
            found.append(Period(period.seconds, max(period.level, least_level) if period.level > 0 else period.level))
    return _joined(found)


def _rounded(periods: Sequence[Period]) -> list[Period]:
    """Each goes up or down, whichever keeps the energy so far nearer to the plan's. A pause stays a pause."""
    found, owed = [], 0.0
    for seconds, level in periods:
        whole = min(max(round(level + owed / seconds), floor(level)), ceil(level)) if round(level) else 0
        owed += seconds * (level - whole)
        found.append(Period(seconds, whole))
    return _joined(found)


def _made_up(periods: list[Period], owed: float, least_level: float) -> list[Period]:
    """With a part of the longest period of charging one level higher or lower."""
    change = 1 if owed > 0 else -1
    able = [at for at, period in enumerate(periods) if period.level > 0 and period.level + change >= least_level]
    if not able or abs(owed) <= ROUNDING_SHARE * sum(abs(each.level) * each.seconds for each in periods):
        return periods
    at = max(able, key=lambda at: periods[at].seconds)
    (seconds, level), moved = periods[at], min(round(abs(owed)), periods[at].seconds)
    return _joined([*periods[:at], Period(moved, level + change), Period(seconds - moved, level), *periods[at + 1 :]])
