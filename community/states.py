"""A declared device that starts from a later state. Its band and its target stay as declared."""

from datetime import datetime

from commonwatt.community.building import Building
from commonwatt.community.devices.appliance import Appliance
from commonwatt.community.devices.base import Device
from commonwatt.community.devices.heat_pump import HeatPump
from commonwatt.community.devices.pack import Pack
from commonwatt.community.horizon import Horizon
from commonwatt.community.spec import Array
from commonwatt.community.store import Store

# A room's `final_c` is moved into its band, so these stand for the edge that the pump holds.
_EDGE_C = {"heating": -70.0, "cooling": 50.0}


def capacity_kwh(device: Device | None) -> float | None:
    """Of a battery, a vehicle or a tank. None for a device that has no state of charge."""
    if isinstance(device, HeatPump):
        return device.tank.capacity_kwh if device.tank else None
    return device.capacity_kwh if isinstance(device, Pack) else None


def has_room(device: Device | None) -> bool:
    return isinstance(device, HeatPump) and device.room is not None


def at_soc(device: Device, soc: float) -> Device:
    if isinstance(device, Pack):
        final_soc = min(device.initial_soc, device.max_soc) if device.final_soc is None else device.final_soc
        return device._trusted_copy({"initial_soc": soc, "final_soc": min(final_soc, max(device.max_soc, soc))})
    assert isinstance(device, HeatPump) and device.tank is not None
    final_soc = device.tank.initial_soc if device.tank.final_soc is None else device.tank.final_soc
    tank = device.tank._trusted_copy({"initial_soc": soc, "final_soc": final_soc})
    return device._trusted_copy({"tank": tank})


def at_temperature(device: Device, temperature_c: float) -> Device:
    assert isinstance(device, HeatPump) and device.room is not None
    targets_c = device.room.final_c, device.room.initial_c, _EDGE_C[device.mode]
    final_c = next(each for each in targets_c if each is not None)
    room = device.room._trusted_copy({"initial_c": temperature_c, "final_c": final_c})
    return device._trusted_copy({"room": room})


def with_own_peak(building: Building, so_far_kw: float) -> Building:
    connection = building.connection._trusted_copy({"peak_so_far_kw": so_far_kw})
    return building._trusted_copy({"connection": connection})


def run_steps(appliance: Appliance, horizon: Horizon) -> float:
    return len(appliance.power_kw) * appliance._phase_steps(horizon)


def is_own_start(appliance: Appliance, start: datetime, horizon: Horizon) -> bool:
    """An owner may give the next run the same id. A run that was over before this window opened was another."""
    return horizon.position(start) + run_steps(appliance, horizon) > horizon.position(appliance.earliest)


def started_at(appliance: Appliance, start: datetime) -> Appliance:
    return appliance._trusted_copy({"started": start})


def start_in(appliance: Appliance, step: datetime, horizon: Horizon) -> datetime:
    """When it starts if a plan starts it in that step. In a tight window, that is inside the step or before it."""
    first, last = horizon.position(appliance.earliest), horizon.position(appliance.latest)
    return horizon.time_at(min(max(horizon.position(step), first), last - run_steps(appliance, horizon)))


def starting_step(store: Store, charge_kw: Array) -> int:
    """The step of the horizon in which an appliance with these powers starts."""
    assert store.runs is not None
    return store.first + int(abs(store.runs.powers_kw(store.steps) - charge_kw).sum(axis=1).argmin())
