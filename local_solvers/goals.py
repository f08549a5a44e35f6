"""The problem restated for when no plan exists: how little overload is possible, and the least shortfall."""

from dataclasses import replace

import numpy as np

from commonwatt.community.matching import TariffGroups
from commonwatt.community.member import Member
from commonwatt.community.parameters import Parameters
from commonwatt.community.store import Store
from commonwatt.community.thermal import heated_path, thermostat

# A kWh over a limit weighs as much as this many kWh of unmet requests.
OVERLOAD_WEIGHT = 100.0
# A kWh short costs this many times the dearest kWh; one short of a default final state of charge, this share of that.
_SHORTFALL_WEIGHT, _DEFAULT_END_WEIGHT = 20.0, 0.25


def shortfall_price(params: Parameters, tariffs: TariffGroups) -> float:
    dearest = np.abs([tariffs.import_price, tariffs.export_price]).max() + params.peak_price / params.horizon.dt
    dearest += params.co2_cost_per_kwh.max()
    return _SHORTFALL_WEIGHT * (float(dearest) or 1.0)


def without_requests(store: Store, dt: float) -> Store:
    """A store that need never rise above its start or its lowest bound, or a heat pump that may stay off."""
    if store.heat is not None:
        return replace(store, low_kwh=np.minimum(store.low_kwh, heated_path(store, np.zeros(store.steps), dt)[0]))
    return replace(store, low_kwh=np.full(store.steps, min(store.low_kwh.min(), store.initial_kwh)))


def costless(member: Member) -> Member:
    stores = tuple(
        replace(store, charge_cost=np.zeros(store.steps), discharge_cost=np.zeros(store.steps), fixed_cost=0.0)
        for store in member.stores
    )
    free = np.zeros_like(member.import_price)
    return replace(
        member, import_price=free, export_price=free, stores=stores, peak_price=0.0, standing_charge_per_hour=0.0
    )


def with_priced_requests(member: Member, price: float, dt: float) -> Member:
    """Each store may end below what is asked of it, at `price` per kWh short."""
    stores = tuple(priced_request(store, price, dt) for store in member.stores)
    return replace(below_price(member, price, dt), stores=stores)


def below_price(member: Member, price: float, dt: float) -> Member:
    """With its own peak charge low enough that no request is left unmet at `price` just to save on that."""
    return replace(member, peak_price=min(member.peak_price, 0.5 * _DEFAULT_END_WEIGHT * price * dt))


def priced_request(store: Store, price: float, dt: float) -> Store:
    low_kwh, high_kwh, zeros = store.low_kwh.copy(), store.high_kwh.copy(), np.zeros(store.steps)
    least_kwh = without_requests(store, dt).low_kwh if store.comfort_kwh is None else store.comfort_kwh
    low_kwh[-1] = min(low_kwh[-1], least_kwh[-1])
    if low_kwh[-1] == store.low_kwh[-1]:
        return store
    idle_kwh = store.energy_kwh(zeros, zeros, dt)[-1]
    # The reward is linear in the final energy, so that must stop where the request is met.
    lowest_kwh = idle_kwh if store.heat is None else thermostat(store, dt, low_kwh)[1][-1]
    high_kwh[-1] = min(high_kwh[-1], max(store.low_kwh[-1], lowest_kwh))
    # Per kWh drawn, so that an efficient charger does not go first.
    price *= (_DEFAULT_END_WEIGHT if store.ends_by_default else 1.0) / store.stored_per_kwh.max()
    worth = price * store.retention ** np.arange(store.steps)[::-1]
    return replace(
        store,
        low_kwh=low_kwh,
        high_kwh=high_kwh,
        charge_cost=store.charge_cost - worth * store.stored_per_kwh,
        discharge_cost=store.discharge_cost + worth / store.discharge_efficiency,
        fixed_cost=store.fixed_cost + price * (high_kwh[-1] - idle_kwh),
        priced_request_kwh=store.low_kwh[-1]
        * (1 / _DEFAULT_END_WEIGHT**2 if store.ends_by_default else store.charge_efficiency),
    )
