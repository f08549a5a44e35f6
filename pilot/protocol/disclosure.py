"""Which sums a pilot opens: only what the search or the agreed rule uses, and no more exactly than it is used.

Both sides work this out from public facts. A member applies it before masking, so the coordinator cannot get more.
"""

from dataclasses import replace
from random import SystemRandom
from typing import Any

import numpy as np

from commonwatt.community.parameters import Parameters
from commonwatt.community.spec import Array
from commonwatt.coordinator.couplings import LIMITS
from commonwatt.local_solvers import requests as rq
from commonwatt.local_solvers.dispatch import S
from commonwatt.pilot.protocol.accounts import DrawUpAccount, SumAloneCosts

# Of these counts, the search asks only whether they are zero.
_FLAGS = ("invalid", "switched", "recovering", "staying")
_MOST_FLAG_BITS = 20


def has_limits(params: Parameters) -> bool:
    return params.grid is not None or any(kind(params).is_set for kind in LIMITS)


def withheld(request: rq.SumRequest[Any], params: Parameters, tariffs: int) -> set[str]:
    """The parts of the answer that are not sent. Raises ValueError for a request that the terms give no reason for."""
    trading, limited = tariffs > 1, has_limits(params)
    charges_feeder = bool(params.peak_price or params.co2_price)
    prices_net_load = limited or charges_feeder or not trading
    needed: dict[str, bool] = {}
    match request:
        case rq.CountOpenEnds():
            needed = {"recovering": limited}
        case rq.Adopt():
            needed = {"slowed": False, "short_kwh": False}
        case rq.StartAdmm():
            needed = {"low_kw": prices_net_load, "high_kw": prices_net_load}
        case rq.Respond():
            needed = {"net_kw": prices_net_load, "exchange_kw": trading}
            needed |= {"bound": not request.fixed, "overlap_kw": not request.fixed, "unrest_kw": request.settling}
        case rq.PlanAlone():
            needed = {"bound": False}
        case SumAloneCosts():
            needed = dict.fromkeys(("import_kw", "export_kw"), charges_feeder)
        case DrawUpAccount():
            needed = dict.fromkeys(("losses", "gains"), params.no_one_worse_off)
        case rq.SumBaseLoads() if params.rule != "surplus_ratio":
            raise ValueError(f"the rule {params.rule} needs no base loads")
        case rq.SumBaseLoads():
            needed = {"bus_kw": False}
    return {name for name, is_needed in needed.items() if not is_needed}


def coarsened(request: rq.SumRequest[S], sums: S) -> S:
    """A member's answer as it enters the sum."""
    changes: dict[str, Any] = {name: _hidden_count(getattr(sums, name)) for name in _FLAGS if hasattr(sums, name)}
    if isinstance(sums, rq.PlanSums):
        changes["device_costs"] = _in_first_row(sums.device_costs)
    if isinstance(sums, rq.Reach):
        padded_kw = _padded_kw(sums.low_kw, sums.high_kw)
        changes |= {"low_kw": -padded_kw, "high_kw": padded_kw}
    if isinstance(sums, rq.BusReach):
        padded_kw = _padded_kw(sums.low_kw.values, sums.high_kw.values)
        changes |= {
            "low_kw": replace(sums.low_kw, values=-padded_kw),
            "high_kw": replace(sums.high_kw, values=padded_kw),
        }
    if isinstance(request, rq.SumBaseLoads):
        changes |= {name: _in_first_row(getattr(sums, name)) for name in ("deficit_kw", "surplus_kw")}
    return replace(sums, **changes)


def _padded_kw(low_kw: Array, high_kw: Array) -> Array:
    """Any range that holds the true one keeps the bound true."""
    widest_kw = float(np.abs([low_kw, high_kw]).max())
    return np.full_like(high_kw, 2.0 ** np.ceil(np.log2(1.25 * widest_kw)) if widest_kw else 0.0)


def _hidden_count(count: Array) -> Array:
    """Times a secret factor, so that the sum does not say how many."""
    factors = [2.0 ** SystemRandom().uniform(0, _MOST_FLAG_BITS) for _ in range(np.size(count))]
    return np.asarray(count * np.reshape(factors, np.shape(count)))


def _in_first_row(values: Array) -> Array:
    total = np.zeros_like(values)
    total[0] = values.sum(axis=0)
    return total
