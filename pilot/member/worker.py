"""A worker for one building that also draws up its own bill."""

import numpy as np
import pandas as pd

from commonwatt.community.matching import TariffGroups
from commonwatt.community.settlement import Pricing
from commonwatt.community.settlement.bills import bill
from commonwatt.community.settlement.guarantee import Transfers
from commonwatt.community.settlement.records import public_tables
from commonwatt.community.spec import Array
from commonwatt.coordinator.runtimes.runtime import Sums
from commonwatt.coordinator.worker import Worker
from commonwatt.pilot.protocol.accounts import ALONE_GAP, ALONE_SECONDS, account_sums, plan_sums, pricing_from


class MemberWorker(Worker):
    _statement: tuple[Pricing, dict[str, pd.DataFrame]] | None = None

    def blur(self, sums: Sums, seed: int) -> Sums:
        """The answer to `begin` in a pool that has shrunk, changed so that it repeats nothing said before.

        A secret size sends the iterates another way, and a wider reach is still a true one.
        """
        random, reach = np.random.default_rng(seed), np.array([sums["low_kw"], sums["high_kw"]])
        factor, widening = 2.0 ** random.uniform(-1, 1), random.uniform(0, 2 * np.abs(reach).max(), reach.shape)
        self.engine.sites.buildings["size_kw"] *= factor
        blurred = {
            "size_kw": factor * sums["size_kw"],
            "low_kw": reach[0] - widening[0],
            "high_kw": reach[1] + widening[1],
        }
        return {**sums, **blurred}

    def account(
        self,
        price: Array,
        deficit_kw: Array,
        surplus_kw: Array,
        base_deficit_kw: Array,
        base_surplus_kw: Array,
        alone_deficit_kw: Array,
        alone_surplus_kw: Array,
    ) -> Sums:
        """Prices the best plan from the pool's sums."""
        pairs = (deficit_kw, surplus_kw), (base_deficit_kw, base_surplus_kw), (alone_deficit_kw, alone_surplus_kw)
        sums = plan_sums(*({"deficit_kw": deficit, "surplus_kw": surplus} for deficit, surplus in pairs))
        return account_sums(self._draw_up(pricing_from(self.params, self._tariffs, sums, price))["accounts"])

    def go_alone(self) -> None:
        """Takes the stand-alone plan, at retail prices."""
        self.use_tariffs(tariffs := TariffGroups.of(self.members))
        alone = self.show_alone(ALONE_GAP, ALONE_SECONDS)
        self.keep()
        self._draw_up(pricing_from(self.params, tariffs, plan_sums(alone, self.base_sums(), alone), None))

    def statement(self, losses: float, gains: float) -> dict[str, pd.DataFrame]:
        """The member's own tables. The pool's `losses` and `gains` decide its transfer."""
        if self._statement is None:
            raise ValueError("the run ended before this member's plan was priced")
        pricing, tables = self._statement
        transfers = (
            Transfers(losses, gains, pricing.margin) if pricing.sharing and self.params.no_one_worse_off else None
        )
        own = {name: table for name, table in tables.items() if name != "accounts"}
        return own | {
            "bills": bill(tables["accounts"], transfers),
            "prices": public_tables(self.params, pricing)["prices"],
        }

    def _draw_up(self, pricing: Pricing) -> dict[str, pd.DataFrame]:
        if self.best is None or not self.best.valid.all():
            raise ValueError("the plan to be priced breaks this building's limits")
        tables = {name: part for name, (part,) in self.tables(pricing, None, 0).items()}
        self._statement = pricing, tables
        return tables
