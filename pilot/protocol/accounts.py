"""Billing from sums. The coordinator turns the pool's loads into rates, and each member prices its own meter."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from commonwatt.community.matching import ByStep, Matching, TariffGroups, Totals
from commonwatt.community.member import Member
from commonwatt.community.parameters import Parameters
from commonwatt.community.settlement import Pricing
from commonwatt.community.settlement.bills import bill, saving_before_transfer, with_every_line
from commonwatt.community.settlement.guarantee import Transfers
from commonwatt.community.settlement.rules import PRICES, PriceBasis
from commonwatt.community.spec import Array
from commonwatt.local_solvers.dispatch import Sums
from commonwatt.local_solvers.programs.effort import Effort
from commonwatt.local_solvers.requests import ClosingRequest
from commonwatt.pilot.protocol.messages import Ending, Numbers, Prices, Rates

_PRICE_DIGITS = 12


class AloneCosts(Sums):
    """What the stand-alone plans cost before the feeder's charges, and the loads that those are split by."""

    cost: float
    import_kw: ByStep
    export_kw: ByStep


class Savings(Sums):
    """Against going alone."""

    losses: float
    gains: float

    @classmethod
    def of(cls, accounts: pd.DataFrame) -> "Savings":
        transfers = Transfers.of(saving_before_transfer(accounts), 0.0)
        return cls(transfers.losses, transfers.gains)


class SumAloneCosts(ClosingRequest[AloneCosts]):
    """As `PlanAlone`, but shows less of the plans."""

    effort: Effort


class DrawUpAccount(ClosingRequest[Savings]):
    """A member prices its incumbent at the rates that come with this request, and keeps the bill to itself."""


def with_plain_prices(member: Member) -> Member:
    """Without the last digits, in which one tariff differs by how it was written, as 0.3 does from 0.1 + 0.2."""

    def plain(prices: Array) -> Array:
        size = int(np.floor(np.log10(np.abs(prices).max() or 1.0)))
        return np.asarray(prices.round(_PRICE_DIGITS - size) + 0.0)

    return replace(member, import_price=plain(member.import_price), export_price=plain(member.export_price))


def tariff_digests(tariffs: TariffGroups) -> list[bytes]:
    pairs = zip(tariffs.import_price, tariffs.export_price, strict=True)
    return [Prices(import_price=Numbers.of(buy), export_price=Numbers.of(sell)).digest() for buy, sell in pairs]


def rates_of(pricing: Pricing) -> tuple[Rates, ...]:
    """For each tariff."""
    assert pricing.shadow_price is not None, "only a plan that shares has rates"
    return tuple(
        Rates(
            tariff=tariff,
            shadow_price=Numbers.of(pricing.shadow_price),
            buy_price=Numbers.of(pricing.buy_price),
            sell_price=Numbers.of(pricing.sell_price),
            bought=Numbers.of(pricing.matching.bought[row]),
            sold=Numbers.of(pricing.matching.sold[row]),
            peak_rate=Numbers.of(pricing.peak_rate),
            alone_peak_rate=_numbers(pricing.alone_peak_rate),
            co2_rate=_numbers(pricing.co2_rate),
            alone_co2_rate=_numbers(pricing.alone_co2_rate if pricing.co2_price else None),
        )
        for row, tariff in enumerate(tariff_digests(pricing.totals.tariffs))
    )


def _numbers(values: Array | None) -> Numbers | None:
    return None if values is None else Numbers.of(values)


def own_pricing(params: Parameters, tariff: TariffGroups, rates: Rates | None) -> Pricing:
    """Prices one member's meter, and holds no sum. Without `rates`, it shares nothing."""
    steps, dt = params.horizon.steps, params.horizon.dt
    none, unknown = np.zeros(steps), np.full(steps, np.nan)
    totals = Totals(tariff, unknown[None], unknown[None], unknown, unknown)
    if rates is None:
        matching, retail = Matching(none[None], none[None], *[none] * 4), (tariff.import_price, tariff.export_price)
        return Pricing(totals, matching, False, dt, params.fee, None, retail[0][0], retail[1][0], none, None)
    if [rates.tariff] != tariff_digests(tariff):
        raise ValueError("the rates are for another tariff")
    series = {name: values.array(steps) for name, values in rates if isinstance(values, Numbers)}
    matching = Matching(series.pop("bought")[None], series.pop("sold")[None], *[unknown] * 4)
    keys = {"alone_peak_rate": None, "co2_price": params.co2_price, **series}
    return Pricing(totals, matching, True, dt, params.fee, **keys)  # type: ignore[arg-type]


def require_rule(params: Parameters, tariffs: TariffGroups, pricing: Pricing) -> None:
    """Raises ValueError unless some loads on the pool's `tariffs` would give these prices under the agreed rule."""
    buy, sell, fee, matching = pricing.buy_price, pricing.sell_price, params.fee, pricing.matching
    shares = np.array([matching.bought, matching.sold])
    if shares.min() < 0 or shares.max() > 1 or pricing.peak_rate.min() < 0:
        raise ValueError("a shared part or a peak rate is out of range")
    if pricing.peak_rate.any() and not params.peak_price:
        raise ValueError("the rates hold a peak charge, and the terms none")
    _require_co2_rates(params, pricing)
    slack, follows = 1e-9 * np.abs([tariffs.import_price, tariffs.export_price]).max(), np.zeros(len(fee), np.bool_)
    if params.rule in ("shadow_price", "supply_demand_ratio"):
        low, high = tariffs.export_price.min(axis=0), tariffs.price_range(fee)[1]
        high = np.maximum(high, tariffs.export_price.max(axis=0))
        follows = (np.abs(buy - fee - sell) <= slack) & (low - slack <= sell) & (sell <= high + slack)
    else:
        for import_price in np.unique(tariffs.import_price, axis=0):
            for export_price in np.unique(tariffs.export_price, axis=0):
                # The surplus's share that would give this selling price.
                span = import_price - fee - export_price
                share = np.divide(import_price - fee - sell, span, out=0 * span, where=span != 0).clip(0.0, 1.0)
                totals = replace(pricing.totals, base_surplus_kw=share, base_deficit_kw=1 - share)
                due = PRICES[params.rule](PriceBasis(import_price, export_price, fee, totals, None))
                follows |= np.abs(np.subtract(due, [buy, sell])).max(axis=0) <= slack
    if not follows.all():
        moment = params.horizon.time_at(int(follows.argmin()))
        raise ValueError(f"the prices at {moment:%Y-%m-%d %H:%M} do not follow the rule {params.rule}")


def _require_co2_rates(params: Parameters, pricing: Pricing) -> None:
    """No member answers for more than its own import emits."""
    if (pricing.co2_rate is None) != (params.co2_kg_per_kwh is None):
        raise ValueError("only one of the rates and the terms counts emissions")
    most_kg = (1 + 1e-9) * params.emitted_kg(np.ones(params.horizon.steps))
    for rate in (pricing.co2_rate, pricing.alone_co2_rate):
        if rate is not None and ((rate < 0) | (rate > most_kg)).any():
            raise ValueError("a rate of emissions is below zero, or above what the grid's own power emits")


def transfer_shares(transfers: Transfers | None) -> Sequence[float]:
    """The share of each gain that is levied, and of each loss that is refunded."""
    return (0.0, 0.0) if transfers is None else np.abs(transfers.transfer(np.array([1.0, -1.0]))).clip(0, 1).tolist()


def own_bill(accounts: pd.DataFrame, ending: Ending | None) -> pd.DataFrame:
    """Without an `ending` in which it shares, a member has no transfer."""
    bills = bill(accounts := with_every_line(accounts), None)
    if ending is None:
        return bills
    saving = saving_before_transfer(accounts)
    transfer = np.where(saving > 0, ending.levied, ending.refunded) * saving + 0.0
    return bills.assign(transfer=transfer, cost=bills["cost"] + transfer, saving=bills["saving"] - transfer)
