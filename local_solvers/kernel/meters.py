"""Many buildings' meters in flat record arrays, and a meter's own update in the sweep."""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

import numpy as np

from commonwatt.community.member import Member
from commonwatt.community.spec import Array
from commonwatt.local_solvers.kernel.compiled import Record, Records, inlined
from commonwatt.local_solvers.kernel.response import SITE_ROWS
from commonwatt.local_solvers.kernel.storage import CHARGE_KW, DISCHARGE_KW, Storage, padded

# A meter's side; any other value is exporting.
EITHER_WAY, IMPORTING = 0.0, 1.0

BUILDING = np.dtype(
    [
        ("first_store", np.int64),
        ("last_store", np.int64),
        ("tariff", np.int64),
        ("limits_chargers", np.int64),
        ("active", np.int64),
        ("size_kw", np.float64),
    ]
)
METER = np.dtype(
    [
        (name, np.float64)
        for name in (
            *("base", "low", "high", "side"),
            # What the load and the devices draw, what the meter supplies, and the price that reconciles them.
            *("drawn", "net", "price", "exchange"),
            # The last mismatch between those two, and the factor on the penalty that answers it.
            *("mismatch", "boost"),
        )
    ]
)
CHARGERS = np.dtype([(name, np.float64) for name in ("limit", "charge_price", "discharge_price")])


class Sites(NamedTuple):
    """A row per building; `meters` and `chargers` have a column per step. `table` is work space."""

    buildings: Records
    meters: Records
    chargers: Records
    table: Array


class MeterPrices(NamedTuple):
    """What a round asks of the meters, per step. Prices are per kWh; a penalty is divided by a building's size.

    A meter pays `buy[tariff]` on grid imports, earns `sell[tariff]` on grid exports, and pays
    `net_price` on its net load. Where `exchange_penalty` is above zero it may also buy at
    `exchange_price + fee`, and sell at `exchange_price`, inside the community.
    """

    buy: Array
    sell: Array
    fee: Array
    net_price: Array
    net_penalty: Array
    exchange_price: Array
    exchange_penalty: Array


def sites_of(members: Sequence[Member], storage: Storage) -> Sites:
    """`storage` holds the members' stores, in order."""
    shape = len(members), len(members[0].load_kw)
    # Two more rows hold the net load and the exchange that a round's penalties pull towards.
    table = padded(SITE_ROWS + 2, shape[1])
    sites = Sites(np.zeros(len(members), BUILDING), np.zeros(shape, METER), np.zeros(shape, CHARGERS), table)
    buildings, meters = sites.buildings, sites.meters
    counts = [len(member.stores) for member in members]
    buildings["last_store"] = np.cumsum(counts)
    buildings["first_store"] = buildings["last_store"] - counts
    buildings["active"] = 1
    base = np.array([member.base_kw for member in members])
    meters["base"] = meters["drawn"] = meters["net"] = base
    meters["boost"] = 1.0
    cells = np.repeat(
        np.repeat(np.arange(shape[0]), counts) * shape[1] + storage.stores["first"] - storage.stores["start"],
        storage.stores["steps"],
    )
    cells += np.arange(len(cells))
    most_in, most_out = (
        np.bincount(cells, storage.steps[row, : len(cells)], base.size).reshape(shape)
        for row in (CHARGE_KW, DISCHARGE_KW)
    )
    meters["low"] = np.maximum(base - most_out, -np.array([member.export_limit_kw for member in members]))
    meters["high"] = np.minimum(base + most_in, [member.import_limit_kw for member in members])
    for row, member in enumerate(members):
        if member.charger_limit_kw.min() < inf:
            buildings["limits_chargers"][row] = 1
            sites.chargers["limit"][row] = np.minimum(member.charger_limit_kw, most_in[row] + most_out[row])
    return sites


@inlined
def _one_side(
    wish: float, stiffness: float, span: tuple[float, float], retail: float, trade: tuple[float, float, float]
) -> tuple[float, float, float]:
    """Minimises retail cost + trade cost + both penalties in one direction; returns flow, part traded and cost."""
    trade_price, traded_before, trade_stiffness = trade
    flow, traded = wish - retail / stiffness, 0.0
    if trade_stiffness > 0.0:
        traded = max(traded_before + (retail - trade_price) / trade_stiffness, 0.0)
        if flow < traded:
            flow = (stiffness * flow + trade_stiffness * traded) / (stiffness + trade_stiffness)
    flow = min(max(flow, span[0], 0.0), span[1])
    traded = min(traded, flow)
    penalties = stiffness * (flow - wish) ** 2 + trade_stiffness * (traded - traded_before) ** 2
    return flow, traded, retail * (flow - traded) + trade_price * traded + 0.5 * penalties


@inlined
def best_flow(
    meter: Record, wish: float, stiffness: float, retail: tuple[float, float], trade: tuple[float, float, float, float]
) -> tuple[float, float]:
    """Minimises a meter's cost and penalties over both directions; returns its net load and its exchange."""
    trade_buy, trade_sell, before, trade_stiffness = trade
    inward = _one_side(wish, stiffness, (meter.low, meter.high), retail[0], (trade_buy, before, trade_stiffness))
    outward = _one_side(
        -wish, stiffness, (-meter.high, -meter.low), -retail[1], (-trade_sell, -before, trade_stiffness)
    )
    if meter.low >= 0.0 or meter.high <= 0.0:
        importing = meter.low >= 0.0
    else:
        importing = inward[2] <= outward[2] if meter.side == EITHER_WAY else meter.side == IMPORTING
    return (inward[0], inward[1]) if importing else (-outward[0], -outward[1])
