"""A member's result folder: its plan, and its bill as planned or as metered, from its own data and the signed rates."""

import io
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError

from commonwatt.community.errors import InputError
from commonwatt.community.horizon import Horizon
from commonwatt.community.matching import TariffGroups
from commonwatt.community.result import Result, heading
from commonwatt.community.settlement import Pricing
from commonwatt.community.settlement.bills import with_every_line
from commonwatt.community.settlement.contribution import CONTRIBUTION_COLUMNS
from commonwatt.community.spec import Array, Frozen
from commonwatt.io.results import result_names, staged, write_result
from commonwatt.pilot.archive import keep_earlier, sync_folder
from commonwatt.pilot.member.home import Draft, Evidence
from commonwatt.pilot.protocol.accounts import own_bill, own_pricing
from commonwatt.pilot.protocol.messages import Ending, PublicParameters

EVIDENCE = "signed.json"
_ONLY_ROW = np.zeros(1, np.int64)
Tables = Mapping[str, pd.DataFrame]


class OwnResult(Frozen):
    result: Result
    evidence: Evidence

    def write(self, target: Path, format: str) -> None:
        """A result that is there already goes to a dated folder inside."""
        with staged(target, [*result_names(format), EVIDENCE]) as folder:
            write_result(self.result, folder, format)
            (folder / EVIDENCE).write_bytes(self.evidence.encoded())
            keep_earlier(target)
        sync_folder(target)


def read_evidence(folder: Path) -> Evidence:
    try:
        return Evidence.model_validate_json((folder / EVIDENCE).read_bytes())
    except (OSError, ValidationError):
        raise InputError(
            f"{folder / EVIDENCE}: missing or damaged, so nothing shows what the coordinator signed"
        ) from None


def retail_cost(tariff: TariffGroups, net_kw: Array, dt: float) -> float:
    return dt * float(np.where(net_kw > 0, tariff.import_price[0], tariff.export_price[0]) @ net_kw)


def tariffs_table(horizon: Horizon, tariffs: TariffGroups) -> pd.DataFrame:
    steps, rows = np.tile(np.arange(horizon.steps), len(tariffs)), np.arange(len(tariffs)).repeat(horizon.steps)
    prices = {key: values.ravel() for key, values in vars(tariffs).items()}
    return pd.DataFrame({"time": horizon.times[steps], "tariff": rows, **prices})


def tariffs_in(table: pd.DataFrame, row: int | None = None) -> TariffGroups:
    """All of a table's, or the one in that row."""
    rows = (table if row is None else table[table["tariff"] == row]).sort_values(["tariff", "time"])
    shape = rows["tariff"].nunique(), -1
    return TariffGroups(*(rows[key].to_numpy(np.float64).reshape(shape) for key in ("import_price", "export_price")))


def own_tariff(tables: Tables) -> TariffGroups:
    return tariffs_in(tables["tariffs"], int(tables["accounts" if "accounts" in tables else "bills"]["tariff"].iloc[0]))


def unpacked(draft: Draft) -> dict[str, pd.DataFrame]:
    return {name: pd.read_parquet(io.BytesIO(data)) for name, data in draft.tables.items()}


def meter_columns(pricing: Pricing, net_kw: Array) -> tuple[dict[str, Array], dict[str, Array]]:
    """The flows that a net load gives, and the lines of the bill."""
    meter_kw = pricing.meter_kw(_ONLY_ROW, net_kw[None])
    return {name: values[0] for name, values in meter_kw.items()}, pricing.meter_lines(_ONLY_ROW, meter_kw)


def metered_tables(planned: Tables, pricing: Pricing, net_kw: Array) -> dict[str, pd.DataFrame]:
    """As `settle` bills actuals: what differs from the plan is load, and alone it would have cost retail prices."""
    flows, accounts, tariff = planned["flows"], with_every_line(planned["accounts"]), pricing.totals.tariffs
    planned_kw, (meter_kw, lines) = flows["net_kw"].to_numpy(), meter_columns(pricing, net_kw)
    surprise = retail_cost(tariff, net_kw, pricing.dt) - retail_cost(tariff, planned_kw, pricing.dt)
    unmetered = dict.fromkeys(("consumed_kwh", "generated_kwh", "generation_kept_kwh"), np.nan)
    cost_alone = accounts["cost_alone"] + surprise + sum(lines[line] - accounts[line] for line in ("peak", "co2"))
    return {
        **planned,
        "flows": flows.assign(load_kw=flows["load_kw"] + net_kw - planned_kw, net_kw=net_kw, **meter_kw),
        "accounts": accounts.assign(**lines, cost_alone=cost_alone, **unmetered).drop(
            columns=CONTRIBUTION_COLUMNS, errors="ignore"
        ),
    }


def planned_result(
    public: PublicParameters, draft: Draft, evidence: Evidence, ending: Ending | None, notes: Sequence[str] = ()
) -> OwnResult:
    """`ending` is given if the member shares."""
    about = json.loads(draft.about)
    return own_result(public, unpacked(draft), about | {"warnings": [*about["warnings"], *notes]}, evidence, ending)


def own_result(
    public: PublicParameters, tables: Tables, about: dict[str, Any], evidence: Evidence, ending: Ending | None
) -> OwnResult:
    params, bills = public.parameters(), own_bill(tables["accounts"], ending)
    pricing = own_pricing(params, own_tariff(tables), ending.rates if ending else None)
    prices = {
        "time": params.horizon.times,
        "shadow_price": np.nan if pricing.shadow_price is None else pricing.shadow_price,
        "buy_price": pricing.buy_price,
        "sell_price": pricing.sell_price,
        "fee": params.fee,
    }
    summary = heading(public.name, public.currency, params.horizon) | {
        "member": str(bills["building"].iloc[0]),
        "sharing": ending is not None,
        "status": "feasible",
        **{key: float(bills[key].iloc[0]) for key in ("cost", "cost_alone")},
        **({"co2_kg": float(bills["co2_kg"].iloc[0])} if "co2_kg" in bills else {}),
        **({"own_peak_kw": float(tables["peaks"]["peak_kw"].max())} if "peaks" in tables else {}),
        "rule": params.rule,
        "roster": evidence.roster.fingerprint,
        **about,
    }
    own = {name: table for name, table in tables.items() if name != "accounts"}
    return OwnResult(Result(summary, own | {"bills": bills, "prices": pd.DataFrame(prices)}), evidence)
