"""One community loaded into workers, and a method's run from first round to finished result."""

import time
import warnings
from dataclasses import asdict, replace
from functools import partial
from itertools import accumulate, chain
from math import inf

import pandas as pd

from commonwatt.community.community import Community
from commonwatt.community.errors import CommonwattWarning, NoPlanError, first_few
from commonwatt.community.matching import TariffGroups
from commonwatt.community.pieces import pieces
from commonwatt.community.result import Result, TableStore
from commonwatt.community.settlement import Pricing, Settlement, settle_accounts
from commonwatt.community.settlement.coalitions import require_few_members
from commonwatt.community.settlement.contribution import unpaid_flexibility
from commonwatt.community.settlement.records import NET_LOAD_COLUMNS
from commonwatt.community.spec import Array
from commonwatt.coordinator.closing import ALONE_EFFORT, FinalLoads, final_loads, plan_alone_too
from commonwatt.coordinator.contributions import Contributions
from commonwatt.coordinator.couplings import community_problem
from commonwatt.coordinator.loading import load_workers
from commonwatt.coordinator.methods import Run, run_for_prices
from commonwatt.coordinator.networks import network_results, with_network
from commonwatt.coordinator.preludes import plan_preludes
from commonwatt.coordinator.progress import Watch
from commonwatt.coordinator.runtimes.runtime import LocalRuntime, OpenRuntime, despite_losses
from commonwatt.coordinator.settings import Settings
from commonwatt.coordinator.summary import iterations_table, proof_warning, summary_of
from commonwatt.local_solvers import requests as rq
from commonwatt.local_solvers.batch import Batch
from commonwatt.local_solvers.network.loading import load_network_code
from commonwatt.local_solvers.programs.effort import Effort
from commonwatt.local_solvers.stand_alone import AMPLE_WORK
from commonwatt.local_solvers.worker import MEMBERS_PER_PART

# From this many rows of flows, each worker writes its own part of the large tables.
_ROWS_FOR_PARTS = 50_000


class Planner:
    """Loads the workers once; `plan` may then be called for one method after another."""

    def __init__(self, community: Community, runtime: OpenRuntime, settings: Settings) -> None:
        started = time.perf_counter()
        self.community, self.runtime, self.settings = community, runtime, settings
        if community.sharing.rule == "contribution":
            require_few_members(len(community.buildings), community.horizon.steps)
        self.params, introductions, self._notes = load_workers(community, runtime, settings, Batch.reading)
        self.problem = community_problem(self.params, TariffGroups.of(each.tariffs for each in introductions))
        self._sizes = [len(each.ids) for each in introductions]
        shortfalls = [shortfall for each in introductions for shortfall in each.shortfalls]
        if shortfalls and not settings.best_effort:
            raise NoPlanError(
                "No plan exists. Change these requests or limits, or use best effort to get the least-shortfall plan:",
                shortfalls,
            )
        if self.params.grid is not None:
            load_network_code()
        reading = [each.read_seconds for each in introductions]
        read = sum(reading) if isinstance(runtime, LocalRuntime) else max(reading)
        self.seconds = {"read": read, "start": time.perf_counter() - started - read}
        self.baseline_cost = inf
        self._prelude_notes: list[str] | None = None
        self._contributions = Contributions(runtime, self.params, settings.best_effort)

    def plan(
        self, method: str, store: TableStore | None = None, watch: Watch | None = None, warm_price: Array | None = None
    ) -> Result:
        """Plans and settles. Workers leave the large tables of a large community in `store`, if one is given."""
        certificate, notes = self.settings.certificate(method, *watch or ()), first_few(self._notes)
        run = Run(method, self.runtime, self.problem, sum(self._sizes), self.settings, certificate, warm_price)

        def start_again(loss: Exception) -> None:
            notes.append(f"{loss}; the search started again")
            certificate.cost, certificate.lower_bound, self._prelude_notes = inf, -inf, None

        result = despite_losses(partial(self._plan, run, store, notes), start_again)
        for message in result.summary["warnings"]:
            warnings.warn(message, CommonwattWarning, stacklevel=3)
        return result

    def _plan(self, run: Run, store: TableStore | None, notes: list[str]) -> Result:
        if self._prelude_notes is None:
            self._prelude_notes = plan_preludes(self.runtime, self.problem, run.certificate.interrupted)
        run = replace(run, problem=with_network(run.problem, self.runtime))
        prices, certificate = run_for_prices(run), run.certificate
        if run.problem.network is not None:
            # The plan's full power flow is part of solving.
            run.problem.network.state(self.runtime.total(rq.Recall()).bus_kw)
        solve_seconds, stopped_by = certificate.seconds, certificate.limit_reached
        loads = self._close(run)
        pricing = loads.pricing(self.params, self.problem.tariffs, None if prices is None else prices.shadow)
        settlement, tables = self._settle(pricing, store)
        overloads, shortfalls = run.problem.overloads(loads.plan.total_kw, loads.plan.bus_kw), []
        network_figures, network_tables = network_results(run.problem, loads.plan.bus_kw, prices)
        if self.settings.best_effort:
            shortfalls = [*chain(*self.runtime.each(rq.ListShortfalls())), *(overloads if run.sharing else [])]
        stalled = list(chain(*self.runtime.each(rq.ListStalled())))
        summary = summary_of(self.community, run.method, self.settings, certificate, pricing, settlement) | {
            "actors": self.runtime.size,
            "feeder_overload_kw": max(
                (each.amount for each in self.problem.overloads(loads.plan.total_kw)), default=0.0
            ),
            **network_figures,
            "shortfalls": [asdict(each) | {"time": each.time.isoformat()} for each in shortfalls],
            "warnings": [
                *notes,
                *self._prelude_notes,
                *first_few([f"OSQP stalled in building {name}" for name in stalled]),
                *first_few([f"best effort: {each}" for each in shortfalls]),
                *first_few([] if run.sharing else [f"{run.method} overloads the {each}" for each in overloads]),
                *proof_warning(run.method, certificate, stopped_by),
                *settlement.warnings,
                *(unpaid_flexibility(self.params, settlement.tables["bills"], certificate.gap) if run.sharing else []),
            ],
            "seconds": self.seconds
            | {"solve": solve_seconds, "settle": certificate.seconds - solve_seconds, "write": 0.0},
        }
        if shortfalls or stalled:
            summary["status"] = "feasible"
        return Result(
            summary, tables | network_tables | settlement.tables | {"iterations": iterations_table(certificate.log)}
        )

    def _close(self, run: Run) -> FinalLoads:
        effort = Effort(gap=self.settings.gap_for("admm"), work=0.0)
        if run.certificate.limit_reached is None:
            effort = replace(effort, work=ALONE_EFFORT.work / run.buildings)
            if effort.work >= AMPLE_WORK:
                effort = replace(effort, gap=min(effort.gap, ALONE_EFFORT.gap))
        if run.sharing:
            alone = plan_alone_too(self.runtime, run.problem, run.certificate, effort)
        else:
            alone = self.runtime.total(rq.PlanAlone(effort))
        loads = final_loads(self.runtime, alone)
        base_costs = self.problem.costs(loads.base.deficit_kw, loads.base.surplus_kw, sharing=False)
        self.baseline_cost = float(base_costs[:-1].sum())
        return loads

    def _settle(self, pricing: Pricing, offered: TableStore | None) -> tuple[Settlement, dict[str, pd.DataFrame]]:
        store = offered if sum(self._sizes) * self.params.horizon.steps >= _ROWS_FOR_PARTS else None
        *firsts, count = accumulate((-(-size // MEMBERS_PER_PART) for size in self._sizes), initial=0)
        answers = self.runtime.call({k: rq.Tabulate(pricing, store, first) for k, first in enumerate(firsts)})
        if store is not None:
            store.require_parts("flows", count)
        names = dict.fromkeys(chain(*answers))
        tables = {name: pd.concat(chain(*(own.get(name, ()) for own in answers)), ignore_index=True) for name in names}
        flows = partial(partial(pieces, tables) if store is None else store.pieces, "flows", NET_LOAD_COLUMNS)
        accounts, notes = tables.pop("accounts"), list[str]()
        if pricing.sharing and self.params.rule == "contribution":
            accounts, notes = self._contributions.added_to(accounts)
        settlement = settle_accounts(self.params, pricing, accounts, flows)
        return replace(settlement, warnings=(*notes, *settlement.warnings)), tables
