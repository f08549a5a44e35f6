"""`solve` and `compare` as users run them."""

import json

import pandas as pd
import pytest

import commonwatt
from support import command
from support.planning import plan

SCENARIO = """\
format: 1
horizon: {start: 2025-03-10 00:00, end: 2025-03-10 03:00, step: 1h, timezone: Europe/Lisbon}
tariff: {import_price: [0.1, 0.3, 0.2], export_price: 0.04}
sharing: {fee: 0.02}
buildings:
  - roof.yaml
  - id: shop
    load: {file: series.csv, column: shop_kw}
    evs: [{id: van, arrival: 2025-03-10 00:00, departure: 2025-03-10 02:00, energy_kwh: 9, charge_kw: 7}]
"""
FILES = {
    "community.yaml": SCENARIO,
    "roof.yaml": "id: roof\npv: [0, 8, 2]\nbatteries: [{capacity_kwh: 4, charge_kw: 2}]\n",
    "series.csv": "time,shop_kw\n2025-03-10 00:00,3\n2025-03-10 01:00,4\n2025-03-10 02:00,5\n",
}


def write(folder, old="", new=""):
    for name, text in FILES.items():
        (folder / name).write_text(text.replace(old, new))
    return folder / "community.yaml"


def test_compare_on_ray_prints_one_table_and_writes_every_result(tmp_path):
    scenario, output = write(tmp_path), tmp_path / "results"
    run = command("compare", scenario, "-o", output, "--format", "csv")
    assert run.returncode == 0, run.stderr
    assert [line.split()[0] for line in run.stdout.splitlines()[:7]] == [
        *("method", "central", "admm", "alone", "uncontrolled", "self_consumption", "base")
    ]
    assert "admm: round" in run.stderr and "gap" in run.stderr
    facts = json.loads((output / "comparison.json").read_text())
    costs = {row["method"]: row["cost"] for row in facts["methods"]}
    assert facts["baseline_cost"] == pytest.approx(0.3 + 1.2 + 1.0 - 10 * 0.04)
    assert costs["uncontrolled"] == pytest.approx(facts["baseline_cost"] + 0.7 + 0.6)
    assert costs["central"] - 1e-12 <= costs["admm"] <= 1.001 * costs["central"] < costs["alone"]
    assert all(commonwatt.check(scenario, output / method).passed for method in costs)
    assert commonwatt.read_result(output / "admm").summary["actors"] == 2
    assert (output / "report.html").is_file()


@pytest.mark.parametrize(
    ("old", "new", "status", "said"),
    [
        ("energy_kwh: 9", "energy_kwh: 20", 3, "building shop, van, 2025-03-10 02:00"),
        ("01:00,4", "01:00,", 2, "series.csv"),
    ],
)
def test_a_failure_has_a_message_a_status_and_no_output(tmp_path, old, new, status, said):
    run = command("solve", write(tmp_path, old, new), "-o", tmp_path / "results", "--runtime", "local")
    assert (run.returncode, said in run.stderr, "Traceback" in run.stderr) == (status, True, False)
    assert sorted(path.name for path in tmp_path.iterdir()) == sorted(FILES)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("capacity_kwh: 4", "capacity_kwh: -4", r"roof\.yaml.*capacity_kwh"),
        ("id: roof", "id: shop", "duplicate building id 'shop'"),
        ("[0, 8, 2]", "[0, 8]", r"roof.*pv.*2 values"),
    ],
)
def test_bad_input_found_in_an_actor_reaches_the_user_plainly(tmp_path, ray_running, old, new, said):
    with pytest.raises(commonwatt.InputError, match=said) as caught:
        commonwatt.solve(write(tmp_path, old, new), output=tmp_path / "results")
    assert "Traceback" not in str(caught.value)
    assert not (tmp_path / "results").exists()


def test_ray_and_the_local_runtime_run_the_same_loop(tmp_path, ray_running):
    scenario = commonwatt.generate(tmp_path, buildings=70, seed=2)
    on_ray, local = plan(scenario, runtime="ray", actors=2), plan(scenario, actors=2)
    pd.testing.assert_frame_equal(on_ray.flows, local.flows)


def test_workers_write_the_tables_of_a_large_community_in_parts(tmp_path):
    scenario = commonwatt.generate(tmp_path / "large", buildings=530, seed=2)
    result = plan(scenario, actors=3, output=tmp_path / "results")
    assert len(list((tmp_path / "results" / "flows.parquet").iterdir())) == 3
    assert result.flows["building"].nunique() == 530


@pytest.mark.parametrize(
    "settings",
    [{"method": "best"}, {"gap": -1}, {"actors": 0}, {"runtime": "cloud"}, {"time_limit": 0}, {"gapp": 0.1}],
)
def test_a_bad_setting_is_refused_by_name(tmp_path, settings):
    with pytest.raises(commonwatt.InputError, match=next(iter(settings))):
        commonwatt.solve(write(tmp_path), **settings)
