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
from commonwatt.community.horizon import MOST_DAYS_BEYOND, Horizon, Moment, overlap, steps_per_day
from commonwatt.community.series import resolve
from commonwatt.community.spec import NonNegative, Share, Spec
from commonwatt.community.store import Store


class Trip(Spec):
    """One absence of a `Vehicle`.

    Attributes:
        departure: When the car leaves.
        arrival: When it is back.
        energy_kwh: What the trip takes from its battery.
        departure_soc: The least state of charge on leaving, as a share of the capacity.
    """

    departure: Moment
    arrival: Moment
    energy_kwh: NonNegative
    departure_soc: Share = 0.0

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        require_order("departure", self.departure, "arrival", self.arrival)
        return self


class Vehicle(Pack):
    """A member's own EV, plugged in whenever it is not on a trip. It pays no parking tariff.

    Attributes:
        id: Its name within the building.
        capacity_kwh: The energy that its battery holds.
        charge_kw: The most power that it draws.
        discharge_kw: The most power that it delivers. Above 0 for a two-way charger.
        charge_efficiency: The share of the drawn energy that is stored, such as 0.95.
        discharge_efficiency: The share of the released energy that is delivered.
        min_soc: The lowest state of charge, as a share of the capacity. It may be a series.
        max_soc: The highest state of charge.
        initial_soc: The state of charge at the start.
        final_soc: The least state of charge at the end. The default is `initial_soc`, moved into the band.
        wear_cost: Currency per kWh discharged.
        self_discharge_per_hour: The share of the stored energy that it loses in an hour.
        min_charge_kw: The charger is off, or draws at least this.
        trips: When it is away. They may not overlap.
    """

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
        min_soc = self._min_soc_on(horizon)[-1]
        reserve_kwh = min_soc * self.capacity_kwh
        # A car that starts below its band must have a trip's energy. The reserve on top is what it returns to.
        floors = (
            [(store.low_kwh, reserve_kwh)]
            if store.band_kwh is None
            else [(store.low_kwh, 0.0), (store.band_kwh, reserve_kwh)]
        )
        for trip, (leave, back), gone in zip(self.trips, spans, away, strict=True):
            if leave > steps or back <= 0:
                continue
            # Whole steps away take the energy, so that charging in a part step cannot hide behind it.
            driving = (gone == 1) * 1.0 if (gone == 1).any() else gone
            before = int(driving.astype(bool).argmax()) - 1 if gone.any() else steps - 1
            if gone.any():
                drain_kwh += trip.energy_kwh * gone.sum() / (back - leave) * driving / driving.sum()
            for low_kwh, spare_kwh in floors:
                if back > steps:
                    otherwise_kwh = min(min_soc, self.initial_soc) * self.capacity_kwh if gone.any() else low_kwh[-1]
                    low_kwh[-1] = max(otherwise_kwh, spare_kwh + trip.energy_kwh * (back - steps) / (back - leave))
                if before >= 0:
                    low_kwh[before] = max(low_kwh[before], trip.departure_soc * self.capacity_kwh)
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
        leaves_in = ((horizon.position(trip.departure) - horizon.steps) / steps_per_day(horizon) for trip in self.trips)
        return min((days for days in leaves_in if 0 < days <= MOST_DAYS_BEYOND), default=0.0)

    def _later_store(self, site: Site) -> Store:
        return self._trusted_copy({"final_soc": 0.0}).store(site)

    def _after(self, horizon: Horizon) -> Self:
        """A series may stop with the horizon, and its targets do not recur. So only its lowest value stays."""
        return self._trusted_copy({"min_soc": float(self._min_soc_on(horizon).min())})

    def audit(self, dispatch: Dispatch, auditor: Auditor) -> Trajectory:
        horizon = auditor.horizon
        home, driven_kwh = np.ones(horizon.steps), np.zeros(horizon.steps)
        floor_kwh, to_drive_kwh = self._audited_floor_kwh(horizon), 0.0
        min_soc = resolve(self.min_soc, horizon, "plain", "min_soc")
        after_trip_kwh = min_soc[-1] * self.capacity_kwh if self.initial_soc >= min_soc[0] else 0.0
        for trip in self.trips:
            away = share_of_steps(horizon, trip.departure, trip.arrival)
            if horizon.position(trip.departure) == horizon.steps:
                to_drive_kwh = trip.energy_kwh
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
                to_drive_kwh = per_step_kwh * steps_beyond
                floor_kwh[-1] = max(
                    after_trip_kwh + to_drive_kwh, min(min_soc[-1], self.initial_soc) * self.capacity_kwh
                )
            if (leaving := np.flatnonzero(weights)[0]) > 0:
                floor_kwh[leaving - 1] = max(floor_kwh[leaving - 1], trip.departure_soc * self.capacity_kwh)
        home = np.maximum(home, 0.0)
        dispatch.check_powers(auditor, self.charge_kw * home, self.discharge_kw * home)
        dispatch.check_charger_minimum(auditor, self.min_charge_kw * home)
        trajectory = self._audit_energy(dispatch, auditor, floor_kwh, driven_kwh, self.charge_kw * home, to_drive_kwh)
        return replace(trajectory, present=home > 0)
