"""What a rehearsal can say of a network, since it holds everyone's data."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from commonwatt.community.community import Community
from commonwatt.community.errors import InputError, first_few, noted_warnings
from commonwatt.community.member import Member
from commonwatt.community.network.bus_sums import sum_by_bus
from commonwatt.community.network.results import network_figures, network_tables
from commonwatt.community.parameters import Parameters
from commonwatt.local_solvers.network.linear import LinearModel
from commonwatt.pilot.protocol.accounts import with_plain_prices
from commonwatt.pilot.protocol.messages import Prices
from commonwatt.pilot.protocol.networks import too_few


def require_enough_at_each_bus(community: Community, minimum: int) -> None:
    if community.network is None:
        return
    with noted_warnings():
        params = community.parameters()
        places = [(Prices.of(with_plain_prices(own.member(params))).digest(), own.bus) for own in community.buildings]
    if reason := too_few(places, minimum):
        raise InputError(reason)


def add_power_flow(
    summary: dict[str, Any], tables: dict[str, pd.DataFrame], params: Parameters, members: Mapping[str, Member]
) -> None:
    """Puts the power flow of everyone with a plan in place of the coordinator's, which covers only its pool."""
    assert params.grid is not None
    flows, horizon = tables["flows"], params.horizon
    net_kw, load_kw = (flows.pivot(index="building", columns="time", values=key) for key in ("net_kw", "load_kw"))
    buses = np.array([members[name].bus for name in net_kw.index])
    kvar = np.array([[members[name].kvar_per_kw] for name in net_kw.index]) * load_kw.to_numpy()
    model = LinearModel(params.grid, horizon, sum_by_bus(buses, kvar))
    loads_kw = model.loads(sum_by_bus(buses, net_kw.to_numpy()))
    state, blank, pooled = model.ac(loads_kw), np.full_like(loads_kw, np.nan), tables.get("buses")
    tables |= network_tables(state, horizon, loads_kw, blank, blank)
    if pooled is not None:
        tables["buses"] = tables["buses"].assign(price=pooled["price"], congestion_price=pooled["congestion_price"])
    overloads = model.overloads(loads_kw, state)
    summary["network"] = {"corrections": 0} | summary.get("network", {}) | network_figures(state, horizon.dt)
    summary["shortfalls"] += [asdict(each) | {"time": each.time.isoformat()} for each in overloads]
    summary["warnings"] += first_few([f"pilot: the members' plans overload the {each}" for each in overloads])
