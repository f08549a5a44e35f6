"""The scenario that a rehearsal's result is a plan for."""

from typing import Any

from commonwatt.community.community import Community, ListedBuildings
from commonwatt.community.errors import InputError, noted_warnings
from commonwatt.community.horizon import Horizon
from commonwatt.pilot.archive import horizon_of
from commonwatt.pilot.carrying import building_for
from commonwatt.pilot.periods import on_period


def as_rehearsed(community: Community, summary: dict[str, Any]) -> tuple[Community, list[str]]:
    """Without those who were away and, for one period of several, from the states carried. With notes that say so."""
    if summary.get("actuals"):
        raise InputError("this result holds a rehearsal's bills on the meters, and no plan; check the folder above it")
    about = summary["pilot"]
    away = {*about.get("absent", ()), *about.get("dropped", ())} - set(about.get("alone", ()))
    left_out = sorted(away & {building.id for building in community.buildings})
    notes = (
        [f"{', '.join(left_out)} took no part, and {'are' if left_out[1:] else 'is'} left out of the audit"]
        if left_out
        else []
    )
    buildings = [building for building in community.buildings if building.id not in away]
    if "state" in about and Horizon.model_validate(about["whole_horizon"]).times.equals(community.horizon.times):
        whole, period = community.horizon, horizon_of(summary)
        with noted_warnings() as said:
            states = [about["state"].get(own.id, {}) for own in buildings]
            buildings = [
                building_for(own, whole, period, state.get("start", {}), state.get("peak_so_far_kw", 0.0))
                for own, state in zip(buildings, states, strict=True)
            ]
        notes += said
        community = on_period(community._trusted_copy({"buildings": ListedBuildings([])}), whole, period)
        feeder = community.feeder._trusted_copy({"peak_so_far_kw": about["peak_so_far_kw"]})
        community = community._trusted_copy({"feeder": feeder})
    return community._trusted_copy({"buildings": ListedBuildings(buildings)}), notes
