"""One community loaded into workers, and a method's run from first round to finished result."""

import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from functools import partial
from itertools import accumulate
from math import inf
from pathlib import Path
from typing import Any

import pandas as pd

from commonwatt.community.community import Community
from commonwatt.community.errors import (
    CommonwattWarning,
    InputError,
    NoPlanError,
    SolverError,
    first_few,
    noted_warnings,
)
from commonwatt.community.matching import TariffGroups, Totals
from commonwatt.community.result import Result
from commonwatt.community.settlement import Pricing, Settlement, price_plan, settle_accounts
from commonwatt.community.spec import Array
from commonwatt.coordinator.certificate import Certificate, Round
from commonwatt.coordinator.methods import Run, costs_apart, plan_apart, plan_together
from commonwatt.coordinator.runtimes.runtime import LocalRuntime, OpenRuntime, Sums, despite_losses
from commonwatt.coordinator.settings import Settings
from commonwatt.coordinator.summary import proof_warning, summary_of
from commonwatt.coordinator.worker import Introduction, Worker, parts_needed
from commonwatt.io.results import StoredTables, write_part
from commonwatt.local_solvers.pool import Pool

_ACTOR_EACH = 8
_LEAST_PACK = 100
# From this many rows of flows, each worker writes its own part of the large tables.
_ROWS_FOR_PARTS = 50_000


@contextmanager
def open_runtime(settings: Settings) -> Iterator[OpenRuntime]:
    if settings.runtime == "local":
        yield LocalRuntime()
        return
    from commonwatt.coordinator.runtimes.ray_runtime import ray_runtime

    with ray_runtime(settings.address) as runtime:
        yield runtime


def worker_count(buildings: int, runtime: OpenRuntime, asked: int | None) -> int:
    """A worker per building in a small community; beyond that, packs, at most one per core."""
    if asked is not None:
        return min(asked, buildings)
    if isinstance(runtime, LocalRuntime):
        return 1
    return buildings if buildings <= _ACTOR_EACH else min(runtime.cores, max(_ACTOR_EACH, buildings // _LEAST_PACK))


@dataclass(frozen=True)
class Watch:
    """Who follows a run: `on_round` sees each round, and `interrupted` can ask for the best plan so far."""

    on_round: Callable[[Round], None] | None = None
    interrupted: Callable[[], bool] | None = None


@dataclass
class _Attempt:
    """One method's run so far."""

    method: str
    run: Run
    folder: Path | None
    seconds: dict[str, float]
    warnings: list[str] = field(default_factory=list)


class Planner:
    """Loads the workers once; `plan` may then be called for one method after another."""

    def __init__(self, community: Community, runtime: OpenRuntime, settings: Settings) -> None:
        started = time.perf_counter()
        self.community, self.runtime, self.settings = community, runtime, settings
        with noted_warnings() as notes:
            self.params = community.parameters()
        self._parts = community.buildings.split(worker_count(len(community.buildings), runtime, settings.actors))
        runtime.load([partial(Worker, part, self.params, settings.local_solver) for part in self._parts])
        introductions: list[Introduction] = despite_losses(lambda: runtime.each("introduce"), lambda loss: None)
        _require_unique_ids(introductions)
        self.pool = Pool(self.params, TariffGroups.of(each.tariffs for each in introductions))
        self._notes = list(dict.fromkeys(notes + [note for each in introductions for note in each.notes]))
        shortfalls = [shortfall for each in introductions for shortfall in each.shortfalls]
        if shortfalls and not settings.best_effort:
            raise NoPlanError(
                "No plan exists. Change these requests or limits, or use best effort to get the least-shortfall plan:",
                shortfalls,
            )
        reading = [each.read_seconds for each in introductions]
        read = sum(reading) if isinstance(runtime, LocalRuntime) else max(reading)
        self.seconds = {"read": read, "start": time.perf_counter() - started - read}
        self.baseline_cost = inf

    def plan(
        self, method: str, folder: Path | None = None, watch: Watch | None = None, warm_price: Array | None = None
    ) -> Result:
        """Plans and settles. Workers leave the large tables of a large community in `folder`, if one is given."""
        settings, watch = self.settings, watch or Watch()
        limits = settings.max_iterations if method == "admm" else None, settings.time_limit
        certificate = Certificate(settings.gap_for(method), *limits, watch.on_round, watch.interrupted)
        run = Run(self.runtime, self.pool, len(self.community.buildings), settings, certificate, warm_price)
        attempt = _Attempt(method, run, folder, dict(self.seconds), first_few(self._notes))

        def start_again(loss: Exception) -> None:
            attempt.warnings.append(f"{loss}; the search started again")
            certificate.cost = inf
            self.runtime.each("restore", tariffs=self.pool.tariffs)

        result = despite_losses(partial(self._plan, attempt), start_again)
        for message in result.summary["warnings"]:
            warnings.warn(message, CommonwattWarning, stacklevel=3)
        return result

    def _plan(self, attempt: _Attempt) -> Result:
        run, certificate, sharing = attempt.run, attempt.run.certificate, attempt.method in ("admm", "central")
        price = plan_together(run, attempt.method) if sharing else None
        if not sharing:
            plan_apart(run, attempt.method)
        attempt.seconds["solve"], stopped_by = certificate.seconds, certificate.limit_reached
        sums, pricing = self._price(run, price)
        settlement, tables = self._settle(pricing, attempt.folder)
        tables |= {**settlement.tables, "iterations": _iterations(certificate)}
        overloads = run.overloads(sums)
        shortfalls = []
        if self.settings.best_effort:
            shortfalls = [each for part in self.runtime.each("unmet") for each in part] + (overloads if sharing else [])
        stalled = [name for part in self.runtime.each("stalled") for name in part]
        notes = [
            *attempt.warnings,
            *first_few([f"OSQP stalled in building {name}" for name in stalled]),
            *first_few([f"best effort: {each}" for each in shortfalls]),
            *first_few([] if sharing else [f"{attempt.method} overloads the {each}" for each in overloads]),
            *proof_warning(attempt.method, certificate, stopped_by),
            *settlement.warnings,
        ]
        attempt.seconds |= {"settle": certificate.seconds - attempt.seconds["solve"], "write": 0.0}
        summary = summary_of(self.community, attempt.method, self.settings, certificate, pricing, settlement)
        summary |= {
            "actors": self.runtime.size,
            "feeder_overload_kw": max((each.amount for each in overloads), default=0.0),
            "shortfalls": [asdict(each) | {"time": each.time.isoformat()} for each in shortfalls],
            "warnings": notes,
            "seconds": attempt.seconds,
        }
        if shortfalls or stalled:
            summary["status"] = "feasible"
        return Result(summary, tables)

    def _price(self, run: Run, shadow_price: Array | None) -> tuple[Sums, Pricing]:
        """The final plan's sums and prices. The stand-alone plans, shared, replace it if they beat it."""
        alone = run.stand_alone()
        rival = self.pool.weigh(alone)
        if shadow_price is not None and rival.valid and run.certificate.offer_plan(rival.cost, rival.turnover):
            self.runtime.total("keep")
            run.certificate.amend()
        sums, base = self.runtime.total("resume"), self.runtime.total("base_sums")
        self.baseline_cost = float(costs_apart(self.pool, base).sum())
        before = base["deficit_kw"].sum(axis=0), base["surplus_kw"].sum(axis=0)
        totals, apart = (
            Totals(self.pool.tariffs, each["deficit_kw"], each["surplus_kw"], *before) for each in (sums, alone)
        )
        return sums, price_plan(self.params, totals, shadow_price, shadow_price is not None, apart)

    def _settle(self, pricing: Pricing, folder: Path | None) -> tuple[Settlement, dict[str, pd.DataFrame]]:
        in_parts = len(self.community.buildings) * self.params.horizon.steps >= _ROWS_FOR_PARTS
        write = partial(write_part, folder.absolute()) if folder is not None and in_parts else None
        firsts = list(accumulate((parts_needed(len(part)) for part in self._parts), initial=0))
        answers = self.runtime.call(
            {
                k: ("tables", {"pricing": pricing, "write": write, "first_part": firsts[k]})
                for k in range(self.runtime.size)
            }
        )
        if folder is not None and write is not None and len(list(folder.glob("flows.parquet/*"))) != firsts[-1]:
            raise SolverError(f"the workers' tables did not arrive in {folder}; write to a folder that all nodes share")
        tables = {
            name: pd.concat([part for answer in answers for part in answer[name]], ignore_index=True)
            for name in answers[0]
        }

        def flows() -> pd.DataFrame:
            return tables["flows"] if folder is None or write is None else StoredTables(folder)["flows"]

        return settle_accounts(self.params, pricing, tables.pop("accounts"), flows), tables


def _require_unique_ids(introductions: list[Introduction]) -> None:
    name, count = Counter(name for each in introductions for name in each.ids).most_common(1)[0]
    if count > 1:
        raise InputError(f"buildings: duplicate building id {name!r}; give each building its own id")


def _iterations(certificate: Certificate) -> pd.DataFrame:
    rows: list[dict[str, Any]] = [vars(row) for row in certificate.log]
    return pd.DataFrame(rows).replace([inf, -inf], float("nan"))
