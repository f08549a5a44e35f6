"""Many stores in flat tables, as the compiled code wants them.

Energies are in kW-steps and count from the path that an idle store would follow, which folds the
step length, the initial energy and any trips into the bounds.
"""

from collections.abc import Sequence
from itertools import accumulate
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from commonwatt.community.spec import Array, Indices
from commonwatt.community.store import Store
from commonwatt.local_solvers.kernel.compiled import Record, Records, inlined
from commonwatt.local_solvers.kernel.lanes import WIDTH

# The rows of `Storage.steps`: limits and costs, then the iterate, its marginal value of energy, and its mode.
CHARGE_KW, DISCHARGE_KW, CHARGE_COST, DISCHARGE_COST, LOW, HIGH, CHARGE, DISCHARGE, VALUE, MODE = range(10)
# Behind a two-sided meter, the parts of a kW more or less of each power that fall to its importing side.
PART_IN, PART_OUT = range(10, 12)
# The prices of the cuts on running both ways.
FLOOR_PRICE, CEILING_PRICE, COVER_PRICE = range(12, 15)
# A heat pump's COP. An appliance's powers from its start on, and the share that each start has in the iterate.
COP, PROFILE, START_SHARE = range(15, 18)
# What a store may do in a step. EITHER is the relaxation, which may do both at once; PART_WAY charges with no minimum.
EITHER, PART_WAY, CHARGING, DISCHARGING, OFF = 0.0, 0.5, 1.0, -1.0, 2.0
WORK_ROWS = 14
_STORES_AT_ONCE = 1000

STORE = np.dtype(
    [
        ("start", np.int64),
        ("steps", np.int64),
        ("first", np.int64),
        ("is_vehicle", np.int64),
        ("holds_energy", np.int64),
        ("gain", np.float64),
        ("loss", np.float64),
        ("retention", np.float64),
        ("min_charge_share", np.float64),
        ("min_discharge_share", np.float64),
        ("has_cop", np.int64),
        # Of an appliance: how many starts it has, how long it runs, and a number below 1 that picks a start from a mix.
        ("starts", np.int64),
        ("profile_steps", np.int64),
        ("lot", np.float64),
        # The limit of the inverter that it is behind, or zero.
        ("inverter_kw", np.float64),
        ("allowance", np.float64),
        ("allowance_price", np.float64),
        # The tie-break: prices per kWh in and out, and what a kWh costs more at full power than at none.
        ("tie_in", np.float64),
        ("tie_out", np.float64),
        ("tie_slope", np.float64),
        # The energy, in kW-steps, by which the store may end below its last upper bound per unit of value. Zero is off.
        ("end_give", np.float64),
        # Against running both ways: how fast the cuts' prices move, with zero for off, and whether any is above zero.
        ("cut_pace", np.float64),
        ("has_cuts", np.int64),
        # The allowance as whole steps at full power and a rest: that rest, and how far the whole steps pass it.
        ("rest", np.float64),
        ("cover", np.float64),
        # The lesser of both flows, added over the steps, and the price on it that rounds the iterate.
        ("overlap", np.float64),
        ("overlap_price", np.float64),
    ]
)


class Storage(NamedTuple):
    """Each store owns `steps` columns of the table `steps` from its `start`. The rest is work space."""

    stores: Records
    steps: Array
    work: Array
    stack: Array


def padded(rows: int, columns: int) -> Array:
    """A table of zeros that lanes may read and write past its last column."""
    return np.zeros((rows, columns + WIDTH))


def padded_copy(rows: Array) -> Array:
    table = padded(*rows.shape)
    table[:, :-WIDTH] = rows
    return table


def empty_storage(lengths: Sequence[int] | Indices) -> Storage:
    """Lossless stores of the given lengths with no power, to be filled in."""
    stores = np.zeros(len(lengths), STORE)
    stores["steps"] = lengths
    stores["start"] = np.cumsum(lengths) - lengths
    stores["holds_energy"] = stores["gain"] = stores["loss"] = stores["retention"] = 1
    stores["allowance"] = np.inf
    longest = int(np.max(lengths, initial=1))
    return Storage(
        stores, padded(START_SHARE + 1, int(np.sum(lengths))), padded(WORK_ROWS, longest), padded(2, 2 * longest)
    )


@inlined
def gain_at(store: Record, own: Array, t: int) -> float:
    """The energy that a kW charged adds in a step."""
    return float(store.gain * own[COP, t] if store.has_cop else store.gain)


def storage_of(stores: Sequence[Store], dt: float) -> Storage:
    storage = empty_storage([store.steps for store in stores])
    if not stores:
        return storage
    for name in ("first", "is_vehicle", "holds_energy", "retention", "min_charge_share", "min_discharge_share"):
        storage.stores[name] = [getattr(store, name) for store in stores]
    storage.stores["gain"] = [store.charge_efficiency for store in stores]
    storage.stores["loss"] = [1 / store.discharge_efficiency for store in stores]
    storage.stores["allowance"] = [store.max_discharge_kwh / dt for store in stores]
    # A part at a time, so that the stores and their columns stay in the processor's cache.
    for first in range(0, len(stores), _STORES_AT_ONCE):
        _fill_steps(storage.steps[:, storage.stores["start"][first] :], stores[first : first + _STORES_AT_ONCE], dt)
    for k, store in enumerate(stores):
        if store.cop is not None or store.runs is not None:
            _fill_extras(storage.stores[k : k + 1], storage.steps[:, storage.stores["start"][k] :], store)
    return storage


def _fill_extras(record: Records, own: Array, store: Store) -> None:
    if store.cop is not None:
        record["has_cop"], own[COP, : store.steps] = 1, store.cop
    if store.runs is not None:
        profile_kw = store.runs.profile_kw[: store.steps]
        record["starts"], record["profile_steps"] = store.runs.count, len(profile_kw)
        own[PROFILE, : len(profile_kw)], own[START_SHARE, 0] = profile_kw, 1.0


def _fill_steps(table: Array, stores: Sequence[Store], dt: float) -> None:
    lengths = [len(store.charge_kw) for store in stores]
    steps = table[:, : sum(lengths)]
    for row, name in enumerate(("charge_kw", "discharge_kw", "charge_cost", "discharge_cost", "low_kwh", "high_kwh")):
        np.concatenate(list(map(attrgetter(name), stores)), out=steps[row])
    idle = np.repeat([store.initial_kwh for store in stores], lengths)
    for store, start in zip(stores, accumulate(lengths, initial=0), strict=False):
        if store.retention != 1 or store.drain_kwh is not None:
            idle[start : start + store.steps] = store.energy_kwh(np.zeros(store.steps), np.zeros(store.steps), dt)
    steps[LOW : HIGH + 1] -= idle
    steps[LOW : HIGH + 1] /= dt
