"""The five prices of the market, the grid's incentive among them."""

import numpy as np
from scipy.special import expit

from commonwatt.community.errors import InputError
from commonwatt.community.horizon import Horizon
from commonwatt.community.series import resolve
from commonwatt.community.spec import Array, Frozen, Mask
from commonwatt.community.time_of_use import TimeOfUse
from commonwatt.markets.notes import warn
from commonwatt.markets.parking_lot.scenario import Incentive, Scenario


class StepPrices(Frozen):
    """Per kWh. `incentive` is what the grid pays cars."""

    grid_buy: Array
    grid_sell: Array
    internal_buy: Array
    internal_sell: Array
    incentive: Array


def prices_of(scenario: Scenario) -> StepPrices:
    horizon = scenario.horizon
    given = {
        key: resolve(series, horizon, "price", f"prices.{key}") for key, series in scenario.prices if series is not None
    }
    buy, sell = given["grid_buy"], given["grid_sell"]
    internal_buy = given.get("internal_buy", given.get("internal_sell", (buy + sell) / 2))
    internal_sell = given.get("internal_sell", internal_buy)
    if (subsidised := internal_sell > internal_buy).any():
        raise InputError(
            f"prices.internal_sell is above internal_buy at {_first(horizon, subsidised)}, "
            "so a seller would get more than the buyer pays; lower it"
        )
    outside = (internal_buy > np.maximum(buy, sell)) | (internal_sell < np.minimum(buy, sell))
    if outside.any():
        warn(f"prices: the internal prices leave the range of the grid's, first at {_first(horizon, outside)}")
    share = 0.0 if scenario.incentive is None else _buy_share(scenario.incentive, horizon)
    return StepPrices(buy, sell, internal_buy, internal_sell, sell + share * (buy - sell))


def _buy_share(incentive: Incentive, horizon: Horizon) -> Array:
    """The weight of the buying price in the incentive: the sigmoid of the demand's z-score at the peak, else 0."""
    demand_kw = resolve(incentive.grid_demand, horizon, "power", "incentive.grid_demand")
    score = (demand_kw - demand_kw.mean()) / demand_kw.std() if np.ptp(demand_kw) > 0 else np.zeros(horizon.steps)
    if incentive.peak_hours is None:
        peak = np.greater(demand_kw, incentive.peak_above_kw or 0.0) * 1.0
    else:
        band = {"price": 1.0} | {key: f"{minute // 60}:{minute % 60:02}" for key, minute in incentive.peak_hours}
        peak = TimeOfUse.model_validate({"bands": [band], "default": 0.0}).on(horizon, "plain")
    if not peak.any():
        warn(f"incentive: no step is in the peak (grid_demand reaches {demand_kw.max():g} kW), so none is paid")
    return np.asarray(peak * expit(score))


def _first(horizon: Horizon, steps: Mask) -> str:
    return f"{horizon.time_at(int(steps.argmax())):%Y-%m-%d %H:%M}"
