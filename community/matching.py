"""Turns any set of building plans into an exactly balanced community plan, from sums alone."""

from collections.abc import Callable, Iterable, Sequence
from typing import Annotated

import numpy as np

from commonwatt.community.member import Member
from commonwatt.community.spec import Array, Frozen, Indices, Mask

# Arrays with their axes, from which a pilot knows the shapes to expect.
ByStep = Annotated[Array, "steps"]
ByTariff = Annotated[Array, "tariffs", "steps"]


class TariffGroups(Frozen):
    """The distinct retail tariffs in a community: a row per tariff, a column per step."""

    import_price: ByTariff
    export_price: ByTariff

    @classmethod
    def of(cls, holders: Iterable["Member | TariffGroups"]) -> "TariffGroups":
        """Sorted, so that the members' order changes nothing."""
        distinct: dict[bytes, tuple[Array, Array]] = {}
        # Most members hold the community's own arrays.
        for holder in {(id(each.import_price), id(each.export_price)): each for each in holders}.values():
            for pair in zip(np.atleast_2d(holder.import_price), np.atleast_2d(holder.export_price), strict=True):
                distinct.setdefault(_key(*pair), pair)
        imports, exports = zip(*(distinct[key] for key in sorted(distinct)), strict=True)
        return cls(np.array(imports), np.array(exports))

    def __len__(self) -> int:
        return len(self.import_price)

    def rows(self, members: Iterable[Member]) -> Indices:
        row = {_key(*pair): k for k, pair in enumerate(zip(self.import_price, self.export_price, strict=True))}
        return np.array([row[_key(m.import_price, m.export_price)] for m in members], dtype=np.int64)

    def price_range(self, fee: Array) -> tuple[Array, Array]:
        """Outside this range of the seller's price, no seller or no buyer would trade."""
        low = self.export_price.min(axis=0)
        return low, np.maximum(self.import_price.max(axis=0) - fee, low)

    def add_up(self, rows: Indices, net_kw: Array) -> tuple[Array, Array]:
        """The deficit and the surplus of each group, from a net load per member and step."""
        deficit_kw = np.maximum(net_kw, 0.0)
        surplus_kw = deficit_kw - net_kw
        if len(self) == 1:
            return deficit_kw.sum(axis=0, keepdims=True), surplus_kw.sum(axis=0, keepdims=True)
        shape, cells = self.import_price.shape, (rows[:, None] * net_kw.shape[1] + np.arange(net_kw.shape[1])).ravel()
        deficit, surplus = (np.bincount(cells, each.ravel(), shape[0] * shape[1]) for each in (deficit_kw, surplus_kw))
        return np.asarray(deficit, np.float64).reshape(shape), np.asarray(surplus, np.float64).reshape(shape)


def both_ways_pay(own: "Member | TariffGroups", fee: Array, price_range: tuple[Array, Array]) -> Mask:
    """Where a meter could gain from importing and exporting at once, at some price inside the community."""
    (low, high), buy, sell = price_range, own.import_price, own.export_price
    return np.asarray((sell > buy) | (high > buy) | (sell > low + fee))


def _key(import_price: Array, export_price: Array) -> bytes:
    return import_price.tobytes() + export_price.tobytes()


class Totals(Frozen):
    """A plan's sums over members: per tariff group and step, and per step before flexibility."""

    tariffs: TariffGroups
    deficit_kw: Array
    surplus_kw: Array
    base_deficit_kw: Array
    base_surplus_kw: Array

    @classmethod
    def of(cls, tariffs: TariffGroups, members: Sequence[Member], net_kw: Array) -> "Totals":
        base = np.array([member.base_kw for member in members])
        sums = tariffs.add_up(tariffs.rows(members), net_kw)
        return cls(tariffs, *sums, np.maximum(base, 0.0).sum(axis=0), np.maximum(-base, 0.0).sum(axis=0))

    @property
    def feeder_kw(self) -> Array:
        return np.asarray((self.deficit_kw - self.surplus_kw).sum(axis=0))


class Matching(Frozen):
    """The share of each group's deficit bought, and of its surplus sold, inside the community."""

    bought: Array
    sold: Array
    shared_kw: Array
    # Currency per hour in each step: paid for grid imports, earned for grid exports, paid as fees.
    import_cost: Array
    export_income: Array
    fees: Array


def match(tariffs: TariffGroups, fee: Array | None, deficit_kw: Array, surplus_kw: Array) -> Matching:
    return MeritOrder(tariffs, fee).match(deficit_kw, surplus_kw)


class MeritOrder:
    """The dearest imports meet the worst-paid exports while that saves more than the fee.

    Equal prices share pro rata. With `fee` None nothing is shared. It sorts once, for any number of plans.
    """

    def __init__(self, tariffs: TariffGroups, fee: Array | None) -> None:
        self._tariffs, self._fee = tariffs, np.zeros(tariffs.import_price.shape[1]) if fee is None else fee
        self._buyers, self._sellers = _Queue(-tariffs.import_price), _Queue(tariffs.export_price)
        offers = -self._buyers.ranks
        self._willing = _cells(self._sellers.count(lambda asked: (offers - asked >= self._fee) & (fee is not None)))

    def match(self, deficit_kw: Array, surplus_kw: Array) -> Matching:
        demand_kw, supply_kw = self._buyers.running_kw(deficit_kw), self._sellers.running_kw(surplus_kw)
        # Each buyer's price bounds a trade: all who pay at least that, with all who are paid under it.
        shared_kw = np.minimum(demand_kw[1:], supply_kw.take(self._willing)).max(axis=0)
        bought, sold = self._buyers.served_share(demand_kw, shared_kw), self._sellers.served_share(supply_kw, shared_kw)
        return Matching(
            bought,
            sold,
            shared_kw,
            import_cost=(self._tariffs.import_price * deficit_kw * (1 - bought)).sum(axis=0),
            export_income=(self._tariffs.export_price * surplus_kw * (1 - sold)).sum(axis=0),
            fees=self._fee * shared_kw,
        )


def _cells(rows: Indices) -> Indices:
    """Turns a row number in each column into a place in the flattened table, which is far quicker to take from."""
    return np.asarray(rows * rows.shape[1] + np.arange(rows.shape[1]))


class _Queue:
    """Tariff groups sorted in each step, the lowest rank first."""

    def __init__(self, rank: Array) -> None:
        self._order = _cells(np.argsort(rank, axis=0, kind="stable"))
        self.ranks = rank.take(self._order)
        self._ahead = _cells(self.count(lambda other: other < rank))
        self._through = _cells(self.count(lambda other: other <= rank))

    def count(self, passes: Callable[[Array], Mask]) -> Indices:
        """For each group and step, by bisection, how many ranks from the front pass a test."""
        groups, passed = len(self.ranks), np.zeros(self.ranks.shape, np.int64)
        for stride in 2 ** np.arange(groups.bit_length())[::-1]:
            tried = np.minimum(passed + stride, groups)
            passed = np.where(passes(self.ranks.take(_cells(tried - 1))), tried, passed)
        return passed

    def running_kw(self, offered_kw: Array) -> Array:
        """What the first 0, 1, 2 and so on of the groups offer together."""
        running_kw = np.zeros((len(offered_kw) + 1, offered_kw.shape[1]))
        offered_kw.take(self._order).cumsum(axis=0, out=running_kw[1:])
        return running_kw

    def served_share(self, running_kw: Array, shared_kw: Array) -> Array:
        ahead, through = running_kw.take(self._ahead), running_kw.take(self._through)
        level = through - ahead
        return np.asarray(np.divide(np.clip(shared_kw - ahead, 0.0, level), level, out=0.0 * level, where=level > 0))
