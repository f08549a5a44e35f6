"""Studies in format 1 go on from their checkpoints. A day planned again would show in its `seconds`."""

import json

import pandas as pd
import pytest

import commonwatt

# The days in each study, and those that were finished when it was killed.
DAYS = {"swept": (9, 4), "generated": (2, 1)}
# Each day is proven to 0.0001, in the stored run and in the new one.
GAP = 2e-4

pytestmark = pytest.mark.parametrize("name", DAYS)


def run(folder, output):
    return commonwatt.study(folder / "study.yaml", folder / output, runtime="local")


def test_a_finished_study_plans_nothing_again(stored, name):
    folder = stored / "studies" / name
    written = pd.read_parquet(folder / "finished/study.parquet")
    table = run(folder, "finished")
    assert len(written) == DAYS[name][0]
    pd.testing.assert_frame_equal(table[written.columns], written, check_dtype=False, check_exact=True)


def test_a_finished_study_gives_a_report(stored, name):
    folder = stored / "studies" / name / "finished"
    title = json.loads((folder / "study.json").read_bytes())["name"]
    assert title in commonwatt.report(folder).read_text(encoding="utf-8")
    assert "daily_cost" in commonwatt.figures(folder)


def test_an_interrupted_study_keeps_its_days_and_plans_the_rest(stored, name):
    folder = stored / "studies" / name
    checkpoints = sorted((folder / "interrupted/checkpoints").glob("case-*.json"))
    kept = [row for file in checkpoints for row in json.loads(file.read_bytes())["rows"]]
    finished = pd.read_parquet(folder / "finished/study.parquet")
    table = run(folder, "interrupted")
    assert (len(table), len(kept)) == DAYS[name]
    assert table.head(len(kept))[list(kept[0])].replace(float("nan"), None).to_dict("records") == kept
    totals, released = (each.groupby("case")["cost"].sum(skipna=False).tolist() for each in (table, finished))
    assert totals == pytest.approx(released, rel=GAP)


def test_a_study_that_has_changed_is_not_resumed(stored, name):
    folder = stored / "studies" / name
    with (folder / "study.yaml").open("a") as file:
        file.write("billing_period: day\n")
    with pytest.raises(commonwatt.InputError, match="billing_period"):
        run(folder, "interrupted")
