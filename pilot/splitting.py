"""`pilot split`: a scenario as a folder for each party, which holds that party's data and nobody else's."""

import re
from datetime import timedelta
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel

from commonwatt.community.community import Community, read_everything
from commonwatt.community.errors import InputError, noted_warnings
from commonwatt.community.horizon import Horizon
from commonwatt.community.series_sources import Quantity
from commonwatt.community.time_of_use import Band, Hours
from commonwatt.io.reader.sources import FileSeries
from commonwatt.io.results import staged
from commonwatt.io.scenario.loading import load
from commonwatt.io.scenario.writing import write_scenario

_PRICES = ("import_price", "export_price", "fee", "cost", "spot", "margin", "tax")
# These say how to read the original file, and not what to do with its values.
_READING_KEYS = {"file", "column", "unit", "timezone", "dates", "decimal", "where", "label", "cumulative"}
_DAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")


def split_scenario(scenario: Path, output: Path) -> list[Path]:
    """Returns the members' folders. A series keeps its whole file's span, so that forecasts have their history."""
    community = load(scenario)
    read_everything(community)
    names: list[str] = []
    with staged(output, role="scenario") as folder, noted_warnings():
        for building in community.buildings:
            names.append(name := _unused(re.sub(r"[^\w-]", "_", building.id), names))
            keys = _Writer(folder / "members" / name, community.horizon).plain(building)
            write_scenario(folder / "members" / name / "building.yaml", keys, "One member's own building.")
        writer = _Writer(folder / "operator", community.horizon)
        keys = writer.plain(community, without="buildings") | {
            "buildings": [f"../members/{n}/building.yaml" for n in names]
        }
        write_scenario(folder / "operator/community.yaml", keys, "The coordinator never opens the buildings' files.")
        _require_same(community, load(folder / "operator"))
    return [output / "members" / name for name in names]


def _unused(name: str, taken: list[str]) -> str:
    """Some file systems ignore case."""
    candidates = (name + f"-{number}" * (number > 1) for number in count(1))
    return next(own for own in candidates if own.lower() not in map(str.lower, taken))


class _Writer:
    """Turns declarations into plain data, with a clean file in `folder` for each series that had one."""

    def __init__(self, folder: Path, horizon: Horizon) -> None:
        folder.mkdir(parents=True)
        self._folder, self._timezone, self._files = folder, horizon.timezone, list[str]()

    def plain(self, value: Any, path: tuple[str, ...] = (), without: str = "") -> Any:
        match value:
            case FileSeries():
                return self._filed(value, path)
            case Hours():
                start, end = (f"{minutes // 60:02d}:{minutes % 60:02d}" for minutes in (value.start, value.end))
                hours = {"days": [_DAYS[day] for day in value.days], "from": start, "to": end}
                return {"price": value.price, **hours} if isinstance(value, Band) else hours
            case BaseModel():
                given = [(key, own) for key, own in value if key in value.model_fields_set and key != without]
                return {key: self.plain(own, (*path, key)) for key, own in given if own is not None}
            case tuple():
                return [self.plain(entry, path) for entry in value]
            case timedelta():
                seconds = value.total_seconds()
                return f"{seconds:g}s" if seconds % 60 else f"{seconds / 60:g}min"
        return value.tolist() if isinstance(value, np.ndarray) else value

    def _filed(self, series: FileSeries, path: tuple[str, ...]) -> dict[str, Any]:
        key, quantity = path[-1], _quantity(path)
        reading = series._trusted_copy({"fill": None}).reading(self._timezone, quantity)
        times = np.arange(reading.starts[0], reading.ends[-1], reading.step)
        source = reading.starts.searchsorted(times, "right") - 1
        values = np.where(times < reading.ends[source], reading.values[source], np.nan)
        self._files.append(name := _unused(key, self._files))
        stamps = pd.to_datetime(times, unit="s", utc=True).tz_convert(self._timezone)
        column = key.removesuffix("_kw") + "_kw" if quantity == "power" else key
        pd.DataFrame({"time": stamps, column: values}).to_csv(self._folder / f"{name}.csv", index=False)
        kept = {own: getattr(series, own) for own in sorted(series.model_fields_set - _READING_KEYS)}
        if isinstance(series.forecast, FileSeries):
            kept["forecast"] = self._filed(series.forecast, path)
        return {"file": f"{name}.csv", "column": column, "label": "start", **kept}


def _quantity(path: tuple[str, ...]) -> Quantity:
    if path[-1] in _PRICES:
        return "price"
    if "parking" in path or path[-1] in ("cop", "min_soc", "voltage_pu"):
        return "plain"
    return "temperature" if path[-1].endswith("_c") else "co2" if path[-1] == "kg_per_kwh" else "power"


def _require_same(community: Community, split: Community) -> None:
    """Nothing is written unless the new files give what the old ones did."""
    params = community.parameters()
    pairs = zip(community.buildings.members(params), split.buildings.members(split.parameters()), strict=True)
    for old, new in pairs:
        for key in ("load_kw", "pv_kw", "import_price", "export_price", "import_limit_kw", "export_limit_kw"):
            if not np.allclose(getattr(old, key), getattr(new, key), rtol=1e-9, atol=1e-12):
                raise InputError(f"building {old.id}: its {key} reads differently from a clean file; split it by hand")
        for before, after in zip(old.stores, new.stores, strict=True):
            for key in ("low_kwh", "high_kwh", "drained_kwh", "stored_per_kwh"):
                if not np.allclose(getattr(before, key), getattr(after, key), rtol=1e-9, atol=1e-12):
                    raise InputError(
                        f"building {old.id}: {before.device} reads differently from clean files; split it by hand"
                    )
