"""A new limit on the summed net load is one class pair and one entry in a list."""

import numpy as np
import pytest

import commonwatt
from commonwatt.community.errors import Shortfall
from commonwatt.coordinator import couplings
from commonwatt.coordinator.couplings.meter import CoupledLimit, MeterCoupling
from support.planning import BOTH_METHODS, community, feeder_kw, plan, visit

RAMP_STEP, RAMP_KW = 1, 2.0


class RampLimit(CoupledLimit):
    """The summed load may rise only so far into one step. The feeder's limits cannot say that."""

    name = "ramp"

    def excess_kw(self, total_kw):
        return np.maximum(np.diff(total_kw, prepend=0) - RAMP_KW, 0) * (np.arange(len(total_kw)) == RAMP_STEP)

    def overloads(self, total_kw):
        excess, time = self.excess_kw(total_kw).max(), self.params.horizon.time_at(RAMP_STEP)
        return [Shortfall(None, self.name, time, excess, "kW", f"{excess:.1f} kW too steep")] if excess > 1e-6 else []

    def add_rows(self, builder, others_kw, overload_price):
        total = builder.columns(len(others_kw), low=-np.inf)
        rise = builder.rows(1, [(1.0, total[[RAMP_STEP]]), (-1.0, total[[RAMP_STEP - 1]])], high=RAMP_KW)
        if overload_price < np.inf:
            builder.add(rise, -1.0, builder.columns(1, cost=overload_price))
        return [builder.rows(len(total), [(-1.0, total)], -others_kw, -others_kw)]

    def coupling(self, start):
        return RampCoupling(start)


class RampCoupling(MeterCoupling):
    def __init__(self, start):
        super().__init__(0 * start.price, start.penalty, start.reach.size_kw)
        self.normal, self.overload_price, self.margin_kw = 0 * start.price, start.problem.overload_price, 0.0
        self.normal[[RAMP_STEP - 1, RAMP_STEP]] = -1.0, 1.0

    def target(self, wish, stiffness):
        rent = (self.normal @ wish - RAMP_KW + self.margin_kw) / (self.normal**2 / stiffness).sum()
        return wish - np.clip(rent, 0.0, self.overload_price) * self.normal / stiffness

    def dual_bound(self, price):
        return -RAMP_KW * price[RAMP_STEP]

    def keep_clear(self, spare_cost):
        self.margin_kw = min(spare_cost / max(self.price[RAMP_STEP], 1e-3), 0.01)


@pytest.fixture(autouse=True)
def ramp_limit(monkeypatch):
    monkeypatch.setattr(couplings, "LIMITS", [*couplings.LIMITS, RampLimit])


@pytest.mark.parametrize("own_tariff", [{}, {"export_price": 0.03}], ids=["one tariff", "two tariffs"])
@pytest.mark.parametrize("method", BOTH_METHODS)
def test_a_new_limit_is_kept_and_priced_with_a_proven_gap(method, own_tariff):
    """Without it, all 10 kWh would come in the cheap hour. With it, 4 and 6 cost less than waiting for the third."""
    homes = [{"id": "a", "evs": [visit(0, 3, 5)]}, {"id": "b", "evs": [visit(0, 3, 5)], "tariff": own_tariff}]
    result = plan(community(homes, 3, import_price=[0.3, 0.1, 0.25]), method)
    assert result.status == "optimal"
    assert feeder_kw(result) == pytest.approx([4, 6, 0], abs=0.05)
    assert result.lower_bound - 1e-9 <= 4 * 0.3 + 6 * 0.1 <= result.cost + 1e-9


@pytest.mark.parametrize("method", BOTH_METHODS)
def test_a_new_limit_that_cannot_be_kept_is_named(method):
    with pytest.raises(commonwatt.NoPlanError, match=r"(?s)within the ramp's limits.*ramp, .* 3.0 kW too steep"):
        plan(community([{"id": "a", "load": [0, 5, 5]}], 3), method)
