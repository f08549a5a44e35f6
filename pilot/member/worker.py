"""A worker for one building that also draws up its own bill."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from commonwatt.community.matching import TariffGroups
from commonwatt.community.settlement import Pricing
from commonwatt.community.settlement.bills import bill
from commonwatt.community.settlement.guarantee import Transfers
from commonwatt.community.settlement.records import public_tables
from commonwatt.coordinator.closing import ALONE_EFFORT, FinalLoads
from commonwatt.coordinator.couplings import community_problem
from commonwatt.coordinator.preludes import plan_preludes, without_sharing
from commonwatt.coordinator.runtimes.runtime import LocalRuntime
from commonwatt.local_solvers.batch import Batch
from commonwatt.local_solvers.dispatch import Responder
from commonwatt.local_solvers.requests import Accept, Begin, PlanAlone, Reach, StartAdmm, SumBaseLoads, Tabulate
from commonwatt.pilot.protocol.accounts import AccountSums, DrawUpAccount, account_sums


class MemberWorker(Responder):
    """`blur_seed` is set in a pool that has shrunk."""

    def __init__(self, batch: Batch) -> None:
        self.batch, self.params = batch, batch.params
        self.blur_seed: int | None = None
        self._statement: tuple[Pricing, dict[str, pd.DataFrame]] | None = None

    @property
    def parts(self) -> Sequence[Responder]:
        return [self.batch]

    @StartAdmm.handler
    def _start_admm(self, request: StartAdmm) -> Reach:
        """A blurred answer repeats nothing said before.

        A secret size sends the iterates another way, and a wider reach is still a true one.
        """
        reach = self.batch.answer(request)
        if self.blur_seed is None:
            return reach
        random, widest_kw = np.random.default_rng(self.blur_seed), 2 * np.abs([reach.low_kw, reach.high_kw]).max()
        factor, (lower, higher) = 2.0 ** random.uniform(-1, 1), random.uniform(0, widest_kw, (2, len(reach.low_kw)))
        self.batch.worker.solver.sites.buildings["size_kw"] *= factor
        return replace(
            reach, size_kw=factor * reach.size_kw, low_kw=reach.low_kw - lower, high_kw=reach.high_kw + higher
        )

    @DrawUpAccount.handler
    def _draw_up_account(self, request: DrawUpAccount) -> AccountSums:
        pricing = request.loads.pricing(self.params, self.batch.worker.candidates.tariffs, request.shadow_price)
        return account_sums(self._draw_up(pricing)["accounts"])

    def go_alone(self) -> None:
        """Takes the stand-alone plan, at retail prices."""
        tariffs, own = TariffGroups.of(self.batch.asked), LocalRuntime()
        own.load([lambda: self.batch])
        plan_preludes(own, without_sharing(community_problem(self.params, tariffs)))
        self.answer(Begin(tariffs))
        alone = self.answer(PlanAlone(ALONE_EFFORT, break_ties=True))
        self.answer(Accept())
        self._draw_up(FinalLoads(alone, self.answer(SumBaseLoads()), alone).pricing(self.params, tariffs, None))

    def statement(self, losses: float, gains: float) -> dict[str, pd.DataFrame]:
        """The member's own tables. The pool's `losses` and `gains` decide its transfer."""
        if self._statement is None:
            raise ValueError("the run ended before this member's plan was priced")
        pricing, tables = self._statement
        guaranteed = pricing.sharing and self.params.no_one_worse_off
        bills = bill(tables["accounts"], Transfers(losses, gains, pricing.margin) if guaranteed else None)
        own = {name: table for name, table in tables.items() if name != "accounts"}
        return own | {"bills": bills, "prices": public_tables(self.params, pricing)["prices"]}

    def _draw_up(self, pricing: Pricing) -> dict[str, pd.DataFrame]:
        if not self.batch.worker.candidates.incumbent.valid.all():
            raise ValueError("the plan to be priced breaks this building's limits")
        tables = {name: part for name, (part,) in self.answer(Tabulate(pricing)).items()}
        self._statement = pricing, tables
        return tables
