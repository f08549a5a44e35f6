"""A hybrid inverter's limit on PV and batteries together, which the building's own ADMM prices."""

from commonwatt.community.spec import Array
from commonwatt.local_solvers.kernel.compiled import Record, Records, inlined
from commonwatt.local_solvers.kernel.response import INVERTER, SOFTNESS
from commonwatt.local_solvers.kernel.storage import CHARGE, DISCHARGE, Storage


@inlined
def load_inverter(storage: Storage, building: Record, inverter: Records, table: Array) -> None:
    """Fills the table's inverter row: what the stores draw, shifted by the limit's price, less the range's middle."""
    for t in range(len(inverter)):
        table[INVERTER, t] = inverter[t].price * table[SOFTNESS, t] - inverter[t].pv
    for k in range(building.first_store, building.last_store):
        store = storage.stores[k]
        for t in range(store.steps * (store.inverter_kw > 0.0)):
            column = store.start + t
            table[INVERTER, store.first + t] += storage.steps[CHARGE, column] - storage.steps[DISCHARGE, column]


@inlined
def reprice_inverter(building: Record, inverter: Records, table: Array) -> None:
    """The price is negative where the inverter would give too much."""
    for t in range(len(inverter)):
        drawn = table[INVERTER, t]
        inverter[t].price = (drawn - min(max(drawn, -building.inverter_kw), building.inverter_kw)) / table[SOFTNESS, t]


@inlined
def inverter_bound(building: Record, inverter: Records, table: Array) -> float:
    """The limit's part of the Lagrangian. Leaves its price in the inverter row, for the stores."""
    bound = 0.0
    for t in range(len(inverter)):
        table[INVERTER, t] = price = inverter[t].price
        bound -= price * inverter[t].pv + abs(price) * building.inverter_kw
    return bound


@inlined
def pass_through(storage: Storage, building: Record, inverter: Records, table: Array, power: Array) -> None:
    """Fills the inverter row with what it takes in under a plan."""
    for t in range(len(inverter)):
        table[INVERTER, t] = -inverter[t].pv
    for k in range(building.first_store, building.last_store):
        store = storage.stores[k]
        for t in range(store.steps * (store.inverter_kw > 0.0)):
            table[INVERTER, store.first + t] += power[store.start + t]
