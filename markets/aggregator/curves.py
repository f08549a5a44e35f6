"""Step bid curves. A curve is a stack of blocks, so purchases fall and sales rise with the price."""

from collections.abc import Sequence

import numpy as np

from commonwatt.community.spec import Array, Frozen, Mask
from commonwatt.markets.aggregator.prices import Prices
from commonwatt.markets.aggregator.scenario import Markets, Venue

MARKETS = ("day_ahead", "intraday", "balancing")


class Curve(Frozen):
    """One side of one market. `limits` is each block's price, by step and block, rising along the blocks.

    A block buys at any price below its limit, and sells at its limit or above. Balancing buys only while
    the system regulates down, and sells only while it regulates up.
    """

    market: str
    side: str
    limits: Array
    max_kw: Array
    markup: float = 0.0

    @property
    def sign(self) -> float:
        """Buying adds to what the fleet must draw."""
        return 1.0 if self.side == "buy" else -1.0

    def price(self, prices: Prices) -> Array:
        return _price_and_open(self.market, self.side, prices)[0] + self.markup

    def accepted(self, prices: Prices) -> Mask:
        """By scenario, step and block."""
        price, open_ = _price_and_open(self.market, self.side, prices)
        below = (price + self.markup)[:, :, None] < self.limits
        return open_[:, :, None] & (below if self.side == "buy" else ~below)

    def usable(self, prices: Prices) -> Mask:
        """The blocks that clear in some scenario; of several that clear in the same ones, the readiest."""
        cleared = self.accepted(prices).sum(axis=0)
        beyond_readier = np.diff(cleared, append=np.inf) if self.side == "buy" else np.diff(cleared, prepend=np.inf)
        usable: Mask = (cleared > 0) & (beyond_readier != 0)
        return usable

    def cleared_kw(self, volumes_kw: Array, prices: Prices) -> Array:
        """The position taken in each scenario and step; a purchase is positive."""
        position: Array = self.sign * (self.accepted(prices) * volumes_kw).sum(axis=2)
        return position


def _price_and_open(market: str, side: str, prices: Prices) -> tuple[Array, Mask]:
    if market == "balancing":
        price = prices.down if side == "buy" else prices.up
        return price, price != prices.day_ahead
    return getattr(prices, market), np.ones(prices.day_ahead.shape, bool)


def bid_curves(
    markets: Markets, names: Sequence[str], prices: Prices, probability: Array, most_kw: Array
) -> list[Curve]:
    """A buy and a sell curve for each of the named markets that the user trades in.

    `most_kw` caps buying and selling, by step. With speculation it is only the default for a market's `max_kw`.
    """
    curves = []
    for name in names:
        venue: Venue | None = getattr(markets, name)
        if venue is None or venue.max_kw == 0:
            continue
        for side, able_kw in zip(("buy", "sell"), most_kw, strict=True):
            price, open_ = _price_and_open(name, side, prices)
            markup = getattr(venue, "spread", 0.0) / (2 if side == "buy" else -2)
            # The outermost block takes any price, so its limit must lie beyond every scenario's.
            reach = 2 * (np.abs(price).max() + abs(markup))
            floor = markets.price_floor if (price + markup).min() >= markets.price_floor else -reach
            cap = markets.price_cap if (price + markup).max() < markets.price_cap else reach + 1e-6
            if venue.levels is None:
                steps = _equally_likely_limits(price, open_ * probability[:, None], markets.curve_steps) + markup
            else:
                steps = np.tile(np.unique(venue.levels), (price.shape[1], 1))
            ends = ((0, 0), (0, 1) if side == "buy" else (1, 0))
            limits = np.pad(np.clip(steps, floor, cap), ends, constant_values=(floor, cap))
            max_kw = able_kw if venue.max_kw is None else np.full(len(able_kw), venue.max_kw)
            curves.append(
                Curve(name, side, limits, max_kw if markets.speculation else np.minimum(max_kw, able_kw), markup)
            )
    return curves


def _equally_likely_limits(price: Array, weight: Array, parts: int) -> Array:
    """For each step, the prices that cut the scenarios into parts of about equal probability; inf for none."""
    steps = np.full((price.shape[1], parts - 1), np.inf)
    for t, (prices, weights) in enumerate(zip(price.T, weight.T, strict=True)):
        values, places = np.unique(prices[weights > 0], return_inverse=True)
        if len(values) > 1:
            below = np.bincount(places, weights[weights > 0]).cumsum()[:-1] / weights.sum()
            cuts = np.unique(np.abs(below - np.arange(1, parts)[:, None] / parts).argmin(axis=1))
            steps[t, : len(cuts)] = (values[cuts] + values[cuts + 1]) / 2
    return steps


def uncrossed(curves: Sequence[Curve], volumes_kw: Sequence[Array]) -> list[Array]:
    """The same net positions without ever buying and selling at one price, which exchanges forbid."""
    tidy = [np.maximum(volumes, 0.0) for volumes in volumes_kw]
    for k in range(0, len(curves), 2):
        buy, sell = curves[k : k + 2]
        if buy.market != "balancing" and not buy.markup and np.allclose(buy.limits[:, :-1], sell.limits[:, 1:]):
            net_kw = tidy[k][:, ::-1].cumsum(axis=1)[:, ::-1] - tidy[k + 1].cumsum(axis=1)
            tidy[k] = -np.diff(np.maximum(net_kw, 0.0), append=0.0)
            tidy[k + 1] = np.diff(np.maximum(-net_kw, 0.0), prepend=0.0)
    return [np.where(volumes > 1e-9, volumes, 0.0) for volumes in tidy]
