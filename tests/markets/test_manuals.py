"""The scenario file that each manual page shows runs as it stands."""

import re

import numpy as np
import pandas as pd
import pytest

import commonwatt
from support import ROOT


@pytest.mark.parametrize(("kind", "table", "rows"), [("two-settlement", "bid", 24), ("parking-lot", "fleet_study", 2)])
def test_the_pages_scenario_runs(kind, table, rows, tmp_path):
    # The bid is made on 17 June, so only the parking lot has data for the 18th.
    end = "2024-06-17" if kind == "two-settlement" else "2024-06-19"
    times = pd.date_range("2024-05-20", end, freq="1h", name="time", inclusive="left")
    draws = pd.DataFrame(np.random.default_rng(0).uniform(40, 80, (len(times), 5)), times)
    draws[[0, 1]].to_csv(tmp_path / "prices.csv", header=["spot", "imbalance"])
    draws[[2, 3, 4]].to_csv(tmp_path / "meter.csv", header=["load_kw", "pv_kw", "grid_kw"])
    page = (ROOT / "docs" / f"{kind}.md").read_text(encoding="utf-8")
    (tmp_path / "scenario.yaml").write_text(re.search(r"```yaml\n(.*?)```", page, re.DOTALL)[1])
    result = commonwatt.market(kind, tmp_path / "scenario.yaml", gap=0.01)
    assert (result.status, len(result.tables[table])) == ("optimal", rows)
