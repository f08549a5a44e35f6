"""What a study's report says in words, and what a long plan's adds."""

import numpy as np
import pytest
from pytest import approx

from commonwatt import figures
from commonwatt.api.report import folder_page, result_page
from commonwatt.io.report.study_names import Names
from support.report import month_of_homes, study_folder


@pytest.mark.parametrize(
    ("key", "value", "phrase"),
    [
        ("buildings.*.batteries.*.capacity_kwh", 5.0, "battery capacity 5 kWh"),
        ("buildings.*.batteries.*.capacity_kwh", 0, "no battery"),
        ("buildings.lab.pv.scale", 1.5, "PV scale 1.5 at lab"),
        ("buildings.lab.evs.van.charge_kw", 11, "visiting EV van charging power 11 kW at lab"),
        ("tariff.import_price", '{"file": "prices/dynamic.csv"}', "import price: dynamic.csv"),
        ("buildings.*.pv_curtailable", np.True_, "PV curtailable: yes"),
        ("leave_out", "[]", "all members"),
        ("leave_out", '["lab"]', "without lab"),
        ("buildings.lab.batteries.*.capacity_kwh", 0, "no battery at lab"),
        ("method", "alone", "each member alone"),
    ],
)
def test_a_swept_key_is_put_into_words(key, value, phrase):
    assert Names({"currency": "EUR"}).phrase(key, value) == phrase


def test_a_studys_answer_has_a_line_for_each_value_of_the_other_key(tmp_path):
    assert folder_page(study_folder(tmp_path)).points == [
        "Battery 5: the cheapest is sharing fee 0 EUR/kWh, at 60.00 EUR.",
        "Battery 10: the cheapest is sharing fee 0 EUR/kWh, at 40.00 EUR.",
    ]


def test_a_long_plan_has_a_typical_day_by_the_local_clock_and_every_statement():
    plan = month_of_homes(10)
    load = next(trace for trace in figures(plan)["typical_day"].data if trace.name == "Load")
    assert load.y[:24] == approx([55 * hour for hour in range(24)])
    page = result_page(plan)
    (choice,) = next(section for section in page.sections if section.title == "Buildings").blocks
    bills = [blocks[-1].frame.set_index("Line").loc["Bill", "EUR"] for blocks in choice.options.values()]
    assert bills == approx(plan.bills["cost"].tolist()) and "Shadow price" in page.terms
