"""Each rule's internal prices: what a buyer pays, fee included, and what a seller gets per shared kWh."""

from collections.abc import Callable

import numpy as np

from commonwatt.community.errors import InputError
from commonwatt.community.matching import Matching, Totals
from commonwatt.community.parameters import Rule
from commonwatt.community.spec import Array, Frozen, Mask

# A tariff with less than this share of a step's power sets no price: that is a solver's rounding.
_DUST = 1e-6


class PriceBasis(Frozen):
    """What a rule may look at. The retail prices are those of the last buyer and seller served."""

    import_price: Array
    export_price: Array
    fee: Array
    totals: Totals
    shadow_price: Array | None

    @classmethod
    def of(cls, totals: Totals, matching: Matching, fee: Array, shadow_price: Array | None) -> "PriceBasis":
        tariffs = totals.tariffs
        dust_kw = _DUST * (totals.deficit_kw + totals.surplus_kw).sum(axis=0)
        import_price = -_marginal(-tariffs.import_price, totals.deficit_kw, matching.bought, dust_kw)
        export_price = _marginal(tariffs.export_price, totals.surplus_kw, matching.sold, dust_kw)
        return cls(import_price, export_price, fee, totals, shadow_price)


def _marginal(rank: Array, offered_kw: Array, served: Array, dust_kw: Array) -> Array:
    """The highest rank that trades; where none does, the first in line."""

    def highest(values: Array, among: Mask) -> Array:
        return np.asarray(np.where(among, values, -np.inf).max(axis=0))

    last_served, first_waiting = highest(rank, offered_kw * served > dust_kw), -highest(-rank, offered_kw > dust_kw)
    idle = np.where(np.isfinite(first_waiting), first_waiting, rank.min(axis=0))
    return np.where(np.isfinite(last_served), last_served, idle)


def _ratio(part: Array, whole: Array, undefined: float) -> Array:
    return np.divide(part, whole, out=np.full_like(whole, undefined), where=whole > 0)


def mid_market(basis: PriceBasis) -> tuple[Array, Array]:
    sell = (basis.import_price + basis.export_price - basis.fee) / 2
    return sell + basis.fee, sell


def surplus_ratio(basis: PriceBasis) -> tuple[Array, Array]:
    """Moura et al.: both prices fall as the surplus before flexibility grows. The operator keeps a spread."""
    surplus_kw, deficit_kw = basis.totals.base_surplus_kw, basis.totals.base_deficit_kw
    share = _ratio(surplus_kw, surplus_kw + deficit_kw, undefined=0.5)
    sell = (1 - share) * (basis.import_price - basis.fee) + share * basis.export_price
    return basis.import_price + share * (basis.fee + sell - basis.import_price), sell


def shadow_price(basis: PriceBasis) -> tuple[Array, Array]:
    if basis.shadow_price is None or not np.isfinite(basis.shadow_price).all():
        raise InputError("sharing.rule: this plan has no shadow price; choose another rule, such as mid_market")
    return basis.shadow_price + basis.fee, basis.shadow_price


def supply_demand_ratio(basis: PriceBasis) -> tuple[Array, Array]:
    """The price falls along a hyperbola, from the import price with no supply to the export price with enough."""
    ratio = np.minimum(_ratio(basis.totals.surplus_kw.sum(axis=0), basis.totals.deficit_kw.sum(axis=0), 1.0), 1.0)
    high, low = basis.import_price - basis.fee, basis.export_price
    # The hyperbola flattens onto the export price as that nears zero, and has a pole below; it stays flat there.
    sell = np.divide(high * low, (high - low) * ratio + low, out=low.copy(), where=(low > 0) & (high > low))
    return sell + basis.fee, sell


# Shapley bills start from mid-market prices, and a line of their own makes up the difference.
PRICES: dict[Rule, Callable[[PriceBasis], tuple[Array, Array]]] = {
    "mid_market": mid_market,
    "surplus_ratio": surplus_ratio,
    "shadow_price": shadow_price,
    "supply_demand_ratio": supply_demand_ratio,
    "shapley": mid_market,
    "contribution": mid_market,
}
