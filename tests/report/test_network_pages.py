"""A comparison's report holds the network's sections."""

import pytest

from commonwatt import CommonwattWarning, Community, compare, figures


def test_a_comparison_draws_the_network_with_and_without_coordination():
    car = {"id": "a", "arrival": "2024-03-12 00:00", "departure": "2024-03-12 02:00", "energy_kwh": 30, "charge_kw": 30}
    community = Community(
        horizon={"start": "2024-03-12 00:00", "end": "2024-03-12 02:00", "step": "1h", "timezone": "UTC"},
        tariff={"import_price": [0.1, 0.2], "export_price": 0},
        network={
            "buses": [{"id": "a", "voltage_kv": 0.4}, {"id": "b", "voltage_kv": 0.4}],
            "branches": [{"id": "lane", "from_bus": "a", "to_bus": "b", "r_ohm": 0.01, "x_ohm": 0, "limit_kva": 20}],
            "source": {"bus": "a"},
        },
        buildings=[{"id": "home", "bus": "b", "evs": [car]}],
    )
    with pytest.warns(CommonwattWarning):
        drawn = figures(compare(community, runtime="local", local_solver="osqp"))
    assert drawn["network_loading"].data[0].name == "80 to 100% (1)"
    assert drawn["network_alone_loading"].data[0].name == "Overloaded (1)"
