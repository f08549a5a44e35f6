"""A study's cases side by side: their totals, their rank, and the time in which an investment pays back."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

DAYS_A_YEAR = 365
# A clock change makes a whole day this much shorter or longer, at most.
_CLOCK_HOURS = 2
_DAY_SUMS = ("hours", "cost", "investment", "shared_kwh", "import_kwh", "export_kwh", "co2_kg", "losses_kwh")
_DAY_HIGHEST = ("peak_kw", "gap")
_ENERGIES = ("consumed_kwh", "generated_kwh", "generation_kept_kwh", "grid_import_kwh")
# Cases that differ in one of these plan other buildings, so their costs cannot be compared.
_CHOOSING_KEYS = {"sample", "seed", "leave_out", "buildings"}
# A loss below this is rounding.
_NO_MONEY = 0.005


def years_of(hours: "pd.Series[float]") -> "pd.Series[float]":
    """A whole day is 1/365 of a year, whatever the clock does in it. A part of a day counts by its hours."""
    return (hours / 24).mask((hours - 24).abs() <= _CLOCK_HOURS, 1.0) / DAYS_A_YEAR


def with_shares(energies: pd.DataFrame) -> pd.DataFrame:
    """Adds the share of generation that is used in the community, and the share of use that is met there."""
    consumed, generated = (energies[name].where(energies[name] > 0) for name in ("consumed_kwh", "generated_kwh"))
    return energies.assign(
        self_consumption=(energies["generation_kept_kwh"] / generated).clip(0, 1),
        self_sufficiency=(1 - energies["grid_import_kwh"] / consumed).clip(0, 1),
    )


def swept_columns(days: pd.DataFrame) -> list[str]:
    """The columns that tell cases apart, but for the seed."""
    columns = list(days.columns)
    return columns[columns.index("case") + 1 : columns.index("method") + 1]


def case_totals(study: Mapping[str, Any], days: pd.DataFrame, members: pd.DataFrame) -> pd.DataFrame:
    """A row per case, the cheapest first among those that plan the same buildings.

    A case that lacks a day has no totals, so it cannot look cheap.
    """
    keys, planned = [*swept_columns(days), "seed"], days["cost"].notna().groupby(days["case"])
    totals = _by_case(study, days[planned.transform("all")], members)
    cases = days.groupby("case")[keys].first().assign(days=planned.sum()).join(totals.drop(columns="years"))
    cases = cases.join(_ranks(study, cases.assign(years=totals["years"]), keys))
    first = [*keys, "days", "rank", "total_cost", "cost", "investment", "capital", "payback_years", "payback_against"]
    cases = cases[[*first, *(name for name in cases if name not in first)]]
    order = cases.assign(lacks=cases["rank"].isna(), group=_groups(cases, _choosing(study, keys)))
    cases = cases.loc[order.sort_values(["lacks", "group", "rank", "case"]).index]
    return cases.astype({"rank": "Int64", "payback_against": "Int64"}).reset_index()


def _by_case(study: Mapping[str, Any], days: pd.DataFrame, members: pd.DataFrame) -> pd.DataFrame:
    """The sums over some days. The members' figures are known only where their bills cover just those days."""
    days = days.assign(**{name: days.get(name, usual) for name, usual in (("hours", 24.0), ("investment", 0.0))})
    by_case = days.groupby("case")
    totals = by_case[[name for name in _DAY_SUMS if name in days]].sum(skipna=False)
    totals = totals.join(by_case[list(_DAY_HIGHEST)].max()).assign(total_cost=totals["cost"] + totals["investment"])
    totals["years"] = years_of(days["hours"]).groupby(days["case"]).sum()
    capital = {case["case"]: case.get("capital") or 0.0 for case in study.get("cases", ())}
    totals["capital"] = pd.Series(capital, dtype=float).reindex(totals.index, fill_value=0.0)
    if not len(own := _covering(members, by_case.size())):
        return totals
    sums = own.groupby("case")[["cost", "cost_alone", "saving", *_ENERGIES]].sum(skipna=False)
    saving = own.groupby(["case", "building"])["saving"].sum(skipna=False)
    sums["worse_off"] = (saving < -_NO_MONEY).groupby("case").sum().where(sums["saving"].notna())
    sums["operator_margin"] = (sums.pop("cost") - totals["cost"]).round(9) + 0.0
    return totals.join(with_shares(sums).drop(columns=list(_ENERGIES)))


def _covering(members: pd.DataFrame, days: "pd.Series[int]") -> pd.DataFrame:
    """The bills of the cases in which they cover as many days as `days` gives."""
    if not len(members):
        return members
    billed = members.groupby(["case", "period"])["days"].first().groupby("case").sum()
    return members[members["case"].isin(billed.index[billed == days.reindex(billed.index)])]


def _choosing(study: Mapping[str, Any], keys: Sequence[str]) -> list[str]:
    """Those of the swept columns that choose the buildings."""
    return [key for key in keys if _CHOOSING_KEYS.intersection(study.get("sweep", {}).get(key, [key]))]


def _groups(totals: pd.DataFrame, keys: Sequence[str]) -> "pd.Series[int]":
    return totals.groupby(list(keys), dropna=False, sort=False).ngroup() if keys else pd.Series(0, totals.index)


def _investing(study: Mapping[str, Any], totals: pd.DataFrame, keys: Sequence[str]) -> list[str]:
    """Those of the swept columns that change what the same members buy."""
    capital, choosing = totals["capital"].round(6), _choosing(study, keys)
    others = {key: [other for other in keys if other != key] for key in keys if key not in choosing}
    return [key for key, own in others.items() if (capital.groupby(_groups(totals, own)).nunique() > 1).any()]


def _ranks(study: Mapping[str, Any], totals: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    """Payback is against the case that buys least, of those that differ only in what is bought.

    It is the extra price over the yearly saving in `cost`, without interest; infinite where nothing is saved.
    """
    known = totals[totals["cost"].notna()]
    investing = _investing(study, known, keys)
    ordered = known.sort_values(["capital", "cost"], kind="stable")
    alike = _groups(ordered, [key for key in keys if key not in investing])
    against = ordered.index.to_series().groupby(alike).transform("first").reindex(known.index)
    extra = known["capital"] - known["capital"].reindex(against).to_numpy()
    saved = (known["cost"].reindex(against).to_numpy() - known["cost"]) / known["years"]
    buys_more = extra > 1e-6
    ranks = {
        "rank": known["total_cost"].groupby(_groups(known, _choosing(study, keys))).rank(method="first"),
        "payback_years": (extra / saved).where(saved > 0, np.inf).where(buys_more),
        "payback_against": against.where(buys_more),
    }
    return pd.DataFrame(ranks).reindex(totals.index)


class Totals:
    """What a report compares: the cases that have the same days, with the seeds of each averaged into one choice.

    `keys` are the swept columns that vary. `runs` is the table of days with each row's `choice`, counted from 0, and
    `compared` holds those of its rows that `table` adds up. That has a row per choice, the cheapest first.
    """

    def __init__(self, study: Mapping[str, Any], days: pd.DataFrame, members: pd.DataFrame) -> None:
        self.study, self.currency, self._members = study, str(study["currency"]), members
        self.keys = [key for key in swept_columns(days) if days[key].nunique(dropna=False) > 1] or ["method"]
        self.runs = days.assign(date=pd.to_datetime(days["date"].astype(str).str[:10]), choice=_groups(days, self.keys))
        self.values = self.runs.groupby("choice")[self.keys].first()
        self.compared = _comparable(self.runs)
        self.days = int(self.compared["date"].nunique())
        self._choice_of = self.runs.groupby("case")["choice"].first()
        cases = _by_case(study, self.compared, members).astype(float).groupby(self._choice_of)
        table = cases.mean(skipna=False).assign(**cases[list(_DAY_HIGHEST)].max()).join(self.values)
        self.choosing, self.investing = _choosing(study, self.keys), _investing(study, table, self.keys)
        self.table = table.join(_ranks(study, table, self.keys)).sort_values("total_cost", kind="stable")

    @property
    def has_investment(self) -> bool:
        return bool(self.table["investment"].any())

    @cached_property
    def peers(self) -> pd.DataFrame:
        """The rows of `table` that plan the same buildings as the first choice with the most of them."""
        sizes = {case["case"]: case.get("members", 0) for case in self.study.get("cases", ())}
        size = pd.Series(sizes, dtype=float).groupby(self._choice_of).max().reindex(self.table.index).fillna(0)
        groups = _groups(self.table, self.choosing)
        return self.table[groups == groups.reindex([size.sort_index().idxmax()]).iloc[0]]

    @cached_property
    def ranked(self) -> pd.DataFrame:
        """`table`, with the choices that plan the same buildings kept together, and `peers` first."""
        groups = _groups(self.table.sort_index(), self.choosing).reindex(self.table.index)
        return self.table.loc[groups.mask(groups.index.isin(self.peers.index), -1).sort_values(kind="stable").index]

    def bills(self, choice: int) -> pd.DataFrame:
        """Those of a choice's first seed, if they cover the days that are compared; else none."""
        case = self._choice_of.index[self._choice_of == choice][0]
        return _covering(self._members[self._members["case"] == case], pd.Series({case: self.days}))

    def seeds(self, choice: int) -> int:
        """A value that a sweep lists twice also gives a choice several cases, but no further seed."""
        own = self.runs[self.runs["choice"] == choice]
        return int(own["seed"].nunique(dropna=False))


def _comparable(runs: pd.DataFrame) -> pd.DataFrame:
    """The choices with a plan for every day; failing that, those with any plan, on the days that they all have."""
    planned = runs["cost"].notna()
    if (complete := planned.groupby(runs["choice"]).transform("all")).any():
        return runs[complete]
    alive = runs[planned.groupby(runs["case"]).transform("any")]
    return alive[~alive["date"].isin(alive.loc[alive["cost"].isna(), "date"])]
