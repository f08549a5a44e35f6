"""A worker for one building that also draws up its own account."""

import io
import json
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Self

import numpy as np
import pandas as pd

from commonwatt.community.community import BuildingSource
from commonwatt.community.errors import NoPlanError, Shortfall, noted_warnings
from commonwatt.community.matching import TariffGroups
from commonwatt.community.member import Member
from commonwatt.community.parameters import Parameters
from commonwatt.community.spec import Array
from commonwatt.coordinator.closing import ALONE_EFFORT
from commonwatt.coordinator.couplings import community_problem
from commonwatt.coordinator.preludes import plan_preludes, without_sharing
from commonwatt.coordinator.runtimes.runtime import LocalRuntime
from commonwatt.local_solvers import requests as rq
from commonwatt.local_solvers.batch import Batch
from commonwatt.local_solvers.dispatch import Responder
from commonwatt.pilot.carrying import ROUNDING_KWH, Held, handed_on, held_at_end
from commonwatt.pilot.member.billing import retail_cost, tariffs_table
from commonwatt.pilot.member.home import Draft
from commonwatt.pilot.protocol.accounts import (
    AloneCosts,
    Savings,
    SumAloneCosts,
    own_pricing,
    require_rule,
    with_plain_prices,
)
from commonwatt.pilot.protocol.messages import Rates
from commonwatt.pilot.protocol.terms import Allowance


class MemberWorker(Responder):
    """`held` is the state that the building starts from. `blur_seed` is set in a pool that has shrunk."""

    def __init__(self, member: Member, params: Parameters, notes: Sequence[str] = (), held: Held | None = None) -> None:
        self.member, self.params, self._notes, self._held = member, params, list(notes), held or {}
        self.batch = Batch([member], params)
        self.blur_seed: int | None = None
        self.forecasts: dict[str, Array] = {}
        self.peaks_kw: dict[str, float] = {}
        self._prelude_notes: list[str] = []

    @classmethod
    def reading(
        cls, source: BuildingSource, params: Parameters, notes: Sequence[str] = (), held: Held | None = None
    ) -> Self:
        with noted_warnings() as said:
            (member,) = source.members(params)
        if held is not None:
            # A service reads tomorrow's visits on purpose, and knows which appliances have run.
            notes_kept = (note for note in member.notes if "wholly outside" not in note and "yet to run" not in note)
            member = replace(member, notes=tuple(notes_kept))
        return cls(with_plain_prices(member), params, [*notes, *said], held)

    @property
    def parts(self) -> Sequence[Responder]:
        return [self.batch]

    @property
    def shortfalls(self) -> list[Shortfall]:
        """The requests that the building cannot meet even by itself."""
        return [each for each in self.answer(rq.Introduce()).shortfalls if each.amount > ROUNDING_KWH]

    @rq.CountOpenEnds.handler
    def _count_open_ends(self, request: rq.CountOpenEnds) -> rq.OpenEnds:
        self._prelude_notes = []
        return self.batch.answer(request)

    @rq.Adopt.handler
    def _adopt(self, request: rq.Adopt) -> rq.Adopted:
        """These figures are in no sum, so the member warns of them itself."""
        adopted, place = self.batch.answer(request), f"building {self.member.id}"
        if adopted.slowed:
            self._prelude_notes.append(
                f"{place}: the feeder's limits slow a battery's return to min_soc, or a room's to its band"
            )
        if adopted.short_kwh > ROUNDING_KWH:
            short = f"a car that stays past the horizon may be up to {adopted.short_kwh:.4g} kWh short when it leaves"
            self._prelude_notes.append(f"{place}: if the last day's loads and limits repeat, {short}")
        return adopted

    @rq.StartAdmm.handler
    def _start_admm(self, request: rq.StartAdmm) -> rq.Reach:
        """A blurred answer repeats nothing said before.

        A secret size sends the iterates another way, and a wider reach is still a true one.
        """
        reach = self.batch.answer(request)
        if self.blur_seed is None:
            return reach
        random = np.random.default_rng(self.blur_seed)
        factor, wider = 2.0 ** random.uniform(-1, 1), 2.0 ** random.uniform(0, 2)
        self.batch.worker.solver.sites.buildings["size_kw"] *= factor
        low_kw, high_kw = wider * np.minimum(reach.low_kw, 0.0), wider * np.maximum(reach.high_kw, 0.0)
        by_bus = replace(reach.bus_size_kw, values=factor * reach.bus_size_kw.values)
        return replace(reach, size_kw=factor * reach.size_kw, low_kw=low_kw, high_kw=high_kw, bus_size_kw=by_bus)

    @SumAloneCosts.handler
    def _sum_alone_costs(self, request: SumAloneCosts) -> AloneCosts:
        alone = self.answer(rq.PlanAlone(request.effort))
        retail = retail_cost(TariffGroups.of([self.member]), alone.total_kw, self.params.horizon.dt)
        loads_kw = alone.deficit_kw.sum(axis=0), alone.surplus_kw.sum(axis=0)
        return AloneCosts(retail + float(alone.device_costs.sum()), *loads_kw)

    def draw_up(self, rates: Rates | None) -> tuple[Draft, Savings]:
        """Prices the incumbent. Raises ValueError if it is no plan, or if the `rates` are not the agreed rule's."""
        params, candidates = self.params, self.batch.worker.candidates
        if not candidates.incumbent.valid.all():
            raise ValueError("the plan to be priced breaks this building's limits")
        pricing = own_pricing(params, TariffGroups.of([self.member]), rates)
        if rates is not None:
            require_rule(params, candidates.tariffs, pricing)
        tables = {name: part for name, (part,) in self.answer(rq.Tabulate(pricing)).items()}
        tables["accounts"] = tables["accounts"].assign(tariff=candidates.groups)
        tables["tariffs"] = tariffs_table(params.horizon, candidates.tariffs)
        if self.forecasts:
            columns = {f"{key}_kw": values for key, values in self.forecasts.items()}
            tables["forecasts"] = pd.DataFrame({"time": params.horizon.times, **columns})
        (planned,), (schedule,) = candidates.solver.members, candidates.incumbent_schedules()
        unmet = self.answer(rq.ListShortfalls()) if self.answer(rq.Introduce()).shortfalls else []
        notes = [*self._notes, *self.answer(rq.Introduce()).notes, *self._prelude_notes]
        about = {
            "shortfalls": [asdict(each) | {"time": each.time.isoformat()} for each in unmet],
            "warnings": [*notes, *(f"best effort: {each}" for each in unmet if each.amount > ROUNDING_KWH)],
            "state": {
                "start": self._held,
                "end": handed_on(self._held, held_at_end(planned, schedule, params.horizon)),
                **self.peaks_kw,
            },
        }
        packed = {}
        for name, table in tables.items():
            table.to_parquet(buffer := io.BytesIO(), index=False)
            packed[name] = buffer.getvalue()
        return Draft(tables=packed, about=json.dumps(about), rates=rates), Savings.of(tables["accounts"])

    def go_alone(self, allowance: Allowance | None = None) -> Draft:
        """The stand-alone plan, at retail prices. It keeps to the `allowance` as far as the building's needs let it."""
        worker = self._within(allowance) if allowance is not None and self.params.has_limits else self
        tariffs, own = TariffGroups.of([self.member]), LocalRuntime()
        own.load([lambda: worker])
        worker.forecasts, worker.peaks_kw = self.forecasts, self.peaks_kw
        plan_preludes(own, without_sharing(community_problem(self.params, tariffs)))
        worker.answer(rq.Begin(tariffs))
        net_kw = worker.answer(rq.PlanAlone(ALONE_EFFORT, break_ties=True)).total_kw
        worker.answer(rq.Accept())
        if allowance is not None and self.params.has_limits:
            excess_kw = np.maximum(net_kw - allowance.import_kw, -net_kw - allowance.export_kw)
            if excess_kw.max() > ROUNDING_KWH:
                moment = self.params.horizon.time_at(int(excess_kw.argmax()))
                worker._prelude_notes.append(
                    f"building {self.member.id} cannot keep to its allowance of {allowance}: it is "
                    f"{excess_kw.max():.3g} kW over at {moment:%Y-%m-%d %H:%M}, so the feeder may be overloaded"
                )
        return worker.draw_up(None)[0]

    def _within(self, allowance: Allowance) -> "MemberWorker":
        """Under the allowance; else with no device adding to what is over it; else as declared."""
        member, unmet = self.member, sum(each.amount for each in self.shortfalls)
        for base_kw in (0 * member.base_kw, member.base_kw):
            most_in_kw = np.minimum(member.import_limit_kw, np.maximum(allowance.import_kw, base_kw))
            most_out_kw = np.minimum(member.export_limit_kw, np.maximum(allowance.export_kw, -base_kw))
            limited = replace(member, import_limit_kw=most_in_kw, export_limit_kw=most_out_kw)
            try:
                worker = MemberWorker(limited, self.params, self._notes, self._held)
            except NoPlanError:
                continue
            if sum(each.amount for each in worker.answer(rq.Introduce()).shortfalls) <= unmet:
                return worker
        return self
