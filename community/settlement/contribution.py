"""Bills under the rule `contribution`, and the warning where another rule leaves flexibility unpaid."""

from typing import TYPE_CHECKING

import numpy as np

from commonwatt.community.errors import InputError
from commonwatt.community.parameters import Parameters
from commonwatt.community.settlement.bills import ACCOUNT_LINES, saving_before_transfer, with_every_line
from commonwatt.community.settlement.coalitions import most_members

if TYPE_CHECKING:
    import pandas as pd

CONTRIBUTION_COLUMNS = ["contribution", "contribution_error"]
UNPAID_FLEXIBILITY = "flexibility goes unpaid"
# A plan's gap may fall on a few members, so what is under this many gaps, or this share of a bill, does not count.
_GAPS, _LEAST_SHARE = 10, 0.01
_NAMES_SHOWN = 5


def with_contribution_line(accounts: "pd.DataFrame") -> "pd.DataFrame":
    """Adds the line that turns each member's saving at the internal prices into its `contribution`."""
    if "contribution" not in accounts:
        raise InputError(
            "rule: contribution plans each coalition anew, which takes the scenario, and its values hold for the plan "
            "but not for metered actuals; solve with `sharing.rule: contribution`, or choose another rule, such as "
            "shapley"
        )
    line = saving_before_transfer(accounts) - accounts["contribution"]
    return accounts.assign(shapley=line, shapley_error=accounts["contribution_error"])


def unpaid_flexibility(params: Parameters, bills: "pd.DataFrame", gap: float | None) -> list[str]:
    """Names the members that leave their own optimum, in a community that gains, and save nothing by it."""
    # Results of earlier versions lack the column.
    if params.rule == "contribution" or "flexibility_cost" not in bills:
        return []
    given, saving = bills["flexibility_cost"].to_numpy(), bills["saving"].to_numpy()
    turnover = np.abs(with_every_line(bills)[list(ACCOUNT_LINES)].to_numpy(np.float64)).sum(axis=1)
    # A plan without a bound has no gap to go by.
    share = _LEAST_SHARE if gap is None or gap == np.inf else max(_GAPS * gap, _LEAST_SHARE)
    noise = share * np.maximum(turnover, turnover.mean()) + 1e-6
    unpaid = (given > noise) & (saving < _LEAST_SHARE * given)
    if not unpaid.any() or not np.nansum(saving) > _LEAST_SHARE * given[unpaid].sum():
        return []
    names = bills["building"][unpaid].sort_values()
    shown, rest = ", ".join(names[:_NAMES_SHOWN]), len(names) - _NAMES_SHOWN
    remedy = "set `sharing.rule: contribution` to pay for it"
    if len(bills) > (most := most_members(params.horizon.steps)):
        remedy = f"the rule contribution pays for it among up to {most} members; among more, agree on a payment"
    return [
        f"{UNPAID_FLEXIBILITY} under {params.rule}: the devices of {shown}{f' and {rest:,} more' if rest > 0 else ''} "
        f"work for other members and save their owners nothing; {remedy}"
    ]
