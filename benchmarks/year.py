"""A year of the 17 CityLearn homes, planned day by day by ADMM and centrally."""

import argparse
import time
from datetime import timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

from citylearn_year import DATA, imported
from measuring import heading, row, verdicts

import commonwatt

TARGET = 0.002
QUICK_DAYS = 3


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DATA, help="the CityLearn 2022 folder, with schema.json")
    parser.add_argument("--quick", action="store_true", help=f"{QUICK_DAYS} days, in this process")
    options = parser.parse_args()
    with TemporaryDirectory() as folder:
        if (scenario := imported(options.data, Path(folder))) is None:
            return
        lines = ["scenario: community.yaml", "look_ahead: 24h", "method: [admm, central]", "bills: false"]
        if options.quick:
            lines.append(f"end: {commonwatt.load(scenario).horizon.start + timedelta(days=QUICK_DAYS)}")
        (Path(folder) / "study.yaml").write_text("\n".join(lines))
        started = time.perf_counter()
        table = commonwatt.study(folder, runtime="local" if options.quick else "ray", progress=True)
    show(table, time.perf_counter() - started)


def show(table, seconds: float) -> None:
    heading("Method", "Hours", "Days proven", "Cost (USD)", "Widest gap", "Planning (s)")
    for method, days in table.groupby("method"):
        proven = f"{(days.status == 'optimal').sum()} of {len(days)}"
        totals = f"{days.cost.sum():,.2f}", f"{days.gap.max():.3%}", f"{days.seconds.sum():.1f}"
        row(method, f"{days.hours.sum():,.0f}", proven, *totals)
    print(f"\nThe whole study took {seconds:.0f} s.")
    cost = table.groupby("method").cost.sum()
    apart = abs(cost["admm"] / cost["central"] - 1)
    met = apart <= TARGET and table.cost.notna().all()
    verdicts([(f"ADMM and the central solve agree within {TARGET:.1%}", f"{apart:.3%}", met)])


if __name__ == "__main__":
    main()
