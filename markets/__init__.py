"""The market models, a folder each. To add one, write its folder and name it in `Kind`.

The folder holds `scenario.Scenario`, `scenario.borrow(lender, keys)`, `run.run(scenario, **options)`,
`audit.read_inputs(scenario)`, `audit.audit(scenario, result)`, `example.write(folder)` and `report.page(result)`.
"""

from importlib import import_module
from typing import Any, Literal, get_args

from commonwatt.community.errors import InputError

Kind = Literal["two-settlement", "parking-lot", "realtime", "aggregator"]
KINDS: tuple[Kind, ...] = get_args(Kind)


def market_module(kind: str, name: Literal["scenario", "run", "audit", "example", "report"]) -> Any:
    if kind not in KINDS:
        raise InputError(f"unknown market {kind!r}; choose one of {', '.join(KINDS)}")
    return import_module(f"commonwatt.markets.{kind.replace('-', '_')}.{name}")
