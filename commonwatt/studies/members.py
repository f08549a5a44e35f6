"""A study's table of members: a bill for each case, member and billing period."""

from collections.abc import Mapping
from functools import reduce
from operator import add

import numpy as np
import pandas as pd

from commonwatt.community.settlement.accounts import BROKEN_GUARANTEE
from commonwatt.community.settlement.bills import LINES, bill, saving_before_transfer
from commonwatt.community.settlement.guarantee import Transfers
from commonwatt.io.study_totals import with_shares, years_of
from commonwatt.studies.accounts import Accounts
from commonwatt.studies.checkpoints import Progress
from commonwatt.studies.manifest import Entry, Manifest, Outcome
from commonwatt.studies.table import NAME_TYPES

_FIRST = {
    **NAME_TYPES,
    "building": "str",
    "period": "datetime64[us]",
    "days": "int64",
    **dict.fromkeys(("cost", "cost_alone", "saving", "investment", *LINES), "float64"),
}
# Losses below this share of the bills are the plans' gaps, and earn no warning.
_ROUNDING = 1e-3
_UNBILLED = (
    "an earlier version planned some days and kept no member's account of them, so their billing periods have no "
    "bills; pass --restart to plan them again"
)


def members_table(manifest: Manifest, outcomes: Mapping[int, Outcome]) -> tuple[pd.DataFrame, dict[int, list[str]]]:
    """With the warnings on each slot's bills."""
    parts, notes = [], {}
    for entry in manifest.cases:
        own, notes[entry.slot] = _bills(manifest, entry, outcomes)
        parts += own
    first = list({**manifest.cases[0].names, **_FIRST})
    if not parts:
        return pd.DataFrame(columns=first).astype({"case": "int64"} | _FIRST), notes
    table = with_shares(pd.concat(parts, ignore_index=True))
    return table[[*first, *(name for name in table if name not in first)]].astype(_FIRST), notes


def _bills(manifest: Manifest, entry: Entry, outcomes: Mapping[int, Outcome]) -> tuple[list[pd.DataFrame], list[str]]:
    if entry.alone is None:
        unbilled = manifest.heading["bills"] and outcomes[entry.slot].progress.rows
        return [], [_UNBILLED] if unbilled else []
    days, progress = manifest.calendars[entry.calendar], outcomes[entry.slot].progress
    starts = [k for k, (_, opens_period) in enumerate(days) if opens_period or not k]
    periods, alone = _by_period(progress, starts), _by_period(outcomes[entry.alone].progress, starts)
    years, parts = years_of(pd.Series([row["hours"] for row in progress.rows], dtype=float)).to_numpy(), []
    for first, accounts in periods.items():
        table = accounts.table().assign(cost_alone=np.nan)
        if first in alone and alone[first].days == accounts.days:
            table["cost_alone"] = bill(alone[first].table().assign(cost_alone=np.nan), None)["cost"]
        transfers = Transfers.of(saving_before_transfer(table), accounts.margin) if entry.has_transfers else None
        bills = bill(table, transfers).assign(investment=0.0)
        if entry.assets is not None:
            assets = manifest.assets[entry.assets]
            bills["investment"] = np.array(assets.annuity) * years[first : first + accounts.days].sum()
            bills = bills.assign(battery_kwh=assets.battery_kwh, pv_kw=assets.pv_kw, capital=assets.capital)
        parts.append(bills.assign(**entry.names, period=days[first][0], days=accounts.days))
    notes = [_UNBILLED] * (sum(each.days for each in periods.values()) < len(progress.rows))
    return parts, notes + (_broken_guarantee(pd.concat(parts)) if parts and entry.has_transfers else [])


def _broken_guarantee(bills: pd.DataFrame) -> list[str]:
    """A loss in one period may be a gain in the next, as when the stores are filled for it, so only totals count."""
    lost = -bills.groupby("building")["saving"].sum().clip(upper=0.0).sum()
    if lost <= _ROUNDING * bills["cost"].abs().sum() + 1e-6:
        return []
    return [
        f"{BROKEN_GUARANTEE}: some members pay {lost:.4g} more than alone in all, since in some billing period the "
        "community gains too little to make up for it, as when a shared limit binds"
    ]


def _by_period(progress: Progress, starts: list[int]) -> dict[int, Accounts]:
    """By its first day, each billing period whose accounts begin on that day."""
    stretches: dict[int, list[Accounts]] = {}
    for first, accounts in progress.stretches():
        if first in starts:
            stretches[first] = []
        if stretches:
            stretches[max(stretches)].append(accounts)
    return {first: reduce(add, own) for first, own in stretches.items()}
