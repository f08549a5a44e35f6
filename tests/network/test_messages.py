"""What a user is told about a network that is mistyped, or that no plan can satisfy."""

import pytest

import commonwatt
from support.networks import branch, lane

HOUR = {"start": "2025-03-10 00:00", "end": "2025-03-10 01:00", "step": "1h", "timezone": "UTC"}


def community(network, bus="end", load=1.0):
    return commonwatt.Community(
        horizon=HOUR,
        tariff={"import_price": 0.2, "export_price": 0.0},
        network=network,
        buildings=[{"id": "home", "bus": bus, "load": load}],
    )


def refusal(network, **home):
    with pytest.raises(commonwatt.NoPlanError) as error:
        commonwatt.solve(community(network, **home), "central", runtime="local", local_solver="osqp")
    return str(error.value).splitlines()[1:]


def test_volts_are_not_taken_for_kilovolts():
    buses = [{"id": name, "voltage_kv": 400} for name in ("source", "mid", "end")]
    with pytest.raises(ValueError, match=r"400 kV is too high for a branch of 1000 kVA; .* write 0\.4"):
        community(lane(buses=buses))
    strong = {"limit_kva": 600_000}
    assert community(lane(strong, strong, buses=buses)).network.buses[2].voltage_kv == 400


@pytest.mark.parametrize(
    "keys",
    [
        {"source": {"bus": "Mid"}},
        {"other_loads": [{"bus": "Mid"}]},
        {"branches": [branch("first", "source", "mid"), branch("second", "Mid", "end")]},
    ],
)
def test_a_mistyped_bus_is_answered_with_the_nearest(keys):
    with pytest.raises(ValueError, match="did you mean 'mid'"):
        community(lane(**keys))


def test_a_tap_that_breaks_the_band_is_named():
    lines = refusal(lane({"tap_ratio": 0.975}, max_pu=1.01))
    assert lines[0].endswith("the source's voltage and the taps give 1.0256 pu there without any load")


def test_many_overloaded_branches_do_not_hide_a_low_voltage():
    network = {
        "buses": [{"id": f"n{k}", "voltage_kv": 0.4} for k in range(13)],
        "branches": [branch(f"b{k}", f"n{k}", f"n{k + 1}", 0.02, limit_kva=20) for k in range(12)],
        "source": {"bus": "n0"},
        "min_pu": 0.96,
    }
    lines = refusal(network, bus="n12", load=40)
    assert [line.split(",")[0].strip() for line in lines[:3]] == ["branch b0", "bus n12", "branch b1"]
    assert "without any load" not in lines[1]
