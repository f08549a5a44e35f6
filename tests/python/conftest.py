"""One small community in each of the forms that its buildings can be kept in."""

import pandas as pd
import pytest

import commonwatt as cw

HORIZON = {"start": "2025-06-03 10:00", "end": "2025-06-03 12:00", "step": "1h", "timezone": "Europe/Lisbon"}
HEAD = f"horizon: {HORIZON}\ntariff: {{import_price: 0.2, export_price: 0.05}}\n"
# The files run for two hours more than the horizon, and the van comes only then.
TIMES = pd.date_range("2025-06-03 10:00", periods=4, freq="h")
LOAD = pd.DataFrame({"lab": [1.0, 2, 3, 4], "shop": [5.0, 6, 7, 8], "barn": 1.0}, TIMES)
PV = pd.DataFrame({"lab": [8.0, 6, 4, 2]}, TIMES)
BATTERIES = pd.DataFrame({"building": ["lab"], "capacity_kwh": [10], "charge_kw": [5]})
VISITS = pd.DataFrame(
    {"id": ["van"], "arrival": ["2025-06-03 12:00"], "departure": ["2025-06-03 14:00"], "energy_kwh": 3, "charge_kw": 7}
)


def listed(folder):
    buildings = cw.buildings_from(load=LOAD, pv=PV, batteries=BATTERIES, evs=VISITS.assign(building="shop"))
    return cw.Community(horizon=HORIZON, tariff={"import_price": 0.2, "export_price": 0.05}, buildings=buildings)


def filed(folder):
    (folder / "members").mkdir()
    LOAD.assign(roof=PV["lab"]).add_suffix("_kw").to_csv(folder / "meters.csv", index_label="time")
    VISITS.to_csv(folder / "members/visits.csv", index=False)
    (folder / "members/shop.yaml").write_text(
        "id: shop\nload: {file: ../meters.csv, column: shop_kw}\nevs: {file: visits.csv}"
    )
    (folder / "community.yaml").write_text(f"""{HEAD}buildings:
      - id: lab
        load: {{file: meters.csv, column: lab_kw}}
        pv: {{file: meters.csv, column: roof_kw}}
        batteries: [{{capacity_kwh: 10, charge_kw: 5}}]
      - members/shop.yaml
      - {{id: barn, load: 1}}
    """)
    return cw.load(folder)


def tabular(folder):
    series = pd.concat({"load_kw": LOAD.stack(), "pv_kw": PV.stack()}, axis=1).fillna(0)
    series.to_csv(folder / "series.csv", index_label=["time", "building"])
    pd.DataFrame({"id": LOAD.columns}).to_csv(folder / "buildings.csv", index=False)
    BATTERIES.to_csv(folder / "batteries.csv", index=False)
    VISITS.assign(building="shop").to_csv(folder / "visits.csv", index=False)
    tables = "{file: buildings.csv, series: series.csv, batteries: batteries.csv, evs: visits.csv}"
    (folder / "community.yaml").write_text(f"{HEAD}buildings: {tables}")
    return cw.load(folder)


def made(form, tmp_path):
    (folder := tmp_path / "scenario").mkdir()
    return form(folder)


@pytest.fixture(params=[listed, filed, tabular])
def community(request, tmp_path):
    return made(request.param, tmp_path)


@pytest.fixture
def in_code(tmp_path):
    return made(listed, tmp_path)


@pytest.fixture
def in_files(tmp_path):
    return made(filed, tmp_path)


@pytest.fixture
def members():
    """What a plan would see of a community, by id."""
    return lambda community: {each.id: each for each in community.buildings.members(community.parameters())}
