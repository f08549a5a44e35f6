"""A period's final bills, from two masked sums. Members send their parts when they can, and need not meet online."""

from base64 import urlsafe_b64encode
from dataclasses import replace
from http import HTTPStatus
from pathlib import Path

import numpy as np

from commonwatt.community.errors import SolverError
from commonwatt.community.matching import Totals
from commonwatt.community.parameters import Parameters
from commonwatt.community.result import Result, heading
from commonwatt.community.settlement import Pricing, price_plan
from commonwatt.community.settlement.pricing import emissions
from commonwatt.io.results import result_names, staged, write_result
from commonwatt.local_solvers.requests import Loads
from commonwatt.pilot.archive import METERED, sync_folder
from commonwatt.pilot.operator.board import TRANSCRIPT, transcript_line
from commonwatt.pilot.operator.results import outcome_of, settlement_from
from commonwatt.pilot.operator.runs import Outcome, Refusal, Runs, State
from commonwatt.pilot.operator.runtime import listed
from commonwatt.pilot.protocol.accounts import Savings
from commonwatt.pilot.protocol.masks import open_sum, sealed_size
from commonwatt.pilot.protocol.messages import Reading
from commonwatt.pilot.protocol.wire import Wire

_NO_SAVINGS = Savings(0.0, 0.0)


class Metering:
    """Writes each final result into its period's folder under `output`."""

    def __init__(self, runs: Runs, output: Path, format: str) -> None:
        self._runs, self._output, self._format = runs, output, format

    def take(self, state: State, member: str, reading: Reading) -> State:
        """The run with this reading, on disk. A member's first reading stands."""
        if state.folder is None or member not in state.sharing:
            raise Refusal(HTTPStatus.GONE, "this member has no metered bill in that run")
        wire, before = Wire(state.horizon, len(set(state.tariffs_of(state.sharing).values()))), state
        for sealed, kind in ((reading.loads, Loads), (reading.savings, Savings)):
            if sealed is not None and len(sealed) != (size := sealed_size(wire.size(kind))):
                raise Refusal(HTTPStatus.UNPROCESSABLE_ENTITY, f"the reading must have {size} bytes")
        if member not in state.loads:
            state = state.model_copy(update={"loads": state.loads | {member: reading.loads}})
        if reading.savings is not None and state.metered is not None and member not in state.savings:
            state = state.model_copy(update={"savings": state.savings | {member: reading.savings}})
        if state is not before and not before.is_final:
            try:
                state = self._advanced(state, wire)
            except SolverError as error:
                state = state.model_copy(update={"metered": Outcome(note=str(error)), "is_final": True})
            self._runs.save(state)
        return state

    def _advanced(self, state: State, wire: Wire) -> State:
        if len(state.loads) < len(state.sharing):
            return state
        assert state.outcome is not None
        # Whichever period is metered first pays for the rise that it causes, so the month's charges add up.
        others = [run.metered.peak_kw for run in self._runs.month_so_far(state.horizon) if run.metered is not None]
        so_far_kw = state.metered.peak_so_far_kw if state.metered else max([state.declared_peak_kw, *others])
        params = replace(state.invitation.params.parameters(), peak_so_far_kw=so_far_kw)
        loads = wire.unflattened(Loads, open_sum(state.loads.values()))
        pricing, savings = _pricing(params, state, loads), _NO_SAVINGS
        is_final = not params.no_one_worse_off or len(state.savings) == len(state.sharing)
        if is_final and params.no_one_worse_off:
            savings = wire.unflattened(Savings, open_sum(state.savings.values()))
        metered = outcome_of(params, pricing, savings, state.outcome.device_cost)
        if is_final:
            self._write(state, params, pricing, loads, savings)
        return state.model_copy(update={"metered": metered, "is_final": is_final})

    def _write(self, state: State, params: Parameters, pricing: Pricing, loads: Loads, savings: Savings) -> None:
        assert state.outcome is not None and state.folder is not None
        public, target = state.invitation.params, self._output / state.folder / METERED
        settlement = settlement_from(params, pricing, savings, state.outcome.device_cost)
        summary = heading(public.name, public.currency, params.horizon) | {
            "method": "admm",
            "status": "feasible",
            "actuals": True,
            "cost": settlement.cost,
            "lower_bound": None,
            "gap": None,
            "shared_kwh": pricing.dt * float(pricing.matching.shared_kw.sum()),
            "operator_margin": settlement.operator_margin,
            "peak_kw": max(float(pricing.totals.feeder_kw.max()), 0.0),
            "cost_parts": settlement.cost_parts,
            **emissions(params, pricing.totals.feeder_kw),
            "warnings": list(settlement.warnings),
            "pilot": {"roster": state.invitation.roster, "sharing": list(state.sharing)},
        }
        lines = []
        for name, parts, sums in (("metered_loads", state.loads, loads), ("metered_savings", state.savings, savings)):
            for member, sealed in parts.items():
                lines.append(
                    transcript_line("answer", member=member, turn=name, sealed=urlsafe_b64encode(sealed).decode())
                )
            if parts:
                lines.append(
                    transcript_line("sum", turn=name, operation=name, members=sorted(parts), sums=listed(sums))
                )
        with staged(target, [*result_names(self._format), TRANSCRIPT]) as folder:
            write_result(Result(summary, settlement.tables), folder, self._format)
            (folder / TRANSCRIPT).write_text("".join(lines), encoding="utf-8")
        sync_folder(target)


def _pricing(params: Parameters, state: State, loads: Loads) -> Pricing:
    """The shadow price and the loads before flexibility stay those of the plan, as they do in `settle`."""
    assert state.outcome is not None
    steps, base = params.horizon.steps, state.outcome.base_kw
    base_kw = np.full((2, steps), np.nan) if base is None else base.array(2, steps)
    totals = Totals(state.pool_tariffs(), loads.deficit_kw, loads.surplus_kw, *base_kw)
    return price_plan(params, totals, state.outcome.rates[0].shadow_price.array(steps), True)
