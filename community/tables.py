"""The result tables of some members, made where those members are held."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from commonwatt.community.horizon import Horizon
from commonwatt.community.member import Member, Schedule
from commonwatt.community.parameters import Parameters
from commonwatt.community.settlement.bills import DEVICE_LINES
from commonwatt.community.settlement.peaks import peak_charges, peaks_table
from commonwatt.community.settlement.pricing import Pricing, peak_share
from commonwatt.community.spec import Array
from commonwatt.community.store_columns import StoreColumns


class _Powers:
    """A plan's powers by step. `store` and `step` say whose and when each entry is."""

    def __init__(self, members: Sequence[Member], schedules: Sequence[Schedule]) -> None:
        self.columns = columns = StoreColumns(members)
        self.stores, self.owner, self.store = columns.stores, columns.owner, columns.store
        self.first = columns.each("first", np.int64)
        self.step = np.arange(len(self.store)) + (self.first - columns.starts).repeat(columns.lengths)
        self.charge_kw = _join([each.charge_kw for each in schedules])
        self.discharge_kw = _join([each.discharge_kw for each in schedules])
        # Each store's discharge, added over its steps.
        self.discharged_kw = self.by_store(self.discharge_kw)
        self._accounts = columns.each("account", object)

    def energy_kwh(self, dt: float) -> Array:
        energy_kwh = self.columns.energy_kwh(self.charge_kw, self.discharge_kw, dt)
        energy_kwh[~self.columns.each("holds_energy", bool)[self.store]] = np.nan
        return energy_kwh

    def on(self, account: str) -> Any:
        return self._accounts == account

    def by_store(self, values: Array) -> Array:
        return np.bincount(self.store, values, len(self.stores)).astype(np.float64)

    def drawn_kw(self, shape: tuple[int, ...], account: str | None = None) -> Array:
        """By member and step, the net power of all its stores or of those on one account."""
        own = slice(None) if account is None else np.flatnonzero(self.on(account).repeat(self.columns.lengths))
        cells = self.owner[self.store[own]] * shape[1] + self.step[own]
        drawn_kw = np.bincount(cells, self.charge_kw[own] - self.discharge_kw[own], shape[0] * shape[1])
        return drawn_kw.reshape(shape).astype(np.float64, copy=False)

    def wear(self, dt: float) -> Array:
        return np.asarray(dt * self.discharged_kw * self.columns.each("wear_cost"))

    def costs(self, dt: float) -> Array:
        """Three rows with a column per store: its fixed cost, and those of charging and of discharging.

        They are those of its own account, so they leave out `wear`.
        """
        charging = self.by_store(self.charge_kw * self.columns.by_step("charge_cost"))
        discharging = self.by_store(self.discharge_kw * self.columns.by_step("discharge_cost"))
        return np.array([self.columns.each("fixed_cost"), dt * charging, dt * discharging - self.wear(dt)])


def member_tables(
    params: Parameters,
    pricing: Pricing,
    members: Sequence[Member],
    schedules: Sequence[Schedule],
    cost_alone: Array,
    alone_net_kw: Array | None = None,
) -> dict[str, pd.DataFrame]:
    """The "flows", "devices" and "drivers" to store, and the "accounts" that `settle_accounts` turns into bills.

    Members with a peak charge of their own also get "peaks". `cost_alone` holds neither the feeder's peak charge nor
    the price of emissions. A member's share of those that the stand-alone plans would cause is
    added, from `alone_net_kw` (a row per member); without those plans, its share under this plan is.
    """
    horizon, dt = params.horizon, params.horizon.dt
    powers, ids = _Powers(members, schedules), _text([member.id for member in members])
    load_kw, pv_kw = np.array([m.load_kw for m in members]), np.array([m.pv_kw for m in members])
    net_kw = load_kw - pv_kw + powers.drawn_kw(load_kw.shape)
    curtailed_kw, drawn_by_generators_kw = (powers.drawn_kw(net_kw.shape, own) for own in ("curtailment", "generation"))
    tariff = pricing.totals.tariffs.rows(members)
    meter_kw = pricing.meter_kw(tariff, net_kw)
    lines, costs = pricing.meter_lines(tariff, meter_kw), powers.costs(dt)
    shares_alone = lines["peak"] + lines["co2"]
    if pricing.alone_peak_rate is not None and alone_net_kw is not None:
        co2_rate = 0.0 if pricing.alone_co2_rate is None else pricing.co2_price * pricing.alone_co2_rate
        shares_alone = peak_share(pricing.alone_peak_rate + co2_rate, alone_net_kw)
    peaks = peaks_table(members, net_kw, horizon)
    connection = {
        "own_peak": np.zeros(len(members)) if peaks is None else peak_charges(peaks, ids),
        "standing_charge": np.array([member.standing_charge(dt) for member in members]),
    }
    # A negative load is generation behind a net meter.
    produced_kw = np.maximum(pv_kw - curtailed_kw, 0.0) + np.maximum(-load_kw, 0.0) - drawn_by_generators_kw
    retail = pricing.totals.tariffs
    retail_price = np.where(net_kw > 0, retail.import_price[tariff], retail.export_price[tariff])
    retail_cost = dt * (retail_price * net_kw).sum(axis=1) + sum(connection.values())
    accounts = {
        "building": ids,
        "cost_alone": cost_alone + shares_alone,
        **lines,
        **{
            line: np.bincount(powers.owner, costs.sum(axis=0) * powers.on(line), len(members)).astype(np.float64)
            for line in DEVICE_LINES
        },
        **connection,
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
    energy_kwh = powers.energy_kwh(dt)
    return {
        "flows": pd.DataFrame(flows, copy=False),
        "devices": _devices(horizon, ids, powers, energy_kwh),
        "drivers": _drivers(horizon, ids, powers, energy_kwh, costs),
        "accounts": pd.DataFrame(accounts),
        **({} if peaks is None else {"peaks": peaks}),
    }


def _devices(horizon: Horizon, ids: Any, powers: _Powers, energy_kwh: Array) -> pd.DataFrame:
    stores = powers.stores
    listed = np.array([store.present is None for store in stores], bool).repeat(powers.columns.lengths)
    listed[~listed] = _join([store.present for store in stores if store.present is not None])
    listed &= ~powers.on("curtailment").repeat(powers.columns.lengths)
    temperature_c = np.full(len(energy_kwh), np.nan)
    for own, start in zip(stores, powers.columns.starts.tolist(), strict=True):
        if own.heat is not None and own.heat.kwh_per_k:
            steps = slice(start, start + own.steps)
            temperature_c[steps] = own.heat.temperature_c(energy_kwh[steps])
            energy_kwh[steps] = abs(own.heat.kwh_per_k) * temperature_c[steps]
    shown = slice(None) if listed.all() else listed
    store = powers.store[shown]
    columns = {
        "time": horizon.times[powers.step[shown]],
        "building": ids.take(powers.owner[store]),
        "device": _text([s.device for s in stores]).take(store),
        "charge_kw": powers.charge_kw[shown],
        "discharge_kw": powers.discharge_kw[shown],
        "energy_kwh": energy_kwh[shown] + 0.0,
        "kind": _text([s.kind for s in stores]).take(store),
        "temperature_c": temperature_c[shown],
    }
    return pd.DataFrame(columns, copy=False)


def _drivers(horizon: Horizon, ids: Any, powers: _Powers, energy_kwh: Array, costs: Array) -> pd.DataFrame:
    """A statement per EV visit. The driver pays what the building earns."""
    chosen = np.flatnonzero(powers.on("parking"))
    visits = [powers.stores[index] for index in chosen.tolist()]
    last = np.searchsorted(powers.store, chosen, side="right") - 1
    stay, charging, discharging = 0.0 - costs[:, chosen]
    stays = [visit.visit or (visit.first, visit.first + visit.steps, 0.0) for visit in visits]
    arrivals, departures, min_charge_kw = np.array(stays, np.float64).reshape(-1, 3).T
    columns = {
        "building": ids.take(powers.owner[chosen]),
        "device": _text([visit.device for visit in visits]),
        "first_step": horizon.times[powers.first[chosen]],
        "last_step": horizon.times[powers.step[last]],
        "charged_kwh": horizon.dt * powers.by_store(powers.charge_kw)[chosen],
        "discharged_kwh": horizon.dt * powers.discharged_kw[chosen],
        "delivered_kwh": energy_kwh[last] - powers.columns.each("initial_kwh")[chosen],
        "stay": stay,
        "charging": charging,
        "discharging": discharging,
        "payment": stay + charging + discharging,
        "arrival": _times_at(horizon, arrivals),
        "departure": _times_at(horizon, departures),
        "min_charge_kw": min_charge_kw,
    }
    return pd.DataFrame(columns)


def _times_at(horizon: Horizon, positions: Array) -> pd.DatetimeIndex:
    """To the second, and within the horizon."""
    seconds = (horizon.start_epoch + horizon.step_seconds * positions.clip(0, horizon.steps)).round().astype(np.int64)
    return pd.DatetimeIndex(pd.to_datetime(seconds, unit="s", utc=True).as_unit("us").tz_convert(horizon.timezone))


def _join(parts: Sequence[Any]) -> Array:
    return np.concatenate([np.zeros(0), *parts])


def _text(values: Sequence[str]) -> Any:
    """Arrow strings: compact when repeated, and of one type in every part of a table."""
    return pd.array(values, dtype="str")
