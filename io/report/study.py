"""The report on a study: totals by case and by month, and cost against each swept key."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from commonwatt.io.report import charts
from commonwatt.io.report.page import Chart, Fact, Page, Section, Table, counted, money, small_share

_SUMS = ["cost", "shared_kwh", "import_kwh", "export_kwh"]
_MOST_SERIES = 8


def page(study: Mapping[str, Any], runs: pd.DataFrame) -> Page:
    """`runs` has a row per case and day. Its swept keys are the columns between "case" and "method"."""
    columns, currency = list(runs.columns), study["currency"]
    keys = [*columns[columns.index("case") + 1 : columns.index("method")], "method"]
    keys = [key for key in keys if runs[key].nunique(dropna=False) > 1] or ["method"]
    runs = runs.assign(date=pd.to_datetime(runs["date"].astype(str).str[:10]), label=_labels(runs, keys))
    failed = runs[runs["cost"].isna()]
    common = _comparable(runs)
    days = common.groupby(["label", "date"], sort=False)[_SUMS].mean().reset_index()
    totals = _totals(common, days, keys)
    facts = [
        Fact("Cases compared", f"{len(totals):,}", f"of {runs['label'].nunique():,}"),
        Fact("Days compared", f"{days['date'].nunique():,}", f"of {runs['date'].nunique():,}"),
        Fact("Days played" if "plans" in runs else "Plans", f"{len(runs) - len(failed):,}", f"{len(failed):,} missing"),
        Fact("Widest proven gap", small_share(runs["gap"].max())),
    ]
    sections = [_cases(totals, keys, currency), _months(days, totals, currency)] if len(days) else []
    if "plans" in runs and len(days):
        sections.insert(1, _as_metered(common[common["plans"].notna()]))
    subtitle = f"Study from {runs['date'].min():%d %b %Y} to {runs['date'].max():%d %b %Y}"
    # The failures have a table of their own.
    errors = tuple(failed["error"].dropna().unique())
    notes = [note for note in study.get("warnings", ()) if not note.endswith(errors)]
    if len(failed):
        notes.insert(0, "Some days have no plan; see Failures. Totals cover only what can be compared in full.")
    return Page(
        study["name"],
        _headline(totals, days["date"].nunique(), currency),
        facts,
        [*sections, _failures(failed[failed["status"] != "skipped"])],
        subtitle,
        notes,
    )


def _comparable(runs: pd.DataFrame) -> pd.DataFrame:
    """The cases with a plan for every day; failing that, those with any plan, on the days that they all have."""
    planned = runs["cost"].notna().groupby(runs["label"])
    if (complete := planned.transform("all")).any():
        return runs[complete]
    alive = runs[planned.transform("any")]
    return alive[~alive["date"].isin(alive.loc[alive["cost"].isna(), "date"])]


def _labels(frame: pd.DataFrame, keys: list[str]) -> list[str]:
    parts = [[str(value) if key == "method" else f"{key} = {_shown(value)}" for value in frame[key]] for key in keys]
    return [", ".join(row) for row in zip(*parts, strict=True)] if keys else ["Cost"] * len(frame)


def _shown(value: Any) -> str:
    return "none" if pd.isna(value) else str(value)


def _totals(runs: pd.DataFrame, days: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """A row per case, as the mean over its seeds."""
    by_case = runs.groupby("label", sort=False)
    totals = days.groupby("label", sort=False)[_SUMS].sum()
    return totals.join([by_case[keys].first(), by_case[["peak_kw", "gap"]].max()])


def _headline(totals: pd.DataFrame, days: int, currency: str) -> str:
    if not days:
        return "There is no day on which every case has a plan, so no totals can be compared."
    cost, period = totals["cost"].sort_values(kind="stable"), f"Over {counted(days, 'day')}"
    if len(cost) == 1:
        return f"{period} the community's cost is {money(cost.iloc[0], currency)}."
    return (
        f"{period} the cheapest case ({cost.index[0]}) costs {money(cost.iloc[0], currency)}, which is "
        f"{money(cost.iloc[-1] - cost.iloc[0], currency)} less than the dearest ({cost.index[-1]})."
    )


def _cases(totals: pd.DataFrame, keys: list[str], currency: str) -> Section:
    titles = {
        "label": "Case",
        "cost": f"Cost ({currency})",
        "shared_kwh": "Shared (kWh)",
        "import_kwh": "Imported (kWh)",
        "export_kwh": "Exported (kWh)",
        "peak_kw": "Peak (kW)",
        "gap": "Widest gap",
    }
    frame = totals.sort_values("cost", kind="stable").reset_index()[list(titles)].rename(columns=titles)
    formats = dict.fromkeys(list(titles.values())[2:], ",.1f") | {"Widest gap": ".3%"}
    table = Table(
        "cases",
        "Totals by case",
        frame,
        formats,
        "A case run with several seeds shows their mean, and their highest peak and gap.",
    )
    return Section(
        "Cases",
        [table, *(_sweep(totals, key, keys, currency) for key in keys if totals[key].nunique(dropna=False) > 1)],
    )


def _as_metered(played: pd.DataFrame) -> Section:
    figures = {
        "plans": ("Plans", "sum", ",.0f"),
        "failed_plans": ("Failed plans", "sum", ",.0f"),
        "shortfalls": ("Requests and limits missed", "sum", ",.0f"),
        "shortfall_kwh": ("Short (kWh)", "sum", ",.1f"),
        "overload_kwh": ("Over limits (kWh)", "sum", ",.1f"),
        "load_error_kw": ("Load error (kW)", "mean", ",.2f"),
        "pv_error_kw": ("PV error (kW)", "mean", ",.2f"),
    }
    by_case = played.groupby("label", sort=False)
    frame = pd.DataFrame({title: by_case[column].agg(how) for column, (title, how, _) in figures.items()})
    table = Table(
        "metered",
        "What the meters showed",
        frame.astype(float).rename_axis("Case").reset_index(),
        {title: form for title, _, form in figures.values()},
        "An error is the mean distance of the community's forecast from what happened. Seeds are added up.",
    )
    text = "These cases were planned again and again, and their cost is that of what really happened."
    return Section("Operation", [table] if len(played) else [], text)


def _sweep(totals: pd.DataFrame, key: str, keys: list[str], currency: str) -> Chart:
    numeric = pd.to_numeric(totals[key], errors="coerce")
    is_number = bool(numeric.notna().all()) and not pd.api.types.is_bool_dtype(numeric)
    others = _labels(totals, [other for other in keys if other != key])
    across = numeric if is_number else totals[key].map(_shown)
    cost = totals.assign(across=across, others=others).pivot_table("cost", "across", "others", sort=is_number)
    series = {str(label): cost[label] for label in cost}
    if len(series) > _MOST_SERIES:
        series = {"Dearest case": cost.max(axis=1), "Median": cost.median(axis=1), "Cheapest case": cost.min(axis=1)}
    name, title, unit = f"sweep/{key}", f"Total cost by {key}", f"Cost ({currency})"
    if is_number:
        return charts.line_chart(name, title, cost.index, series, key, unit, mode="lines+markers")
    return charts.bar_chart(name, title, cost.index, series, unit, x_unit=key)


def _months(days: pd.DataFrame, totals: pd.DataFrame, currency: str) -> Section:
    ranked, text, unit = list(totals.sort_values("cost", kind="stable").index), "", f"Cost ({currency})"
    days = days.assign(month=days["date"].dt.strftime("%Y-%m"))
    monthly = days.pivot_table("cost", "month", "label", "sum")[ranked]
    if len(ranked) > _MOST_SERIES:
        ranked = ranked[: _MOST_SERIES // 2] + ranked[-_MOST_SERIES // 2 :]
        text = f"The charts show the {_MOST_SERIES // 2} cheapest and the {_MOST_SERIES // 2} dearest cases."
    daily, shared = days.pivot_table("cost", "date", "label"), days.pivot_table("shared_kwh", "month", "label", "sum")

    def shown(frame: pd.DataFrame) -> dict[str, "pd.Series"]:
        return {label: frame[label] for label in ranked}

    # On a date axis, a few days would get ticks at hours.
    dates = pd.DatetimeIndex(daily.index).strftime("%d %b" if len(daily) < 15 else "%Y-%m-%d")
    mode = "lines+markers" if len(daily) < 62 else "lines"
    blocks: list[Chart | Table] = [
        charts.bar_chart("monthly_cost", "Cost by month", monthly.index, shown(monthly), unit, x_unit="Month"),
        Table("months", f"Monthly totals ({currency})", monthly.T.rename_axis("Case").reset_index()),
        charts.bar_chart(
            "monthly_sharing", "Energy shared by month", shared.index, shown(shared), "Energy (kWh)", x_unit="Month"
        ),
        charts.line_chart("daily_cost", "Cost by day", dates, shown(daily), "Day", unit, mode=mode),
    ]
    return Section("Months and days", blocks, text)


def _failures(failed: pd.DataFrame) -> Section:
    frame = failed[["label", "date", "status", "error"]].set_axis(["Case", "Day", "Status", "Reason"], axis=1)
    table = Table("failures", "Runs without a plan", frame.assign(Day=frame["Day"].astype(str)))
    return Section("Failures", [table] if len(failed) else [])
