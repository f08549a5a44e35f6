"""The example, the result folder and a user's mistakes."""

import json

import pytest

import commonwatt
from commonwatt.community.errors import InputError
from commonwatt.io.results import read_result
from commonwatt.io.scenario.loading import load_spec
from commonwatt.markets.aggregator.audit import audit
from commonwatt.markets.aggregator.bidding import prepare
from commonwatt.markets.aggregator.example import write
from commonwatt.markets.aggregator.scenario import Scenario
from support import SHARED, needs_shared


def example(folder, *changes, name="scenario.yaml"):
    write(folder)
    text = (folder / name).read_text().replace("drawn: 1000, kept: 30", "drawn: 20, kept: 2, fresh: 5")
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    (folder / name).write_text(text)
    return folder / name


def with_visits(folder, table):
    file = example(folder)
    text = file.read_text()
    file.write_text(text[: text.index("    mobility:")] + f"    mobility: {table}\n" + text[text.index("markets:") :])
    return prepare(load_spec(file, Scenario)).fleet.needs


def test_the_example_writes_a_result_that_passes_its_audit_when_read_back(tmp_path):
    changes = ("vehicles: 10", "vehicles: 2"), ("end: 2024-03-13 00:00", "end: 2024-03-12 08:00")
    file, output = example(tmp_path, *changes, name="whole-day.yaml"), tmp_path / "out"
    commonwatt.market("aggregator", file, output, runtime="local", gap=0.02, seed=5)
    summary, stored = json.loads((output / "summary.json").read_text()), read_result(output)
    assert {"objective", "bound", "gap", "expected_profit", "seconds"} <= set(summary)
    assert (summary["vehicles"], summary["settings"]["seed"]) == (2, 5)
    assert {"market", "hour", "side", "price", "volume_kw"} <= set(stored.tables["bids"])
    assert audit(load_spec(file, Scenario), stored) == []
    report = (output / "report.html").read_text(encoding="utf-8")
    assert all(title in report for title in ("Day-ahead curves", "profit-risk frontier", "Re-plans", "Closing the gap"))


def test_a_table_of_visits_sets_the_mobility(tmp_path):
    (tmp_path / "visits.csv").write_text("arrival,departure,energy_kwh\n2024-02-05 18:00,2024-02-06 07:00,9\n")
    needs = with_visits(tmp_path, "{visits: {file: visits.csv}}")
    assert (needs.plugged == [True] * 7 + [False] * 11 + [True] * 6).all()
    assert needs.driving_kwh.sum(axis=2) == pytest.approx(9)


@needs_shared
def test_norwegian_apartment_visits_are_mostly_overnight(tmp_path):
    file = SHARED / "data" / "ev-norway-apartments" / "Dataset 1_EV charging reports.csv"
    with pytest.warns(Warning):
        plugged = with_visits(tmp_path, f"{{visits: {{file: '{file}'}}}}").plugged.mean(axis=(0, 1))
    assert plugged[1] > 0.4 and plugged[1] > 2 * plugged[12]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("vehicles: 30", "vehicles: 0", "nothing to bid with"),
        ("vehicles: 30", "vehicles: 2.5", "vehicles"),
        ("kept: 2", "kept: 21", "cannot keep 21 of 20"),
        ("history_days: 28", "history_days: 60", r"day_ahead\.price.*history_days.*2024-01-12"),
        ("step: 1h", "step: 2h", "does not divide an hour"),
        ("confidence: 0.9", "confidence: 90", "confidence"),
        ("weight: 0.1", "weight: -1", r"risk\.weight.*negative"),
        ("    down: {file: prices.csv, column: down}\n", "", "both up and down"),
        ("{file: prices.csv, column: day_ahead}", "[0.1, 0.2]", "needs its times"),
        ("start_hour: {6:", "start_hour: {26:", "below 24"),
    ],
)
def test_a_mistake_is_named(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        commonwatt.market("aggregator", example(tmp_path, (old, new)), method="central")
