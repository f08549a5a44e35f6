"""The one description of a car's stay at a charger, in every market."""

from dataclasses import replace
from typing import Self

import numpy as np
from pydantic import model_validator

from commonwatt.community.audit.dispatch import Dispatch, Trajectory
from commonwatt.community.audit.findings import Auditor
from commonwatt.community.devices.base import Device, Site
from commonwatt.community.devices.visit import EV
from commonwatt.community.horizon import Horizon, Moment, steps_per_day
from commonwatt.community.spec import Efficiency, NonNegative, Positive, Share, Spec
from commonwatt.community.store import Store
from commonwatt.markets.car_audit import audit_battery


class CarSettings(Spec):
    """What a market may set for every car, and a car for itself."""

    charge_kw: Positive | None = None
    discharge_kw: NonNegative | None = None
    charge_efficiency: Efficiency | None = None
    discharge_efficiency: Efficiency | None = None
    min_soc: Share | None = None
    max_soc: Share | None = None
    target_soc: Share | None = None
    wear_cost: NonNegative | None = None


class Car(CarSettings, Device):
    """A community's visit that asks for `energy_kwh`, or else has a battery that must leave at `target_soc` or above.

    A battery comes at `initial_soc`, also called `arrival_soc`, or at `start_soc` less `distance_km` over `range_km`.
    """

    is_vehicle = True

    arrival: Moment
    departure: Moment
    energy_kwh: NonNegative | None = None
    delivered_kwh: NonNegative | None = None
    capacity_kwh: Positive | None = None
    initial_soc: Share | None = None
    arrival_soc: Share | None = None
    start_soc: Share | None = None
    distance_km: NonNegative | None = None
    range_km: Positive | None = None

    @model_validator(mode="after")
    def _one_request(self) -> Self:
        starts = [soc for soc in (self.initial_soc, self.arrival_soc, self.start_soc) if soc is not None]
        commute = {value is None for value in (self.start_soc, self.distance_km, self.range_km)}
        if self.energy_kwh is not None and not (self.capacity_kwh or starts or self.target_soc):
            return self
        if self.energy_kwh is not None or self.capacity_kwh is None:
            raise ValueError("give either energy_kwh, or capacity_kwh with the states of charge")
        if len(starts) != 1 or len(commute) > 1:
            raise ValueError("give either initial_soc, or all of start_soc, distance_km and range_km")
        if self.soc < 0:
            raise ValueError(f"{self.distance_km:g} km is more than start_soc leaves of range_km; check all three")
        return self

    @property
    def soc(self) -> float:
        """On arrival."""
        driven = self.distance_km / self.range_km if self.distance_km and self.range_km else 0.0
        return (self.initial_soc or self.arrival_soc or self.start_soc or 0.0) - driven

    @property
    def wanted_soc(self) -> float:
        return self.soc if self.target_soc is None else self.target_soc

    @property
    def requested_kwh(self) -> float:
        """Into the battery. A car that arrives above its target asks for nothing."""
        return self.energy_kwh or (self.capacity_kwh or 0.0) * max(self.wanted_soc - self.soc, 0.0)

    def visit(self) -> EV:
        keys = {key: value for key, value in self if key in EV.model_fields and value is not None}
        keys["energy_kwh"] = self.requested_kwh
        return EV._trusted(keys)

    def store(self, site: Site) -> Store | None:
        store, horizon, capacity_kwh = self.visit().store(site), site.horizon, self.capacity_kwh
        if store is None or capacity_kwh is None:
            return store
        initial_kwh = self.soc * capacity_kwh + store.initial_kwh
        low_kwh = np.full(store.steps, min(self.min_soc or 0.0, self.soc) * capacity_kwh)
        later_kwh = most_kwh(self.visit(), horizon, since=horizon.steps)
        low_kwh[-1] = max(low_kwh[-1], self.wanted_soc * capacity_kwh - later_kwh)
        high_kwh = np.full(
            store.steps, max((1.0 if self.max_soc is None else self.max_soc) * capacity_kwh, initial_kwh)
        )
        # With `present`, the rule for the horizon's end keeps a store's own floor.
        return replace(store, initial_kwh=initial_kwh, low_kwh=low_kwh, high_kwh=high_kwh, present=store.charge_kw > 0)

    def _days_beyond(self, horizon: Horizon) -> float:
        return max(horizon.position(self.departure) - horizon.steps, 0.0) / steps_per_day(horizon)

    def audit(self, dispatch: Dispatch, auditor: Auditor) -> Trajectory:
        if self.capacity_kwh is None:
            return self.visit().audit(dispatch, auditor)
        levels = self.min_soc or 0.0, self.soc, self.wanted_soc, 1.0 if self.max_soc is None else self.max_soc
        return audit_battery(self.visit(), self.capacity_kwh * np.array(levels), dispatch, auditor)


def most_kwh(visit: EV, horizon: Horizon, since: float = -np.inf) -> float:
    """What full power puts into the battery from a position on."""
    steps = horizon.position(visit.departure) - max(horizon.position(visit.arrival), since)
    return max(steps, 0.0) * horizon.dt * visit.charge_kw * visit.charge_efficiency
