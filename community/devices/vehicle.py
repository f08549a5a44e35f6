"""A member's own electric vehicle, with its trips."""

from dataclasses import replace
from itertools import pairwise
from typing import Self

import numpy as np
from pydantic import model_validator

from commonwatt.community.audit.dispatch import Dispatch, Trajectory, share_of_steps
from commonwatt.community.audit.findings import Auditor
from commonwatt.community.devices.base import Site, require_order, span_on
from commonwatt.community.devices.pack import Pack
from commonwatt.community.errors import InputError
from commonwatt.community.horizon import Horizon, Moment, overlap, steps_per_day
from commonwatt.community.spec import NonNegative, Share, Spec
from commonwatt.community.store import Store


class Trip(Spec):
    """Away from `departure` until `arrival`, using `energy_kwh`; it leaves with at least `departure_soc`."""

    departure: Moment
    arrival: Moment
    energy_kwh: NonNegative
    departure_soc: Share = 0.0

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        require_order("departure", self.departure, "arrival", self.arrival)
        return self


class Vehicle(Pack):
    """A member's own EV, plugged in whenever it is not on a trip. It pays no parking tariff."""

    is_vehicle = True

    discharge_kw: NonNegative = 0.0
    min_charge_kw: NonNegative = 0.0
    trips: tuple[Trip, ...] = ()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._require_at_most("min_charge_kw", "charge_kw", "lower it")
        if any(trip.departure_soc > self.max_soc for trip in self.trips):
            raise ValueError(f"a trip's departure_soc is above max_soc {self.max_soc:g}; lower it")
        return self

    def store(self, site: Site) -> Store:
        horizon, steps = site.horizon, site.horizon.steps
        spans = [span_on(horizon, "departure", trip.departure, "arrival", trip.arrival) for trip in self.trips]
        for (_, back), (leave, _) in pairwise(sorted(spans)):
            if leave < back:
                raise InputError(f"two trips overlap at {horizon.time_at(leave):%Y-%m-%d %H:%M}; move one")
        away = [overlap(leave, back, 0, steps) for leave, back in spans]
        plugged = np.maximum(1 - np.sum([np.zeros(steps), *away], axis=0), 0.0)
        store = self._store(site, "vehicle", self.charge_kw * plugged, self.discharge_kw * plugged)
        drain_kwh = np.zeros(steps)
        floor_kwh = min(self.min_soc, self.initial_soc) * self.capacity_kwh
        for trip, (leave, back), gone in zip(self.trips, spans, away, strict=True):
            if leave == steps:
                needed_kwh = max(trip.departure_soc * self.capacity_kwh, floor_kwh + trip.energy_kwh)
                store.low_kwh[-1] = max(store.low_kwh[-1], needed_kwh)
            if not gone.any():
                continue
            # Whole steps away take the energy, so that charging in a part step cannot hide behind it.
            driving = (gone == 1) * 1.0 if (gone == 1).any() else gone
            drain_kwh += trip.energy_kwh * gone.sum() / (back - leave) * driving / driving.sum()
            if back > steps:
                store.low_kwh[-1] = floor_kwh + trip.energy_kwh * (back - steps) / (back - leave)
            if (before := int(driving.astype(bool).argmax()) - 1) >= 0:
                store.low_kwh[before] = max(store.low_kwh[before], trip.departure_soc * self.capacity_kwh)
        return replace(
            store,
            drain_kwh=drain_kwh,
            high_kwh=np.maximum(self.max_soc * self.capacity_kwh, store.initial_kwh - np.cumsum(drain_kwh)),
            ends_by_default=store.ends_by_default and not any(leave <= steps < back for leave, back in spans),
            min_charge_share=self.min_charge_kw / self.charge_kw if self.charge_kw else 0.0,
            is_vehicle=True,
            present=plugged > 0,
        )

    def _days_beyond(self, horizon: Horizon) -> float:
        leaves_in = (horizon.position(trip.departure) - horizon.steps for trip in self.trips)
        return float(any(0 < steps <= steps_per_day(horizon) for steps in leaves_in))

    def _later_store(self, site: Site) -> Store:
        return self.model_copy(update={"final_soc": 0.0}).store(site)

    def audit(self, dispatch: Dispatch, auditor: Auditor) -> Trajectory:
        horizon = auditor.horizon
        home, driven_kwh = np.ones(horizon.steps), np.zeros(horizon.steps)
        floor_kwh = self._audited_floor_kwh(horizon.steps)
        for trip in self.trips:
            away = share_of_steps(horizon, trip.departure, trip.arrival)
            if horizon.position(trip.departure) == horizon.steps:
                after_trip_kwh = min(self.min_soc, self.initial_soc) * self.capacity_kwh
                floor_kwh[-1] = max(
                    floor_kwh[-1], after_trip_kwh + trip.energy_kwh, trip.departure_soc * self.capacity_kwh
                )
            if not away.any():
                continue
            home -= away
            per_step_kwh = trip.energy_kwh / (horizon.position(trip.arrival) - horizon.position(trip.departure))
            # The energy is taken in the whole steps away, if there are any.
            weights = np.floor(away) if away.max() == 1 else away
            driven_kwh += per_step_kwh * away.sum() * weights / weights.sum()
            if (steps_beyond := horizon.position(trip.arrival) - horizon.steps) > 0:
                reserve_kwh = min(self.min_soc, self.initial_soc) * self.capacity_kwh
                floor_kwh[-1] = reserve_kwh + per_step_kwh * steps_beyond
            if (leaving := np.flatnonzero(weights)[0]) > 0:
                floor_kwh[leaving - 1] = max(floor_kwh[leaving - 1], trip.departure_soc * self.capacity_kwh)
        home = np.maximum(home, 0.0)
        dispatch.check_powers(auditor, self.charge_kw * home, self.discharge_kw * home)
        dispatch.check_charger_minimum(auditor, self.min_charge_kw * home)
        return replace(
            self._audit_energy(dispatch, auditor, floor_kwh, driven_kwh, self.charge_kw * home), present=home > 0
        )
