"""`Community.save`."""

import shutil

import numpy as np
import pandas as pd
import pytest

import commonwatt as cw
from commonwatt.community.series import resolve

pytestmark = pytest.mark.filterwarnings("error::commonwatt.CommonwattWarning")
WHOLE = {"horizon.end": "2025-06-03 14:00"}


def test_the_folder_stands_alone_with_all_its_times_and_visits(community, members, tmp_path):
    community.with_changes({"buildings.*.pv.scale": 2}).save(tmp_path / "saved")
    shutil.rmtree(tmp_path / "scenario")
    again = members(cw.load(shutil.move(tmp_path / "saved", tmp_path / "moved"), WHOLE))
    assert again["lab"].pv_kw.tolist() == [16, 12, 8, 4]
    assert again["shop"].load_kw.tolist() == [5, 6, 7, 8]
    assert [store.device for member in again.values() for store in member.stores] == ["battery", "van"]


def test_every_kind_of_declaration_comes_back(in_code, tmp_path):
    outdoor = pd.Series([-3.0, 4.0, 5.0], pd.date_range("2025-06-03 10:00", periods=3, freq="h"))
    room = cw.Room(capacity_kwh_per_k=12, loss_kw_per_k=0.2, outdoor_c=outdoor, min_c=20, max_c=22, initial_c=21)
    trip = cw.Trip(departure=pd.Timestamp("2025-06-03 10:30", tz="UTC"), arrival="2025-06-03 15:00", energy_kwh=3)
    window = {"earliest": "2025-06-03 10:00", "latest": "2025-06-03 12:00"}
    bands = {"bands": [{"price": 0.3, "days": "tue", "from": "00:15", "to": "11:00"}], "default": 0.1}
    community = in_code.with_changes(
        {
            "name": "null",
            "tariff.import_price": {"spot": bands, "margin": outdoor.abs() / 100, "vat": 0.2},
            "buildings.barn.id": "007",
            "buildings.007.heat_pumps": [cw.HeatPump(id="1e3", power_kw=4, cop=3, room=room)],
            "buildings.007.vehicles": [cw.Vehicle(id="car", capacity_kwh=40, charge_kw=7, trips=[trip])],
            "buildings.007.appliances": [cw.Appliance(id="dishes", power_kw=[2, 1], step="30min", **window)],
            "buildings.shop.evs": [],
        }
    )
    again = cw.load(community.save(tmp_path / "saved"))
    one, other = (cw.solve(each, "central") for each in (community, again))
    assert (again.name, other.cost) == ("null", pytest.approx(one.cost))
    pd.testing.assert_frame_equal(one.devices, other.devices)


def test_a_network_comes_back(in_code, tmp_path):
    buses = pd.DataFrame({"voltage_kv": 0.4}, ["1", "02"])
    line = cw.Branch(id="line", from_bus="1", to_bus="02", r_ohm=0.1, x_ohm=0.05, limit_kva=50)
    network = cw.Network(buses=buses, branches=[line], source={"bus": "1"})
    community = in_code.with_changes({"network": network}).with_changes({"network.branches.*.limit_kva": 30})
    again = cw.load(community.save(tmp_path / "saved")).network
    assert (again, again.branches[0].limit_kva) == (community.network, 30)


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2025-06-03 09:00", periods=8, freq="15min", tz="UTC"),
        pd.date_range("2025-06-03 10:00", periods=2, freq="h"),
        pd.date_range("2025-06-02", periods=3, freq="D"),
        pd.date_range("2025-06-03 06:00", periods=9, freq="h").delete(1)[::-1],
        pd.date_range("2025-06-03 10:00", periods=5, freq="h").insert(0, pd.Timestamp("2024-01-01 00:07")),
        pd.period_range("2025-06-03 10:00", periods=3, freq="h"),
    ],
    ids=["finer", "two rows", "daily", "reversed with a gap", "stray time", "periods"],
)
@pytest.mark.parametrize("quantity", ["power", "price", "plain"])
def test_a_rising_pandas_series_comes_back_exactly(in_code, tmp_path, index, quantity):
    community = in_code.with_changes({"buildings.barn.load": pd.Series(0.1 + np.arange(len(index)) / 30, index)})
    again = cw.load(community.save(tmp_path / "saved"))
    one, other = (resolve(each.buildings["barn"].load, each.horizon, quantity, "") for each in (community, again))
    assert other == pytest.approx(one, rel=1e-14)


def test_saving_over_its_own_folder_changes_no_open_community(community, members, tmp_path):
    first = cw.load(community.save(tmp_path / "saved"))
    doubled = first.with_changes({"buildings.lab.pv.scale": 2, "buildings.barn.load": first.buildings["lab"].load})
    again = cw.load(doubled.save(tmp_path / "saved"))
    assert [members(each)["lab"].pv_kw.tolist() for each in (first, doubled, again)] == [[8, 6], [16, 12], [16, 12]]


def test_a_pattern_of_files_is_copied(in_files, members, tmp_path):
    for hour in (10, 11):
        rows = "".join(f"2025-06-03 {hour}:{minute},{hour}\n" for minute in ("00", "30"))
        (tmp_path / f"scenario/part{hour}.csv").write_text(f"time,load_kw\n{rows}")
    file = in_files.with_changes({"buildings.barn.load": {"file": "part*.csv"}}).save(tmp_path / "saved")
    shutil.rmtree(tmp_path / "scenario")
    assert members(cw.load(file))["barn"].load_kw.tolist() == [10, 11]


def test_only_an_earlier_save_is_replaced(in_code, tmp_path):
    folder = in_code.save(tmp_path / "saved").parent
    for name in ("notes.txt", "data/mine.csv"):
        (folder / name).write_text("mine")
    in_code.with_changes({"buildings.*.load": 1, "buildings.*.pv": 0}).save(folder)
    kept = {path.name for path in folder.rglob("[!.]*") if path.is_file()}
    assert kept == {"community.yaml", "notes.txt", "mine.csv"}
    (folder / "community.yaml").write_text("name: edited")
    with pytest.raises(cw.InputError, match=r"community\.yaml is in the way"):
        in_code.save(folder)
    assert (folder / "community.yaml").read_text() == "name: edited"


def test_a_handwritten_scenario_is_not_replaced(in_files, tmp_path):
    before = (tmp_path / "scenario/community.yaml").read_text()
    with pytest.raises(cw.InputError, match="is in the way"):
        in_files.save(tmp_path / "scenario")
    assert (tmp_path / "scenario/community.yaml").read_text() == before
