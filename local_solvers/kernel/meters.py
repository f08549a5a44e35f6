"""Many buildings' meters in flat record arrays, and a meter's own update in the sweep."""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

import numpy as np

from commonwatt.community.member import Member
from commonwatt.community.spec import Array, Indices, Mask
from commonwatt.local_solvers.kernel.compiled import Record, Records, inlined
from commonwatt.local_solvers.kernel.response import SITE_ROWS
from commonwatt.local_solvers.kernel.storage import CHARGE_KW, DISCHARGE_KW, PART_IN, PART_OUT, Storage, padded

# A meter's side; any other value is exporting.
EITHER_WAY, IMPORTING = 0.0, 1.0
OVER_RELAXATION = 1.4
_MAX_BOOST = 30.0

BUILDING = np.dtype(
    [
        ("first_store", np.int64),
        ("last_store", np.int64),
        ("tariff", np.int64),
        ("limits_chargers", np.int64),
        ("active", np.int64),
        # Whether some step of its meter is split, and whether the split is in force.
        ("has_sides", np.int64),
        ("two_sided", np.int64),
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
SIDES = np.dtype(
    [
        (name, np.float64)
        for name in (
            # Whether running both ways could pay, and the net loads that the devices allow whatever the connection.
            *("is_split", "lowest", "highest"),
            # Each side's flow, the part of it that is traded inside the community, and the price of its balance.
            *("imported", "bought", "import_price", "exported", "sold", "export_price"),
            *("share", "most_imported", "import_mismatch"),
        )
    ]
)
CHARGERS = np.dtype([(name, np.float64) for name in ("limit", "charge_price", "discharge_price")])


class Sites(NamedTuple):
    """A row per building; the next three have a column per step. `table` is work space.

    `sides` stays untouched, and so takes no memory, unless a meter is two-sided.
    """

    buildings: Records
    meters: Records
    sides: Records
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
    # The stores read the first rows. The sweep, the sides and the shares work in the others.
    table = padded(SITE_ROWS + 11, shape[1])
    meters, sides, chargers = (np.zeros(shape, kind) for kind in (METER, SIDES, CHARGERS))
    sites = Sites(np.zeros(len(members), BUILDING), meters, sides, chargers, table)
    buildings = sites.buildings
    counts = [len(member.stores) for member in members]
    buildings["last_store"] = np.cumsum(counts)
    buildings["first_store"] = buildings["last_store"] - counts
    buildings["active"] = 1
    base = np.array([member.base_kw for member in members])
    meters["base"] = meters["drawn"] = meters["net"] = base
    meters["boost"] = 1.0
    most_in, most_out = summed_limits_kw(sites, storage)
    meters["low"] = np.maximum(base - most_out, -np.array([member.export_limit_kw for member in members]))
    meters["high"] = np.minimum(base + most_in, [member.import_limit_kw for member in members])
    for row, member in enumerate(members):
        if member.charger_limit_kw.min() < inf:
            buildings["limits_chargers"][row] = 1
            sites.chargers["limit"][row] = np.minimum(member.charger_limit_kw, most_in[row] + most_out[row])
    return sites


def meter_cells(sites: Sites, storage: Storage) -> Indices:
    """For each column of the stores' steps, its place among all meters' steps."""
    buildings, stores = sites.buildings, storage.stores
    rows = np.repeat(np.arange(len(buildings)), buildings["last_store"] - buildings["first_store"])
    cells = np.repeat(rows * sites.meters.shape[1] + stores["first"] - stores["start"], stores["steps"])
    return np.asarray(cells + np.arange(len(cells)))


def summed_limits_kw(sites: Sites, storage: Storage) -> list[Array]:
    """The most that each building's stores can charge, and discharge, together."""
    cells, meters = meter_cells(sites, storage), sites.meters
    limits = storage.steps[CHARGE_KW, : len(cells)], storage.steps[DISCHARGE_KW, : len(cells)]
    return [np.bincount(cells, each, meters.size).astype(np.float64).reshape(meters.shape) for each in limits]


def split_meters(sites: Sites, storage: Storage, could_pay: Mask) -> None:
    """Sets up two sides for the steps in which a meter can run either way, and running both `could_pay`."""
    meters, sides = sites.meters, sites.sides
    split = could_pay & (meters["low"] < 0) & (meters["high"] > 0)
    sites.buildings["has_sides"] = split.any(axis=1)
    if split.any():
        most_in, most_out = summed_limits_kw(sites, storage)
        sides["is_split"], sides["lowest"], sides["highest"] = (
            split,
            meters["base"] - most_out,
            meters["base"] + most_in,
        )
        sides["share"], sides["import_price"], sides["export_price"] = 0.5, 0.0, 0.0
        # These parts give the plain relaxation.
        plain = np.divide(sides["highest"], most_in + most_out, out=np.zeros(meters.shape), where=split)
        cells = meter_cells(sites, storage)
        storage.steps[[PART_IN, PART_OUT], : len(cells)] = plain.ravel()[cells]


def open_sides(sites: Sites) -> None:
    """Makes the split meters two-sided from where they stand, with any rebates that they had before."""
    meters, sides = sites.meters, sites.sides
    if (sites.buildings["two_sided"] == sites.buildings["has_sides"]).all():
        return
    sites.buildings["two_sided"] = sites.buildings["has_sides"]
    for flow, traded, sign in (("imported", "bought", 1.0), ("exported", "sold", -1.0)):
        sides[flow], sides[traded] = np.maximum(sign * meters["net"], 0.0), np.maximum(sign * meters["exchange"], 0.0)
    rebate = np.maximum(sides["export_price"] - sides["import_price"], 0.0)
    sides["import_price"] = meters["price"] - rebate * (meters["net"] <= 0)
    sides["export_price"] = sides["import_price"] + rebate
    sides["most_imported"], sides["import_mismatch"] = np.maximum(meters["drawn"], 0.0), 0.0


@inlined
def adapt_boost(meter: Record, lasting: bool, growth: float) -> None:
    """A mismatch that lasts while the meter stands still means that the price has far to go."""
    meter.boost = min(max(meter.boost * (growth if lasting else 1.0 / growth), 1.0), _MAX_BOOST)


@inlined
def one_side(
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
    inward = one_side(wish, stiffness, (meter.low, meter.high), retail[0], (trade_buy, before, trade_stiffness))
    outward = one_side(-wish, stiffness, (-meter.high, -meter.low), -retail[1], (-trade_sell, -before, trade_stiffness))
    if meter.low >= 0.0 or meter.high <= 0.0:
        importing = meter.low >= 0.0
    else:
        importing = inward[2] <= outward[2] if meter.side == EITHER_WAY else meter.side == IMPORTING
    return (inward[0], inward[1]) if importing else (-outward[0], -outward[1])
