"""A member's own peak charge through a calendar month. It is worked out at home, and enters no metered sum."""

from dataclasses import replace

import numpy as np

from commonwatt.community.horizon import Horizon
from commonwatt.community.result import Result
from commonwatt.community.settlement.peaks import metered_peaks, peak_charges
from commonwatt.pilot.archive import METERED
from commonwatt.pilot.member.billing import OwnResult
from commonwatt.pilot.member.shelf import Shelf


def month_so_far_kw(shelf: Shelf, period: Horizon, only_final: bool = False) -> float:
    """The highest import that counts in the month's periods: as metered, or until then as planned."""
    peaks_kw = [0.0]
    for name in shelf.names(f"{period.time_at(0):%Y-%m}"):
        summary = shelf.summary(f"{name}/{METERED}") or (None if only_final else shelf.summary(name))
        peaks_kw.append((summary or {}).get("own_peak_kw", 0.0))
    return max(peaks_kw)


def with_final_peak(own: OwnResult, plan: Result, shelf: Shelf, period: Horizon) -> OwnResult:
    """Whichever period is final first pays for the rise that it causes, so the month's charges add up.

    The member would have paid as much more alone, so its saving and its transfer stay as they are.
    """
    if "peaks" not in own.result.tables:
        return own
    result, bills = own.result, own.result.bills
    so_far_kw = max(plan.summary["state"]["declared_peak_kw"], month_so_far_kw(shelf, period, only_final=True))
    net_kw = result.flows["net_kw"].to_numpy(np.float64)[None]
    peaks = metered_peaks(result.tables["peaks"], bills["building"], net_kw, period).assign(peak_so_far_kw=so_far_kw)
    charge = peak_charges(peaks, bills["building"])
    costs = {key: bills[key] + charge - bills["own_peak"] for key in ("cost", "cost_alone")}
    summary = result.summary | {key: float(each.iloc[0]) for key, each in costs.items()}
    summary["own_peak_kw"] = float(peaks["peak_kw"].max())
    tables = {**result.tables, "bills": bills.assign(own_peak=charge, **costs), "peaks": peaks}
    return replace(own, result=Result(summary, tables))
