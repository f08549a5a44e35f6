"""The report's parts about members: each building's day, the bills, and the drivers' statements."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from commonwatt.community.errors import InputError
from commonwatt.community.pieces import pieces
from commonwatt.community.result import Result
from commonwatt.io.report import charts
from commonwatt.io.report.charts import BLACK, BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY
from commonwatt.io.report.page import Block, Chart, Choice, Lookup, Section, Table, counted, number
from commonwatt.io.report.rendering import MOST_ROWS
from commonwatt.io.report.typical import is_long, typical_day

_MOST_BUILDINGS, _MOST_BARS, _MOST_LINES, _EXTREMES = 60, 30, 8, 10
# Buildings times points on a chart, which decides the page's size.
_MOST_CELLS = 12_000
_MOST_STATEMENTS = 20_000
_KINDS = {
    "battery": ("Batteries", BLUE),
    "ev": ("Visiting EVs", GREEN),
    "vehicle": ("Own vehicles", SKY),
    "generator": ("Generators", RED),
    "sheddable_load": ("Shed load", PURPLE),
    "heat_pump": ("Heat pumps", RED),
    "appliance": ("Appliances", PURPLE),
}
_LINES = {
    "grid_purchases": ("Bought from the grid", "grid_import_kwh"),
    "grid_sales": ("Sold to the grid", "grid_export_kwh"),
    "community_purchases": ("Bought from members", "community_import_kwh"),
    "community_sales": ("Sold to members", "community_export_kwh"),
    "fees": ("Sharing fees", None),
    "wear": ("Battery wear", None),
    "parking": ("Parking income", None),
    "generation": ("Generators", None),
    "shedding": ("Shed load", None),
    "peak": ("Peak charge", None),
    "own_peak": ("Own peak charge", None),
    "standing_charge": ("Standing charge", None),
    "co2": ("CO2 price", None),
    "shapley": ("Shapley adjustment", None),
    "transfer": ("Transfer", None),
}
_TOTALS = {"cost": "Bill", "cost_alone": "Alone", "saving": "Saving"}
_BOLD = ("Bill", "Saving")
SIGNS = "A positive amount is paid by the member, a negative one is income."


def by_step(rows: pd.DataFrame, columns: list[str], times: "pd.Series") -> pd.DataFrame:
    """Sums over a table's rows for every step, with zero where it has none."""
    return rows.groupby("time")[columns].sum().reindex(times, fill_value=0.0)


def _rows_of(result: Result, table: str, buildings: Sequence[str]) -> pd.DataFrame:
    return pd.concat(piece[piece["building"].isin(buildings)] for piece in pieces(result.tables, table))


def buildings_section(result: Result, buildings: Sequence[str] | None) -> Section:
    bills, times, currency = result.bills.set_index("building"), result.prices["time"], result.summary["currency"]
    room = min(_MOST_BUILDINGS, _MOST_CELLS // min(len(times), charts.MOST_POINTS))
    text, in_full = "", buildings
    if buildings is None:
        in_full = list(bills.index) if len(bills) <= room else _extremes(bills)
        buildings = list(bills.index) if is_long(times) and len(bills) <= _MOST_BUILDINGS else in_full
        if len(in_full) < len(bills):
            shown = "have charts of every step" if len(buildings) == len(bills) else "have charts"
            text = f"Of {len(bills):,} buildings, those with the highest and lowest saving and bill {shown}."
    if unknown := [name for name in buildings if name not in bills.index]:
        raise InputError(f"buildings: this result has no building {unknown[0]!r}; its first is {bills.index[0]!r}")
    flows, devices = (_rows_of(result, table, buildings) for table in ("flows", "devices"))
    options: dict[str, list[Chart | Table]] = {}
    for name in buildings:
        own, each_step = devices[devices["building"] == name], name in (in_full or ())
        options[name] = [
            *_power(name, flows[flows["building"] == name], own, times, each_step),
            *(_stored(name, own, times) if each_step else ()),
            _statement(name, bills.loc[[name]], currency),
        ]
    blocks: list[Block] = [Choice("Building", options)]
    if len(options) < len(bills):
        blocks.append(statements(bills, "Any member's statement", currency))
    return Section("Buildings", blocks, text)


def _extremes(bills: pd.DataFrame) -> list[str]:
    ranked = [bills[column].sort_values(kind="stable").index for column in ("saving", "cost")]
    return list(dict.fromkeys(name for order in ranked for name in order[[-1, -2, 0, 1][: len(order)]]))


def _label(kind: str) -> str:
    return _KINDS[kind][0] if kind in _KINDS else kind.replace("_", " ").capitalize()


def _power(name: str, flows: pd.DataFrame, devices: pd.DataFrame, times: "pd.Series", each_step: bool) -> list[Chart]:
    meter = by_step(flows, ["load_kw", "pv_kw", "net_kw"], times)
    series = {"Load": meter["load_kw"]} | ({"Solar": meter["pv_kw"]} if meter["pv_kw"].any() else {})
    for kind, rows in devices.groupby("kind"):
        power = by_step(rows, ["charge_kw", "discharge_kw"], times)
        series[_label(str(kind))] = power["charge_kw"] - power["discharge_kw"]
    drawn = [(typical_day, "typical_day", f"A typical day at {name}")] * is_long(times)
    return [
        draw(
            f"building/{name}/{key}",
            title,
            times,
            series | {"Meter": meter["net_kw"]},
            "Power (kW)",
            dashed=["Load"],
            areas=["Solar"],
            colours={"Load": GREY, "Solar": ORANGE, "Meter": BLACK} | dict(_KINDS.values()),
            caption="Devices charge above zero and discharge below it. The meter imports above zero.",
        )
        for draw, key, title in (*drawn, *[(charts.time_chart, "power", f"Power at {name}")] * each_step)
    ]


def _stored(name: str, devices: pd.DataFrame, times: "pd.Series") -> list[Chart]:
    storing = devices[devices["energy_kwh"].notna()]
    if "temperature_c" in storing:
        # A room's heat says less than its temperature, and would dwarf the batteries.
        storing = storing[storing["temperature_c"].isna()]
    if storing.empty:
        return []
    if storing["device"].nunique() > _MOST_LINES:
        storing = storing.assign(device=storing["kind"].map(_label))
    energy = storing.groupby(["device", "time"])["energy_kwh"].sum()
    series = {str(device): energy[device].reindex(times) for device in storing["device"].unique()}
    caption = "A visiting EV counts its energy from zero on arrival." if (storing["kind"] == "ev").any() else ""
    title = f"Energy stored at {name}"
    return [
        charts.time_chart(f"building/{name}/energy", title, times, series, "Energy (kWh)", levels=True, caption=caption)
    ]


def _statement_rows(bills: pd.DataFrame) -> list[tuple[str, str | None, str | None]]:
    """Each row's label, with its columns of energy and of money. A line that is zero in all `bills` is left out."""
    used = [line for line, (_, energy) in _LINES.items() if energy or (line in bills and bills[line].any())]
    rows: list[tuple[str, str | None, str | None]] = [(*_LINES[line], line) for line in used]
    rows += [("Bill", None, "cost"), ("Cost alone", None, "cost_alone"), ("Saving", None, "saving")]
    return rows + [("Equipment, not in the bill", None, "investment")] * bool(np.any(bills.get("investment", 0)))


def _statement(name: str, bill: pd.DataFrame, currency: str) -> Table:
    rows = [(label, *(bill[key].iloc[0] if key else "" for key in keys)) for label, *keys in _statement_rows(bill)]
    frame = pd.DataFrame(rows, columns=["Line", "kWh", currency])
    return Table(f"building/{name}/statement", f"Statement of {name}", frame, {"kWh": ",.1f"}, SIGNS, totals=_BOLD)


def statements(bills: pd.DataFrame, title: str, currency: str) -> Lookup:
    """`bills` are indexed by building."""
    rows, caption = _statement_rows(bills), SIGNS
    if len(bills) > _MOST_STATEMENTS:
        caption += f" The first {_MOST_STATEMENTS:,} members are listed; the folder's tables hold all {len(bills):,}."
        bills = bills.head(_MOST_STATEMENTS)
    columns = [
        [number(value, form) for value in bills[key].tolist()] if key else [""] * len(bills)
        for _, *keys in rows
        for key, form in zip(keys, (",.1f", ",.2f"), strict=True)
    ]
    cells = dict(zip(bills.index, zip(*columns, strict=True), strict=True))
    return Lookup(
        "statement", title, "Member", ["Line", "kWh", currency], [row[0] for row in rows], cells, caption, _BOLD
    )


def bills_section(result: Result) -> Section:
    bills, currency = result.bills, result.summary["currency"]
    worse = int((bills["saving"].round(2) < 0).sum())
    text = (
        f"Worse off than alone: {worse:,} of {counted(len(bills), 'member')}."
        if worse
        else "No member pays more than alone."
    )
    if (moved := -bills["transfer"].clip(upper=0.0).sum()) >= 0.005:
        text += f" Transfers of {moved:,.2f} {currency} go to those who would lose by the plan."
    blocks: list[Chart | Table] = [*_bill_charts(bills, currency)]
    if len(bills) <= MOST_ROWS:
        blocks.append(_bill_table("bills", "Every bill", bills, currency))
    else:
        ranked = bills.sort_values("saving", kind="stable")
        blocks.append(_bill_table("highest_savings", "Highest savings", ranked[::-1][:_EXTREMES], currency))
        blocks.append(_bill_table("lowest_savings", "Lowest savings", ranked[:_EXTREMES], currency))
    return Section("Bills", [*blocks, _parts(result), *_drivers(result)], text)


def _bill_charts(bills: pd.DataFrame, currency: str) -> list[Chart]:
    costs = {"In the community": bills["cost"], "Alone": bills["cost_alone"]}
    savings = {"Saving": bills["saving"]}
    parts = (
        ("bills", "Bills against stand-alone cost", costs, f"Cost ({currency})"),
        ("savings", "Saving against going alone", savings, f"Saving ({currency})"),
    )
    if len(bills) > _MOST_BARS:
        return [charts.histogram(name, title, series, unit, "Buildings") for name, title, series, unit in parts]
    return [
        charts.bar_chart(name, title, bills["building"], series, unit, x_unit="Building")
        for name, title, series, unit in parts
    ]


def _bill_table(name: str, title: str, bills: pd.DataFrame, currency: str) -> Table:
    columns = (
        {"building": "Building"}
        | _TOTALS
        | {line: label for line, (label, _) in _LINES.items() if np.any(bills.get(line, 0))}
    )
    if "co2_kg" in bills:
        columns["co2_kg"] = "CO2 (kg)"
    if "shapley_error" in bills and bills["shapley_error"].any():
        columns["shapley_error"] = "Shapley standard error"
    return Table(name, f"{title} ({currency})", bills[list(columns)].rename(columns=columns), caption=SIGNS)


def _parts(result: Result) -> Table:
    summary = result.summary
    rows = [(_LINES[line][0], amount) for line, amount in summary["cost_parts"].items() if amount]
    rows += [("Cost", result.cost), ("Operator's margin", summary["operator_margin"])]
    rows += [("Sum of all bills", result.bills["cost"].sum())]
    return Table(
        "cost_parts",
        "The community's cost",
        pd.DataFrame(rows, columns=["Line", summary["currency"]]),
        totals=("Cost", "Sum of all bills"),
    )


def _drivers(result: Result) -> list[Chart | Table]:
    drivers, currency = result.tables.get("drivers"), result.summary["currency"]
    if drivers is None or drivers.empty:
        return []
    columns = {
        "building": "Building",
        "device": "EV",
        "first_step": "First step",
        "last_step": "Last step",
        "delivered_kwh": "Delivered (kWh)",
        "discharged_kwh": "Discharged (kWh)",
        "stay": "Stay",
        "charging": "Charging",
        "discharging": "Discharging",
        "payment": "Pays",
    }
    spread: list[Chart] = []
    title = f"EV drivers' statements ({currency})"
    if len(drivers) > MOST_ROWS:
        series = {"Payment": drivers["payment"]}
        spread = [charts.histogram("drivers", "What EV drivers pay", series, f"Payment ({currency})", "Visits")]
        ranked = drivers.sort_values("payment", ascending=False, kind="stable")
        drivers = pd.concat([ranked.head(_EXTREMES), ranked.tail(_EXTREMES)])
        title = f"EV drivers who pay most and least ({currency})"
    caption = (
        "The stay is billed as if idle throughout; charging and discharging are billed at their difference from that."
    )
    return [
        *spread,
        Table("drivers", title, drivers[list(columns)].rename(columns=columns), caption=caption, folded=True),
    ]
