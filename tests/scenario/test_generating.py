import json
from dataclasses import asdict

import jsonschema
import numpy as np
import pytest
from typer.testing import CliRunner

from commonwatt import InputError, Result, check, generate, load
from commonwatt.cli import checking, generating
from commonwatt.examples.synthetic import blocks
from commonwatt.io.results import staged, write_result
from commonwatt.io.scenario.yaml_file import read_yaml
from support import ROOT
from support.synthetic import synthetic_community

SCHEMA = json.loads((ROOT / "docs" / "scenario.schema.json").read_text())
EXAMPLES = sorted(ROOT.glob("examples/*/community.yaml"))


def members(community):
    return community.buildings.members(community.parameters())


@pytest.mark.parametrize("form", ["inline", "tabular"])
@pytest.mark.parametrize("format", ["csv", "parquet"])
def test_every_form_holds_the_same_community(tmp_path, form, format):
    path = generate(tmp_path, 4, 7, parking=True, mixed_tariffs=True, form=form, format=format)
    expected = members(synthetic_community(4, 7, parking=True, mixed_tariffs=True))
    np.testing.assert_equal([asdict(member) for member in members(load(path))], [asdict(each) for each in expected])
    assert len({member.import_price.tobytes() for member in expected}) == 3
    assert "Synthetic" in path.read_text().splitlines()[0]
    jsonschema.validate(read_yaml(path), SCHEMA)


def test_the_command_writes_the_same_files_for_the_same_seed(tmp_path):
    for name, seed in (("a", "1"), ("b", "1"), ("c", "2")):
        run = CliRunner().invoke(generating.commands, ["-o", str(tmp_path / name), "--buildings", "2", "--seed", seed])
        assert run.output.strip() == str(tmp_path / name / "community.yaml")
    first, again, other = ((tmp_path / name / "series.csv").read_bytes() for name in "abc")
    assert first == again != other


@pytest.mark.parametrize("seed", range(5))
def test_buildings_have_energy_to_share_and_requests_that_can_be_met(seed):
    community = synthetic_community(2, seed)
    sunny, shaded = members(community)
    assert community.horizon.steps == 96
    assert ((sunny.base_kw < 0) & (shaded.base_kw > 0)).any()
    assert [store.discharge_kw.any() for store in sunny.stores] == [True] * 7
    assert all(building.parking is None for building in community.buildings)
    for block in blocks(2000, seed):
        assert (block.energy_kwh < 10 * 0.93 * (block.departure_minute - block.arrival_minute) / 60).all()
        assert block.departure_minute.max() <= 24 * 60


def test_the_campus_has_the_papers_parameters(tmp_path):
    community = load(generate(tmp_path, example="campus"))
    params, buildings = community.parameters(), list(community.buildings)
    assert (params.import_price.mean(), params.export_price[0], params.fee[0]) == pytest.approx(
        (0.1228, 0.0358, 0.05), 1e-4
    )
    assert [(b.batteries[0].capacity_kwh, b.batteries[0].charge_kw, len(b.evs)) for b in buildings] == [(90, 45, 6)] * 4
    assert buildings[0].parking.rates(community.horizon).charging.mean() == pytest.approx(2, 1e-3)
    load_kw, pv_kw = (sum(getattr(member, key).sum() for member in members(community)) for key in ("load_kw", "pv_kw"))
    assert pv_kw / load_kw == pytest.approx(0.5, 1e-3)


def test_a_scenario_survives_a_result_in_its_folder_and_an_edit_survives_generating(tmp_path):
    generate(tmp_path, 2, form="tabular")
    path = generate(tmp_path, 3)
    assert not (tmp_path / "visits.csv").exists()
    with staged(tmp_path) as folder:
        write_result(Result({}, {}), folder)
    assert len(load(path).buildings) == 3
    path.write_text(path.read_text() + "# mine\n")
    with pytest.raises(InputError, match=r"community\.yaml is in the way"):
        generate(tmp_path, 4)
    assert path.read_text().endswith("# mine\n")


@pytest.mark.parametrize(
    "options",
    [{"buildings": 0}, {"buildings": 10**9}, {"seed": -1}, {"example": "x"}, {"example": "campus", "buildings": 2}],
)
def test_bad_options_write_nothing(tmp_path, options):
    with pytest.raises(InputError):
        generate(tmp_path / "out", **options)
    assert not list(tmp_path.iterdir())


def test_the_published_schema_is_current():
    printed = json.loads(CliRunner().invoke(checking.commands, ["schema"]).output)
    assert printed == SCHEMA, "run: commonwatt schema > docs/scenario.schema.json"


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.parent.name)
def test_the_examples_are_valid_and_fit_the_schema(path):
    assert check(path).notes == []
    data = read_yaml(path)
    jsonschema.validate(data, SCHEMA)
    data["buildings"][0]["laod"] = 1
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(data, SCHEMA)
