"""Plans one day of a case with its look-ahead, and keeps and costs the day alone."""

import time
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from math import inf
from typing import Any

import numpy as np

from commonwatt.community.errors import NoPlanError, Shortfall, first_few, noted_warnings
from commonwatt.community.matching import TariffGroups, match
from commonwatt.community.parameters import Parameters
from commonwatt.community.settlement.bills import CONNECTION_LINES, COST_LINES, DEVICE_LINES
from commonwatt.community.settlement.pricing import emissions
from commonwatt.community.spec import Array
from commonwatt.coordinator.couplings import community_problem
from commonwatt.coordinator.loading import load_workers
from commonwatt.coordinator.memory import require_memory
from commonwatt.coordinator.methods import Run, run_method
from commonwatt.coordinator.preludes import plan_preludes, without_sharing
from commonwatt.coordinator.runtimes.runtime import OpenRuntime, add_up, despite_losses
from commonwatt.coordinator.settings import RULES, Settings
from commonwatt.coordinator.summary import proof_warning
from commonwatt.io.reader.sources import as_measured
from commonwatt.local_solvers.community_problem import CommunityProblem
from commonwatt.local_solvers.requests import ListShortfalls
from commonwatt.studies.accounts import Accounts
from commonwatt.studies.billing import ClosedDay
from commonwatt.studies.calendar import Day
from commonwatt.studies.cases import Case
from commonwatt.studies.power_flow import DayFlow
from commonwatt.studies.windows import ROUNDING_KWH, Held, parameters_for
from commonwatt.studies.worker import CloseDay, DaySums, DayWorker, OpenDay


@dataclass(frozen=True)
class Carry:
    """What a day hands to the next: the stores by building, the billing period's peak, and a first guess at prices."""

    held: dict[str, Held] = field(default_factory=dict)
    peak_kw: float | None = None
    price: list[float] | None = None

    def peak_before(self, day: Day, whole: Parameters) -> float:
        """The billing period's peak when a day starts."""
        return 0.0 if day.opens_period else whole.peak_so_far_kw if self.peak_kw is None else self.peak_kw


@dataclass(frozen=True)
class Planned:
    """A finished day. `row` goes into the study's table."""

    row: dict[str, Any]
    carry: Carry
    notes: list[str]
    accounts: Accounts | None = None

    def billed(self, closed: ClosedDay) -> "Planned":
        return replace(self, notes=self.notes + closed.notes, accounts=closed.accounts())


class DayPlanner:
    """A case, loaded into the workers of a runtime. They hold the `closed` day until the next is planned."""

    closed: ClosedDay

    def __init__(self, case: Case, runtime: OpenRuntime, settings: Settings) -> None:
        self.case, self._runtime, self._settings = case, runtime, settings
        with noted_warnings() as own_notes:
            community = case.community()
        with as_measured():
            require_memory(community, "study", runtime.memory_bytes())
            worker = partial(DayWorker, is_baseline=case.is_baseline)
            self._whole, introductions, notes = load_workers(community, runtime, settings, worker)
        self._ids, self._notes = [each.ids for each in introductions], list(dict.fromkeys(own_notes + notes))

    def plan(self, day: Day, carry: Carry) -> Planned:
        started, notes = time.perf_counter(), first_few(self._notes)

        def attempt(aims: bool) -> Planned:
            work = partial(self._plan, day, carry, aims)
            return despite_losses(work, lambda loss: notes.append(f"{loss}; {day.date} started again"))

        aims = self.case.method not in RULES and day.last < self._whole.horizon.steps
        try:
            planned = attempt(aims)
        except NoPlanError:
            if not aims:
                raise
            planned = attempt(aims=False)
            notes.append(f"{day.date}: the limits keep the stores from their targets at the look-ahead's end")
        row = planned.row | {"seconds": time.perf_counter() - started}
        return replace(planned, row=row, notes=notes + planned.notes)

    def _plan(self, day: Day, carry: Carry, aims: bool) -> Planned:
        method, runtime = self.case.method, self._runtime
        held = [{name: carry.held[name] for name in ids if name in carry.held} for ids in self._ids]
        run, own_notes = self._open(day, carry, held, aims)
        own_notes += plan_preludes(runtime, run.problem if run.sharing else without_sharing(run.problem))
        price, certificate = run_method(run), run.certificate
        unproven = proof_warning(method, certificate, certificate.limit_reached)
        answers = runtime.call({k: CloseDay(day, own) for k, own in enumerate(held)})
        sums = add_up([own for own, _ in answers])
        figures, unmet = figures_of(run.problem, run.sharing, sums, day.steps), self._unmet(run, sums, day)
        params = parameters_for(self._whole, replace(day, last=day.kept), run.problem.params.peak_so_far_kw)
        self.closed = ClosedDay(runtime, params, run.problem.tariffs, sums, price)
        flow = None if self.case.is_baseline else DayFlow.of(self.closed)
        unmet += flow.overloads if flow and run.sharing else []
        bounded = certificate.lower_bound > -inf
        row = {
            "status": "optimal" if bounded and not unproven and not unmet else "feasible",
            "gap": certificate.gap if bounded else None,
            "iterations": len(certificate.log),
            "shortfalls": len(unmet),
            **figures,
            **(flow.figures if flow else {}),
        }
        after = Carry(
            {name: own for _, part in answers for name, own in part.items()},
            figures["period_peak_kw"],
            price[day.steps :].tolist() + price[-day.steps :].tolist() if price is not None else None,
        )
        notes = [f"{day.date}, {each}" for each in (*own_notes, *unproven)] + [f"best effort: {each}" for each in unmet]
        planned = Planned(row, after, first_few(notes))
        return planned.billed(self.closed) if self.case.bills else planned

    def _open(self, day: Day, carry: Carry, held: list[dict[str, Held]], aims: bool) -> tuple[Run, list[str]]:
        settings, method = self._settings, self.case.method
        peak_kw = carry.peak_before(day, self._whole)
        params = replace(parameters_for(self._whole, day, peak_kw), period_starts=day.period_starts)
        introductions = self._runtime.call(
            {k: OpenDay(day, params, own, aims, method in RULES) for k, own in enumerate(held)}
        )
        shortfalls = [each for part in introductions for each in part.shortfalls if each.amount > ROUNDING_KWH]
        if shortfalls and not settings.best_effort:
            raise NoPlanError(
                "No plan exists. Change these requests or limits, or set `best_effort: true` in the study:", shortfalls
            )
        problem = community_problem(params, TariffGroups.of(part.tariffs for part in introductions))
        price = None if carry.price is None else np.resize(np.array(carry.price), params.horizon.steps)
        buildings, notes = sum(map(len, self._ids)), [note for part in introductions for note in part.notes]
        return Run(method, self._runtime, problem, buildings, settings, settings.certificate(method), price), notes

    def _unmet(self, run: Run, sums: DaySums, day: Day) -> list[Shortfall]:
        """What best effort left unmet in the day itself."""
        if not self._settings.best_effort:
            return []
        found = list(chain(*self._runtime.each(ListShortfalls())))
        found += run.problem.overloads(sums.total_kw) if run.sharing else []
        horizon = run.problem.params.horizon
        # A store falls short at the end of a step, and a limit is passed from the start of one.
        return [
            each
            for each in found
            if each.amount > ROUNDING_KWH
            and horizon.position(each.time) < day.steps + 0.5 * (each.unit in ("kWh", "K"))
        ]


def figures_of(problem: CommunityProblem, sharing: bool, sums: DaySums, steps: int) -> dict[str, float]:
    """The cost and energy of a plan's first `steps`."""
    params, deficit_kw, surplus_kw, feeder_kw = problem.params, sums.deficit_kw, sums.surplus_kw, sums.total_kw
    matching, dt = (
        match(problem.tariffs, params.fee if sharing else None, deficit_kw, surplus_kw),
        params.horizon.dt,
    )
    peak_kw = max(float(feeder_kw[:steps].max()), 0.0)

    def total(rate: Array) -> float:
        return dt * float(rate[:steps].sum()) + 0.0

    lines = {
        "grid_purchases": total(matching.import_cost),
        "grid_sales": total(-matching.export_income),
        "fees": total(matching.fees),
        **dict(zip((*DEVICE_LINES, *CONNECTION_LINES), sums.device_costs.tolist(), strict=True)),
        "peak": params.peak_charge(feeder_kw[:steps]),
        "co2": params.co2_price * float(params.emitted_kg(feeder_kw[:steps]).sum()),
    }
    return {
        "hours": dt * steps,
        "cost": sum(lines[line] for line in COST_LINES),
        **lines,
        **emissions(params, feeder_kw[:steps]),
        "shared_kwh": total(matching.shared_kw),
        "import_kwh": total((deficit_kw * (1 - matching.bought)).sum(axis=0)),
        "export_kwh": total((surplus_kw * (1 - matching.sold)).sum(axis=0)),
        "stored_kwh": sums.stored_kwh,
        "peak_kw": peak_kw,
        "period_peak_kw": max(peak_kw, params.peak_so_far_kw),
        "feeder_overload_kw": round(float(np.abs(params.overload_kw(feeder_kw))[:steps].max()), 9),
    }
