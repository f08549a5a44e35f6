"""The tutorial runs as a page and as a notebook, and says what it finds."""

import io
import re
import runpy
import shutil
import subprocess
import sys
from contextlib import chdir, redirect_stdout
from typing import NamedTuple

import nbformat
import pytest

import commonwatt
from support import ROOT

PAGE = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
NOTEBOOK = nbformat.read(ROOT / "docs" / "tutorial.ipynb", as_version=4)
CELLS = [cell for cell in NOTEBOOK.cells if cell.cell_type == "code"]
DECIMAL = re.compile(r"-?\d+\.\d+")


class Run(NamedTuple):
    names: dict
    printed: list[str]


def run(blocks, folder):
    done = Run({}, [])
    with chdir(folder), pytest.warns(commonwatt.CommonwattWarning) as caught:
        for code in blocks:
            with redirect_stdout(io.StringIO()) as printed:
                exec(code, done.names)
            done.printed.append(printed.getvalue())
    (only,) = [str(each.message) for each in caught if each.category is commonwatt.CommonwattWarning]
    assert "2024-06-12 14:00+02:00 to 2024-06-12 16:00+02:00" in only
    return done


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clone")
    shutil.copytree(ROOT / "examples" / "tutorial", folder / "examples" / "tutorial")
    (folder / "docs").mkdir()
    return folder


@pytest.fixture(scope="module")
def page(clone):
    return run(re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL), clone)


@pytest.fixture(scope="module")
def notebook(clone, page):
    """After the page, as for a reader who tries both. Its studies then find their days planned."""
    return run([cell.source for cell in CELLS], clone / "docs")


def test_the_notebook_is_made_from_the_page():
    nbformat.validate(NOTEBOOK)
    made = runpy.run_path(str(ROOT / "docs" / "tooling" / "notebook.py"))["notebook_of"](PAGE)
    assert made == NOTEBOOK, "edit docs/tutorial.md, and run python docs/tooling/notebook.py"


@pytest.mark.parametrize("form", ["page", "notebook"])
def test_each_step_prints_what_is_shown(form, request):
    for cell, printed in zip(CELLS, request.getfixturevalue(form).printed, strict=True):
        shown = "".join(output.text for output in cell.outputs)
        assert DECIMAL.sub("#", printed).split() == DECIMAL.sub("#", shown).split()
        # Another processor may round the last digit the other way.
        figures = [[float(each) for each in DECIMAL.findall(text)] for text in (printed, shown)]
        assert figures[0] == pytest.approx(figures[1], rel=0.001, abs=0.02)


def test_each_figure_in_the_text_stands_in_the_code_or_the_output_of_its_section():
    quoted = []
    for section in PAGE.split("\n## ")[1:]:
        parts = section.split("```")
        known = {each.lstrip("-") for each in DECIMAL.findall("".join(parts[1::2]))}
        quoted += [(each, each in known) for each in re.findall(r"\d+\.\d\d", "".join(parts[::2]))]
    assert quoted and [figure for figure, is_known in quoted if not is_known] == []


def test_the_files_are_read_as_they_were_drawn(page):
    script = runpy.run_path(str(ROOT / "examples" / "tutorial" / "make_exports.py"))
    for name, kw in script["drawn_kw"]().items():
        read = page.names["meters"][name.removeprefix("school-")]
        assert read.index[0] == script["TIMES"][0]
        by_step = kw.reshape(len(read), -1).mean(axis=1)
        assert (read - by_step).abs().max() < 0.011


def test_the_days_bills_are_those_of_a_calculation_by_hand(page):
    hourly = {name: kw.loc["2024-06-11"].resample("1h").mean() for name, kw in page.names["meters"].items()}
    surplus = (hourly["roof"] - hourly["school"]).clip(lower=0)
    shared_kwh = surplus.clip(upper=hourly["bakery"] + hourly["flats"]).sum()
    saving = page.names["day"].bills.set_index("building")["saving"]
    half = shared_kwh * (0.28 - 0.06 - 0.04) / 2
    assert [saving["school"], saving["bakery"] + saving["flats"]] == pytest.approx([half, half])


def test_the_conclusions_hold(page):
    june, december = (page.names[name].cases.set_index("Battery (kWh)") for name in ("june", "december"))
    assert (june["total_cost"].idxmin(), june["payback_years"].idxmin()) == (80, 40)
    assert (page.names["members"]["saving"] > 0).all()
    totals = page.names["totals"]
    assert totals.idxmin(axis="columns").to_dict() == {"school": 40, "bakery": 80, "flats": 80}
    assert totals.loc["school", 80] > totals.loc["school", 0]
    assert december["total_cost"].idxmin() == 0 and december["payback_years"].min() > 200
    assert (page.names["folder"] / "june" / "report.html").is_file()


def test_the_saved_scenario_and_the_whole_year_can_be_planned(page):
    assert commonwatt.load(page.names["scenario"]).buildings["school"].batteries[0].capacity_kwh == 40
    assert commonwatt.check(page.names["battery_study"]("2024-01-01", "2025-01-01")).passed


def test_the_script_keeps_a_readers_own_file(tmp_path):
    (tmp_path / "school.csv").write_text("mine")
    line = [sys.executable, ROOT / "examples" / "tutorial" / "make_exports.py", tmp_path]
    ended = subprocess.run(line, capture_output=True, text=True, check=False)
    assert ended.returncode == 1 and "school.csv is in the way" in ended.stderr
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"school.csv": "mine"}
