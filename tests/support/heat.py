"""Heat pumps and appliances for small communities."""

from support.planning import at

EVERY_METHOD = ("admm", "central", "alone", "uncontrolled", "self_consumption")


def room(power_kw=4.0, cop=3.0, mode="heating", **keys):
    declared = {"capacity_kwh_per_k": 10.0, "loss_kw_per_k": 0.2, "outdoor_c": 5.0, "min_c": 20.0, "max_c": 22.0}
    return {"id": "heat", "power_kw": power_kw, "cop": cop, "mode": mode, "room": declared | {"initial_c": 20.0} | keys}


def tank(power_kw=2.0, cop=3.0, **keys):
    return {"id": "water", "power_kw": power_kw, "cop": cop, "tank": {"capacity_kwh": 12.0, "demand_kw": 1.5} | keys}


def appliance(earliest, latest, power_kw=(2.0, 1.0), id="dishes", **keys):
    return {"id": id, "power_kw": power_kw, "step": "1h", "earliest": at(earliest), "latest": at(latest), **keys}


def home(*pumps, id="home", **keys):
    return {"id": id, "heat_pumps": pumps, **keys}
