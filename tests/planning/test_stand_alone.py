"""The stand-alone costs behind the bills of a community that is too large for a MILP each."""

import numpy as np
import pytest

from commonwatt.local_solvers import stand_alone
from support.planning import battery, community, plan, visit


def trader(seed):
    """Export pays more than import, and the kernel alone may pick the wrong steps for each."""
    rng = np.random.default_rng(seed)
    return {
        "id": "trader",
        "load": rng.uniform(0, 3, 8),
        "tariff": {"import_price": rng.uniform(-0.05, 0.2, 8), "export_price": 0.1},
        "batteries": [battery(*rng.uniform(3, 9, 2))],
        "evs": [visit(0, 7, rng.uniform(5, 20), 11, min_charge_kw=4.1, discharge_kw=11, headroom_kwh=5)],
    }


def test_a_member_that_is_far_from_a_proof_gets_its_exact_cost(monkeypatch):
    scenario = community([trader(9), *({"id": f"h{k}", "load": 1} for k in range(64))], 8)
    exact = plan(scenario, "alone").bills["cost"][0]
    assert plan(scenario).bills["cost_alone"][0] == pytest.approx(exact, rel=1e-3)
    monkeypatch.setattr(stand_alone, "_FAR_FROM_PROOF", np.inf)
    assert plan(scenario).bills["cost_alone"][0] > exact + 0.004 * abs(exact)
