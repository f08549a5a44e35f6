"""The result tables of some members, made where those members are held."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from commonwatt.community.horizon import Horizon
from commonwatt.community.member import Member, Schedule
from commonwatt.community.parameters import Parameters
from commonwatt.community.settlement.bills import DEVICE_LINES
from commonwatt.community.settlement.pricing import Pricing, peak_share
from commonwatt.community.spec import Array, Frozen, Indices
from commonwatt.community.store import Store


class _Powers(Frozen):
    """Every store's steps laid end to end. `store` and `step` say whose and when each entry is."""

    stores: list[Store]
    owner: Indices
    store: Indices
    step: Indices
    charge_kw: Array
    discharge_kw: Array
    energy_kwh: Array

    @classmethod
    def of(cls, members: Sequence[Member], schedules: Sequence[Schedule], dt: float) -> "_Powers":
        stores = [store for member in members for store in member.stores]
        owner = np.arange(len(members)).repeat([len(member.stores) for member in members])
        lengths = np.array([store.steps for store in stores], np.int64)
        shift = np.array([store.first for store in stores], np.int64) - (lengths.cumsum() - lengths)
        index = np.arange(len(stores)).repeat(lengths)
        energy = [
            store.energy_kwh(charge, discharge, dt) if store.holds_energy else np.full(store.steps, np.nan)
            for member, schedule in zip(members, schedules, strict=True)
            for store, charge, discharge in member.powers(schedule)
        ]
        charge, discharge = _join([s.charge_kw for s in schedules]), _join([s.discharge_kw for s in schedules])
        return cls(stores, owner, index, np.arange(len(index)) + shift[index], charge, discharge, _join(energy))

    def on(self, account: str) -> Any:
        return np.array([store.account == account for store in self.stores], bool)

    def by_store(self, values: Array) -> Array:
        return np.bincount(self.store, values, len(self.stores)).astype(np.float64)

    def by_member_and_step(self, values: Array, shape: tuple[int, ...]) -> Array:
        cells = self.owner[self.store] * shape[1] + self.step
        return np.bincount(cells, values, shape[0] * shape[1]).reshape(shape).astype(np.float64)

    def wear(self, dt: float) -> Array:
        return dt * self.by_store(self.discharge_kw) * [store.wear_cost for store in self.stores]

    def costs(self, dt: float) -> Array:
        """Three rows with a column per store: its fixed cost, and those of charging and of discharging.

        They are those of its own account, so they leave out `wear`.
        """
        charging = self.by_store(self.charge_kw * _join([store.charge_cost for store in self.stores]))
        discharging = self.by_store(self.discharge_kw * _join([store.discharge_cost for store in self.stores]))
        return np.array([[store.fixed_cost for store in self.stores], dt * charging, dt * discharging - self.wear(dt)])


def member_tables(
    params: Parameters,
    pricing: Pricing,
    members: Sequence[Member],
    schedules: Sequence[Schedule],
    cost_alone: Array,
    alone_net_kw: Array | None = None,
) -> dict[str, pd.DataFrame]:
    """The "flows", "devices" and "drivers" to store, and the "accounts" that `settle_accounts` turns into bills.

    `cost_alone` has no peak charge in it. A member's share of the one that the stand-alone plans would cause is
    added, from `alone_net_kw` (a row per member); without those plans, its share under this plan is.
    """
    horizon, dt = params.horizon, params.horizon.dt
    powers, ids = _Powers.of(members, schedules, dt), _text([member.id for member in members])
    load_kw, pv_kw = np.array([m.load_kw for m in members]), np.array([m.pv_kw for m in members])
    flexible_kw = powers.charge_kw - powers.discharge_kw
    net_kw = load_kw - pv_kw + powers.by_member_and_step(flexible_kw, load_kw.shape)
    curtailed_kw, drawn_by_generators_kw = (
        powers.by_member_and_step(flexible_kw * powers.on(account)[powers.store], load_kw.shape)
        for account in ("curtailment", "generation")
    )
    tariff = pricing.totals.tariffs.rows(members)
    meter_kw = pricing.meter_kw(tariff, net_kw)
    lines, costs = pricing.meter_lines(tariff, meter_kw), powers.costs(dt)
    peak_alone = lines["peak"]
    if pricing.alone_peak_rate is not None and alone_net_kw is not None:
        peak_alone = peak_share(pricing.alone_peak_rate, alone_net_kw)
    # A negative load is generation behind a net meter.
    produced_kw = np.maximum(pv_kw - curtailed_kw, 0.0) + np.maximum(-load_kw, 0.0) - drawn_by_generators_kw
    retail = pricing.totals.tariffs
    retail_price = np.where(net_kw > 0, retail.import_price[tariff], retail.export_price[tariff])
    retail_cost = dt * (retail_price * net_kw).sum(axis=1)
    accounts = {
        "building": ids,
        "cost_alone": cost_alone + peak_alone,
        **lines,
        **{
            line: np.bincount(powers.owner, costs.sum(axis=0) * powers.on(line), len(members)).astype(np.float64)
            for line in DEVICE_LINES
        },
        "consumed_kwh": dt * (net_kw + produced_kw).sum(axis=1),
        "generated_kwh": dt * (produced_kw + curtailed_kw).sum(axis=1),
        "generation_kept_kwh": dt * np.maximum(produced_kw - meter_kw["grid_export_kw"], 0.0).sum(axis=1),
        "tariff": tariff,
        "flexibility_cost": retail_cost + np.bincount(powers.owner, costs.sum(axis=0), len(members)) - cost_alone,
    }
    accounts["wear"] = accounts["wear"] + np.bincount(powers.owner, powers.wear(dt), len(members))
    series = {"load_kw": load_kw, "pv_kw": pv_kw - curtailed_kw, "net_kw": net_kw, **meter_kw}
    flows = {
        "time": horizon.times[np.tile(np.arange(horizon.steps), len(members))],
        "building": ids.take(np.arange(len(members)).repeat(horizon.steps)),
        **{name: values.ravel() for name, values in series.items()},
    }
    return {
        "flows": pd.DataFrame(flows, copy=False),
        "devices": _devices(horizon, ids, powers),
        "drivers": _drivers(horizon, ids, powers, costs),
        "accounts": pd.DataFrame(accounts),
    }


def _devices(horizon: Horizon, ids: Any, powers: _Powers) -> pd.DataFrame:
    stores = powers.stores
    present = _join([np.ones(store.steps) if store.present is None else store.present for store in stores]) > 0
    shown = present & ~powers.on("curtailment")[powers.store]
    store = powers.store[shown]
    columns = {
        "time": horizon.times[powers.step[shown]],
        "building": ids.take(powers.owner[store]),
        "device": _text([s.device for s in stores]).take(store),
        "charge_kw": powers.charge_kw[shown],
        "discharge_kw": powers.discharge_kw[shown],
        "energy_kwh": powers.energy_kwh[shown] + 0.0,
        "kind": _text([s.kind for s in stores]).take(store),
    }
    return pd.DataFrame(columns, copy=False)


def _drivers(horizon: Horizon, ids: Any, powers: _Powers, costs: Array) -> pd.DataFrame:
    """A statement per EV visit. The driver pays what the building earns."""
    chosen = np.flatnonzero(powers.on("parking"))
    visits = [powers.stores[index] for index in chosen]
    last = np.searchsorted(powers.store, chosen, side="right") - 1
    stay, charging, discharging = 0.0 - costs[:, chosen]
    columns = {
        "building": ids.take(powers.owner[chosen]),
        "device": _text([visit.device for visit in visits]),
        "first_step": horizon.times[np.array([visit.first for visit in visits], np.int64)],
        "last_step": horizon.times[powers.step[last]],
        "charged_kwh": horizon.dt * powers.by_store(powers.charge_kw)[chosen],
        "discharged_kwh": horizon.dt * powers.by_store(powers.discharge_kw)[chosen],
        "delivered_kwh": powers.energy_kwh[last] - np.array([visit.initial_kwh for visit in visits]),
        "stay": stay,
        "charging": charging,
        "discharging": discharging,
        "payment": stay + charging + discharging,
    }
    return pd.DataFrame(columns)


def _join(parts: Sequence[Any]) -> Array:
    return np.concatenate([np.zeros(0), *parts])


def _text(values: Sequence[str]) -> Any:
    """Arrow strings: compact when repeated, and of one type in every part of a table."""
    return pd.array(values, dtype="str")
