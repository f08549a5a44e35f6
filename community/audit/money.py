"""Audits a plan's money: its cost, its certificate and its bills."""

from collections import Counter
from collections.abc import Mapping
from math import isfinite
from typing import Any

import numpy as np
import pandas as pd

from commonwatt.community.audit.findings import TOLERANCE, Auditor

# Sums over many buildings carry rounding in proportion to their size.
_ROUNDING = 1e-10
_GAP_FLOOR_SHARE = 0.05
# The lines of a bill that follow from the building's own plan, and those that the community's rules set.
_OWN_LINES = ("grid_purchases", "grid_sales", "wear", "parking", "generation", "shedding")
_SHARED_LINES = ("community_purchases", "community_sales", "fees", "peak", "shapley", "transfer")
# Earlier results lack these, which are then zero.
_LATER_OWN_LINES, _LATER_SHARED_LINES = ("own_peak", "standing_charge"), ("co2",)
BILL_COLUMNS = ("cost", *_OWN_LINES, *_SHARED_LINES)


def check_figure(summary: Mapping[str, Any], key: str, expected: float, size: float, auditor: Auditor) -> None:
    stated = _number(summary, key, auditor)
    if stated is not None and abs(stated - expected) > TOLERANCE + _ROUNDING * size:
        auditor.fault(f"{key} is {stated:.12g}, but the plan's tables give {expected:.12g}")


def check_certificate(summary: Mapping[str, Any], cost: float, turnover: float, auditor: Auditor) -> None:
    """The bound must not exceed the cost, and the gap and the status must follow from the two."""
    if summary.get("status") not in ("optimal", "feasible"):
        auditor.fault(f"status is {summary.get('status')!r}, neither optimal nor feasible")
    if summary.get("lower_bound") is None and summary.get("gap") is None:
        if summary.get("status") == "optimal" and summary.get("method") in ("admm", "central"):
            auditor.fault("status is optimal, but no lower_bound proves it")
        return
    bound, gap = _number(summary, "lower_bound", auditor), _number(summary, "gap", auditor)
    if bound is None or gap is None:
        return
    slack = TOLERANCE + _ROUNDING * turnover
    if bound > cost + slack:
        auditor.fault(f"lower_bound {bound:.12g} is above the plan's cost {cost:.12g}")
    # The divisor is the cost, or near zero a share of its terms, which is at most that share of the turnover.
    elif not gap * abs(cost) - slack <= cost - bound <= gap * max(abs(cost), _GAP_FLOOR_SHARE * turnover) + slack:
        auditor.fault(f"gap {gap:.6g} does not follow from cost {cost:.12g} and bound {bound:.12g}")
    settings = summary.get("settings")
    asked = settings.get("gap") if isinstance(settings, Mapping) else None
    if summary.get("status") == "optimal" and isinstance(asked, int | float) and gap > asked + TOLERANCE:
        auditor.fault(f"status is optimal, but gap {gap:.6g} is above the {asked:g} asked for")


def check_bills(bills: pd.DataFrame, own_costs: Mapping[str, float], auditor: Auditor) -> None:
    """Each building has one bill, which adds up and charges it for its own grid energy and devices."""
    names = [str(name) for name in bills["building"].tolist()]
    rows = Counter(names)
    faults = [f"building {name} has {rows[name]} rows, not 1" for name in own_costs if rows[name] != 1]
    faults += [f"has a row for {name}, which the scenario lacks" for name in rows if name not in own_costs]
    columns = ["cost", *_OWN_LINES, *_LATER_OWN_LINES, *_SHARED_LINES, *_LATER_SHARED_LINES]
    amounts = (
        bills.reindex(columns=columns, fill_value=0.0)
        .apply(pd.to_numeric, errors="coerce")
        .to_numpy(np.float64, na_value=np.nan)
    )
    own = amounts[:, 1 : 1 + len(_OWN_LINES) + len(_LATER_OWN_LINES)].sum(axis=1)
    slack = TOLERANCE + _ROUNDING * np.abs(amounts).sum(axis=1)
    for wrong, text in (
        (~np.isfinite(slack), "has an amount that is blank or not finite"),
        (np.abs(amounts[:, 1:].sum(axis=1) - amounts[:, 0]) > slack, "is not the sum of its lines"),
        (np.abs(own - [own_costs.get(name, np.nan) for name in names]) > slack, "misstates its grid and device costs"),
    ):
        faults += [f"the bill of {names[row]} {text}" for row in np.flatnonzero(wrong)]
    auditor.fault(*faults)


def check_takings(bills: pd.DataFrame, summary: Mapping[str, Any], cost: float, auditor: Auditor) -> None:
    amounts = bills["cost"].to_numpy(np.float64, na_value=np.nan)
    margin = _number(summary, "operator_margin", auditor.of("summary"))
    if margin is not None and abs(amounts.sum() - cost - margin) > TOLERANCE + _ROUNDING * np.abs(amounts).sum():
        auditor.of("bills").fault(f"sum to {amounts.sum():.12g}, not to cost + operator_margin, {cost + margin:.12g}")


def _number(summary: Mapping[str, Any], key: str, auditor: Auditor) -> float | None:
    value = summary.get(key)
    if isinstance(value, int | float) and isfinite(value):
        return float(value)
    auditor.fault(f"{key} is {value!r}, not a number")
    return None
