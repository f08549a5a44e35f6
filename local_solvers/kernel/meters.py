"""Many buildings' meters in flat tables, as the compiled code wants them."""

from collections.abc import Sequence
from functools import cache
from math import inf
from typing import NamedTuple

import numpy as np

from commonwatt.community.member import Member
from commonwatt.community.spec import Array, Indices, Mask
from commonwatt.local_solvers.kernel.compiled import Records
from commonwatt.local_solvers.kernel.lanes import WIDTH
from commonwatt.local_solvers.kernel.response import SITE_ROWS
from commonwatt.local_solvers.kernel.storage import (
    CHARGE_KW,
    DISCHARGE_KW,
    PART_IN,
    PART_OUT,
    Storage,
    padded,
    padded_copy,
)

# A meter's side; any other value is exporting.
EITHER_WAY, IMPORTING = 0.0, 1.0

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
        # Its own peak price divided by the step's hours, and its inverter's limit. Zero is none.
        ("peak_rate", np.float64),
        ("inverter_kw", np.float64),
    ]
)


class MeterRows(NamedTuple):
    """The rows of a building's table, which has a column per step."""

    base: int
    low: int
    high: int
    side: int
    # What the load and the devices draw, what the meter supplies, and the price that reconciles them.
    drawn: int
    net: int
    price: int
    exchange: int
    # The last mismatch between those two, and the factor on the penalty that answers it.
    mismatch: int
    boost: int


class SideRows(NamedTuple):
    """The rows of a two-sided meter's second table."""

    # Whether running both ways could pay, and the net loads that the devices allow whatever the connection.
    is_split: int
    lowest: int
    highest: int
    # Each side's flow, the part of it that is traded inside the community, and the price of its balance.
    imported: int
    bought: int
    import_price: int
    exported: int
    sold: int
    export_price: int
    share: int
    most_imported: int
    import_mismatch: int


class PeakRows(NamedTuple):
    """The rows of the table of a building with its own peak charge."""

    # The import that adds nothing to the peak, and the step before which this one's billing period ends.
    free: int
    period_end: int
    # The period's rise of the peak: what no plan avoids, and what the iterate takes.
    least_rise: int
    rise: int
    # The step's part of the peak's price.
    price: int


PEAK = PeakRows(*range(len(PeakRows._fields)))
INVERTERS = np.dtype([(name, np.float64) for name in ("pv", "price")])
METER, SIDES = MeterRows(*range(len(MeterRows._fields))), SideRows(*range(len(SideRows._fields)))
CHARGERS = np.dtype([(name, np.float64) for name in ("limit", "charge_price", "discharge_price")])


class Sites(NamedTuple):
    """A record and three tables for each building; `chargers` and `inverters` have a column per step.

    `table` is work space. What no building uses stays untouched, and so takes no memory.
    """

    buildings: Records
    meter_tables: Array
    side_tables: Array
    peak_tables: Array
    chargers: Records
    inverters: Records
    table: Array

    @property
    def meters(self) -> Records:
        """For NumPy: a view in which each name of `MeterRows` gives a row per building and a column per step."""
        return _by_name(self.meter_tables, METER._fields)

    @property
    def sides(self) -> Records:
        return _by_name(self.side_tables, SIDES._fields)


def _tables(rows: MeterRows | SideRows | PeakRows, buildings: int, steps: int) -> Array:
    """Lanes run past the end of a row into the next one, and past the last into spare room."""
    return np.zeros(buildings * len(rows) * steps + WIDTH)[:-WIDTH].reshape(buildings, len(rows), steps)


def _by_name(tables: Array, names: tuple[str, ...]) -> Records:
    return np.ndarray(len(tables), _named_rows(names, tables.shape[2]), tables)


@cache
def _named_rows(names: tuple[str, ...], steps: int) -> np.dtype[np.void]:
    return np.dtype([(name, np.float64, (steps,)) for name in names])


class MeterPrices(NamedTuple):
    """What a round asks of the meters, per step. Prices are per kWh; a penalty is divided by a building's size.

    A meter pays `buy[tariff]` on grid imports, earns `sell[tariff]` on grid exports, and pays
    `net_price` on its net load. Where `exchange_penalty` is above zero it may also buy at
    `exchange_price + fee`, and sell at `exchange_price`, inside the community. In a network, `net_price` and
    `net_penalty` have a row for each building.
    """

    buy: Array
    sell: Array
    fee: Array
    net_price: Array
    net_penalty: Array
    exchange_price: Array
    exchange_penalty: Array

    def padded(self) -> tuple[Array, Array, Array, Array, Array]:
        """Tables for lanes: `buy`, `sell`, and the others as the rows from FEE on. Then the net load's own rows."""
        shared = padded_copy(np.array([np.atleast_2d(each)[0] for each in self[2:]]))
        net_price, net_penalty = (np.require(np.atleast_2d(each), np.float64, ["C", "W"]) for each in self[3:5])
        return padded_copy(self.buy), padded_copy(self.sell), shared, net_price, net_penalty


FEE, NET_PRICE, NET_PENALTY, EXCHANGE_PRICE, EXCHANGE_PENALTY = range(5)


def sites_of(members: Sequence[Member], storage: Storage, dt: float) -> Sites:
    """`storage` holds the members' stores, in order."""
    shape = len(members), len(members[0].load_kw)
    # The stores read the first rows. The sweep, the sides, the shares and the peak work in the others.
    table = padded(SITE_ROWS + 16, shape[1])
    tables = _tables(METER, *shape), _tables(SIDES, *shape), _tables(PEAK, *shape)
    sites = Sites(
        np.zeros(len(members), BUILDING), *tables, np.zeros(shape, CHARGERS), np.zeros(shape, INVERTERS), table
    )
    buildings, meters = sites.buildings, sites.meters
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
        if member.free_import_kw is not None:
            buildings["peak_rate"][row], peak = member.peak_price / dt, sites.peak_tables[row]
            peak[PEAK.free] = member.free_import_kw
            for period, least_kw in zip(member.periods, member.least_rise_kw(), strict=True):
                peak[PEAK.period_end, period], peak[PEAK.least_rise, period] = period.stop, least_kw
        if member.inverter_limit_kw < inf:
            buildings["inverter_kw"][row] = member.inverter_limit_kw
            sites.inverters["pv"][row] = np.maximum(member.pv_kw, 0.0)
            own = storage.stores["inverter_kw"][buildings["first_store"][row] : buildings["last_store"][row]]
            own[:] = [member.inverter_limit_kw * store.is_on_inverter for store in member.stores]
    return sites


def meter_cells(sites: Sites, storage: Storage) -> Indices:
    """For each column of the stores' steps, its place among all meters' steps."""
    buildings, stores = sites.buildings, storage.stores
    rows = np.repeat(np.arange(len(buildings)), buildings["last_store"] - buildings["first_store"])
    cells = np.repeat(rows * sites.chargers.shape[1] + stores["first"] - stores["start"], stores["steps"])
    return np.asarray(cells + np.arange(len(cells)))


def summed_limits_kw(sites: Sites, storage: Storage) -> list[Array]:
    """The most that each building's stores can charge, and discharge, together."""
    cells, base = meter_cells(sites, storage), sites.meters["base"]
    limits = storage.steps[CHARGE_KW, : len(cells)], storage.steps[DISCHARGE_KW, : len(cells)]
    return [np.bincount(cells, each, base.size).astype(np.float64).reshape(base.shape) for each in limits]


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
        plain = np.divide(sides["highest"], most_in + most_out, out=np.zeros(split.shape), where=split)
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
