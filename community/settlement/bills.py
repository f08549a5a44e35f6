"""A member's bill, from its own account and public sums. Every line is signed: positive is paid by the member."""

from typing import TYPE_CHECKING

import numpy as np

from commonwatt.community.settlement.guarantee import Transfers
from commonwatt.community.spec import Array

if TYPE_CHECKING:
    import pandas as pd

DEVICE_LINES = ("wear", "parking", "generation", "shedding")
CONNECTION_LINES = ("own_peak", "standing_charge")
# These lines leave the community, and add up to the plan's cost.
COST_LINES = ("grid_purchases", "grid_sales", "fees", *DEVICE_LINES, "peak", *CONNECTION_LINES, "co2")
ACCOUNT_LINES = (*COST_LINES[:2], "community_purchases", "community_sales", *COST_LINES[2:])
LINES = (*ACCOUNT_LINES, "shapley", "transfer")


def with_every_line(bills: "pd.DataFrame") -> "pd.DataFrame":
    """Bills that were stored before a line existed have no charge on it."""
    return bills.assign(**{line: 0.0 for line in (*CONNECTION_LINES, "co2") if line not in bills})


def saving_before_transfer(accounts: "pd.DataFrame") -> Array:
    """Each member's gain against going alone. One whose stand-alone cost is unknown neither gains nor loses."""
    saving = accounts["cost_alone"].to_numpy() - _total(accounts)
    return np.where(np.isfinite(saving), saving, 0.0)


def bill(accounts: "pd.DataFrame", transfers: Transfers | None) -> "pd.DataFrame":
    """The bills of any rows of the accounts. With `transfers` None there are no transfers."""
    transfer = np.zeros(len(accounts)) if transfers is None else transfers.transfer(saving_before_transfer(accounts))
    cost = _total(accounts) + transfer
    bills = accounts.assign(
        cost=cost, saving=accounts["cost_alone"] - cost, shapley=accounts.get("shapley", 0.0), transfer=transfer
    )
    first = ["building", "cost", "cost_alone", "saving", *LINES]
    return bills[[*first, *(column for column in bills if column not in first)]].reset_index(drop=True)


def _total(accounts: "pd.DataFrame") -> Array:
    total = accounts[list(ACCOUNT_LINES)].to_numpy(np.float64).sum(axis=1)
    return np.asarray(total + accounts["shapley"].to_numpy() if "shapley" in accounts else total)
