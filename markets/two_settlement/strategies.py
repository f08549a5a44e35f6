"""The ways to bid and dispatch that a run compares."""

from collections.abc import Sequence
from dataclasses import replace

from commonwatt.community.member import Schedule
from commonwatt.community.spec import Array
from commonwatt.markets.notes import warn
from commonwatt.markets.proofs import Solver
from commonwatt.markets.requests import refusal, shortfalls
from commonwatt.markets.two_settlement.bidding import Plan, best_plans
from commonwatt.markets.two_settlement.dispatch import charging_on_arrival, realised_plan
from commonwatt.markets.two_settlement.market import Day, Market
from commonwatt.markets.two_settlement.outcomes import mean_of, outcomes_of
from commonwatt.markets.two_settlement.scenario import Scenario


class Strategies:
    """Each strategy gives a plan per scenario, then one for the realised day. One that breaks a limit gives none."""

    def __init__(self, scenario: Scenario, solver: Solver, best_effort: bool = False) -> None:
        outcomes, realised = outcomes_of(scenario)
        self.solver = solver
        self.expected = mean_of(outcomes)
        self.market = Market(scenario, best_effort)
        self.days = [self.market.day(outcome) for outcome in outcomes]
        self.realised = None if realised is None else self.market.day(realised)

    def plans(self) -> dict[str, list[Plan]]:
        optimised = self._required(self.days)
        foresight = self._required([self.realised]) if self.realised else []
        found = {"optimised": self._with_realised("optimised", optimised)}
        found["uncontrolled"] = self._uncontrolled(found["optimised"])
        references = self.market.scenario.references
        if "mean_forecast" in references:
            found["mean_forecast"] = self._mean_forecast()
        if "perfect_foresight" in references:
            found["perfect_foresight"] = [self._required([day])[0] for day in self.days] + foresight
        if "separate_bids" in references and len(self.days[0].members) > 1:
            found["separate_bids"] = self._with_realised("separate_bids", self._required(self.days, separate=True))
        return found

    def _required(self, days: Sequence[Day], *, bid_kw: Array | None = None, separate: bool = False) -> list[Plan]:
        plans = best_plans(self.market, days, self.solver, bid_kw=bid_kw, separate=separate, possible=self.days)
        if plans is None:
            # No bid can make a day impossible, so one of the days is impossible by itself.
            day = next(day for day in days if best_plans(self.market, [day], self.solver) is None)
            where = "on the realised day" if day is self.realised else f"in scenario {day.outcome.name}"
            raise refusal(shortfalls(day.asked, self.market.params), f" {where}")
        return plans

    def _uncontrolled(self, optimised: list[Plan]) -> list[Plan]:
        days = [*self.days, self.realised] if self.realised else self.days
        if not any(store.is_vehicle for day in days for member in day.members for store in member.stores):
            return optimised
        pinned = [
            [charging_on_arrival(*each, self.market.horizon) for each in zip(day.members, day.staying, strict=True)]
            for day in days
        ]
        plans = best_plans(self.market, self.days, self.solver, pinned=pinned)
        if plans is None:
            warn("uncontrolled: charging on arrival cannot keep within the limits, so it has no profit")
            return []
        return self._with_realised("uncontrolled", plans, pinned[-1])

    def _mean_forecast(self) -> list[Plan]:
        bid_kw = self._required([self.market.day(self.expected)])[0].bid_kw
        return self._with_realised("mean_forecast", [self._required([day], bid_kw=bid_kw)[0] for day in self.days])

    def _with_realised(self, name: str, plans: list[Plan], pinned: Sequence[Schedule] = ()) -> list[Plan]:
        if self.realised is None:
            return plans
        # The dispatch's gaps are about what it believes, and say nothing of the result.
        solver = replace(self.solver, gaps=[])
        plan = realised_plan(self.market, self.realised, self.expected, plans, solver, pinned)
        if plan is None:
            warn(f"{name}: its dispatch runs into a limit on the realised day, so it has no realised profit")
        return plans if plan is None else [*plans, plan]
