"""An electric vehicle's visit to a charger."""

from math import ceil, floor, inf
from typing import Self

import numpy as np
from pydantic import model_validator

from commonwatt.community.audit.dispatch import Dispatch, Trajectory, share_of_steps
from commonwatt.community.audit.findings import Auditor
from commonwatt.community.devices.base import Device, Site, require_order, span_on
from commonwatt.community.errors import InputError
from commonwatt.community.horizon import Horizon, Moment, after_end, overlap, steps_per_day, while_present
from commonwatt.community.spec import Array, Efficiency, NonNegative, Positive
from commonwatt.community.store import Store, constant, filled

# Logs write a far date for a car that has not left. A month after the horizon has room for any request.
_MOST_DAYS_PRICED = 31
_LEAST_KW = 1e-9


class EV(Device):
    """One visit to a charger. Energy counts from 0 at arrival and ends at exactly `energy_kwh`.

    Attributes:
        id: Its name within the building.
        arrival: When it is plugged in.
        departure: When it leaves.
        energy_kwh: What the car's battery gains, after losses.
        charge_kw: The most power that it draws.
        discharge_kw: The most power that it delivers. Above 0 for a two-way charger.
        charge_efficiency: The share of the drawn energy that is stored, such as 0.95.
        discharge_efficiency: The share of the released energy that is delivered.
        max_discharge_kwh: The most that it gives back during the horizon. The default is no limit.
        headroom_kwh: How far it may be charged past `energy_kwh` on the way.
        min_charge_kw: The charger is off, or draws at least this, except in one step of the stay.
        delivered_kwh: What it had gained when the horizon began. The default is in proportion to the time gone.
        wear_cost: Currency per kWh discharged.
    """

    is_vehicle = True

    arrival: Moment
    departure: Moment
    energy_kwh: NonNegative
    charge_kw: Positive
    discharge_kw: NonNegative = 0.0
    charge_efficiency: Efficiency = 1.0
    discharge_efficiency: Efficiency = 1.0
    max_discharge_kwh: NonNegative | None = None
    headroom_kwh: NonNegative = 0.0
    min_charge_kw: NonNegative = 0.0
    delivered_kwh: NonNegative | None = None
    wear_cost: NonNegative = 0.0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        require_order("arrival", self.arrival, "departure", self.departure)
        self._require_at_most("min_charge_kw", "charge_kw", "lower it")
        if self.charge_kw < _LEAST_KW or 0 < self.discharge_kw < _LEAST_KW:
            raise ValueError(f"a charger's power is below {_LEAST_KW:g} kW; give its rating in kW")
        return self

    def store(self, site: Site) -> Store | None:
        horizon = site.horizon
        arrival, departure = span_on(horizon, "arrival", self.arrival, "departure", self.departure)
        first, last = max(floor(arrival), 0), min(ceil(departure), horizon.steps)
        if last <= first:
            return None
        steps, initial_kwh = last - first, self._delivered_before(site, arrival, departure)
        low_kwh, high_kwh = np.zeros(steps), filled(steps, self.energy_kwh + self.headroom_kwh)
        low_kwh[-1] = high_kwh[-1] = self.energy_kwh
        if departure > horizon.steps:
            low_kwh[-1] = self._due_at_horizon_end(site, arrival, departure, initial_kwh)
        if finished := initial_kwh > self.energy_kwh:
            high_kwh[:] = initial_kwh
        charge_kw = while_present(self.charge_kw, arrival, departure, first, last)
        if finished or not self.discharge_kw:
            discharge_kw = constant(steps, 0.0)
        elif self.discharge_kw == self.charge_kw:
            discharge_kw = charge_kw
        else:
            discharge_kw = while_present(self.discharge_kw, arrival, departure, first, last)
        charge_cost, discharge_cost, fixed_cost = constant(steps, 0.0), constant(steps, self.wear_cost), 0.0
        if (rates := site.parking) is not None:
            stay, plugged = slice(first, last), overlap(arrival, departure, first, last)
            # An hour of charging or discharging replaces an idle hour.
            charge_cost = (rates.idle[stay] - rates.charging[stay]) / self.charge_kw
            if self.discharge_kw:
                discharge_cost = (rates.idle[stay] - rates.discharging[stay]) / self.discharge_kw + self.wear_cost
            fixed_cost = -horizon.dt * float((rates.parked[stay] + rates.idle[stay]) @ plugged)
        return Store(
            self.id,
            "parking",
            first,
            charge_kw=charge_kw,
            discharge_kw=discharge_kw,
            charge_cost=charge_cost,
            discharge_cost=discharge_cost,
            low_kwh=low_kwh,
            high_kwh=high_kwh,
            initial_kwh=initial_kwh,
            charge_efficiency=self.charge_efficiency,
            discharge_efficiency=self.discharge_efficiency,
            max_discharge_kwh=inf if self.max_discharge_kwh is None else self.max_discharge_kwh,
            min_charge_share=self.min_charge_kw / self.charge_kw,
            fixed_cost=fixed_cost,
            is_vehicle=True,
            kind="ev",
            wear_cost=self.wear_cost,
            visit=(arrival, departure, self.min_charge_kw),
        )

    def _days_beyond(self, horizon: Horizon) -> float:
        if (steps := horizon.position(self.departure) - horizon.steps) <= 0:
            return 0.0
        if (arrives_in := (horizon.position(self.arrival) - horizon.steps) / steps_per_day(horizon)) >= 0:
            return float(arrives_in < 1 and not self.delivered_kwh)
        return steps / steps_per_day(horizon) if (self.delivered_kwh or 0.0) < self.energy_kwh else 0.0

    def _delivered_before(self, site: Site, arrival: float, departure: float) -> float:
        if arrival >= 0:
            if self.delivered_kwh:
                raise InputError("delivered_kwh is only for a visit that began before the horizon; remove it")
            return 0.0
        if self.delivered_kwh is not None:
            return self.delivered_kwh
        assumed = self.energy_kwh * -arrival / (departure - arrival)
        site.notes.append(
            f"{self.id} arrived before the horizon; {assumed:.4g} of its {self.energy_kwh:g} kWh are taken "
            "as delivered, in proportion to the time gone (set delivered_kwh to state it)"
        )
        return assumed

    def _due_at_horizon_end(self, site: Site, arrival: float, departure: float, initial_kwh: float) -> float:
        """What charging in the whole stay's cheapest steps would have delivered by the horizon's end.

        Equally cheap steps share evenly. A community's plan replaces this by a target that knows its PV and its limits.
        """
        horizon = site.horizon
        first = max(floor(arrival), 0)
        last = min(ceil(departure), horizon.steps + _MOST_DAYS_PRICED * steps_per_day(horizon))
        prices = np.append(site.import_price[first:], after_end(site.import_price, horizon, last - horizon.steps))
        room_kwh = overlap(arrival, departure, first, last) * self.charge_kw * self.charge_efficiency * horizon.dt
        level = np.unique(prices, return_inverse=True)[1]
        room_by_level = np.bincount(level, room_kwh)
        wanted_kwh = self.energy_kwh - initial_kwh
        used = np.clip((wanted_kwh - (np.cumsum(room_by_level) - room_by_level)) / room_by_level, 0.0, 1.0)
        return self.energy_kwh - float((used[level] * room_kwh)[horizon.steps - first :].sum())

    def audit(self, dispatch: Dispatch, auditor: Auditor) -> Trajectory:
        horizon = auditor.horizon
        plugged = share_of_steps(horizon, self.arrival, self.departure)
        present = plugged > 0
        dispatch.check_powers(auditor, self.charge_kw * plugged, self.discharge_kw * plugged)
        if not present.any():
            return Trajectory("parking", [], present=present)
        dispatch.check_charger_minimum(auditor, self.min_charge_kw * plugged)
        dispatch.check_total(auditor, self.max_discharge_kwh, "max_discharge_kwh")
        arrival, departure = horizon.position(self.arrival), horizon.position(self.departure)
        before_kwh = self.energy_kwh * max(-arrival, 0.0) / (departure - arrival)
        gained_kwh = np.cumsum(horizon.dt * dispatch.stored_kw(self.charge_efficiency, self.discharge_efficiency))
        energy_kwh = gained_kwh + (before_kwh if self.delivered_kwh is None else self.delivered_kwh)
        auditor.at_least(energy_kwh, 0.0, "holds less than it came with", "kWh")
        surplus_kwh = max((self.delivered_kwh or 0.0) - self.energy_kwh, 0.0)
        auditor.at_most(
            energy_kwh,
            self.energy_kwh + max(self.headroom_kwh, surplus_kwh),
            "is above energy_kwh plus headroom_kwh",
            "kWh",
        )
        missing_kwh = np.zeros(horizon.steps)
        missing_kwh[np.flatnonzero(present)[-1]] = self.energy_kwh - energy_kwh[-1]
        if departure > horizon.steps:
            missing_kwh[-1] -= (departure - horizon.steps) * horizon.dt * self.charge_kw * self.charge_efficiency
            auditor.at_most_or_admitted(missing_kwh, 0.0, "can no longer reach energy_kwh, short", "kWh", exactly=False)
        else:
            auditor.at_least(missing_kwh, -surplus_kwh, "leaves with more than energy_kwh", "kWh")
            auditor.at_most_or_admitted(missing_kwh, 0.0, "leaves short of energy_kwh", "kWh")
        wear = self.wear_cost * horizon.dt * float(dispatch.discharge_kw.sum())
        return Trajectory("parking", [wear, *self._audited_costs(dispatch, plugged, horizon.dt)], energy_kwh, present)

    def _audited_costs(self, dispatch: Dispatch, plugged: Array, dt: float) -> list[float]:
        """The driver's payments, which are the building's income. An active hour is not paid as idle."""
        if not dispatch.parking:
            return []
        charging = dispatch.charge_kw / self.charge_kw
        discharging = dispatch.discharge_kw / self.discharge_kw if self.discharge_kw else 0 * plugged
        stay = ("parked", plugged), ("idle", plugged)
        activity = ("idle", -charging - discharging), ("charging", charging), ("discharging", discharging)
        return [-dt * float(dispatch.parking[key] @ share) for key, share in (*stay, *activity)]
