"""Checks a two-settlement result against its scenario, without the solver or its model of the devices."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from commonwatt.community.building import Building
from commonwatt.community.devices import Battery, Generator, SheddableLoad
from commonwatt.community.parameters import Limits
from commonwatt.community.result import Result
from commonwatt.community.series import Series, resolve
from commonwatt.community.spec import Array
from commonwatt.markets.auditing import Findings
from commonwatt.markets.building_audit import DeviceUse, Sheet, audit_devices, audit_limits, audit_pv
from commonwatt.markets.two_settlement.outcomes import Outcome, outcomes_of
from commonwatt.markets.two_settlement.scenario import Scenario

_INCOMES = ("day_ahead_income", "real_time_income")
Money = dict[str, float]


def audit(scenario: Scenario, result: Result) -> list[str]:
    """The faults in every strategy's plans: balance, limits, state of charge, requests, one bid, and money."""
    scenario = scenario.model_copy(update={"seed": result.summary["settings"]["seed"]})
    auditor = _Auditor(scenario, result)
    outcomes, realised = outcomes_of(scenario)
    for strategy, figures in (result.summary["strategies"] | result.summary["references"]).items():
        if figures["profit"] is not None:
            auditor.strategy(strategy, figures, outcomes, None if figures["realised_profit"] is None else realised)
    findings = auditor.findings
    published_kw = auditor.settlement.take("optimised", outcomes[0].name, "all")["bid_kw"]
    findings.equal("the bid table's bid_kw", result.tables["bid"]["bid_kw"].to_numpy(), published_kw)
    if "members" in result.tables:
        joint = result.summary["strategies"]["optimised"]["profit"]
        findings.equal("the sum of the members' profits", result.tables["members"]["profit"].sum(), joint)
    return findings.faults


class _Auditor:
    def __init__(self, scenario: Scenario, result: Result) -> None:
        self.scenario, self.dt = scenario, scenario.horizon.dt
        self.findings = Findings(scenario.horizon)
        run = ["strategy", "scenario"]
        self.settlement = Sheet(result.tables["settlement"], [*run, "bidder"], self.findings)
        self._flows = Sheet(result.tables["flows"], [*run, "building"], self.findings)
        self._devices = Sheet(result.tables["devices"], [*run, "building", "device"], self.findings)
        self._profits = result.tables["profits"].groupby(run).sum(numeric_only=True).to_dict("index")
        self._grid = Limits.model_validate(dict(scenario.grid))
        self._penalty = self._price(scenario.mismatch_penalty)
        self._curtailment = self._price(scenario.curtailment_penalty)
        self._upkeep = {key: self._price(cost) for key, cost in scenario.upkeep}

    def strategy(
        self, name: str, figures: Mapping[str, Any], outcomes: Sequence[Outcome], realised: Outcome | None
    ) -> None:
        money = [self._day(name, outcome, outcomes[0]) for outcome in outcomes]
        for key in money[0]:
            self.findings.equal(f"{name}: the summary's {key}", figures[key], np.mean([day[key] for day in money]))
        if realised is not None:
            profit = self._day(name, realised, outcomes[0])["profit"]
            self.findings.equal(f"{name}: the summary's realised_profit", figures["realised_profit"], profit)

    def _price(self, series: Series) -> Array:
        return resolve(series, self.scenario.horizon, "price", "a price")

    def _day(self, strategy: str, outcome: Outcome, first: Outcome) -> Money:
        place, buildings = f"{strategy}, scenario {outcome.name}", self.scenario.buildings
        money: Any = Counter()
        nets = {}
        for building, load_kw, pv_kw in zip(buildings, outcome.load_kw, outcome.pv_kw, strict=True):
            nets[building.id], costs = self._building((strategy, outcome.name), building, load_kw, pv_kw)
            money.update(costs)
        total_kw, bids_kw = np.sum(list(nets.values()), axis=0), []
        for bidder, net_kw in (nets if strategy == "separate_bids" else {"all": total_kw}).items():
            rows = self.settlement.take(strategy, outcome.name, bidder)
            if strategy != "perfect_foresight":
                common_kw = self.settlement.take(strategy, first.name, bidder)["bid_kw"]
                self.findings.equal(f"{place}: the bid that all scenarios share", rows["bid_kw"], common_kw)
            money.update(self._settle(place, rows, net_kw, outcome))
            bids_kw.append(rows["bid_kw"])
        audit_limits(self.findings, f"{place}: the import from the grid", total_kw, self._grid)
        audit_limits(self.findings, f"{place}: the day-ahead purchase", -np.sum(bids_kw, axis=0), self._grid)
        money["profit"] = sum(value if key in _INCOMES else -value for key, value in money.items())
        stated = self._profits.get((strategy, outcome.name), {})
        for key, value in money.items():
            self.findings.equal(f"{place}: {key}", stated.get(key, np.nan), value)
        return dict(money)

    def _settle(self, place: str, rows: Mapping[str, Array], net_kw: Array, outcome: Outcome) -> Money:
        bid_kw, width = rows["bid_kw"], self.scenario.bid_steps
        self.findings.equal(f"{place}: delivered_kw", rows["delivered_kw"], -net_kw)
        self.findings.equal(f"{place}: the bid within its period", bid_kw, np.repeat(bid_kw[::width], width))
        return {
            "day_ahead_income": self.dt * float(outcome.day_ahead_price @ bid_kw),
            "real_time_income": self.dt * float(outcome.real_time_price @ (-net_kw - bid_kw)),
            "penalty": self.dt * float(self._penalty @ np.abs(net_kw + bid_kw)),
        }

    def _building(self, run: tuple[str, str], building: Building, load_kw: Array, pv_kw: Array) -> tuple[Array, Money]:
        place, findings = f"{run[0]}, scenario {run[1]}, building {building.id}", self.findings
        flows = self._flows.take(*run, building.id)
        findings.equal(f"{place}: load_kw", flows["load_kw"], load_kw)
        findings.equal(f"{place}: curtailed_kw", flows["curtailed_kw"], pv_kw - flows["pv_kw"])
        audit_pv(findings, place, building, flows["pv_kw"], pv_kw)
        uses = audit_devices(findings, place, building, load_kw, self._devices, (*run, building.id))
        shed_kw, shedding_cost = self._shedding(place, flows, np.maximum(load_kw, 0.0))
        dropped_kw = shed_kw + sum(use.discharge_kw for use in uses if isinstance(use.device, SheddableLoad))
        findings.at_most(f"{place}: all shedding together", dropped_kw, np.maximum(load_kw, 0.0))
        net_kw = load_kw - shed_kw - flows["pv_kw"] + sum(use.charge_kw - use.discharge_kw for use in uses)
        findings.equal(f"{place}: net_kw", flows["net_kw"], net_kw)
        audit_limits(findings, f"{place}: the import", net_kw, building.connection)
        pv_cost = self._upkeep["pv"] @ np.maximum(flows["pv_kw"], 0.0) + self._curtailment @ flows["curtailed_kw"]
        money = dict.fromkeys(("battery_cost", "ev_cost", "generation_cost"), 0.0)
        money |= {"pv_cost": self.dt * float(pv_cost), "shedding_cost": shedding_cost}
        for use in uses:
            line, upkeep = self._line_and_upkeep(use)
            money[line] += use.cost + self.dt * upkeep
        return net_kw, money

    def _shedding(self, place: str, flows: Mapping[str, Array], load_kw: Array) -> tuple[Array, float]:
        total_kw, cost = np.zeros_like(load_kw), 0.0
        for kind in ("voluntary", "involuntary"):
            offer, shed_kw = getattr(self.scenario, f"{kind}_shedding"), flows[f"{kind}_shed_kw"]
            self.findings.within(f"{place}: {kind}_shed_kw", shed_kw, 0.0, offer.share * load_kw if offer else 0.0)
            total_kw += shed_kw
            cost += self.dt * float(self._price(offer.cost) @ shed_kw) if offer else 0.0
        return total_kw, cost

    def _line_and_upkeep(self, use: DeviceUse) -> tuple[str, float]:
        device = use.device
        if isinstance(device, Battery):
            cells_kw = use.charge_kw * device.charge_efficiency + use.discharge_kw / device.discharge_efficiency
            return "battery_cost", float((self._upkeep["battery"] + self._upkeep["battery_degradation"]) @ cells_kw)
        if isinstance(device, Generator | SheddableLoad):
            return "generation_cost" if isinstance(device, Generator) else "shedding_cost", 0.0
        return "ev_cost", float(self._upkeep["charger"] @ (use.charge_kw + use.discharge_kw))
