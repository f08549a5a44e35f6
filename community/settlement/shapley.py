"""Shapley values of the game in which a coalition shares among itself, on the planned net loads.

A coalition is worth what merit-order matching saves it against the retailers, after fees. That is the area
between its demand and supply curves: a sum, over steps and price bands, of `width * min(demand, supply)`.
"""

from collections.abc import Iterator
from itertools import pairwise
from math import comb

import numpy as np

from commonwatt.community.matching import TariffGroups
from commonwatt.community.spec import Array, Frozen, Indices

EXACT_MEMBERS = 14
# Sampled orders come in pairs, one the reverse of the other; fewer are drawn as the community grows.
_FEWEST_PAIRS, _MOST_PAIRS, _SAMPLED_CELLS = 16, 1000, 3e7
_BLOCK_STEPS = 128


class Game(Frozen):
    """`net_kwh` has a row per member, and `tariff` each member's row of `tariffs`."""

    net_kwh: Array
    tariff: Indices
    tariffs: TariffGroups
    fee: Array

    def bands(self) -> Iterator[tuple[Array, Array, Array]]:
        """Blocks of price bands in which trade is possible: their widths, and each member's demand and supply."""
        for first in range(0, len(self.fee), _BLOCK_STEPS):
            steps = slice(first, first + _BLOCK_STEPS)
            bid, ask = self.tariffs.import_price[:, steps] - self.fee[steps], self.tariffs.export_price[:, steps]
            deficit, surplus = np.maximum(self.net_kwh[:, steps], 0.0), np.maximum(-self.net_kwh[:, steps], 0.0)
            for low, high in pairwise(np.sort(np.vstack([bid, ask]), axis=0)):
                if (high > low).any():
                    demand, supply = deficit * (bid >= high)[self.tariff], surplus * (ask <= low)[self.tariff]
                    if (live := (high > low) & demand.any(axis=0) & supply.any(axis=0)).any():
                        yield (high - low)[live], demand[:, live], supply[:, live]


def shapley_values(game: Game) -> tuple[Array, Array]:
    """Each member's share of the saving, and its standard error (zero where the value is exact)."""
    members = len(game.net_kwh)
    if members <= EXACT_MEMBERS:
        return _exact(game), np.zeros(members)
    samples = _sampled(game)
    # Identical members have one true value, so they share their samples.
    kind = np.unique(np.column_stack([game.tariff, game.net_kwh + 0.0]), axis=0, return_inverse=True)[1]
    averaged = np.array([np.bincount(kind, sample) for sample in samples]) / np.bincount(kind)
    return averaged.mean(axis=0)[kind], averaged.std(axis=0, ddof=1)[kind] / np.sqrt(len(averaged))


def _exact(game: Game) -> Array:
    members = len(game.net_kwh)
    coalitions = np.arange(2**members)
    inside = (coalitions[:, None] >> np.arange(members)) & 1
    worth = np.zeros(len(coalitions))
    for width, demand, supply in game.bands():
        worth += np.minimum(inside @ demand, inside @ supply) @ width
    chance = np.array([1 / (members * comb(members - 1, size)) for size in range(members)])
    values = np.zeros(members)
    for member in range(members):
        others = coalitions[inside[:, member] == 0]
        values[member] = chance[inside[others].sum(axis=1)] @ (worth[others + (1 << member)] - worth[others])
    return values


def _sampled(game: Game) -> Array:
    """A row per pair of orders: what each member adds on joining. Every row sums to the whole saving."""
    members = len(game.net_kwh)
    cells = sum(demand.size for _, demand, _ in game.bands())
    pairs = int(np.clip(_SAMPLED_CELLS / max(cells, 1), _FEWEST_PAIRS, _MOST_PAIRS))
    orders = np.random.default_rng(0).permuted(np.tile(np.arange(members), (pairs, 1)), axis=1)
    added = np.zeros((pairs, members))
    for width, demand, supply in game.bands():
        for row, order in zip(added, orders, strict=True):
            wanted, offered = demand[order].cumsum(axis=0), supply[order].cumsum(axis=0)
            first_ones = np.minimum(wanted, offered) @ width
            last_ones = np.minimum(wanted[-1] - wanted, offered[-1] - offered) @ width
            row[order] += (np.diff(first_ones, prepend=0.0) - np.diff(last_ones, prepend=first_ones[-1])) / 2
    return added
