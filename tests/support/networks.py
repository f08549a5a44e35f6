"""Small networks, written out or drawn at random."""

import numpy as np

import commonwatt
from support.planning import random_community


def branch(id, from_bus, to_bus, r_ohm=0.0, x_ohm=0.0, limit_kva=1000.0, **more):
    ends = {"from_bus": from_bus, "to_bus": to_bus}
    return {"id": id, **ends, "r_ohm": r_ohm, "x_ohm": x_ohm, "limit_kva": limit_kva, **more}


def lane(first=None, second=None, **more):
    """Three buses in a row at 400 V: source, mid and end. Unless told otherwise, its two lines are ideal."""
    return {
        "buses": [{"id": name, "voltage_kv": 0.4} for name in ("source", "mid", "end")],
        "branches": [branch("first", "source", "mid", **first or {}), branch("second", "mid", "end", **second or {})],
        "source": {"bus": "source"},
        **more,
    }


def column(result, table, name, values):
    rows = result.tables[table]
    return rows.loc[rows["bus" if table == "buses" else "branch"] == name, values].to_numpy()


def with_random_network(seed, features=(), room=1.0):
    """A random community on a random tree. At a `room` of 1, the limits lie a little above the fixed loads' needs."""
    rng, plain = np.random.default_rng(seed), random_community(seed, features)
    count = len(plain.buildings) + 2
    branches = [branch("b1", "n0", "n1", 0.02, 0.05, tap_ratio=rng.uniform(0.99, 1.01))]
    for k in range(2, count):
        ends = map(str, rng.permutation([f"n{rng.integers(1, k)}", f"n{k}"]))
        branches.append(branch(f"b{k}", *ends, rng.uniform(0.02, 0.3), rng.uniform(0, 0.1)))
    network = {
        "buses": [{"id": f"n{k}", "voltage_kv": 0.4 if k else 10.0} for k in range(count)],
        "branches": branches,
        "source": {"bus": "n0", "voltage_pu": 1.01},
        "other_loads": [{"bus": "n2", "load": rng.uniform(0, 2, 12), "power_factor": 0.9}],
    }
    places = [{"bus": f"n{rng.integers(1, count)}", "power_factor": 0.95} for _ in plain.buildings]
    buildings = [own.model_copy(update=place) for own, place in zip(plain.buildings, places, strict=True)]
    idle = [
        commonwatt.Building(id=own.id, load=own.load, pv=own.pv, **place)
        for own, place in zip(buildings, places, strict=True)
    ]

    def on(network, buildings):
        return commonwatt.Community(**dict(plain) | {"network": network, "buildings": buildings})

    fixed = commonwatt.solve(on(network | {"min_pu": 0.5, "max_pu": 1.5}, idle), "uncontrolled", runtime="local")
    for own in branches:
        own["limit_kva"] *= column(fixed, "branches", own["id"], "loading").max()
        own["limit_kva"] += room * rng.uniform(3, 8)
    figures = fixed.summary["network"]
    band = {"min_pu": figures["min_voltage_pu"] - 0.008 * room, "max_pu": figures["max_voltage_pu"] + 0.003 * room}
    return on(network | {key: float(np.clip(value, 0.5, 1.5)) for key, value in band.items()}, buildings)
