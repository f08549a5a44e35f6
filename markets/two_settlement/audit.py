"""Checks a two-settlement result against its scenario, without the solver or its model of the devices."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from commonwatt.community.audit.buildings import (
    DEVICE_COLUMNS,
    AuditedDevice,
    audit_devices,
    check_limits,
    check_load_and_pv,
)
from commonwatt.community.audit.findings import MARKET_TOLERANCE, Auditor
from commonwatt.community.audit.rows import Columns, Rows
from commonwatt.community.building import Building
from commonwatt.community.devices.pack import Pack
from commonwatt.community.parameters import Limits
from commonwatt.community.result import Result
from commonwatt.community.series import Series, resolve
from commonwatt.community.spec import Array
from commonwatt.markets.declaration import is_first_release
from commonwatt.markets.shortfall_audit import admitting
from commonwatt.markets.two_settlement.market import Market
from commonwatt.markets.two_settlement.outcomes import Outcome, buildings_in, outcomes_of
from commonwatt.markets.two_settlement.owed import owed_cost, staying
from commonwatt.markets.two_settlement.scenario import History, Scenario

_FLOW_COLUMNS = ("load_kw", "pv_kw", "curtailed_kw", "voluntary_shed_kw", "involuntary_shed_kw", "net_kw")
_INCOMES = ("day_ahead_income", "real_time_income")
_AMOUNTS = ("bid_kwh", "mismatch_kwh", "curtailed_kwh", "shed_kwh")
_PRICES = ("day_ahead_price", "real_time_price")
Money = dict[str, float]


def read_inputs(scenario: Scenario) -> None:
    (outcomes, realised), market = outcomes_of(scenario), Market(scenario)
    for outcome in filter(None, [*outcomes, realised]):
        market.members(outcome)


def audit(scenario: Scenario, result: Result) -> list[str]:
    """The faults in every strategy's plans: balance, limits, state of charge, requests, one bid, and money."""
    scenario = scenario.with_seed(result.summary["settings"]["seed"])
    if scenario.history is not None and is_first_release(result):
        # The first release took the day's visits as known, and by default its prices too.
        known = {"day_ahead_price_known": True, "visits_known": True} | scenario.history.model_dump(exclude_unset=True)
        scenario = scenario._trusted_copy({"history": History.model_validate(known)})
    auditor = Auditor(scenario.horizon, MARKET_TOLERANCE)
    plans, whole = _Plans(scenario, result, auditor), auditor.of("result")
    outcomes, realised = outcomes_of(scenario)
    for strategy, figures in (result.summary["strategies"] | result.summary["references"]).items():
        if figures["profit"] is not None:
            plans.check(strategy, figures, outcomes, None if figures["realised_profit"] is None else realised)
    published_kw = plans.settlement.in_every_step(("optimised", outcomes[0].name, "all"), whole)["bid_kw"]
    whole.equal(result.tables["bid"]["bid_kw"].to_numpy(), published_kw, "the bid table's bid_kw is off", "kW")
    if "members" in result.tables:
        joint = result.summary["strategies"]["optimised"]["profit"]
        whole.equal(result.tables["members"]["profit"].sum(), joint, "the sum of the members' profits is off")
    return auditor.audit.faults


class _Plans:
    """A plan for each strategy and scenario, as the result's tables give them."""

    def __init__(self, scenario: Scenario, result: Result, auditor: Auditor) -> None:
        self.scenario, self.dt, self._auditor, self._result = scenario, scenario.horizon.dt, auditor, result
        run, whole = ["strategy", "scenario"], auditor.of("result")
        self.settlement = Rows(result, "settlement", [*run, "bidder"], ("bid_kw", "delivered_kw", *_PRICES), whole)
        self._flows = Rows(result, "flows", [*run, "building"], _FLOW_COLUMNS, whole)
        self._devices = Rows(result, "devices", [*run, "building", "device"], DEVICE_COLUMNS, whole)
        self._profits = result.tables["profits"].groupby(run).sum(numeric_only=True).to_dict("index")
        self._held_kwh = {}
        if len(devices := result.tables["devices"]):
            self._held_kwh = devices.groupby([*run, "building", "device"])["energy_kwh"].last().to_dict()
        self._grid = Limits.model_validate(dict(scenario.grid))
        self._penalty = self._price(scenario.mismatch_penalty)
        self._curtailment = self._price(scenario.curtailment_penalty)
        self._upkeep = {key: self._price(cost) for key, cost in scenario.upkeep}

    def check(
        self, name: str, figures: Mapping[str, Any], outcomes: Sequence[Outcome], realised: Outcome | None
    ) -> None:
        summary = self._auditor.of(name, "summary")
        money = [self._day(name, outcome, outcomes[0]) for outcome in outcomes]
        for key in money[0]:
            summary.equal(figures[key], float(np.mean([day[key] for day in money])), f"{key} is off")
        if realised is not None:
            profit = self._day(name, realised, outcomes[0])["profit"]
            summary.equal(figures["realised_profit"], profit, "realised_profit is off")

    def _price(self, series: Series) -> Array:
        return resolve(series, self.scenario.horizon, "price", "a price")

    def _day(self, strategy: str, outcome: Outcome, first: Outcome) -> Money:
        auditor, run = self._auditor.of(strategy, f"scenario {outcome.name}"), (strategy, outcome.name)
        auditor = admitting(auditor, self._result, strategy=strategy, scenario=outcome.name)
        money: Any = Counter()
        nets = {}
        for building, load_kw, pv_kw in zip(
            buildings_in(self.scenario, outcome), outcome.load_kw, outcome.pv_kw, strict=True
        ):
            own = auditor.of(f"building {building.id}")
            nets[building.id], costs = self._building(own, (*run, building.id), building, load_kw, pv_kw)
            money.update(costs)
            if not is_first_release(self._result):
                price, horizon = outcome.day_ahead_price + self._upkeep["charger"], self.scenario.horizon
                money["owed_cost"] += sum(
                    owed_cost(visit, self._held_kwh.get((*run, building.id, name), np.nan), price, horizon)
                    for name, visit in staying(building.evs, horizon).items()
                )
        total_kw, bids_kw = np.sum(list(nets.values()), axis=0), []
        for bidder, net_kw in (nets if strategy == "separate_bids" else {"all": total_kw}).items():
            rows = self.settlement.in_every_step((*run, bidder), auditor)
            if strategy != "perfect_foresight":
                common_kw = self.settlement.in_every_step((strategy, first.name, bidder), auditor)["bid_kw"]
                auditor.equal(rows["bid_kw"], common_kw, "bid_kw is off the bid that all scenarios share", "kW")
            money.update(self._settle(auditor, rows, net_kw, outcome))
            bids_kw.append(rows["bid_kw"])
        check_limits(total_kw, self._grid, auditor.of("grid"))
        check_limits(-np.sum(bids_kw, axis=0), self._grid, auditor.of("the day-ahead purchase"))
        money["profit"] = sum(
            value if key in _INCOMES else -value for key, value in money.items() if key not in _AMOUNTS
        )
        for key, value in money.items():
            auditor.equal(self._profits.get(run, {}).get(key, np.nan), value, f"{key} is off")
        return dict(money)

    def _settle(self, auditor: Auditor, rows: Columns, net_kw: Array, outcome: Outcome) -> Money:
        bid_kw, width = rows["bid_kw"], self.scenario.bid_steps
        auditor.equal(rows["delivered_kw"], -net_kw, "delivered_kw is off", "kW")
        auditor.equal(bid_kw, np.repeat(bid_kw[::width], width), "the bid changes within its period", "kW")
        for key in _PRICES:
            auditor.equal(rows[key], getattr(outcome, key), f"{key} is off")
        return {
            "bid_kwh": self.dt * float(bid_kw.sum()),
            "mismatch_kwh": self.dt * float(np.abs(net_kw + bid_kw).sum()),
            "day_ahead_income": self.dt * float(outcome.day_ahead_price @ bid_kw),
            "real_time_income": self.dt * float(outcome.real_time_price @ (-net_kw - bid_kw)),
            "penalty": self.dt * float(self._penalty @ np.abs(net_kw + bid_kw)),
        }

    def _building(
        self, auditor: Auditor, owner: tuple[str, ...], building: Building, load_kw: Array, pv_kw: Array
    ) -> tuple[Array, Money]:
        flows = self._flows.in_every_step(owner, auditor)
        check_load_and_pv(building, flows, load_kw, pv_kw, auditor)
        auditor.equal(flows["curtailed_kw"], pv_kw - flows["pv_kw"], "curtailed_kw is off", "kW")
        devices = audit_devices(building, load_kw, self._devices, owner, auditor)
        shed_kw, shedding_cost = self._shedding(auditor, flows, np.maximum(load_kw, 0.0))
        dropped_kw = shed_kw + sum(each.discharge_kw for each in devices if each.account == "shedding")
        auditor.at_most(dropped_kw, np.maximum(load_kw, 0.0), "sheds more than its load", "kW")
        net_kw = load_kw - shed_kw - flows["pv_kw"] + sum(each.charge_kw - each.discharge_kw for each in devices)
        auditor.equal(flows["net_kw"], net_kw, "net_kw is off", "kW")
        check_limits(net_kw, building.connection, auditor.of("connection"))
        pv_cost = self._upkeep["pv"] @ np.maximum(flows["pv_kw"], 0.0) + self._curtailment @ flows["curtailed_kw"]
        money = dict.fromkeys(("battery_cost", "ev_cost", "generation_cost"), 0.0)
        money |= {"pv_cost": self.dt * float(pv_cost), "shedding_cost": shedding_cost}
        money |= {"curtailed_kwh": self.dt * flows["curtailed_kw"].sum(), "shed_kwh": self.dt * np.sum(dropped_kw)}
        for each in devices:
            line, upkeep = self._line_and_upkeep(each)
            money[line] += sum(each.costs) + self.dt * upkeep
        return net_kw, money

    def _shedding(self, auditor: Auditor, flows: Columns, load_kw: Array) -> tuple[Array, float]:
        total_kw, cost = np.zeros_like(load_kw), 0.0
        for kind in ("voluntary", "involuntary"):
            offer, shed_kw = getattr(self.scenario, f"{kind}_shedding"), flows[f"{kind}_shed_kw"]
            auditor.between(shed_kw, 0.0, offer.share * load_kw if offer else 0.0, f"{kind}_shed_kw", "kW")
            total_kw += shed_kw
            cost += self.dt * float(self._price(offer.cost) @ shed_kw) if offer else 0.0
        return total_kw, cost

    def _line_and_upkeep(self, audited: AuditedDevice) -> tuple[str, float]:
        device, charge_kw, discharge_kw = audited.device, audited.charge_kw, audited.discharge_kw
        if device.is_vehicle:
            return "ev_cost", float(self._upkeep["charger"] @ (charge_kw + discharge_kw))
        if audited.account != "wear":
            return "shedding_cost" if audited.account == "shedding" else "generation_cost", 0.0
        if isinstance(device, Pack):
            charge_kw, discharge_kw = charge_kw * device.charge_efficiency, discharge_kw / device.discharge_efficiency
        per_kwh = self._upkeep["battery"] + self._upkeep["battery_degradation"]
        return "battery_cost", float(per_kwh @ (charge_kw + discharge_kw))
