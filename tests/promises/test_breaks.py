"""The comparison with the released surface fails for what breaks a program, and only for that."""

from pathlib import Path
from typing import Annotated, Literal

import pytest
import typer
from pydantic import BaseModel, create_model

from .breaks import breaks
from .surface import command_surface, python_surface

Output = Annotated[Path, typer.Option("--output", "-o")]


def changes(before, after):
    return breaks(python_surface({"it": before}), python_surface({"it": after}))


def plan(site, method="admm", *, gap=0.1): ...


@pytest.mark.parametrize(
    ("later", "fault"),
    [
        (lambda site, method="admm": None, "gap is gone"),
        (lambda place, method="admm", *, gap=0.1: None, "site is gone"),
        (lambda site, gap=0.1, method="admm": None, "method changed position from 1 to 2"),
        (lambda site, method="admm", *, gap: None, "gap became required"),
        (lambda site, method="admm", *, gap=0.2: None, "gap changed default from 0.1 to 0.2"),
        (lambda site, *, method="admm", gap=0.1: None, "method lost position from passed_by"),
        (lambda site, /, method="admm", *, gap=0.1: None, "site lost name from passed_by"),
        (lambda site, method="admm", *, gap=0.1, seed: None, "seed is new and required"),
    ],
)
def test_a_changed_parameter_is_a_break(later, fault):
    assert f"it(): {fault}" in changes(plan, later)


def test_a_function_may_accept_more():
    assert changes(plan, lambda site=None, method="admm", gap=0.1, seed=0: None) == []


def test_a_removed_name_is_a_break():
    assert breaks(python_surface({"plan": plan}), python_surface({"solve": plan})) == ["plan() is gone"]


def site(inner_name="Meter", **fields):
    return create_model("Site", meter=(create_model(inner_name, **fields) | None, None))


def test_a_nested_model_is_held_to_its_keys_and_not_to_its_name():
    released = site(unit=(Literal["kW", "W"], "kW"))
    assert changes(released, site("Gauge", unit=(Literal["kW", "W", "MW"], "kW"), scale=(float, 1.0))) == []
    assert changes(released, site(unit=(Literal["kW"], "kW"))) == ["it.meter(): unit lost W from choices"]
    assert changes(released, site(unit=(str, "W"))) == ["it.meter(): unit changed default from 'kW' to 'W'"]


def test_a_property_may_not_become_a_method():
    class Before(BaseModel):
        @property
        def steps(self): ...

    class After(BaseModel):
        def steps(self): ...

    assert changes(Before, After) == ["it: steps changed is from 'value' to 'method'"]


def test_an_error_is_still_caught_by_its_bases():
    before, after = type("Refusal", (ValueError,), {}), type("Refusal", (Exception,), {})
    assert changes(before, after) == ["it: caught as lost ValueError from bases"]


def as_command(function):
    app = typer.Typer(add_completion=False)
    app.command()(function)
    return command_surface("run", typer.main.get_command(app))


def released_command(scenario: Path, result: Path, output: Output, format: Literal["parquet", "csv"] = "parquet"): ...


def test_a_changed_command_is_a_break():
    def later(
        result: Path, scenario: Path, output: Annotated[Path, typer.Option()], format: Literal["csv"] = "csv"
    ): ...

    assert breaks(as_command(released_command), as_command(later)) == [
        "run: scenario changed position from 0 to 1",
        "run: result changed position from 1 to 0",
        "run: --output lost -o from also",
        "run: -o is gone",
        "run: --format changed default from 'parquet' to 'csv'",
        "run: --format lost parquet from choices",
    ]


def test_a_command_may_gain_options_spellings_and_choices():
    def later(
        scenario: Path,
        result: Path,
        output: Annotated[Path, typer.Option("--into", "--output", "-o")],
        quiet: bool = False,
        format: Literal["parquet", "csv", "json"] = "parquet",
    ): ...

    assert breaks(as_command(released_command), as_command(later)) == []
