"""The public tables of a settlement, which with the flows and the bills are enough to settle again."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from commonwatt.community.errors import InputError, NoPlanError
from commonwatt.community.horizon import Horizon
from commonwatt.community.parameters import Parameters
from commonwatt.community.result import Result
from commonwatt.community.settlement.pricing import Pricing
from commonwatt.community.spec import Array, Indices

if TYPE_CHECKING:
    import pandas as pd

# The table, or its pieces.
Flows: TypeAlias = "pd.DataFrame | Iterable[pd.DataFrame]"
NET_LOAD_COLUMNS = ("time", "building", "net_kw")
_PLAN_TABLES = ("flows", "devices", "bills", "prices", "totals", "tariffs", "settlement")


def require_billed_plan(result: Result) -> None:
    """Refuses a result without a valid plan, or without the tables that its bills rest on."""
    summary = result.summary
    if "market" in summary:
        raise InputError(f"this is a result of the {summary['market']} market, which has no members' bills")
    if summary.get("status") not in ("optimal", "feasible") or summary.get("cost") is None:
        raise NoPlanError(f"this run found no plan (its status is {summary.get('status')}), so it has no bills")
    if missing := [name for name in _PLAN_TABLES if name not in result.tables]:
        raise InputError(f"the result has no {missing[0]} table; name a folder as solve wrote it, or solve again")


def public_tables(params: Parameters, pricing: Pricing) -> dict[str, "pd.DataFrame"]:
    import pandas as pd

    times, totals, tariffs = params.horizon.times, pricing.totals, pricing.totals.tariffs
    prices = {
        "time": times,
        "shadow_price": np.nan if pricing.shadow_price is None else pricing.shadow_price,
        "buy_price": pricing.buy_price,
        "sell_price": pricing.sell_price,
        "fee": params.fee,
    }
    sums = {
        "time": times,
        "feeder_kw": totals.feeder_kw,
        "shared_kw": pricing.matching.shared_kw,
        "base_deficit_kw": totals.base_deficit_kw,
        "base_surplus_kw": totals.base_surplus_kw,
        "import_limit_kw": np.where(np.isfinite(params.import_limit_kw), params.import_limit_kw, np.nan),
        "export_limit_kw": np.where(np.isfinite(params.export_limit_kw), params.export_limit_kw, np.nan),
    }
    retail = {
        "time": times[np.tile(np.arange(len(times)), len(tariffs))],
        "tariff": np.arange(len(tariffs)).repeat(len(times)),
        "import_price": tariffs.import_price.ravel(),
        "export_price": tariffs.export_price.ravel(),
    }
    rules = {
        "rule": [params.rule],
        "sharing": pricing.sharing,
        "no_one_worse_off": params.no_one_worse_off,
        "step_seconds": params.horizon.step_seconds,
        "peak_price": float(params.peak_price),
        "peak_so_far_kw": float(params.peak_so_far_kw),
    }
    if params.co2_kg_per_kwh is not None:
        sums["co2_kg_per_kwh"], rules["co2_price"] = params.co2_kg_per_kwh, float(params.co2_price)
    named: dict[str, Any] = {"prices": prices, "totals": sums, "tariffs": retail, "settlement": rules}
    return {name: pd.DataFrame(columns) for name, columns in named.items()}


class Positions:
    """Finds the row of the bills, and the step, that each row of the flows belongs to; -1 for a stranger."""

    def __init__(self, buildings: "pd.Series", horizon: Horizon) -> None:
        import pandas as pd

        self._buildings, self._times = pd.Index(buildings), horizon.times

    def of(self, flows: "pd.DataFrame") -> tuple[Indices, Indices]:
        return _places(self._buildings, flows["building"]), _places(self._times, flows["time"])


def _places(known: "pd.Index", column: "pd.Series") -> Indices:
    """Each distinct value is looked up once."""
    import pandas as pd

    codes, distinct = column.factorize(use_na_sentinel=False)
    return np.asarray(known.get_indexer(pd.Index(distinct))[codes])


def net_loads_kw(flows: Flows, buildings: "pd.Series", horizon: Horizon) -> Array:
    """The flows' net load with a row per building, in the order given, and a column per step."""
    import pandas as pd

    positions, net_kw, placed = Positions(buildings, horizon), np.full((len(buildings), horizon.steps), np.nan), 0.0
    for piece in [flows] if isinstance(flows, pd.DataFrame) else flows:
        row, step = positions.of(piece)
        net_kw[row, step] = piece["net_kw"].to_numpy()
        placed += np.inf if (row < 0).any() or (step < 0).any() else len(piece)
    if placed != net_kw.size or np.isnan(net_kw).any():
        raise InputError("the flows table does not hold one row for each billed building and step; solve again")
    return net_kw
