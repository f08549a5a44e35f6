"""The report's section on heat, appliances and own peaks."""

import pytest

import commonwatt
from commonwatt.io.report.heat import heat_section
from support.planning import at, community


def section(count, **keys):
    """Home k holds 20 + k / 10 degrees, for which it draws 1 + k / 150 kW."""
    room = {"capacity_kwh_per_k": 10, "loss_kw_per_k": 0.2, "outdoor_c": 5, "max_c": 25}
    homes = [
        {
            "id": f"h{k}",
            "heat_pumps": [
                {"id": "heat", "power_kw": 3, "cop": 3, "room": room | {"min_c": 20 + k / 10}},
                {"id": "water", "power_kw": 1, "cop": 2, "tank": {"capacity_kwh": 4, "demand_kw": 1}},
            ],
            "appliances": [{"id": "wash", "power_kw": [2, 1], "earliest": at(1), "latest": at(4)}],
            "connection": {"peak_price": 2, "peak_so_far_kw": 3},
        }
        | keys
        for k in range(count)
    ]
    found = heat_section(commonwatt.solve(community(homes, 4), method="uncontrolled", runtime="local"))
    return found, {block.name: block for block in found.blocks}


def lines(chart):
    return {trace["name"]: trace["y"][1] for trace in chart.data}


def test_two_members_have_a_line_each():
    found, blocks = section(2)
    assert found.title == "Heat, appliances and own peaks" and "2 rooms, 2 tanks and 2 appliance runs" in found.text
    assert lines(blocks["rooms"]) == pytest.approx({"h0": 20, "h1": 20.1})
    assert lines(blocks["tanks"]) == pytest.approx({"h0": 2, "h1": 2})
    assert list(lines(blocks["heat_power"]).values()) == pytest.approx([2 + 1 / 150, 1, 4])
    run = blocks["appliances"].frame.iloc[0]
    assert (run["From"].hour, run["Until"].hour, run["Energy (kWh)"]) == (1, 3, 3)
    assert blocks["own_peak_charges"].frame.iloc[1, 1:].tolist() == pytest.approx([3, 3.5, 2, 1])


def test_many_members_are_summed_up():
    blocks = section(41)[1]
    assert list(lines(blocks["rooms"]).values()) == pytest.approx([24, 23, 22, 21, 20])
    assert lines(blocks["tanks"]) == pytest.approx({"All tanks": 82})
    assert sum(blocks["own_peaks"].data[0]["y"]) == 41


def test_it_shows_only_what_the_plan_has():
    assert not section(1, heat_pumps=[], appliances=[], connection={})[1]
    assert section(1, heat_pumps=[], appliances=[], load=4)[0].title == "Own peaks"
