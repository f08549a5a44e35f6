"""Settling from sums. The coordinator and each member work out the same prices from the same few of them."""

from typing import Annotated

import numpy as np
import pandas as pd

from commonwatt.community.matching import ByStep
from commonwatt.community.parameters import Parameters
from commonwatt.community.settlement import Pricing, Settlement, settle_accounts
from commonwatt.community.settlement.bills import ACCOUNT_LINES, saving_before_transfer
from commonwatt.community.spec import Array
from commonwatt.coordinator.closing import FinalLoads
from commonwatt.local_solvers.dispatch import Sums
from commonwatt.local_solvers.requests import ClosingRequest

# The columns of the members' accounts whose totals are enough to settle.
ACCOUNT_TOTALS = (*ACCOUNT_LINES, "consumed_kwh", "generated_kwh", "generation_kept_kwh", "grid_import_kwh")


class AccountSums(Sums):
    """`losses` and `gains` are against going alone."""

    totals: Annotated[Array, len(ACCOUNT_TOTALS)]
    losses: float
    gains: float


class DrawUpAccount(ClosingRequest[AccountSums]):
    """The pilot's own request: a member prices its incumbent from the pool's sums, and keeps the bill to itself."""

    loads: FinalLoads
    shadow_price: ByStep


def account_sums(accounts: pd.DataFrame) -> AccountSums:
    saving, totals = saving_before_transfer(accounts), accounts[list(ACCOUNT_TOTALS)].to_numpy(np.float64).sum(axis=0)
    return AccountSums(totals, np.maximum(-saving, 0.0).sum(), np.maximum(saving, 0.0).sum())


def settlement_from(params: Parameters, pricing: Pricing, sums: AccountSums) -> Settlement:
    """It has no bills. Two stand-ins have the members' totals: one with all gains, one with all losses."""
    accounts = pd.DataFrame([sums.totals, np.zeros(len(ACCOUNT_TOTALS))], columns=list(ACCOUNT_TOTALS))
    cost_alone = accounts[list(ACCOUNT_LINES)].sum(axis=1) + np.array([sums.gains, -sums.losses])
    settlement = settle_accounts(
        params, pricing, accounts.assign(building=["gains", "losses"], cost_alone=cost_alone), pd.DataFrame
    )
    del settlement.tables["bills"]
    return settlement
