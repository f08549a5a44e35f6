"""Small communities, written out or drawn at random, and a solve that is always audited."""

import warnings
from datetime import datetime, timedelta

import numpy as np

import commonwatt

START = datetime(2025, 3, 10)
BOTH_METHODS = ("admm", "central")


def at(hours):
    return START + timedelta(hours=float(hours))


def community(buildings, hours=6, minutes=60, import_price=0.2, export_price=0.04, fee=0.02, **more):
    return commonwatt.Community(
        horizon={"start": START, "end": at(hours), "step": f"{minutes}min", "timezone": "UTC"},
        tariff={"import_price": import_price, "export_price": export_price},
        sharing={"fee": fee},
        buildings=buildings,
        **more,
    )


def visit(arrival, departure, energy_kwh, charge_kw=7.0, id="ev", **more):
    times = {"arrival": at(arrival), "departure": at(departure)}
    return {"id": id, **times, "energy_kwh": energy_kwh, "charge_kw": charge_kw, **more}


def battery(capacity_kwh=10.0, charge_kw=5.0, efficiency=0.95, **more):
    efficiencies = {"charge_efficiency": efficiency, "discharge_efficiency": efficiency}
    return {"capacity_kwh": capacity_kwh, "charge_kw": charge_kw, **efficiencies, **more}


def plan(scenario, method="admm", **settings):
    """Solves in this process. Warnings stay in the summary."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", commonwatt.CommonwattWarning)
        result = commonwatt.solve(scenario, method, **{"runtime": "local", **settings})
    assert commonwatt.check(scenario, result).faults == []
    return result


def device(result, name):
    return result.devices[result.devices["device"] == name].reset_index(drop=True)


def charged_kwh(result):
    """At hourly steps."""
    return result.devices["charge_kw"].sum()


def signed_kw(result):
    devices = result.devices.astype({"building": str, "device": str}).set_index(["building", "device", "time"])
    return (devices["charge_kw"] - devices["discharge_kw"]).sort_index()


def feeder_kw(result):
    return result.flows.groupby("time")["net_kw"].sum().to_numpy()


def random_community(seed, features=(), power=1.0, price=1.0, reverse=False, noise_kw=0.0):
    """Two to four buildings over 12 steps. `features` switch on the parts of the model beyond the plain one."""
    rng = np.random.default_rng(seed)
    minutes = int(rng.choice([30, 60, 120]))
    hours = 12 * minutes / 60
    import_price = rng.uniform(0.1, 0.35, 12) - 0.25 * ("negative" in features)
    export_price = import_price - rng.uniform(0.0, 0.2, 12) + 0.08 * ("premium" in features)
    buildings = [_random_building(rng, f"b{k}", hours, features, power, price) for k in range(rng.integers(2, 5))]
    feeder = {}
    if "feeder" in features:
        base_kw = sum(each["load"] - each["pv"] for each in buildings)
        feeder = {
            "import_limit_kw": max(base_kw.max(), 0) + 4 * power * len(buildings),
            "export_limit_kw": max(-base_kw.min(), 0) + power,
            "peak_price": price * rng.uniform(0, 0.3),
            "peak_so_far_kw": power * rng.uniform(0, 5),
        }
    for each in buildings:
        each["load"] = each["load"] + noise_kw * rng.random(12)
    prices = {"import_price": price * import_price, "export_price": price * export_price, "fee": price * 0.03}
    return community(buildings[:: -1 if reverse else 1], hours, minutes, **prices, feeder=feeder)


def _random_building(rng, name, hours, features, power, price):
    load, pv = power * rng.uniform(0, 6, 12), power * rng.choice([0, 12]) * rng.random(12) * np.hanning(12)
    building = {"id": name, "load": load, "pv": pv, "batteries": [], "evs": []}
    if rng.random() < 0.7:
        state = {"initial_soc": rng.uniform(0.1, 0.9), "min_soc": 0.1, "wear_cost": price * rng.uniform(0, 0.02)}
        state["self_discharge_per_hour"] = 0.02 * ("devices" in features)
        sizes = power * rng.uniform(3, 20), power * rng.uniform(2, 8)
        building["batteries"].append(battery(*sizes, rng.uniform(0.85, 1), **state))
    for number in range(rng.integers(0, 3)):
        arrival, stay = rng.uniform(0, 0.5) * hours, rng.uniform(0.3, 0.5) * hours
        flexible = {key: power * rng.uniform(0, 6) for key in ("max_discharge_kwh", "headroom_kwh")}
        flexible |= {"discharge_kw": power * rng.choice([0, 5]), "charge_efficiency": 0.92}
        flexible["min_charge_kw"] = power * 1.4 * ("minimum" in features)
        energy_kwh = power * rng.uniform(1.0, 1.8) * stay
        building["evs"].append(visit(arrival, arrival + stay, energy_kwh, power * 7, f"ev{number}", **flexible))
    if "parking" in features:
        rates = {"parked": 0.5, "idle": -0.5, "charging": rng.uniform(1, 2, 12), "discharging": -1.6}
        building["parking"] = {key: power * price * rate for key, rate in rates.items()}
    if "mixed" in features:
        building["tariff"] = {"import_price": price * rng.choice([0.12, 0.2, 0.3]), "export_price": price * 0.03}
    if "limits" in features:
        building["connection"] = {"import_limit_kw": power * 10.5, "export_limit_kw": power * rng.choice([0, 3])}
        building |= {"pv_curtailable": True, "charger_limit_kw": power * 6}
    if "devices" in features:
        trip = {"departure": at(0.3 * hours), "arrival": at(0.55 * hours), "energy_kwh": power * 6}
        building["vehicles"] = [battery(power * 30, power * 7, id="car", discharge_kw=power * 3, trips=[trip])]
        building["generators"] = [{"id": "gas", "max_kw": power * 4, "min_kw": power, "cost": price * 0.25}]
        building["sheddable_loads"] = [{"id": "air", "share": 0.3, "cost": price * 0.2, "max_kwh": power * 2}]
    return building
