"""The kernel's two solvers, run over every device in every scenario.

The storage holds the stores of the first scenario, then of the second, and so on. `costs` is each device's
own cost of charging and of discharging, by device and step. `prices` is by scenario and step: first the
price of a kW drawn, then the weight of a device's own cost.
"""

from commonwatt.community.spec import Array
from commonwatt.local_solvers.kernel.bounds import least_cost
from commonwatt.local_solvers.kernel.compiled import Record, compiled, inlined
from commonwatt.local_solvers.kernel.response import EXCESS, PRICE, SOFTNESS, respond
from commonwatt.local_solvers.kernel.storage import CHARGE_COST, DISCHARGE_COST, Storage


@compiled
def respond_all(
    storage: Storage, site: Array, costs: Array, prices: Array, ratings_kw: Array, penalties: Array
) -> None:
    """Minimises each device's cost at the prices + penalty / (2 * its rating) * (its change of power)^2."""
    for index in range(len(storage.stores)):
        scenario, device = divmod(index, len(ratings_kw))
        store = storage.stores[index]
        _set_prices(store, storage.steps, site, costs[:, device], prices[:, scenario])
        for t in range(store.steps):
            site[EXCESS, t], site[SOFTNESS, t] = 0.0, ratings_kw[device] / penalties[scenario, t]
        respond(store, storage.steps, storage.work, storage.stack, site, False, True)


@compiled
def least_total(storage: Storage, site: Array, costs: Array, prices: Array) -> float:
    """Minimises what all devices pay at the prices, per hour of a step."""
    total = 0.0
    for index in range(len(storage.stores)):
        scenario, device = divmod(index, costs.shape[1])
        _set_prices(storage.stores[index], storage.steps, site, costs[:, device], prices[:, scenario])
        total += least_cost(storage.stores[index], storage.steps, storage.stack, site, False)
    return total


@inlined
def _set_prices(store: Record, table: Array, site: Array, costs: Array, prices: Array) -> None:
    """Writes a scenario's prices, and a device's weighted costs, where the kernel reads them."""
    for t in range(store.steps):
        site[PRICE, t] = prices[0, t]
        table[CHARGE_COST, store.start + t] = prices[1, t] * costs[0, t]
        table[DISCHARGE_COST, store.start + t] = prices[1, t] * costs[1, t]
