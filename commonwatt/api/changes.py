"""The `start`, `end` and `changes` of a run. Its summary records them, so that an audit can make them again."""

import json
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from functools import partial
from os import PathLike
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from commonwatt.community.community import Community, ListedBuildings
from commonwatt.community.errors import InputError
from commonwatt.community.horizon import Horizon
from commonwatt.community.result import Result
from commonwatt.community.series_sources import SeriesSource
from commonwatt.community.spec import Spec
from commonwatt.io.scenario.changing import changed_horizon
from commonwatt.io.scenario.filed_buildings import FiledBuildings
from commonwatt.io.scenario.loading import load
from commonwatt.io.scenario.overrides import detached
from commonwatt.io.scenario.saving import plain, timed_values
from commonwatt.pilot.periods import with_values

Scenario = Community | str | PathLike[str]
When = date | str
Declared = TypeVar("Declared", bound=Spec)


def opened(
    scenario: Scenario, start: When | None = None, end: When | None = None, changes: Mapping[str, Any] | None = None
) -> Community:
    """The scenario with its changes, and then cut or moved to the period."""
    if isinstance(scenario, Community):
        community = scenario.with_changes(changes) if changes else scenario
    elif isinstance(scenario, str | PathLike):
        community = load(scenario, changes)
    else:
        raise InputError(f"give a Community or the path of a scenario file, not a {type(scenario).__name__}")
    return community if start is None and end is None else _on_period(community, start, end)


def record_of(start: When | None, end: When | None, changes: Mapping[str, Any] | None) -> dict[str, Any]:
    """The entry of a summary, as JSON holds it. A run on the scenario as it stands has none."""
    settings = {key: plain(detached(value), _recorded_series) for key, value in (changes or {}).items()}
    given = {key: value for key, value in (("start", start), ("end", end), ("set", settings)) if value}
    return {"changes": json.loads(json.dumps(given, default=lambda moment: moment.isoformat()))} if given else {}


def as_planned(scenario: Scenario, result: Result | None) -> Community:
    """The scenario with the changes that a result records."""
    record = {} if result is None else result.summary.get("changes", {})
    return opened(scenario, record.get("start"), record.get("end"), _with_series(record.get("set")))


def notes_on_changes(result: Result | None) -> list[str]:
    if result is None or not (record := result.summary.get("changes")):
        return []
    said = [f"{key} {record[key]}" for key in ("start", "end") if key in record]
    said += [f"{key} = {json.dumps(value):.60}" for key, value in record.get("set", {}).items()]
    return [f"the plan was made, and is audited, with these changes to the scenario: {', '.join(said)}"]


def _recorded_series(source: SeriesSource) -> dict[str, Any]:
    series = timed_values(source, "UTC")
    values = [None if np.isnan(value) else value for value in series.tolist()]
    return {"times": [moment.isoformat() for moment in series.index], "values": values}


def _with_series(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_with_series, value))
    if not isinstance(value, dict):
        return value
    if value.keys() == {"times", "values"}:
        has_zone = pd.Timestamp(value["times"][0]).tz is not None
        times = pd.to_datetime(list(value["times"]), format="ISO8601", utc=has_zone)
        return pd.Series(np.array(value["values"], np.float64), times)
    return {key: _with_series(inner) for key, inner in value.items()}


def _on_period(community: Community, start: When | None, end: When | None) -> Community:
    whole = community.horizon
    period = changed_horizon(whole, start, end)
    cut, buildings = partial(_with_lists_cut, whole=whole, period=period), community.buildings.for_horizon(period)
    if isinstance(buildings, FiledBuildings):
        buildings = replace(buildings, finish=(*buildings.finish, cut))
    else:
        buildings = ListedBuildings(tuple(map(cut, buildings)))
    return cut(community)._trusted_copy({"horizon": period, "buildings": buildings})


def _with_lists_cut(declared: Declared, whole: Horizon, period: Horizon) -> Declared:
    """A list's values belong to the steps of the `whole` horizon, and must not slide onto other times."""
    first = whole.position(period.time_at(0))

    def cut(value: Any) -> Any:
        if not isinstance(value, np.ndarray) or len(value) != whole.steps:
            return value
        if first % 1 or not 0 <= first <= whole.steps - period.steps:
            span = " to ".join(f"{whole.time_at(step):%Y-%m-%d %H:%M}" for step in (0, whole.steps))
            owner = f"building {declared.id}" if hasattr(declared, "id") else "the community"
            raise InputError(
                f"start and end: {owner} has a list with a value for each step from {span}; keep to those steps, "
                "or give the series with its times"
            )
        return value[int(first) : int(first) + period.steps]

    return with_values(declared, cut)
