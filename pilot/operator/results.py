"""The coordinator's result of a period, which holds sums only, and the outcome that members are told."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from commonwatt.community.building import Building
from commonwatt.community.community import Community, ListedBuildings
from commonwatt.community.parameters import Parameters, Sharing
from commonwatt.community.result import Result, heading
from commonwatt.community.settlement import Pricing, Settlement, settle_accounts
from commonwatt.community.settlement.bills import ACCOUNT_LINES, CONNECTION_LINES, DEVICE_LINES
from commonwatt.community.settlement.guarantee import Transfers
from commonwatt.community.settlement.pricing import emissions
from commonwatt.coordinator.settings import Settings
from commonwatt.coordinator.summary import iterations_table, proof_warning, summary_of
from commonwatt.pilot.operator.board import Board
from commonwatt.pilot.operator.planning import SharedPlan
from commonwatt.pilot.operator.runs import Outcome
from commonwatt.pilot.protocol.accounts import Savings, rates_of, transfer_shares
from commonwatt.pilot.protocol.messages import Numbers, PublicParameters

_ENERGIES = ("consumed_kwh", "generated_kwh", "generation_kept_kwh", "grid_import_kwh")


def settlement_from(params: Parameters, pricing: Pricing, savings: Savings, device_cost: float) -> Settlement:
    """It has no bills, and one line for all devices and connections. Two stand-ins hold all gains and losses."""
    matching, dt = pricing.matching, pricing.dt
    lines = dict.fromkeys((*ACCOUNT_LINES, *_ENERGIES), 0.0) | {
        "grid_purchases": dt * matching.import_cost.sum(),
        "grid_sales": -dt * matching.export_income.sum(),
        "fees": dt * matching.fees.sum(),
        "peak": params.peak_charge(pricing.totals.feeder_kw),
        "co2": params.co2_price * params.emitted_kg(pricing.totals.feeder_kw).sum(),
        DEVICE_LINES[0]: device_cost,
    }
    accounts = pd.DataFrame({line: [amount, 0.0] for line, amount in lines.items()})
    cost_alone = accounts[list(ACCOUNT_LINES)].sum(axis=1) + np.array([savings.gains, -savings.losses])
    settlement = settle_accounts(
        params, pricing, accounts.assign(building=["gains", "losses"], cost_alone=cost_alone), pd.DataFrame
    )
    del settlement.tables["bills"]
    hidden = (*DEVICE_LINES, *CONNECTION_LINES)
    parts = {line: amount for line, amount in settlement.cost_parts.items() if line not in hidden}
    return replace(settlement, cost_parts=parts | {"devices": device_cost})


def outcome_of(params: Parameters, pricing: Pricing, savings: Savings, device_cost: float) -> Outcome:
    transfers = Transfers(savings.losses, savings.gains, pricing.margin) if params.no_one_worse_off else None
    levied, refunded = transfer_shares(transfers)
    base_kw = np.array([pricing.totals.base_deficit_kw, pricing.totals.base_surplus_kw])
    return Outcome(
        rates=rates_of(pricing),
        levied=levied,
        refunded=refunded,
        peak_kw=max(float(pricing.totals.feeder_kw.max()), 0.0),
        peak_so_far_kw=params.peak_so_far_kw,
        device_cost=device_cost,
        base_kw=Numbers.of(base_kw) if np.isfinite(base_kw).all() else None,
    )


def why_nobody_shares(board: Board) -> str:
    state, roster, by_bus = board.state, board.roster, ", by bus" * (board.params.grid is not None)
    if state.dropped:
        return f"{', '.join(state.dropped)} dropped out, and too few remain to hide that"
    return (
        f"no sum may be opened: {len(state.joins)} of {len(roster.members)} members joined, on "
        f"{len(set(state.tariffs_of(state.present).values()))} tariff(s). Half of the roster must be in groups of "
        f"{roster.minimum} or more, by tariff{by_bus} and by any earlier sums of this period"
    )


def result_of(board: Board, plan: SharedPlan | None, settings: Settings, note: str | None) -> Result:
    """Without a `plan`, the `note` says why all go alone."""
    state, roster, public = board.state, board.roster, board.state.invitation.params
    sharing = (state.pool or ()) if plan else ()
    attendance = {
        "sharing": list(sharing),
        "alone": sorted(set(state.present) - set(sharing)),
        "dropped": list(state.dropped),
        "absent": sorted(roster.public_keys.keys() - state.joins.keys()),
    }
    rules = {"roster": roster.fingerprint, "minimum": roster.minimum, "after_dropout": roster.after_dropout}
    rules["peak_so_far_kw"] = public.peak_so_far_kw
    about = {"pilot": rules | attendance | {"searches": state.search, "trips": plan.trips if plan else 0}}
    notes = _attendance_notes(attendance | ({} if plan else {"alone": []}), roster.minimum, roster.after_dropout)
    summary: dict[str, Any]
    if plan is None:
        doubt = ["pilot: nothing is claimed about the feeder"] * board.params.has_limits
        doubt += ["pilot: nothing is claimed about the network"] * (board.params.grid is not None)
        summary = heading(public.name, public.currency, board.params.horizon) | {
            "method": "alone",
            "status": "feasible",
        }
        summary |= dict.fromkeys(("cost", "lower_bound", "gap", "feeder_overload_kw"))
        return Result(summary | {"warnings": [*notes, f"pilot: all go alone: {note}", *doubt], **about}, {})
    certificate, reservation = plan.certificate, plan.reservation
    settlement = settlement_from(board.params, plan.pricing, plan.savings, plan.device_cost)
    summary = summary_of(outline(public, sharing), "admm", settings, certificate, plan.pricing, settlement)
    summary |= emissions(board.params, plan.pricing.totals.feeder_kw)
    summary["settings"]["runtime"] = "pilot"
    unproven = proof_warning("admm", certificate, plan.stopped_by)
    summary |= {
        "status": summary["status"] if reservation.covers_all else "feasible",
        "actors": len(sharing),
        "feeder_overload_kw": 0.0 if reservation.covers_all else None,
        "shortfalls": [],
        "warnings": [*notes, *reservation.notes, *plan.notes, *unproven, *settlement.warnings],
        "seconds": {"solve": plan.solve_seconds, "settle": certificate.seconds - plan.solve_seconds},
        **about,
        **plan.network_figures,
    }
    if board.params.grid is not None and (outside := sorted(roster.public_keys.keys() - set(sharing))):
        summary["status"] = "feasible"
        summary["warnings"].append(f"pilot: nothing is claimed about the network: it leaves out {', '.join(outside)}")
    return Result(
        summary, {**settlement.tables, **plan.network_tables, "iterations": iterations_table(certificate.log)}
    )


def outline(public: PublicParameters, members: Sequence[str]) -> Community:
    """As much of a community as a summary names."""
    buildings = ListedBuildings([Building(id=member) for member in members])
    horizon, sharing = public.parameters().horizon, Sharing(rule=public.rule)
    return Community(name=public.name, currency=public.currency, horizon=horizon, sharing=sharing, buildings=buildings)


def _attendance_notes(attendance: dict[str, list[str]], minimum: int, after_dropout: str) -> list[str]:
    exposure = "; the sums before and after give an estimate of their load" if after_dropout == "replan" else ""
    notes = {
        "absent": "did not join, and the plan leaves them out",
        "dropped": f"dropped out, and the plan leaves them out{exposure}",
        "alone": f"have stand-alone plans: sums with them would have exposed a group of fewer than {minimum}",
    }
    return [f"pilot: {', '.join(attendance[kind])} {note}" for kind, note in notes.items() if attendance[kind]]
