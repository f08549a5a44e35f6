"""Runs the benchmarks one after another, and so reproduces every measured figure in the docs."""

import argparse
import subprocess
import sys
from pathlib import Path

NAMES = (
    *("tariffs", "heat", "speed", "integers", "growth", "grid", "year", "reading", "report_size"),
    *("operation", "forecast_settings", "pilot", "pilot_months"),
    *("realtime", "two_settlement_backtest", "aggregator", "aggregator_backtest", "market_claims"),
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=NAMES, metavar="NAME", help=f"any of {', '.join(NAMES)}")
    parser.add_argument("--quick", action="store_true", help="small smoke runs, whose figures mean nothing")
    options, failed = parser.parse_args(), []
    for name in options.names:
        print(f"\n## {name}", flush=True)
        if subprocess.call([sys.executable, Path(__file__).with_name(f"{name}.py"), *["--quick"] * options.quick]):
            failed.append(name)
    if failed:
        sys.exit(f"These did not finish: {', '.join(failed)}")


if __name__ == "__main__":
    main()
