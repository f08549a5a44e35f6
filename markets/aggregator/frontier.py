"""The trade between expected profit and risk."""

from dataclasses import replace

import numpy as np
import pandas as pd

from commonwatt.markets.aggregator.bidding import Day, Method


def frontier(day: Day, method: Method) -> pd.DataFrame:
    """A row per weight, on the same scenarios. Each shows the best of all the plans found, for its own weight."""
    weights, aversion = sorted(set(day.scenario.risk.frontier)), day.desk.aversion
    found = []
    for weight in weights:
        desk = replace(day.desk, aversion=replace(aversion, weight=np.full(len(aversion.weight), weight)))
        plan = method(desk, day.fleet)
        found.append((plan.outcome, plan.bound))
    rows = []
    for weight, (own, bound) in zip(weights, found, strict=True):
        objectives = [outcome.expected_profit + weight * outcome.cvar.sum() for outcome, _ in found]
        best, objective = found[int(np.argmax(objectives))][0], max(objectives)
        gap = replace(own, objective=objective).gap(bound)
        rows.append((weight, best.expected_profit, best.cvar.sum(), objective, bound, gap))
    return pd.DataFrame(rows, columns=["weight", "expected_profit", "cvar", "objective", "bound", "gap"])
