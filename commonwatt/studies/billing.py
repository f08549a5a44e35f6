"""Prices a finished day, and gathers the members' accounts of it from the workers."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from commonwatt.community.matching import TariffGroups, Totals
from commonwatt.community.parameters import Parameters
from commonwatt.community.settlement import Pricing, Settlement, price_plan, settle_accounts
from commonwatt.community.spec import Array
from commonwatt.coordinator.runtimes.runtime import OpenRuntime
from commonwatt.local_solvers.requests import Loads
from commonwatt.studies.accounts import Accounts
from commonwatt.studies.kept import SumDaysBaseLoads, TabulateDay

# Columns of one plan's accounts that do not add up over days.
_NOT_SUMMED = ["cost_alone", "tariff", "flexibility_cost"]
_NO_COALITIONS = (
    "sharing.rule: a study does not plan each coalition anew, as contribution would; its bills follow the rule shapley"
)


@dataclass(frozen=True)
class ClosedDay:
    """A day that the workers hold as a `KeptDay`. `params` cover just that day; the arrays may go on past it.

    Without a `shadow_price` nothing is shared. It is NaN in a step that had no plan.
    """

    runtime: OpenRuntime
    params: Parameters
    tariffs: TariffGroups
    loads: Loads
    shadow_price: Array | None

    @property
    def notes(self) -> list[str]:
        if self.shadow_price is None:
            return []
        if self.params.rule == "shadow_price" and np.isnan(self.shadow_price).any():
            return ["sharing.rule: steps without a plan have no shadow price, and are billed at mid-market prices"]
        return [_NO_COALITIONS] if self.params.rule == "contribution" else []

    def accounts(self) -> Accounts:
        params, pricing, tables = self._tabulated(in_full=False)
        table = tables["accounts"].drop(columns=_NOT_SUMMED).assign(shapley=0.0)
        if pricing.sharing and params.rule == "shapley":
            table["shapley"] = self._settled(params, pricing, tables).tables["bills"]["shapley"]
        net_kw = tables["flows"]["net_kw"].to_numpy().reshape(len(table), -1) if params.peak_price else None
        return Accounts.of_day(table, pricing.margin, net_kw)

    def in_full(self, cost_alone: Array | None) -> tuple[Settlement, dict[str, pd.DataFrame]]:
        """With every table of a plan's result."""
        params, pricing, tables = self._tabulated(in_full=True)
        accounts = tables["accounts"].drop(columns="flexibility_cost")
        tables["accounts"] = accounts if cost_alone is None else accounts.assign(cost_alone=cost_alone)
        settlement = self._settled(params, pricing, tables)
        del tables["accounts"]
        return settlement, tables | settlement.tables

    @staticmethod
    def _settled(params: Parameters, pricing: Pricing, tables: dict[str, pd.DataFrame]) -> Settlement:
        return settle_accounts(params, pricing, tables["accounts"], lambda: tables["flows"])

    def _tabulated(self, in_full: bool) -> tuple[Parameters, Pricing, dict[str, pd.DataFrame]]:
        # Transfers belong to the billing period as a whole.
        rule = "shapley" if self.params.rule == "contribution" else self.params.rule
        params = replace(self.params, rule=rule, no_one_worse_off=False)
        pricing = self._priced(params)
        answers = self.runtime.each(TabulateDay(params, pricing, in_full))
        names = dict.fromkeys(name for own in answers for name in own)
        tables = {name: pd.concat([own[name] for own in answers if name in own], ignore_index=True) for name in names}
        return params, pricing, tables

    def _priced(self, params: Parameters) -> Pricing:
        day, base = slice(params.horizon.steps), self.runtime.total(SumDaysBaseLoads())
        tariffs = TariffGroups(self.tariffs.import_price[:, day], self.tariffs.export_price[:, day])
        loads = self.loads.deficit_kw[:, day], self.loads.surplus_kw[:, day]
        totals = Totals(tariffs, *loads, base.deficit_kw, base.surplus_kw)
        price = None if self.shadow_price is None else self.shadow_price[day]
        if price is not None and params.rule == "shadow_price" and np.isnan(price).any():
            mid_market = price_plan(replace(params, rule="mid_market"), totals, None, True).sell_price
            price = np.where(np.isnan(price), mid_market, price)
        return price_plan(params, totals, price, price is not None)
