"""Cases, their failures, and the study file's own faults."""

import json

import pandas as pd
import pytest
from typer.testing import CliRunner

import commonwatt
from commonwatt.cli.main import app
from commonwatt.coordinator.methods import run_method
from commonwatt.studies import days, worker
from support import ROOT
from support.studies import NEIGHBOURS, run, write_study

VISIT = {"id": "ev", "arrival": "2025-01-29 08:00", "departure": "2025-01-29 10:00", "energy_kwh": 4, "charge_kw": 2}
GENERATED = "generate: {buildings: 5, parking: true}\nstart: 2025-03-29\nend: 2025-03-31\nlook_ahead: 4h\n"


def test_every_combination_is_a_case(tmp_path):
    sweep = {"sharing.fee": [0, 0.05], "buildings.a.load": [2, 4], "method": ["admm", "alone"]}
    table = run(write_study(tmp_path, NEIGHBOURS, 2, sweep=sweep), tmp_path / "out")
    assert list(table)[:6] == ["case", "sharing.fee", "buildings.a.load", "method", "seed", "date"]
    assert len(table) == 16 and table.case.nunique() == 8
    shared_kw = 2 * (table.method == "admm")
    expected = 24 * (0.2 * (table["buildings.a.load"] - shared_kw) + table["sharing.fee"] * shared_kw)
    assert table.cost.tolist() == pytest.approx(expected.tolist())
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "out" / "study.parquet"), table, check_dtype=False)
    summary = json.loads((tmp_path / "out" / "study.json").read_text())
    assert summary["format"] == 1
    assert [case["cost"] for case in summary["cases"]] == pytest.approx(table.groupby("case").cost.sum().tolist())


def test_a_swept_value_may_be_a_file_beside_the_study_or_another_step(tmp_path):
    file = write_study(tmp_path, NEIGHBOURS[:1], 1)
    (folder := tmp_path / "studies").mkdir()
    (folder / "price.csv").write_text("time,price\n" + "".join(f"2025-01-27 {hour:02d}:00,0.5\n" for hour in range(24)))
    sweep = "sweep: {tariff.import_price: [0.1, {file: price.csv}], horizon.step: [1h, 30min]}"
    (folder / file.name).write_text(f"scenario: ../community.yaml\n{sweep}")
    table = run(folder, tmp_path / "out")
    assert table.cost.tolist() == pytest.approx([7.2, 7.2, 36, 36])
    assert table["tariff.import_price"].unique().tolist() == ["0.1", '{"file": "price.csv"}']


def test_a_seed_draws_a_sample_and_larger_samples_hold_smaller_ones(tmp_path):
    # Loads are powers of two, so their sum tells who was drawn.
    homes = [{"id": f"h{k}", "load": 2**k} for k in range(8)]
    file = write_study(tmp_path, homes, 1, sample=[2, 5], seed=[1, 2, 3])
    drawn = run(file).peak_kw.astype(int).tolist()
    assert [each.bit_count() for each in drawn] == [2, 2, 2, 5, 5, 5] and len(set(drawn)) == 6
    assert all(small & large == small for small, large in zip(drawn[:3], drawn[3:], strict=True))
    assert run(write_study(tmp_path, homes, 1, sample=5, seed=2), actors=3).peak_kw[0] == drawn[4]


def test_a_seed_draws_a_generated_community(tmp_path):
    (tmp_path / "study.yaml").write_text(GENERATED + "seed: [1, 2, 1]\nmethod: uncontrolled\nbills: false")
    table = run(tmp_path)
    cost = table.groupby("case").cost.sum()
    assert cost[1] == cost[3] != cost[2]
    assert table.hours[:2].tolist() == [24, 23] and (table.parking < 0).all()


def test_buildings_spread_over_workers_are_read_once_and_cost_the_same(tmp_path, monkeypatch):
    (tmp_path / "study.yaml").write_text(GENERATED + "gap: 0.02\nbills: false")
    together, sizes, start = run(tmp_path), [], worker.DayWorker.__init__

    def counted(self, source, *arguments, **named):
        sizes.append(len(source))
        start(self, source, *arguments, **named)

    monkeypatch.setattr(worker.DayWorker, "__init__", counted)
    assert run(tmp_path, actors=2).cost.tolist() == pytest.approx(together.cost.tolist(), rel=0.02)
    assert sizes == [2, 3]


def test_a_day_starts_from_the_prices_of_the_day_before(tmp_path, monkeypatch):
    plan, prices = days.run_method, []

    def noted(run):
        prices.append((run.warm_price, plan(run)))
        return prices[-1][1]

    monkeypatch.setattr(days, "run_method", noted)
    run(write_study(tmp_path, [{"id": "a", "load": [3, 1, 1] * 24}, NEIGHBOURS[1]], look_ahead="12h"))
    assert prices[0][0] is None
    assert prices[1][0][:12].tolist() == prices[0][1][24:].tolist()


def test_failing_cases_are_reported_and_the_rest_finish(tmp_path):
    sweep = {"buildings.a.evs.ev.energy_kwh": [4, 40, -1]}
    file = write_study(tmp_path, [{"id": "a", "load": 1, "evs": [VISIT]}], 4, sweep=sweep, look_ahead=0)
    with pytest.warns(commonwatt.CommonwattWarning) as caught:
        table = run(file, tmp_path / "out")
    assert table.groupby("case").status.agg(list).tolist() == [
        ["optimal"] * 4,
        ["optimal", "optimal", "no plan", "skipped"],
        ["bad input", "skipped", "skipped", "skipped"],
    ]
    assert table.cost.isna().tolist() == table.error.notna().tolist()
    assert "stopped on 2025-01-29" in str(caught[0].message) and "36 kWh short" in str(caught[0].message)
    assert "36 kWh short" in (tmp_path / "out" / "report.html").read_text()


def test_a_crash_in_one_case_spares_the_others(tmp_path, monkeypatch):
    monkeypatch.setattr(days, "run_method", lambda run: run_method(run) if run.sharing else 1 / 0)
    with pytest.warns(commonwatt.CommonwattWarning, match="ZeroDivisionError"):
        table = run(write_study(tmp_path, NEIGHBOURS, 1, method=["alone", "admm"]))
    assert table.status.tolist() == ["failed", "optimal"]


def test_best_effort_counts_a_shortfall_on_its_own_day_only(tmp_path):
    site = {"id": "a", "evs": [VISIT | {"energy_kwh": 40}]}
    with pytest.raises(commonwatt.NoPlanError, match="best_effort: true"):
        run(write_study(tmp_path, [site], 4))
    with pytest.warns(commonwatt.CommonwattWarning, match="36 kWh short"):
        table = run(write_study(tmp_path, [site], 4, best_effort=True))
    assert table.shortfalls.tolist() == [0, 0, 1, 0]
    assert table.import_kwh.sum() == pytest.approx(4)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"format": 2}, "upgrade commonwatt"),
        ({"lookahead": "1h"}, "did you mean 'look_ahead'"),
        ({"look_ahead": 24}, "write it like 15min or 1h"),
        ({"method": ["admm", "exact"]}, "'exact' is not allowed"),
        ({"method": "admm", "sweep": {"method": ["alone"]}}, "keep one"),
        ({"seed": [1, 2]}, "a seed would change nothing"),
        ({"sample": 3}, "more than the 2 buildings"),
        ({"generate": {"buildings": 2}}, "give either"),
        ({"start": "2025-01-28", "end": "2025-01-28"}, "end must come after start"),
        ({"end": "2200-01-01"}, "split the study"),
        ({"sweep": {"sharing.fee": []}}, "at least one value"),
        ({"sweep": {"sharing.fe": [0, 1]}}, "did you mean 'fee'"),
        ({"sweep": {"buildings.c.load": [0, 1]}}, "matches nothing"),
        ({"sweep": {"horizon.end": ["2025-01-28"]}}, "cannot be swept"),
        ({"sweep": {"sharing.fee": list(range(400)), "name": list(range(400))}}, "over the limit"),
    ],
)
def test_a_faulty_study_is_refused_and_leaves_nothing(tmp_path, keys, message):
    with pytest.raises(commonwatt.InputError, match=message) as refusal:
        run(write_study(tmp_path, NEIGHBOURS, **keys), tmp_path / "out")
    assert "study.yaml" in str(refusal.value)
    assert not (tmp_path / "out").exists()


def test_the_example_runs_from_the_command_line(tmp_path):
    done = CliRunner().invoke(
        app, ["study", str(ROOT / "examples" / "study"), "-o", str(tmp_path), "--runtime", "local"]
    )
    assert done.exit_code == 0, done.output
    assert "98 of 98 days" in done.stderr
    cost = pd.read_parquet(tmp_path / "study.parquet").groupby(["method", "seed", "sharing.fee"]).cost.sum()
    assert cost["admm", 1].is_monotonic_increasing and (cost["admm"] < cost["uncontrolled"]).all()
    assert f"{cost['admm', 2, 0.03]:,.2f}" in done.stdout
