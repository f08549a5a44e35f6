"""Shapley values of a game whose coalitions are costly to value: which to ask for, and what follows from them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import count, product
from math import comb, prod

import numpy as np

from commonwatt.community.errors import InputError
from commonwatt.community.spec import Array

# The kinds of its members, in rising order. Identical members are of one kind.
Coalition = tuple[int, ...]

EXACT_MEMBERS = 8
# Sampled orders come in pairs, one the reverse of the other; fewer are drawn as the community grows.
_FEWEST_PAIRS, _MOST_PAIRS = 8, 64
# Work is the members of all coalitions times the steps. A round on a short horizon is hardly quicker than on a day's.
_USUAL_WORK, _MOST_WORK, _LEAST_STEPS = 1e6, 3e6, 96


def most_members(steps: int) -> int:
    """The largest community whose coalitions can be planned on such a horizon."""

    def least_work(members: int) -> int:
        planned = members * 2 ** (members - 1) if members <= EXACT_MEMBERS else _FEWEST_PAIRS * members * (members - 1)
        return planned * max(steps, _LEAST_STEPS)

    return next(members for members in count(1) if least_work(members + 1) > _MOST_WORK)


def require_few_members(members: int, steps: int) -> None:
    if members > (most := most_members(steps)):
        shorter = "plan a shorter horizon, or " if members <= most_members(1) else ""
        raise InputError(
            f"sharing.rule: contribution plans each coalition anew, and takes at most {most} members over {steps:,} "
            f"steps, not {members:,}; {shorter}choose another rule, such as shapley or shadow_price"
        )


class CoalitionGame:
    """`kinds` numbers each member's kind from 0. The values depend on those numbers, not on the members' order."""

    def __init__(self, kinds: Sequence[int], steps: int) -> None:
        self._kinds, self._sizes, members = list(kinds), np.bincount(kinds), len(kinds)
        self._orders: list[list[int]] = []
        if members > EXACT_MEMBERS:
            pairs = int(np.clip(_USUAL_WORK / (members**2 * max(steps, _LEAST_STEPS)), _FEWEST_PAIRS, _MOST_PAIRS))
            drawn = np.random.default_rng(0).permuted(np.tile(np.sort(kinds), (pairs, 1)), axis=1).tolist()
            self._orders = [way for order in drawn for way in (order, order[::-1])]

    @property
    def is_sampled(self) -> bool:
        return bool(self._orders)

    @property
    def coalitions(self) -> list[Coalition]:
        """Those whose worth is needed, the largest first."""
        if self._orders:
            needed = {coalition for order in self._orders for coalition in _joining(order)}
        else:
            counts = product(*(range(size + 1) for size in self._sizes))
            needed = {tuple(kind for kind, taken in enumerate(each) for _ in range(taken)) for each in counts}
        return sorted(needed - {()}, key=lambda coalition: (-len(coalition), coalition))

    def values(self, worth: Mapping[Coalition, float]) -> tuple[Array, Array]:
        """Each member's value, and its standard error. The values add up to the worth of all members together."""
        known = {(): 0.0, **worth}
        by_kind, error = self._sampled(known) if self._orders else (self._exact(known), np.zeros(len(self._sizes)))
        return by_kind[self._kinds], error[self._kinds]

    def _exact(self, worth: Mapping[Coalition, float]) -> Array:
        members, added = len(self._kinds), np.zeros(len(self._sizes))
        for coalition in self.coalitions:
            taken = Counter(coalition)
            alike = prod(comb(self._sizes[kind], number) for kind, number in taken.items())
            chance = alike / (members * comb(members - 1, len(coalition) - 1))
            for kind, number in taken.items():
                last = coalition.index(kind)
                added[kind] += number * chance * (worth[coalition] - worth[coalition[:last] + coalition[last + 1 :]])
        return added / self._sizes

    def _sampled(self, worth: Mapping[Coalition, float]) -> tuple[Array, Array]:
        added = [np.bincount(order, np.diff([worth[each] for each in _joining(order)])) for order in self._orders]
        pairs = np.reshape(added, (-1, 2, len(self._sizes))).mean(axis=1) / self._sizes
        return pairs.mean(axis=0), pairs.std(axis=0, ddof=1) / np.sqrt(len(pairs))


def _joining(order: Sequence[int]) -> list[Coalition]:
    return [tuple(sorted(order[:joined])) for joined in range(len(order) + 1)]
