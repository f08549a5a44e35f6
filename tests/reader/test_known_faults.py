"""Each input under faults/files in the reference material reads to the figures beside it."""

import json

import numpy as np
import pandas as pd
import pytest

from commonwatt import load, read_series
from commonwatt.io.reader.sources import FileSeries
from support import SHARED, needs_shared
from support.reader import read

pytestmark = needs_shared
FOLDERS = sorted(path.parent for path in SHARED.glob("faults/files/*/expected.json"))


@pytest.mark.filterwarnings("ignore::commonwatt.CommonwattWarning")
@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_it_reads_to_its_expected_figures(folder):
    expected = json.loads((folder / "expected.json").read_text(encoding="utf-8"))
    file, keys = folder / expected["file"], expected["options"]
    total = pytest.approx(expected["sum"], rel=expected.get("tolerance", 1e-9))
    if "buildings" in expected:
        community = load(file)
        members = community.buildings.members(community.parameters())
        assert len(members) == expected["buildings"]
        assert sum(member.load_kw.sum() for member in members) * community.horizon.dt == total
        return
    options = [part for name, value in keys.items() for part in (f"--{name}", value)]
    printed = read(file, "--csv", *options)
    assert pd.Timestamp(printed.times[0]) == pd.Timestamp(expected["start_utc"])
    assert len(printed.values) == expected["count"]
    assert expected.get("must_not_say", "\0") not in " ".join(printed.warnings)

    reading = FileSeries(file=str(file), **keys).reading(None, None)
    minutes = (reading.ends - reading.starts)[~np.isnan(reading.values)] / 60
    if expected["step_minutes"] != "uneven":
        assert set(minutes) == set(np.ravel(expected["step_minutes"]))
    if "end_utc" in expected:
        assert reading.ends[-1] == pd.Timestamp(expected["end_utc"]).timestamp()
    series = read_series(file, **keys)
    if expected["unit"] == "kWh":
        assert np.dot(printed.values, minutes) / 60 == total
        assert series.sum() * (series.index[1] - series.index[0]) / pd.Timedelta("1h") == total
    else:
        assert (sum(printed.values), series.sum()) == (total, total)
