"""Carries the kernel's iterate from one plan to the next, whose horizon starts some steps later."""

import numpy as np

from commonwatt.community.spec import Array, Frozen, Indices
from commonwatt.local_solvers.kernel.storage import CHARGE, CHARGE_KW, DISCHARGE, DISCHARGE_KW, VALUE
from commonwatt.local_solvers.kernel_solver import KernelSolver

_ROWS = [CHARGE, DISCHARGE, VALUE]


def earlier_steps(steps: int, earlier: int, shift: int, per_day: int) -> Indices:
    """For each step, the one of the earlier plan that stands for it: itself or, past that plan's end, a day before."""
    same = np.arange(steps) + shift
    back = same - per_day * np.ceil(np.maximum(same - earlier + 1, 0) / per_day).astype(np.int64)
    return np.where(back >= 0, back, earlier - 1)


class Iterate(Frozen):
    """By building and device, each store's first step and its rows of the kernel; and the meters."""

    stores: dict[tuple[int, str], tuple[int, Array]]
    price: Array
    exchange_kw: Array

    @classmethod
    def of(cls, solver: KernelSolver) -> "Iterate":
        table, meters = solver.storage.steps[_ROWS], solver.sites.meters
        stores = {key: (first, table[:, columns]) for key, first, columns in _places(solver)}
        return cls(stores, meters["price"].copy(), meters["exchange"].copy())

    def resume(self, solver: KernelSolver, source: Indices) -> None:
        """For a solver that has just restarted on the same buildings. A store that is new to it stays idle."""
        table, meters = solver.storage.steps, solver.sites.meters
        net_kw = meters["base"].copy()
        for key, first, columns in _places(solver):
            if key in self.stores:
                (earlier_first, rows), steps = self.stores[key], slice(first, first + columns.stop - columns.start)
                table[_ROWS, columns] = rows[:, np.clip(source[steps] - earlier_first, 0, rows.shape[1] - 1)]
                for power, limit in ((CHARGE, CHARGE_KW), (DISCHARGE, DISCHARGE_KW)):
                    np.minimum(table[power, columns], table[limit, columns], out=table[power, columns])
                net_kw[key[0], steps] += table[CHARGE, columns] - table[DISCHARGE, columns]
        meters["drawn"], meters["net"] = net_kw, np.clip(net_kw, meters["low"], meters["high"])
        meters["price"] = self.price[:, source]
        meters["exchange"] = np.clip(self.exchange_kw[:, source], np.minimum(net_kw, 0), np.maximum(net_kw, 0))


def _places(solver: KernelSolver) -> list[tuple[tuple[int, str], int, slice]]:
    owned = [(row, store) for row, member in enumerate(solver.members) for store in member.stores]
    return [
        ((row, store.device), store.first, slice(start, start + store.steps))
        for (row, store), start in zip(owned, solver.storage.stores["start"].tolist(), strict=True)
    ]
