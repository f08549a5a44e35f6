"""The public side of a settlement: prices from sums alone, with which each member can price its own meter."""

import numpy as np

from commonwatt.community.matching import Matching, Totals, match
from commonwatt.community.parameters import Parameters
from commonwatt.community.settlement.rules import PRICES, PriceBasis
from commonwatt.community.spec import Array, Frozen, Indices

# A good plan flattens its peak, so every step within this share of the highest counts, the nearer the more.
PEAK_BAND = 0.01


class Pricing(Frozen):
    """Prices per step. The peak rates are per kW that a member imports in that step."""

    totals: Totals
    matching: Matching
    sharing: bool
    dt: float
    fee: Array
    shadow_price: Array | None
    buy_price: Array
    sell_price: Array
    peak_rate: Array
    alone_peak_rate: Array | None
    # The kg that each kW of a member's import emits in a step, if emissions are counted, and their price.
    co2_rate: Array | None = None
    alone_co2_rate: Array | None = None
    co2_price: float = 0.0

    @property
    def margin(self) -> float:
        """What the spread between the two prices leaves the operator, before any transfer."""
        return self.dt * float((self.buy_price - (self.sell_price + self.fee)) @ self.matching.shared_kw)

    def meter_kw(self, tariff: Indices | tuple[Indices, Indices], net_kw: Array) -> dict[str, Array]:
        """The four meter flows, from each member's row of the tariff groups and its net load.

        For single steps, `tariff` is a pair: those rows, and the steps.
        """
        deficit, surplus = np.maximum(net_kw, 0.0), np.maximum(-net_kw, 0.0)
        bought, sold = deficit * self.matching.bought[tariff], surplus * self.matching.sold[tariff]
        return {
            "grid_import_kw": deficit - bought,
            "grid_export_kw": surplus - sold,
            "community_import_kw": bought,
            "community_export_kw": sold,
        }

    def meter_lines(self, tariff: Indices, meter_kw: dict[str, Array]) -> dict[str, Array]:
        """The lines of each member's bill that its meter decides, and the energy behind them."""
        tariffs, import_kw = self.totals.tariffs, meter_kw["grid_import_kw"] + meter_kw["community_import_kw"]
        emitted_kg = np.zeros(len(import_kw)) if self.co2_rate is None else peak_share(self.co2_rate, import_kw)

        def priced(flow: str, price: Array) -> Array:
            return np.asarray(self.dt * (meter_kw[flow] * price).sum(axis=1))

        return {
            "grid_purchases": priced("grid_import_kw", tariffs.import_price[tariff]),
            "grid_sales": priced("grid_export_kw", -tariffs.export_price[tariff]),
            "community_purchases": priced("community_import_kw", self.buy_price - self.fee),
            "community_sales": priced("community_export_kw", -self.sell_price),
            "fees": priced("community_import_kw", self.fee),
            "peak": peak_share(self.peak_rate, import_kw),
            "co2": self.co2_price * emitted_kg,
            **({} if self.co2_rate is None else {"co2_kg": emitted_kg}),
            **{f"{flow}h": self.dt * power.sum(axis=1) for flow, power in meter_kw.items()},
        }


def price_plan(
    params: Parameters, totals: Totals, shadow_price: Array | None, sharing: bool, alone: Totals | None = None
) -> Pricing:
    """Prices a plan. `shadow_price` is the seller's; `alone` holds the sums of the members' stand-alone plans."""
    matching = match(totals.tariffs, params.fee if sharing else None, totals.deficit_kw, totals.surplus_kw)
    basis = PriceBasis.of(totals, matching, params.fee, shadow_price)
    buy_price, sell_price = PRICES[params.rule](basis) if sharing else (basis.import_price, basis.export_price)
    return Pricing(
        totals,
        matching,
        sharing,
        params.horizon.dt,
        params.fee,
        shadow_price,
        buy_price,
        sell_price,
        _peak_rate(params, totals),
        None if alone is None else _peak_rate(params, alone),
        co2_rate(params, totals),
        None if alone is None else co2_rate(params, alone),
        params.co2_price,
    )


def peak_share(peak_rate: Array, net_kw: Array) -> Array:
    """Each member's part of the peak charge or of the emissions, from a row of net loads per member."""
    return np.asarray((np.maximum(net_kw, 0.0) * peak_rate).sum(axis=-1))


def emissions(params: Parameters, feeder_kw: Array) -> dict[str, float]:
    """A summary's key for them, if the scenario counts them."""
    return {} if params.co2_kg_per_kwh is None else {"co2_kg": float(params.emitted_kg(feeder_kw).sum())}


def co2_rate(params: Parameters, totals: Totals) -> Array | None:
    """A step's emissions fall on the members that import then, in proportion to their import."""
    if params.co2_kg_per_kwh is None:
        return None
    deficit_kw = totals.deficit_kw.sum(axis=0)
    return params.emitted_kg(totals.feeder_kw) / np.where(deficit_kw > 0, deficit_kw, np.inf)


def _peak_rate(params: Parameters, totals: Totals) -> Array:
    feeder_kw = totals.feeder_kw
    if not (charge := params.peak_charge(feeder_kw)):
        return np.zeros_like(feeder_kw)
    weight = np.maximum(feeder_kw - (1 - PEAK_BAND) * feeder_kw.max(), 0.0)
    return np.asarray(charge * weight / (weight @ totals.deficit_kw.sum(axis=0)))
