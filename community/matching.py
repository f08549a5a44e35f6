"""Turns any set of building plans into an exactly balanced community plan, from sums alone."""

from collections.abc import Iterable, Sequence
from typing import Annotated

import numpy as np

from commonwatt.community.member import Member
from commonwatt.community.spec import Array, Frozen, Indices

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
        for holder in holders:
            for pair in zip(np.atleast_2d(holder.import_price), np.atleast_2d(holder.export_price), strict=True):
                distinct.setdefault(_key(*pair), pair)
        imports, exports = zip(*(distinct[key] for key in sorted(distinct)), strict=True)
        return cls(np.array(imports), np.array(exports))

    def __len__(self) -> int:
        return len(self.import_price)

    def rows(self, members: Iterable[Member]) -> Indices:
        row = {_key(*pair): k for k, pair in enumerate(zip(self.import_price, self.export_price, strict=True))}
        return np.array([row[_key(m.import_price, m.export_price)] for m in members], dtype=np.int64)

    def add_up(self, rows: Indices, net_kw: Array) -> tuple[Array, Array]:
        """The deficit and the surplus of each group, from a net load per member and step."""
        deficit, surplus = np.zeros_like(self.import_price), np.zeros_like(self.import_price)
        for row in np.unique(rows):
            group = net_kw if len(self) == 1 else net_kw[rows == row]
            deficit[row], surplus[row] = np.maximum(group, 0.0).sum(axis=0), np.maximum(-group, 0.0).sum(axis=0)
        return deficit, surplus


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
    """Merit order: the dearest imports meet the worst-paid exports while that saves more than the fee.

    Equal prices share pro rata. With `fee` None nothing is shared.
    """
    shared_kw = np.zeros(deficit_kw.shape[1])
    if fee is not None:
        # Each buyer's price bounds a trade: all who pay at least that, with all who are paid under it.
        for offer in tariffs.import_price:
            demand = (deficit_kw * (tariffs.import_price >= offer)).sum(axis=0)
            supply = (surplus_kw * (offer - tariffs.export_price >= fee)).sum(axis=0)
            shared_kw = np.maximum(shared_kw, np.minimum(demand, supply))
    bought = _served_share(-tariffs.import_price, deficit_kw, shared_kw)
    sold = _served_share(tariffs.export_price, surplus_kw, shared_kw)
    return Matching(
        bought,
        sold,
        shared_kw,
        import_cost=(tariffs.import_price * deficit_kw * (1 - bought)).sum(axis=0),
        export_income=(tariffs.export_price * surplus_kw * (1 - sold)).sum(axis=0),
        fees=shared_kw if fee is None else fee * shared_kw,
    )


def _served_share(rank: Array, offered_kw: Array, shared_kw: Array) -> Array:
    """The share of each group's offer that is served when the lowest rank goes first."""
    share = np.zeros_like(offered_kw)
    for row, own in enumerate(rank):
        ahead, level = (offered_kw * (rank < own)).sum(axis=0), (offered_kw * (rank == own)).sum(axis=0)
        np.divide(np.clip(shared_kw - ahead, 0.0, level), level, out=share[row], where=level > 0)
    return share
