"""The report's section on heat pumps, appliances and own peaks. Its size does not grow with the members."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from commonwatt.community.pieces import pieces
from commonwatt.community.result import Result
from commonwatt.io.report import charts
from commonwatt.io.report.charts import BLUE, GREY, ORANGE, PURPLE, RED, SKY
from commonwatt.io.report.page import Block, Chart, Section, Table, counted, number

# Up to here each device has a line of its own.
_MOST_LINES = 8
_MOST_BARS = 30
_COLUMNS = ["time", "building", "device", "kind", "charge_kw", "energy_kwh", "temperature_c"]
_USES = {"Pumps with a room": RED, "Pumps with a tank": SKY, "Appliances": PURPLE}


def heat_section(result: Result) -> Section:
    """Empty for a plan without such devices and charges."""
    times, rows = result.prices["time"], _rows(result)
    is_pump, is_room = rows["kind"] == "heat_pump", rows["temperature_c"].notna()
    rooms, tanks, runs = rows[is_room], rows[is_pump & ~is_room], rows[~is_pump]
    blocks: list[Block] = [
        *_power((rooms, tanks, runs), times),
        *_temperatures(rooms, times),
        *_tank_levels(tanks, times),
        *_runs(runs, result),
        *_own_peaks(result),
    ]
    named = (("room", rooms), ("tank", tanks), ("appliance run", runs))
    things = [counted(len(own.drop_duplicates(["building", "device"])), name) for name, own in named if len(own)]
    listed = " and ".join(filter(None, [", ".join(things[:-1]), *things[-1:]]))
    used = f"{number(_hours(result) * rows['charge_kw'].sum(), ',.1f')} kWh"
    parts = [name for name, own in (("heat", rows[is_pump]), ("appliances", runs)) if len(own)]
    parts += ["own peaks"] * ("peaks" in result.tables)
    title = " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]])).capitalize()
    return Section(title, blocks, f"The plan uses {used} of electricity for {listed}." if things else "")


def _hours(result: Result) -> float:
    return float(result.tables["settlement"]["step_seconds"].iloc[0]) / 3600


def _rows(result: Result) -> pd.DataFrame:
    """Earlier results have no temperatures."""
    kinds = ["heat_pump", "appliance"]
    whole = (piece.reindex(columns=_COLUMNS) for piece in pieces(result.tables, "devices"))
    return pd.concat(piece[piece["kind"].isin(kinds)] for piece in whole)


def _power(uses: Sequence[pd.DataFrame], times: "pd.Series") -> list[Chart]:
    series = {
        label: rows.groupby("time")["charge_kw"].sum().reindex(times, fill_value=0.0)
        for label, rows in zip(_USES, uses, strict=True)
        if len(rows)
    }
    if not series:
        return []
    title = (
        f"Electricity for {', '.join(label.lower() for label in series)}" if len(series) == 1 else "Electricity by use"
    )
    return [charts.time_chart("heat_power", title, times, series, "Power (kW)", areas=series, colours=_USES)]


def _by_device(rows: pd.DataFrame, column: str, times: "pd.Series") -> pd.DataFrame:
    return rows.pivot(index="time", columns=["building", "device"], values=column).reindex(times)


def _each(values: pd.DataFrame) -> dict[str, "pd.Series"]:
    """By building, and by device where a building has several."""
    owners = values.columns.get_level_values("building")
    return {
        f"{building}, {device}" if (owners == building).sum() > 1 else building: values[building, device]
        for building, device in zip(owners, values.columns.get_level_values("device"), strict=True)
    }


def _temperatures(rooms: pd.DataFrame, times: "pd.Series") -> list[Chart]:
    if rooms.empty:
        return []
    values, caption = _by_device(rooms, "temperature_c", times), "Each value is at the end of its step."
    series, spread = _each(values) if values.shape[1] <= _MOST_LINES else {}, {}
    if not series:
        ranks = {"Warmest": 1.0, "Upper quartile": 0.75, "Median": 0.5, "Lower quartile": 0.25, "Coolest": 0.0}
        series = {label: values.quantile(share, axis=1) for label, share in ranks.items()}
        spread = dict(zip(ranks, (RED, ORANGE, GREY, SKY, BLUE), strict=True))
        caption = f"Of {values.shape[1]:,} rooms, at the end of each step."
    chart = charts.time_chart(
        "rooms",
        "Room temperatures",
        times,
        series,
        "Temperature (°C)",
        dashed=list(spread)[::4],
        colours=spread,
        levels=True,
        caption=caption,
    )
    return [chart]


def _tank_levels(tanks: pd.DataFrame, times: "pd.Series") -> list[Chart]:
    if tanks.empty:
        return []
    values = _by_device(tanks, "energy_kwh", times)
    is_few = values.shape[1] <= _MOST_LINES
    series = _each(values) if is_few else {"All tanks": values.sum(axis=1)}
    title = "Heat held in tanks" if is_few else f"Heat held in all {values.shape[1]:,} tanks"
    caption = "This is heat, or cold in a chilled tank, and not the electricity that made it."
    return [charts.time_chart("tanks", title, times, series, "Energy (kWh)", levels=True, caption=caption)]


def _runs(runs: pd.DataFrame, result: Result) -> list[Table]:
    running = runs[runs["charge_kw"] > 1e-9].groupby(["building", "device"], sort=False)
    if not running.ngroups:
        return []
    table = running.agg(first=("time", "min"), last=("time", "max"), kw=("charge_kw", "sum")).reset_index()
    frame = pd.DataFrame(
        {
            "Building": table["building"],
            "Appliance": table["device"],
            "From": table["first"],
            "Until": table["last"] + pd.Timedelta(hours=_hours(result)),
            "Energy (kWh)": _hours(result) * table["kw"],
        }
    )
    return [Table("appliances", "When each appliance runs", frame, folded=len(frame) > _MOST_LINES)]


def _own_peaks(result: Result) -> list[Block]:
    if "peaks" not in result.tables:
        return []
    peaks = result.tables["peaks"].groupby("building", sort=False)[["peak_so_far_kw", "peak_kw", "peak_price"]].max()
    peaks["charge"] = result.bills.set_index("building")["own_peak"]
    currency, is_raised = result.summary["currency"], peaks["charge"].round(2) > 0
    caption = (
        f"Of {counted(len(peaks), 'member')} with a peak charge of their own, {is_raised.sum():,} "
        f"{'pays' if is_raised.sum() == 1 else 'pay'} for a higher peak, {number(peaks['charge'].sum())} {currency} in "
        "all. Only import in a member's peak hours counts."
    )
    series = {"Earlier in the billing period": peaks["peak_so_far_kw"], "In this plan": peaks["peak_kw"]}
    if len(peaks) <= _MOST_BARS:
        colours = dict(zip(series, (GREY, BLUE), strict=True))
        chart = charts.bar_chart(
            "own_peaks", "Members' own peaks", peaks.index, series, "Import (kW)", colours=colours, caption=caption
        )
    else:
        rise = {"Members": np.maximum(peaks["peak_kw"] - peaks["peak_so_far_kw"], 0.0)}
        unit = "Rise over the earlier peak (kW)"
        chart = charts.histogram("own_peaks", "Members' own peaks", rise, unit, "Members", caption=caption)
    titles = ["Earlier peak (kW)", "Peak (kW)", f"Price ({currency}/kW)", f"Charge ({currency})"]
    frame = peaks.sort_values("charge", ascending=False, kind="stable").set_axis(titles, axis=1)
    return [
        chart,
        Table("own_peak_charges", "Own peak charges", frame.rename_axis("Building").reset_index(), folded=True),
    ]
