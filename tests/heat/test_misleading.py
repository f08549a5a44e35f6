"""Input in the wrong unit, and messages that must name the true cause."""

import pytest
from pytest import approx

import commonwatt
from commonwatt import InputError, NoPlanError
from support.heat import appliance, home, room, tank
from support.planning import community, plan


def warnings_of(building, **keys):
    return plan(community([building], **keys), "uncontrolled").summary["warnings"]


@pytest.mark.parametrize("grams", [350, [0.3] * 5 + [350]])
def test_an_intensity_in_grams_is_refused(grams):
    with pytest.raises(InputError, match=r"co2.kg_per_kwh: 350 .*in g per kWh"):
        warnings_of(home(load=1), co2={"kg_per_kwh": grams})


@pytest.mark.parametrize(
    ("building", "key"),
    [(home(room(gains_kw=300)), "gains_kw"), (home(appliances=[appliance(0, 6, (2000, 200))]), "power_kw")],
)
def test_watts_earn_a_warning(building, key):
    (warning,) = warnings_of(building)
    assert f"if {key} is in watts" in warning


def test_kilowatts_earn_none():
    assert warnings_of(home(room(gains_kw=5), appliances=[appliance(0, 6, (30, 2))])) == []


def test_a_loss_in_watts_is_named():
    with pytest.raises(InputError, match=r"loss_kw_per_k is in kW, not W.* at most 11 steps"):
        warnings_of(home(room(loss_kw_per_k=200)), hours=12)
    assert warnings_of(home(room(loss_kw_per_k=200, outdoor_c=20)), hours=11) == []


@pytest.mark.parametrize("text", ["2 0,2 1,5", "2;0,2", "2,5, 1"])
def test_phases_with_decimal_commas_are_not_split_at_them(text):
    with pytest.raises(ValueError, match="could be decimal marks"):
        community([home(appliances=[appliance(0, 6, text)])])


@pytest.mark.parametrize("text", ["2 0.5", "2, 0.5", "[2,0.5]", "2;0.5"])
def test_phases_as_text(text):
    assert community([home(appliances=[appliance(0, 6, text)])]).buildings[0].appliances[0].power_kw == (2, 0.5)


def test_no_phases():
    with pytest.raises(ValueError, match="power_kw is empty"):
        community([home(appliances=[appliance(0, 6, [])])])


def test_a_run_that_is_put_off_is_told_from_one_outside_the_horizon():
    runs = [appliance(20, 30), appliance(30, 34, id="later")]
    put_off, outside = warnings_of(home(appliances=runs), hours=24, import_price=[0.1] * 6 + [0.3] * 18)
    assert "first dishes, start after the horizon's end" in put_off
    assert "first later, lie wholly outside" in outside


def test_an_appliance_that_the_connection_cannot_carry_is_named():
    runs = [appliance(0, 3), appliance(4, 6, (0.5,), id="small")]
    with pytest.raises(NoPlanError, match=r"by 0.5 kW, in the window of the appliance run\(s\) dishes$"):
        plan(community([home(load=1, appliances=runs, connection={"import_limit_kw": 2.5})]))


def test_a_comparison_has_emissions_and_says_what_its_base_line_leaves_out(tmp_path):
    building = home(tank(capacity_kwh=0), load=1, connection={"standing_charge_per_day": 4})
    compared = commonwatt.compare(community([building], co2={"kg_per_kwh": 0.4}), output=tmp_path, runtime="local")
    assert compared.baseline_cost == approx(6 * 0.2)
    assert list(compared.table["co2_kg"]) == approx([6 * 1.5 * 0.4] * 5)
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "heat pumps, appliances and other devices" in report and "No EVs or batteries" not in report
