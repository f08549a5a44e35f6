"""A device that the package does not know takes one class, and one field on the building."""

import numpy as np
import pytest

import commonwatt
from commonwatt.community.audit.dispatch import Trajectory
from commonwatt.community.devices.base import Device
from commonwatt.community.spec import Positive
from commonwatt.community.store import memoryless
from support.markets import tampered
from support.planning import BOTH_METHODS, battery, community, device, plan


class FuelCell(Device):
    max_kw: Positive
    fuel_kwh: Positive
    cost: Positive

    def store(self, site):
        each_step = np.ones(site.horizon.steps)
        supply = {"supply_kw": self.max_kw * each_step, "max_supply_kwh": self.fuel_kwh}
        return memoryless(self.id, "generation", kind="fuel_cell", cost=self.cost * each_step, **supply)

    def audit(self, dispatch, auditor):
        dispatch.check_powers(auditor, 0.0, self.max_kw)
        dispatch.check_total(auditor, self.fuel_kwh, "fuel_kwh")
        return Trajectory("generation", [dispatch.supply_cost(self.cost, auditor.horizon)])


class Plant(commonwatt.Building):
    fuel_cells: tuple[FuelCell, ...] = ()


CELL = {"id": "cell", "max_kw": 2, "fuel_kwh": 3, "cost": 0.1}
SCENARIO = community(
    [Plant(id="plant", load=4, fuel_cells=[CELL]), {"id": "shop", "load": 1}], hours=3, import_price=[0.2, 0.4, 0.3]
)


@pytest.fixture(scope="module", params=BOTH_METHODS)
def result(request):
    return plan(SCENARIO, request.param)


def test_it_is_planned_listed_and_billed(result):
    rows = device(result, "cell")
    assert list(rows["discharge_kw"]) == pytest.approx([0, 2, 1], abs=1e-3)
    assert set(rows["kind"]) == {"fuel_cell"}
    assert list(result.bills["generation"]) == pytest.approx([0.3, 0], abs=1e-3)
    assert commonwatt.check(SCENARIO, result).passed


@pytest.mark.parametrize(
    ("change", "fault"), [(0.5, "gives more than fuel_kwh in all, by 0.5 kWh"), (3, "discharges above its limit")]
)
def test_its_own_rule_catches_a_changed_plan(result, change, fault):
    faults = commonwatt.check(SCENARIO, tampered(result, "devices", "discharge_kw", change)).faults
    assert any(line.startswith("building plant, cell") and fault in line for line in faults), faults


def test_the_report_draws_it(result):
    assert "Fuel cell" in [trace.name for trace in commonwatt.figures(result)["building/plant/power"].data]


def test_its_id_must_differ_from_the_other_devices():
    with pytest.raises(ValueError, match="duplicate device id 'cell'"):
        Plant(id="plant", fuel_cells=[CELL], batteries=[battery(id="cell")])
