"""Backtests the day-ahead bid on measured prices, load and PV, with nothing known before its time.

Two Swiss sites with PV (AEW Energie, 2019) bid as one at the DK1 prices of 2021 (compiled by DTU). Their readings are
moved on by 104 weeks, which keeps weekdays and seasons. Each gets a battery, which the real sites do not have.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import commonwatt
from commonwatt.markets.two_settlement.scenario import Scenario

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
# Both sources write 24 hours on every day's clock, so the days are laid on a zone that has no clock change.
ZONE = "Etc/GMT-1"
BATTERY_KWH = {"A": 40, "B": 120}
PENALTIES = (0.02, 0.08)
STRATEGIES = {
    "optimised": "Stochastic bid",
    "mean_forecast": "Bid on the mean forecast",
    "separate_bids": "A bid per site",
    "perfect_foresight": "Perfect foresight",
}


def measured(folder: Path) -> pd.DataFrame:
    hours = pd.date_range("2021-01-01", periods=8760, freq="1h")
    prices = pd.read_csv(folder / "dk1-2021-spot-regulating" / "Market2021.csv").set_axis(hours)
    columns = {"day_ahead": prices["SM_cleared"] / 1000, "real_time": prices["reg_cleared"] / 1000}
    for site in BATTERY_KWH:
        meter = pd.read_csv(folder / "aew-2019" / f"{site}.csv", index_col=0, parse_dates=True)
        starts = meter.index - pd.Timedelta(minutes=15) + pd.Timedelta(weeks=104)
        hourly = meter.set_axis(starts).resample("1h").mean().ffill()
        columns |= {f"load {site}": hourly["Overall_Consumption_Calc_kW"], f"pv {site}": hourly["Generation_kW"]}
    return pd.DataFrame(columns).dropna().tz_localize(ZONE)


def scenario(data: pd.DataFrame, day: pd.Timestamp, penalty: float, dispatch: str) -> Scenario:
    data = data[day - pd.Timedelta(weeks=9) : day + pd.Timedelta(days=1)]
    battery = {"charge_efficiency": 0.95, "discharge_efficiency": 0.95, "min_soc": 0.1, "max_soc": 0.9}
    buildings = [
        {
            "id": site,
            "load": data[f"load {site}"],
            "pv": data[f"pv {site}"],
            "pv_curtailable": True,
            "batteries": [{"capacity_kwh": kwh, "charge_kw": kwh / 2, "wear_cost": 0.01, **battery}],
        }
        for site, kwh in BATTERY_KWH.items()
    ]
    return Scenario(
        horizon={"start": day, "end": day + pd.Timedelta(days=1), "step": "1h", "timezone": ZONE},
        day_ahead_price=data["day_ahead"],
        real_time_price=data["real_time"],
        real_time_price_seen=False,
        mismatch_penalty=penalty,
        speculation=True,
        grid={"import_limit_kw": 250, "export_limit_kw": 250},
        buildings=buildings,
        history={"days": 14, "match_weekends": True, "day_ahead_price_known": False},
        realised={"dispatch": dispatch},
    )


def realised_profits(
    data: pd.DataFrame, days: pd.DatetimeIndex, penalty: float, dispatch: str = "rolling"
) -> pd.DataFrame:
    rows = []
    for day in days:
        summary = commonwatt.market("two-settlement", scenario(data, day, penalty, dispatch)).summary
        every = summary["strategies"] | summary["references"]
        rows.append({name: every[name]["realised_profit"] for name in STRATEGIES})
    return pd.DataFrame(rows, index=days)


def report(penalty: float, profits: pd.DataFrame) -> None:
    for name, label in STRATEGIES.items():
        lead = profits["optimised"] - profits[name]
        error = 2 * lead.std() / np.sqrt(len(lead))
        cells = ["", ""]
        if name != "optimised":
            target, met = (
                ("never ahead", lead.max() <= 0) if name == "perfect_foresight" else ("ahead", lead.mean() > 0)
            )
            cells = [f"{lead.mean():+.2f} ± {error:.2f}", f"{target}: {'met' if met else 'missed'}"]
        print(f"| {penalty:g} | {label} | {profits[name].mean():.2f} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DATA, help="holds aew-2019/ and dk1-2021-spot-regulating/")
    parser.add_argument("--every", type=int, default=8, help="test every so many days")
    parser.add_argument("--dispatch", choices=("rolling", "hindsight"), default="rolling", help="hindsight looks ahead")
    parser.add_argument("--quick", action="store_true", help="two days only")
    options = parser.parse_args()
    if not all((options.data / name).is_dir() for name in ("aew-2019", "dk1-2021-spot-regulating")):
        print(f"Skipped: the measured data is not in {options.data}; name its folder with --data.")
        return
    data = measured(options.data)
    days = pd.date_range("2021-03-01", "2021-12-28", freq=f"{180 if options.quick else options.every}D", tz=ZONE)
    print(f"Realised profit over {len(days)} days, in EUR a day, with twice the standard error.\n")
    print("| Penalty (EUR/kWh) | Strategy | Profit | The stochastic bid's lead | Target |\n|---|---|---|---|---|")
    for penalty in PENALTIES:
        report(penalty, realised_profits(data, days, penalty, options.dispatch))


if __name__ == "__main__":
    main()
