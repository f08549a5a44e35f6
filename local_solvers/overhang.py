"""Cars whose stay goes on past the horizon: the building on a longer one, and what they must hold at the true end.

After the end, loads, limits and prices are taken to repeat the last day.
"""

from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np

from commonwatt.community.horizon import Horizon, after_end
from commonwatt.community.matching import TariffGroups
from commonwatt.community.member import Member, Schedule
from commonwatt.community.parameters import Parameters
from commonwatt.community.spec import Array
from commonwatt.community.store import Store
from commonwatt.community.thermal import with_reachable_ceiling
from commonwatt.local_solvers.goals import below_price, priced_request
from commonwatt.local_solvers.shortfalls import fullest_kwh, needed_kwh

Series = TypeVar("Series", Member, Parameters, TariffGroups)
# A plan that falls short of a request by less than this share has met it.
_ROUNDING = 1e-4


def _arrays(record: Any) -> dict[str, Array]:
    values = ((field.name, getattr(record, field.name)) for field in fields(record))
    return {name: value for name, value in values if isinstance(value, np.ndarray)}


def lengthened(record: Series, horizon: Horizon, steps: int) -> Series:
    """With every series `steps` longer."""
    longer: dict[str, Any] = {
        name: np.concatenate([values, after_end(values, horizon, steps)], axis=-1)
        for name, values in _arrays(record).items()
    }
    if isinstance(record, Parameters):
        longer["horizon"] = horizon.between(horizon.time_at(0), horizon.time_at(horizon.steps + steps))
        own = np.arange(horizon.steps, dtype=np.float64)
        longer["grid"] = record.grid and record.grid.at(np.append(own, after_end(own, horizon, steps)).astype(np.int64))
    return replace(record, **longer)


def sequels(member: Member, horizon: Horizon) -> dict[str, Store]:
    """By device, the later part of each store that is there at the horizon's end."""
    at_end = {store.device for store in member.stores if store.first + store.steps == horizon.steps}
    return {store.device: store for store in member.later if store.device in at_end and store.first == 0}


def with_least_ends(member: Member, horizon: Horizon) -> Member:
    """Each such car ends with just what full power could not give it in time later on."""
    later = sequels(member, horizon) if member.later else {}

    def least(store: Store) -> Store:
        low_kwh, due_kwh = store.low_kwh.copy(), needed_kwh(later[store.device], 0, horizon.dt)
        if store.present is None:
            low_kwh[-1] = max(due_kwh, 0.0)
        else:
            # A later trip that is out of reach is no fault of this horizon.
            low_kwh[-1] = max(low_kwh[-1], min(due_kwh, fullest_kwh(store, horizon.dt)[-1]))
        store = replace(
            store, low_kwh=low_kwh, ends_by_default=store.ends_by_default and low_kwh[-1] == store.low_kwh[-1]
        )
        return with_band_after(store, later[store.device], 0, horizon.dt)

    stores = tuple(least(store) if store.device in later else store for store in member.stores)
    return replace(member, stores=stores) if later else member


def with_band_after(store: Store, later: Store, start: int, dt: float) -> Store:
    """A store that is returning to its band aims to end with what keeps it there from step `start` of `later`."""
    if store.band_kwh is None or later.band_kwh is None:
        return store
    band_kwh = store.band_kwh.copy()
    band_kwh[-1] = max(band_kwh[-1], needed_kwh(replace(later, low_kwh=later.band_kwh), start, dt))
    return replace(store, band_kwh=band_kwh)


def looking_beyond(member: Member, horizon: Horizon, steps: int, shortfall_price: float) -> Member:
    """The member on a horizon that is `steps` longer. Its own stores come first, in their order.

    A `shortfall_price` above zero lets the requests after the end give way.
    """
    later, stores, added = sequels(member, horizon), [], []
    for store in member.stores:
        if store.device in later:
            store = _joined(store, later[store.device], horizon.dt, keeps_band=not shortfall_price)
        elif store.first + store.steps == horizon.steps and not store.is_vehicle and store.runs is None:
            added.append(_repeated(store, horizon, steps))
        stores.append(store)
    added += [
        replace(store, first=store.first + horizon.steps, discharge_kw=np.zeros(store.steps))
        for store in member.later
        if store.device not in later and store.first + store.steps <= steps
    ]
    stores += added
    if shortfall_price:
        member = below_price(member, shortfall_price, horizon.dt)
        late = [store.is_vehicle and store.first + store.steps > horizon.steps for store in stores]
        stores = [
            priced_request(store, shortfall_price, horizon.dt) if own else store
            for store, own in zip(stores, late, strict=True)
        ]
    return replace(lengthened(member, horizon, steps), stores=tuple(stores), later=())


def _joined(store: Store, later: Store, dt: float, keeps_band: bool) -> Store:
    """After the end a car only charges, so that no energy is asked of this horizon just to be sold in the next."""
    later = replace(later, discharge_kw=np.zeros(later.steps), high_kwh=np.full(later.steps, store.high_kwh[-1]))
    own = _arrays(replace(store, band_kwh=None))
    arrays: dict[str, Any] = {name: np.append(values, getattr(later, name)) for name, values in own.items()}
    whole = replace(store, **arrays, band_kwh=None, ends_by_default=False)
    most_kwh = fullest_kwh(whole, dt)
    if keeps_band and later.band_kwh is not None:
        whole.low_kwh[store.steps :] = np.maximum(later.low_kwh, np.minimum(later.band_kwh, most_kwh[store.steps :]))
    return whole if most_kwh.min() >= 0 else store


def _repeated(store: Store, horizon: Horizon, steps: int) -> Store:
    """A stationary device after the end. It starts from the least that this horizon may leave in it."""
    if store.band_kwh is not None:
        store = replace(store, low_kwh=store.band_kwh, band_kwh=None)
    arrays: dict[str, Any] = {name: after_end(values, horizon, steps) for name, values in _arrays(store).items()}
    later = replace(store, **arrays, first=horizon.steps, fixed_cost=0.0, ends_by_default=True)
    if not store.holds_energy:
        return later
    later = replace(later, initial_kwh=float(store.low_kwh[-1]))
    if later.heat is not None:
        later = with_reachable_ceiling(later, horizon.dt)
    return replace(later, low_kwh=np.minimum(later.low_kwh, fullest_kwh(later, horizon.dt)))


def with_ends_of(
    member: Member, longer: Member, schedule: Schedule, horizon: Horizon
) -> tuple[Member, Schedule, float]:
    """Has each such car end with what a plan for the `longer` member gives it by then.

    Also returns that plan up to the end, and the energy by which it leaves those cars short later on.
    """
    later, stores, powers, short_kwh = sequels(member, horizon), [], [np.zeros((2, 0))], 0.0
    for store, (whole, charge_kw, discharge_kw) in zip(member.stores, longer.powers(schedule), strict=False):
        powers.append(np.array([charge_kw, discharge_kw])[:, : store.steps])
        if store.device in later:
            held_kwh, asked_kwh = whole.energy_kwh(charge_kw, discharge_kw, horizon.dt), later[store.device].low_kwh
            missing = float((asked_kwh - held_kwh[store.steps :]).max()) if whole.steps > store.steps else 0.0
            short_kwh += missing if missing > _ROUNDING * store.high_kwh[-1] else 0.0
            low_kwh = store.low_kwh.copy()
            low_kwh[-1] = max(low_kwh[-1], min(held_kwh[store.steps - 1], store.high_kwh[-1]))
            store = replace(store, low_kwh=low_kwh)
        stores.append(store)
    return replace(member, stores=tuple(stores), later=()), Schedule(*np.hstack(powers)), short_kwh
