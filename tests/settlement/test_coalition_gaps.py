"""How tightly the rule `contribution` plans its coalitions."""

import pytest
from pytest import approx

from commonwatt.community.parameters import Sharing
from commonwatt.community.settlement import coalitions
from commonwatt.coordinator import coalition_plans
from support.bills import column
from support.planning import community, plan


@pytest.mark.parametrize(
    ("exact_members", "surplus_kw", "gap"),
    # Together they pay 0.2 * 10 - 0.04 * surplus alone, and save 0.16 * surplus by sharing.
    [(8, 1.0, 1e-5), (1, 1.0, 0.005 * 0.16 / 1.96), (1, 0.001, 1e-5), (1, 10.0, 1e-3)],
)
def test_sampled_coalitions_are_proven_to_a_share_of_their_saving(monkeypatch, exact_members, surplus_kw, gap):
    gaps, usual = {}, coalition_plans.plan_coalition

    def noted(members, problem, gap):
        gaps[len(members)] = gap
        return usual(members, problem, gap)

    monkeypatch.setattr(coalition_plans, "plan_coalition", noted)
    monkeypatch.setattr(coalitions, "EXACT_MEMBERS", exact_members)
    pair = community([{"id": "roof", "pv": surplus_kw}, {"id": "shop", "load": 10}], hours=1)
    result = plan(pair.model_copy(update={"sharing": Sharing(rule="contribution")}))
    assert gaps == approx({1: 1e-5, 2: gap})
    assert column(result, "saving") == approx({"roof": 0.08 * surplus_kw, "shop": 0.08 * surplus_kw})
