"""Appliances, which run once and without a break."""

import numpy as np
import pytest
from pytest import approx

import commonwatt
from support.heat import EVERY_METHOD, appliance, home
from support.markets import tampered
from support.planning import BOTH_METHODS, at, community, plan

# The cheapest single hour is the second, but the cheapest whole run starts in the fourth.
PRICES = [0.5, 0.05, 0.9, 0.2, 0.1, 0.4]


def drawn_kw(result):
    return list(result.flows.groupby("time")["net_kw"].sum())


def planned(*appliances, method="admm", **keys):
    return plan(community([home(appliances=appliances)], **{"import_price": PRICES, **keys}), method)


@pytest.mark.parametrize(
    ("method", "solver"), [("central", "auto"), ("alone", "auto"), ("admm", "fast"), ("admm", "osqp")]
)
def test_it_picks_the_cheapest_whole_window(method, solver):
    result = plan(community([home(appliances=[appliance(0, 6)])], import_price=PRICES), method, local_solver=solver)
    assert drawn_kw(result) == approx([0, 0, 0, 2, 1, 0])
    assert (result.status, result.cost) == ("optimal", approx(0.5))


@pytest.mark.parametrize("method", ["uncontrolled", "self_consumption"])
def test_unplanned_it_starts_at_once(method):
    assert drawn_kw(planned(appliance(0.5, 6), method=method)) == approx([0, 2, 1, 0, 0, 0])


def test_it_has_finished_by_latest():
    assert drawn_kw(planned(appliance(0, 4.5))) == approx([0, 2, 1, 0, 0, 0])


def test_phases_of_another_length_keep_their_energy():
    dishes = appliance(0, 6, [2, 0.2, 0.2, 1.5, 3], step="30min")
    assert drawn_kw(planned(dishes)) == approx([0, 0, 0, 1.1, 0.85, 1.5])
    fine = planned(dishes, minutes=15, import_price=np.repeat(PRICES, 4))
    assert [kw for kw in drawn_kw(fine) if kw] == approx(np.repeat([2, 0.2, 0.2, 1.5, 3], 2))


@pytest.mark.parametrize("method", EVERY_METHOD)
def test_a_window_that_holds_no_whole_steps_is_used_from_its_start(method):
    assert drawn_kw(planned(appliance(0.25, 2.5), method=method)) == approx([1.5, 1.25, 0.25, 0, 0, 0])


@pytest.mark.parametrize(
    ("window", "started", "expected"),
    [
        ((-3, 6), {"started": at(-1)}, [1, 0, 0, 0, 0, 0]),
        ((-3, 6), {"started": at(-3)}, [0] * 6),
        ((-3, 6), {}, [0, 0, 0, 2, 1, 0]),
        ((-3, 1), {}, [1, 0, 0, 0, 0, 0]),
        ((7, 12), {}, [0] * 6),
        # The prices after the end repeat those before it.
        ((2, 9), {}, [0, 0, 0, 2, 1, 0]),
        ((5, 8), {}, [0] * 6),
        ((5, 7), {}, [0, 0, 0, 0, 0, 2]),
    ],
)
def test_the_horizon_cuts_no_run_off(window, started, expected):
    assert drawn_kw(planned(appliance(*window, **started))) == approx(expected)


@pytest.mark.parametrize("method", BOTH_METHODS)
@pytest.mark.parametrize("key", [{"import_limit_kw": 2.5}, {"peak_price": 5}])
@pytest.mark.parametrize("owner", ["connection", "feeder"])
def test_two_take_turns_where_they_must_or_it_pays(method, key, owner):
    runs = [appliance(0, 6, [2, 2], id=name) for name in "ab"]
    if owner == "connection":
        scenario = community([home(appliances=runs, connection=key)], import_price=PRICES)
    else:
        scenario = community([home(id=run["id"], appliances=[run]) for run in runs], import_price=PRICES, feeder=key)
    assert drawn_kw(plan(scenario, method)) == approx([2, 2, 0, 2, 2, 0])


def test_a_peak_that_no_start_avoids_is_in_the_bound():
    members = [home(id=f"m{k}", appliances=[appliance(0, 6)], connection={"peak_price": 1}) for k in range(50)]
    assert plan(community(members), max_iterations=150).status == "optimal"


def test_the_order_of_the_members_changes_no_start():
    members = [home(id=f"m{k}", appliances=[appliance(0, 6)]) for k in range(6)]
    plans = [plan(community(each)).flows.sort_values(["building", "time"]) for each in (members, members[::-1])]
    assert list(plans[0]["net_kw"]) == list(plans[1]["net_kw"])


def test_a_window_shorter_than_the_programme_is_refused():
    with pytest.raises(
        commonwatt.InputError, match=r"home, dishes: its programme takes 2:00:00, but there are only 1:30"
    ):
        planned(appliance(1, 2.5))


def test_one_that_the_connection_cannot_carry_is_named():
    with pytest.raises(commonwatt.NoPlanError, match=r"building home, connection, .* by 0.5 kW"):
        plan(community([home(appliances=[appliance(0, 6)], connection={"import_limit_kw": 1.5})]))


def test_the_audit_finds_a_run_that_is_cut_short():
    scenario = community([home(appliances=[appliance(0, 6)])], import_price=PRICES)
    result = plan(scenario)
    wrong = tampered(result, "devices", "charge_kw", -1.0, "charge_kw == 1")
    assert any("off the nearest whole run" in line for line in commonwatt.check(scenario, wrong).faults)
