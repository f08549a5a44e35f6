"""Refuses a run that cannot fit in memory, before it has read its buildings."""

import os
from math import inf
from statistics import median

from commonwatt.community.community import Community
from commonwatt.community.errors import InputError, noted_warnings
from commonwatt.coordinator.runtimes.capacity import machine_bytes
from commonwatt.coordinator.runtimes.ray_start import is_embedded
from commonwatt.coordinator.settings import Settings
from commonwatt.local_solvers.worker import MEMBERS_PER_PART

# Bytes for each step of a building and of a store, a little under the measured peaks so that no run that fits is
# refused. The tables are made a part at a time, and a study holds only its inputs for the whole range.
_PLAN, _TABLES, _CENTRAL, _STUDY = (135, 115), (90, 80), (4000, 6000), (15, 45)
# For each step of a bus. A study has them for a few days only.
_BUS = 300
_SAMPLED = 5
# Hardly any community has more stores in each building, so one that fits with these is not sampled.
_MANY_STORES = 20


def needed_bytes(method: str, buildings: int, steps: int, stores: float) -> float:
    """`method` may be "study". `stores` is how many a building has in an average step."""
    whole = {"central": _CENTRAL, "study": _STUDY}.get(method, _PLAN)
    counts = {whole: buildings} | ({_TABLES: min(buildings, MEMBERS_PER_PART)} if whole is _PLAN else {})
    return steps * sum(count * (each + stores * per_store) for (each, per_store), count in counts.items())


def room_before_start(settings: Settings, method: str) -> float:
    """Infinite on a cluster, whose nodes can be asked only once it is joined."""
    if settings.runtime == "local" or method == "central":
        return machine_bytes()
    return machine_bytes(settings.actors or os.cpu_count() or 1) if is_embedded(settings.address) else inf


def require_memory(community: Community, method: str, room: float) -> None:
    size = len(community.buildings), community.horizon.steps
    in_network = _BUS * size[1] * len(community.network.buses) if community.network and method != "study" else 0
    if in_network + needed_bytes(method, *size, _MANY_STORES) <= room:
        return
    stores = _usual_stores(community)
    if (needed := in_network + needed_bytes(method, *size, stores)) <= room:
        return
    remedies = {
        "`solve --method admm`": method == "central" and in_network + needed_bytes("admm", *size, stores) <= room,
        "a study, which plans day by day": method != "study" and needed_bytes("study", *size, stores) <= room,
        "a longer step, a shorter period or fewer buildings": True,
        "more machines, with --address": method != "central",
    }
    raise InputError(
        f"{size[0]:,} building(s) by {size[1]:,} steps need at least {needed / 1e9:,.1f} GB of memory "
        f"{'in a study' if method == 'study' else f'for {method}'}, and there is room for {room / 1e9:,.1f} GB; "
        f"use {'; or '.join(remedy for remedy, helps in remedies.items() if helps)}"
    )


def _usual_stores(community: Community) -> float:
    source = community.buildings
    # The workers read these buildings again, and will pass on what is said of them.
    with noted_warnings():
        params, parts = community.parameters(), source.split(min(_SAMPLED, len(source)))
        steps = [sum(store.steps for store in part.part(0, 1).members(params)[0].stores) for part in parts]
    return median(steps) / community.horizon.steps
