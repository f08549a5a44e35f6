"""A member's final bill for a period: from its meter, and from masked sums over those that it shared with."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from commonwatt.community.building import Building
from commonwatt.community.errors import SolverError
from commonwatt.community.horizon import Horizon
from commonwatt.community.matching import TariffGroups
from commonwatt.community.result import Result
from commonwatt.community.series import Series, resolve
from commonwatt.community.settlement import Pricing
from commonwatt.community.spec import Array
from commonwatt.io.actuals import read_actuals
from commonwatt.io.reader.sources import FileSeries
from commonwatt.local_solvers.dispatch import Sums
from commonwatt.local_solvers.requests import Loads
from commonwatt.pilot.member.billing import (
    OwnResult,
    Tables,
    metered_tables,
    own_result,
    own_tariff,
    tariffs_in,
    tariffs_table,
    unpacked,
)
from commonwatt.pilot.member.home import Evidence, Pending
from commonwatt.pilot.member.link import printable
from commonwatt.pilot.member.participant import masks_for, own_ending
from commonwatt.pilot.member.party import Party
from commonwatt.pilot.member.site import with_forecasts_of
from commonwatt.pilot.protocol.accounts import Savings, own_pricing, require_rule
from commonwatt.pilot.protocol.messages import Billing, Ending, Numbers, PublicParameters, Rates, RateSheet, Reading
from commonwatt.pilot.protocol.wire import Wire

# Gives a period's metered net load, with any warnings.
ReadMeter = Callable[[], tuple[Array, list[str]]]


def net_load_kw(meter: Path | None, building: Building, plan: Result, period: Horizon) -> Array:
    """From the `meter` file. Without one, from the building's own load and PV files, with its devices as planned."""
    if meter is not None:
        return np.asarray(read_actuals(meter, [building.id], period)[0])

    def measured(series: Series, key: str) -> Array:
        return resolve(
            series.model_copy(update={"forecast": None}) if isinstance(series, FileSeries) else series,
            period,
            "power",
            key,
        )

    flows, pv_kw = plan.flows, measured(building.pv, "pv")
    planned_pv_kw = flows["pv_kw"].to_numpy()
    if building.pv_curtailable or building.inverter_limit_kw:
        is_curtailed = planned_pv_kw < resolve(with_forecasts_of(building, plan).pv, period, "power", "pv") - 1e-9
        pv_kw = np.where(is_curtailed, np.minimum(pv_kw, planned_pv_kw), pv_kw)
    devices_kw = (flows["net_kw"] - flows["load_kw"]).to_numpy() + planned_pv_kw
    if building.inverter_limit_kw:
        rows = plan.devices[plan.devices["device"].isin([battery.id for battery in building.batteries])]
        stored_kw = (rows["charge_kw"] - rows["discharge_kw"]).groupby(rows["time"]).sum()
        pv_kw = np.minimum(
            pv_kw, building.inverter_limit_kw + stored_kw.reindex(period.times, fill_value=0.0).to_numpy()
        )
    return np.asarray(measured(building.load, "load") - pv_kw + devices_kw)


def billed_alone(
    public: PublicParameters,
    plan: Result,
    evidence: Evidence,
    read_meter: ReadMeter,
    tariff: TariffGroups | None = None,
) -> OwnResult:
    """At retail prices: the plan's own, or else the `tariff` that has become known since."""
    params, (net_kw, notes) = public.parameters(), read_meter()
    kept = ("flows", "devices", "drivers", "tariffs", "peaks")
    tables = {name: plan.tables[name] for name in kept if name in plan.tables} | {"accounts": plan.bills}
    if tariff is not None:
        tables |= {"tariffs": tariffs_table(params.horizon, tariff), "accounts": plan.bills.assign(tariff=0)}
    tables = metered_tables(tables, own_pricing(params, own_tariff(tables), None), net_kw)
    own = own_result(public, tables, _about(plan.summary, notes), evidence, None)
    own.result.summary["cost_alone"] = own.result.cost
    bills = own.result.bills.assign(cost_alone=own.result.cost, saving=0.0)
    return replace(own, result=Result(own.result.summary, {**own.result.tables, "bills": bills}))


def _about(planned: dict[str, object], notes: list[str]) -> dict[str, object]:
    return {"actuals": True, "planned_cost": planned["cost"], "warnings": notes}


class SharedBilling:
    """Each part is on disk before it is sent, so that no mask ever covers two different values."""

    def __init__(self, party: Party, pending: Pending, planned: Ending) -> None:
        assert pending.draft is not None
        self._party, self._pending, self._planned, self._tables = party, pending, planned, unpacked(pending.draft)
        self._public = pending.invitation.params
        self._params, self._tariffs = self._public.parameters(), tariffs_in(self._tables["tariffs"])
        self._wire, self._masks = Wire(self._params.horizon, len(self._tariffs)), masks_for(party.member, pending)

    def advance(self, read_meter: ReadMeter) -> OwnResult | None:
        """Sends what the member has. None while the bill waits for others."""
        if self._pending.metered_kw is None:
            net_kw, notes = read_meter()
            self._keep(metered_kw=Numbers.of(net_kw), metering_notes=tuple(notes))
        try:
            billing = self._send()
            if billing.sheet is not None and self._pending.sheet is None:
                self._take(billing.sheet)
                billing = self._send()
            if billing.ending is None:
                return None
            ending = own_ending(self._party.member, self._pending, billing.ending, metered=True)
            return self._final(ending, self._pending.evidence.model_copy(update={"ending": billing.ending}))
        except ValueError as error:
            raise SolverError(f"{self._party.member} refuses the metered bill: {printable(str(error))}") from None

    def _keep(self, **changes: object) -> None:
        self._pending = self._party.home.keep(self._pending.model_copy(update=changes))

    @property
    def _net_kw(self) -> Array:
        assert self._pending.metered_kw is not None
        return self._pending.metered_kw.array(self._params.horizon.steps)

    def _send(self) -> Billing:
        run, sheet = self._pending.invitation.run, self._pending.sheet
        row = self._tables["accounts"]["tariff"].to_numpy(np.int64)
        loads = self._sealed(Loads(*self._tariffs.add_up(row, self._net_kw[None])), "metered_loads", Reading.label(run))
        savings = None
        if sheet is not None:
            own = Savings.of(self._metered(sheet.own)["accounts"])
            savings = self._sealed(own, "metered_savings", Reading.label(run, sheet))
        reply = self._party.link.send("meter", Reading(run=run, loads=loads, savings=savings).encoded(), patient=False)
        return Billing.model_validate_json(reply)

    def _sealed(self, sums: Sums, turn: str, label: bytes) -> bytes:
        if self._party.witness is not None:
            self._party.witness(self._params.horizon.start_epoch, turn, sums, ())
        return self._masks.seal(self._wire.flattened(sums), label)

    def _take(self, sheet: RateSheet) -> None:
        if not sheet.is_for(len(self._tariffs)) or not self._params.no_one_worse_off:
            raise ValueError("its savings are asked for at other rates than the pool's, or with no need")
        self._pricing(sheet.own)
        self._keep(sheet=sheet)

    def _pricing(self, rates: Rates | None) -> Pricing:
        pricing = own_pricing(self._params, own_tariff(self._tables), rates)
        require_rule(self._params, self._tariffs, pricing)
        return pricing

    def _metered(self, rates: Rates | None) -> Tables:
        return metered_tables(self._tables, self._pricing(rates), self._net_kw)

    def _final(self, ending: Ending, evidence: Evidence) -> OwnResult:
        planned, notes = self._party.shared(self._pending, self._planned), list(self._pending.metering_notes)
        if ending.rates is None:
            planned.result.summary["warnings"] = [f"the planned bill stands: {printable(ending.note or '')}"]
            return planned
        return own_result(
            self._public, self._metered(ending.rates), _about(planned.result.summary, notes), evidence, ending
        )
