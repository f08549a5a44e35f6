"""What summary.json and the table of rounds say of a run."""

import platform
from collections.abc import Sequence
from dataclasses import asdict
from functools import cache
from importlib.metadata import version
from math import inf
from typing import Any

import pandas as pd

from commonwatt.community.community import Community
from commonwatt.community.errors import SolverError
from commonwatt.community.result import heading
from commonwatt.community.settlement import Pricing, Settlement
from commonwatt.coordinator.certificate import Certificate, Round, relative_gap
from commonwatt.coordinator.settings import Settings

_PACKAGES = ("commonwatt", "cvxpy", "highspy", "numba", "numpy", "osqp", "pandas", "ray")
# A gap that only rounding keeps from zero counts as proven.
_ROUNDING = 1e-9


def summary_of(
    community: Community,
    method: str,
    settings: Settings,
    certificate: Certificate,
    pricing: Pricing,
    settlement: Settlement,
) -> dict[str, Any]:
    horizon, cost, bound = community.horizon, settlement.cost, certificate.lower_bound
    if max(abs(cost - certificate.cost), bound - cost) > 1e-6 * certificate.turnover + 1e-12:
        raise SolverError(f"the bills come to {cost}, but the plan costs {certificate.cost} with a bound of {bound}")
    bounded = bound > -inf
    gap, bills = relative_gap(cost, bound, certificate.turnover), settlement.tables.get("bills")
    return heading(community.name, community.currency, horizon) | {
        "method": method,
        "status": "optimal" if _is_proven(certificate) else "feasible",
        "cost": cost,
        "lower_bound": min(bound, cost) if bounded else None,
        "gap": gap if bounded else None,
        "iterations": len(certificate.log),
        "buildings": len(community.buildings),
        "shared_kwh": horizon.dt * float(pricing.matching.shared_kw.sum()),
        "operator_margin": settlement.operator_margin,
        "self_consumption": settlement.self_consumption,
        "self_sufficiency": settlement.self_sufficiency,
        "peak_kw": max(float(pricing.totals.feeder_kw.max()), 0.0),
        "cost_parts": settlement.cost_parts,
        **({"co2_kg": float(bills["co2_kg"].sum())} if bills is not None and "co2_kg" in bills else {}),
        "settings": asdict(settings)
        | {
            "gap": certificate.target_gap,
            "local_solver": "osqp" if settings.local_solver == "osqp" else "fast",
            "rule": community.sharing.rule,
        },
        "versions": _versions(),
    }


def proof_warning(method: str, certificate: Certificate, stopped_by: str | None) -> list[str]:
    """Says why a plan that was meant to be optimal is not proven so."""
    if certificate.lower_bound == -inf or _is_proven(certificate):
        return []
    if stopped_by is not None:
        cause = f"{stopped_by} stopped the run"
    elif method == "admm":
        cause = (
            "the search stopped gaining, as it may where income nearly cancels the costs, or where tariffs, minimum "
            "powers or appliances make the problem non-convex"
        )
    elif certificate.solved:
        cause = "the solver's tolerances allow no finer proof"
    elif certificate.time_limit is None:
        cause = "the integer search used up its budget of work, which a time limit would replace"
    else:
        cause = f"an integer search used up its share of the time limit of {certificate.time_limit:g} s"
    gaps = f"the proven gap is {certificate.gap:.3%}, not {certificate.target_gap:.3%}"
    if certificate.gap == inf:
        gaps = f"its cost of 0 is only proven to be within {-certificate.lower_bound:.3g} of the best"
    return [f"{method}: the plan is valid, but {gaps}: {cause}"]


def iterations_table(log: Sequence[Round]) -> pd.DataFrame:
    return pd.DataFrame([vars(row) for row in log]).replace([inf, -inf], float("nan"))


def _is_proven(certificate: Certificate) -> bool:
    return certificate.gap <= max(certificate.target_gap, _ROUNDING)


@cache
def _versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES}
