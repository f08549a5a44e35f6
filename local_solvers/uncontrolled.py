"""What happens with no planning.

EVs charge at full power on arrival, heat pumps just meet the demand, appliances start at once, and batteries idle or
serve their own meter.
"""

from dataclasses import replace

import numpy as np

from commonwatt.community.member import Member, Schedule
from commonwatt.community.spec import Array
from commonwatt.community.store import Store
from commonwatt.community.thermal import set_points_kwh, thermostat
from commonwatt.local_solvers.running import Band, Course, Orders, RunningBuilding, RunningStore, floor_kwh, is_battery


def charge_on_arrival(store: Store, dt: float) -> Array:
    """Full power until the store holds what its last step allows: a visit's request, or a full battery."""
    charge_kw, energy = np.zeros(store.steps), store.initial_kwh
    per_kw, stays, stopped_in = dt * store.charge_efficiency, store.stays, -1
    for t in range(store.steps):
        energy = store.retention * energy - (0.0 if store.drain_kwh is None else store.drain_kwh[t])
        wanted_kw = max(store.high_kwh[-1] - energy, 0.0) / per_kw
        charge_kw[t] = min(wanted_kw, store.charge_kw[t])
        if 1e-9 * store.charge_kw[t] < charge_kw[t] < store.min_charge_share * store.charge_kw[t]:
            # Topping up what self-discharge takes must wait until it is worth the minimum.
            charge_kw[t], stopped_in = 0.0 if stays[t] == stopped_in else charge_kw[t], stays[t]
        energy += per_kw * charge_kw[t]
    return charge_kw


def unplanned_kw(member: Member, store: Store, dt: float) -> Array:
    """What a device draws when nobody plans for it."""
    if store.is_vehicle:
        return charge_on_arrival(store, dt)
    if store.heat is not None:
        return thermostat(store, dt, set_points_kwh(store))[0]
    if store.runs is not None:
        return np.array(store.runs.powers_kw(store.steps)[0])
    if store.account == "curtailment":
        return np.maximum(member.inverter_range_kw()[0], 0.0)
    return np.zeros(store.steps)


def uncontrolled_schedule(member: Member, dt: float) -> Schedule:
    charges = [unplanned_kw(member, store, dt) for store in member.stores]
    charge_kw = np.concatenate([np.zeros(0), *charges])
    return Schedule(charge_kw, np.zeros_like(charge_kw))


def rule_orders(member: Member, dt: float, self_consumption: bool) -> Orders:
    """Either method as orders for a building that runs step by step. A battery without a course follows the meter."""
    powers = member.powers(uncontrolled_schedule(member, dt))
    courses = {
        store.device: Course.of(store, charge_kw, discharge_kw, dt)
        for store, charge_kw, discharge_kw in powers
        if not (self_consumption and (is_battery(store) or store.account == "curtailment"))
    }
    return Orders(0, courses, Band.unbounded(0 if self_consumption else len(member.load_kw)))


def _floor_behind_inverter(member: Member, store: Store, dt: float) -> Array | None:
    """A battery that has only its share of the inverter must start to fill up sooner."""
    if member.inverter_limit_kw == np.inf or not is_battery(store):
        return None
    all_kw = np.sum([each.charge_kw for each in member.stores if is_battery(each)], axis=0)
    share = np.minimum(member.inverter_range_kw()[1] / np.maximum(all_kw, 1e-12), 1.0)
    return floor_kwh(replace(store, charge_kw=share * store.charge_kw), dt)


def self_consumption_schedule(member: Member, dt: float) -> Schedule:
    """Batteries store the building's surplus and cover its deficit, but keep what their final state needs."""
    if not any(map(is_battery, member.stores)):
        return uncontrolled_schedule(member, dt)
    runs = [RunningStore(store, dt, None, _floor_behind_inverter(member, store, dt)) for store in member.stores]
    building = RunningBuilding(member, runs, heeds_limits=False)
    orders = rule_orders(member, dt, self_consumption=True)
    for step in range(len(member.load_kw)):
        building.open(step, orders)
        building.close()
    power_kw = np.concatenate([run.powers_kw for run in building.stores])
    return Schedule(np.maximum(power_kw, 0.0), np.maximum(-power_kw, 0.0))
