"""A search finds a good plan although each of its rounds would break one of many voltage limits by a little."""

import warnings

import numpy as np
import pytest

import commonwatt
from support.networks import branch


def street(homes=16):
    """Homes with cars on three tariffs along one cable, which all want the same cheap hours."""
    rng, hours = np.random.default_rng(0), np.arange(24)
    tariffs = [0.25 + 0.08 * np.sin((hours - 13) * np.pi / 12), np.where(hours < 6, 0.18, 0.33), np.full(24, 0.29)]
    car = {"id": "car", "arrival": "2025-01-10 00:00", "departure": "2025-01-10 08:00", "charge_kw": 11}
    battery = {"id": "battery", "capacity_kwh": 10, "charge_kw": 5, "charge_efficiency": 0.95, "initial_soc": 0.5}
    return commonwatt.Community(
        horizon={"start": "2025-01-10 00:00", "end": "2025-01-11 00:00", "step": "1h", "timezone": "UTC"},
        tariff={"import_price": tariffs[0], "export_price": 0.07},
        sharing={"fee": 0.03},
        network={
            "buses": [{"id": f"n{k}", "voltage_kv": 0.4} for k in range(homes + 1)],
            "branches": [branch(f"b{k}", f"n{k}", f"n{k + 1}", 0.01, 0.004) for k in range(homes)],
            "source": {"bus": "n0"},
            "min_pu": 0.965,
        },
        buildings=[
            {
                "id": f"home{k}",
                "bus": f"n{k + 1}",
                "load": rng.uniform(0.3, 2.5, 24),
                "tariff": {"import_price": tariffs[k % 3]},
                "evs": [car | {"energy_kwh": rng.uniform(10, 25)}],
                "batteries": [battery] * (k % 2),
            }
            for k in range(homes)
        ],
    )


# A tiny target leaves no money for a margin, so only the open gap can pay for one.
@pytest.mark.parametrize("gap", [0.005, 1e-6])
def test_a_weak_cable_gets_a_good_plan_soon(gap):
    community = street()
    with warnings.catch_warnings(action="ignore"):
        result = commonwatt.solve(community, runtime="local", gap=gap, max_iterations=150)
    assert result.summary["gap"] < 0.03
    assert result.summary["network"]["holds"]
    assert result.summary["network"]["min_voltage_pu"] < 0.967
