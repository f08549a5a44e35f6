"""Settling from sums. The coordinator and each member work out the same prices from the same few of them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from commonwatt.community.matching import TariffGroups, Totals
from commonwatt.community.parameters import Parameters
from commonwatt.community.settlement import Pricing, Settlement, price_plan, settle_accounts
from commonwatt.community.settlement.bills import ACCOUNT_LINES, saving_before_transfer
from commonwatt.community.spec import Array
from commonwatt.coordinator.runtimes.runtime import Sums
from commonwatt.pilot.protocol.operations import ACCOUNT_TOTALS

# The effort spent on the stand-alone plan that a bill is measured against.
ALONE_GAP, ALONE_SECONDS = 1e-4, 8.0


def plan_sums(final: Sums, base: Sums, alone: Sums) -> dict[str, Array]:
    """The deficits and surpluses that prices rest on: of the plan, before flexibility, and standing alone."""
    named = {"": final, "base_": base, "alone_": alone}
    return {prefix + key: sums[key] for prefix, sums in named.items() for key in ("deficit_kw", "surplus_kw")}


def pricing_from(params: Parameters, tariffs: TariffGroups, sums: Mapping[str, Array], price: Array | None) -> Pricing:
    """Without a shadow `price` nothing is shared."""
    before = sums["base_deficit_kw"].sum(axis=0), sums["base_surplus_kw"].sum(axis=0)
    totals, alone = (
        Totals(tariffs, sums[f"{prefix}deficit_kw"], sums[f"{prefix}surplus_kw"], *before) for prefix in ("", "alone_")
    )
    return price_plan(params, totals, price, price is not None, alone)


def account_sums(accounts: pd.DataFrame) -> dict[str, Array]:
    saving = saving_before_transfer(accounts)
    return {
        "totals": accounts[list(ACCOUNT_TOTALS)].to_numpy(np.float64).sum(axis=0),
        "losses": np.maximum(-saving, 0.0).sum(),
        "gains": np.maximum(saving, 0.0).sum(),
    }


def settlement_from(params: Parameters, pricing: Pricing, sums: Sums) -> Settlement:
    """The books without bills. Two stand-ins have the members' totals: one with all gains, one with all losses."""
    accounts = pd.DataFrame([sums["totals"], np.zeros(len(ACCOUNT_TOTALS))], columns=list(ACCOUNT_TOTALS))
    cost_alone = accounts[list(ACCOUNT_LINES)].sum(axis=1) + np.array([sums["gains"], -sums["losses"]])
    settlement = settle_accounts(
        params, pricing, accounts.assign(building=["gains", "losses"], cost_alone=cost_alone), pd.DataFrame
    )
    del settlement.tables["bills"]
    return settlement
