"""The relaxation of a generated community in PyPSA, with HiGHS."""

import logging
import time
import warnings

import numpy as np
import pandas as pd

import commonwatt

_AMPLE_KW = 1e6


def solve(community: commonwatt.Community, gap: float) -> tuple[float, float]:
    """Seconds, building the model included, and the cost."""
    import pypsa

    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    params = community.parameters()
    members, steps = community.buildings.members(params), params.horizon.steps
    meters = pd.Index([member.id for member in members])
    homes, stores = zip(*((member.id, store) for member in members for store in member.stores), strict=True)
    names = pd.Index([f"{home} {store.device}" for home, store in zip(homes, stores, strict=True)])

    def each(key: str) -> np.ndarray:
        return np.array([getattr(store, key) for store in stores])

    def by_step(key: str, labels: pd.Index, edge: bool = False) -> pd.DataFrame:
        """Zero before a store is there; afterwards zero too, or its last value."""
        columns = [np.pad(getattr(store, key), (store.first, 0)) for store in stores]
        columns = [np.pad(column, (0, steps - len(column)), "edge" if edge else "constant") for column in columns]
        return pd.DataFrame(np.transpose(columns), columns=labels)

    started, network = time.perf_counter(), pypsa.Network(snapshots=range(steps))
    network.snapshot_weightings = network.snapshot_weightings * params.horizon.dt
    network.add("Bus", ["community", *meters, *names])
    network.add("Load", meters, bus=meters, p_set=pd.DataFrame({member.id: member.base_kw for member in members}))
    grid = {"bus": "community", "p_nom": _AMPLE_KW}
    network.add("Generator", "import", marginal_cost=params.import_price - params.fee, **grid)
    network.add("Generator", "export", marginal_cost=params.export_price, p_min_pu=-1, p_max_pu=0, **grid)
    network.add("Link", meters + " buy", bus0="community", bus1=meters, p_nom=_AMPLE_KW, marginal_cost=params.fee[0])
    network.add("Link", meters + " sell", bus0=meters, bus1="community", p_nom=_AMPLE_KW)
    band = {"e_min_pu": by_step("low_kwh", names, edge=True), "e_max_pu": by_step("high_kwh", names, edge=True)}
    network.add("Store", names, bus=names, e_nom=1, e_initial=each("initial_kwh"), **band)
    inward, outward, kept = names + " in", names + " out", each("discharge_efficiency")
    charging = {"efficiency": each("charge_efficiency"), "p_max_pu": by_step("charge_kw", inward)}
    network.add("Link", inward, bus0=list(homes), bus1=names, p_nom=1, **charging)
    discharging = {"efficiency": kept, "p_max_pu": by_step("discharge_kw", outward) / kept}
    wear = kept * np.array([store.discharge_cost[0] for store in stores])
    network.add("Link", outward, bus0=names, bus1=list(homes), p_nom=1, marginal_cost=wear, **discharging)
    model = network.optimize.create_model()
    capped = np.isfinite(allowance := each("max_discharge_kwh") / kept / params.horizon.dt)
    used = model["Link-p"].sel(name=list(outward[capped])).sum("snapshot")
    model.add_constraints(used <= pd.Series(allowance[capped], outward[capped].rename("name")).to_xarray())
    options = {"solver": "ipx", "run_crossover": "off", "ipm_optimality_tolerance": gap, "output_flag": False}
    model.solve("highs", io_api="direct", **options)
    return time.perf_counter() - started, float(model.objective.value)
