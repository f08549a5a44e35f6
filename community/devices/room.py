"""A room whose walls store the heat, and which must stay comfortable."""

from dataclasses import replace
from math import exp

import numpy as np

from commonwatt.community.audit.dispatch import Dispatch, Trajectory
from commonwatt.community.audit.findings import Auditor
from commonwatt.community.devices.base import Site
from commonwatt.community.errors import InputError
from commonwatt.community.series import Series, resolve
from commonwatt.community.spec import Array, Number, Positive, Spec
from commonwatt.community.store import Heat, Store
from commonwatt.community.temperatures import indoor_c, outdoor_c
from commonwatt.community.thermal import with_reachable_ceiling, with_slow_start

# A well-insulated server room stays under this, and gains in watts do not.
_MOST_GAINED_K = 200.0


class Room(Spec):
    """A building as one thermal mass. Temperatures are in °C, and the band holds at each step's end.

    Attributes:
        capacity_kwh_per_k: The heat that warms it by one degree.
        loss_kw_per_k: The heat that it loses for each degree above the outdoor temperature.
        outdoor_c: The outdoor temperature.
        min_c: The lowest comfortable temperature.
        max_c: The highest comfortable temperature.
        initial_c: The temperature at the start. The default is the edge of the band that the pump holds.
        final_c: The temperature to end at, or beyond. The default is `initial_c`, moved into the band.
        gains_kw: Heat from people, appliances and the sun.
    """

    capacity_kwh_per_k: Positive
    loss_kw_per_k: Positive
    outdoor_c: Series
    min_c: Series
    max_c: Series
    initial_c: Number | None = None
    final_c: Number | None = None
    gains_kw: Series = 0.0

    def heated_by(self, pump: Store, site: Site, cooling: bool) -> Store:
        """Cooling mirrors heating: the store then holds cold."""
        horizon, heat = site.horizon, Heat(-self.capacity_kwh_per_k if cooling else self.capacity_kwh_per_k)
        min_c, max_c = indoor_c(self.min_c, horizon, "room.min_c"), indoor_c(self.max_c, horizon, "room.max_c")
        if (crossed := min_c - max_c).max() > 0:
            step = int(crossed.argmax())
            raise InputError(
                f"room: min_c {min_c[step]:g} is {crossed[step]:g} K above max_c {max_c[step]:g} at "
                f"{horizon.time_at(step):%Y-%m-%d %H:%M}; widen the band"
            )
        held_c, other_c = (max_c, min_c) if cooling else (min_c, max_c)
        start_c = held_c[0] if self.initial_c is None else indoor_c(self.initial_c, horizon, "room.initial_c")[0]
        end_c = start_c if self.final_c is None else indoor_c(self.final_c, horizon, "room.final_c")[0]
        comfort_kwh, low_kwh = heat.energy_kwh(held_c), heat.energy_kwh(held_c)
        low_kwh[-1] = heat.energy_kwh(np.clip(end_c, min_c[-1], max_c[-1]))
        kept = exp(-horizon.dt * self.loss_kw_per_k / self.capacity_kwh_per_k)
        gains_kw = resolve(self.gains_kw, horizon, "power", "room.gains_kw")
        drift_c = outdoor_c(self.outdoor_c, horizon, "room.outdoor_c") + gains_kw / self.loss_kw_per_k
        if (gained_k := gains_kw.mean() / self.loss_kw_per_k) > _MOST_GAINED_K:
            site.notes.append(
                f"{pump.device} has gains that would hold its room {gained_k:.0f} K above the outdoor temperature; "
                "if gains_kw is in watts, divide it by 1000"
            )
        store = replace(
            pump,
            heat=heat,
            low_kwh=low_kwh,
            high_kwh=heat.energy_kwh(other_c),
            initial_kwh=float(heat.energy_kwh(start_c)),
            # Some of a step's heat is lost again before its end.
            charge_efficiency=(1 - kept) * self.capacity_kwh_per_k / (self.loss_kw_per_k * horizon.dt),
            retention=kept,
            drain_kwh=-(1 - kept) * heat.energy_kwh(drift_c),
            comfort_kwh=comfort_kwh,
            ends_by_default=self.final_c is None,
        )
        store = with_reachable_ceiling(store, horizon.dt)
        if store.initial_kwh >= comfort_kwh[0]:
            return store
        site.notes.append(
            f"{pump.device} starts at {start_c:g} °C, outside its band of {min_c[0]:g} to {max_c[0]:g} °C"
        )
        return with_slow_start(store, horizon.dt)

    def audit(self, heat_kw: Array, most_heat_kw: Array, cooling: bool, plan: Dispatch, auditor: Auditor) -> Trajectory:
        """Under cooling all temperatures change their sign, which leaves the rules of heating."""
        horizon, sign = auditor.horizon, -1.0 if cooling else 1.0
        outside, *band = (
            resolve(each, horizon, "temperature", "room") for each in (self.outdoor_c, self.min_c, self.max_c)
        )
        floor, ceiling = np.sort(sign * np.array(band), axis=0)
        kept = exp(-horizon.dt * self.loss_kw_per_k / self.capacity_kwh_per_k)
        unheated = sign * (1 - kept) * (outside + resolve(self.gains_kw, horizon, "power", "room") / self.loss_kw_per_k)
        rise, most_rise = (unheated + (1 - kept) * each / self.loss_kw_per_k for each in (heat_kw, most_heat_kw))
        start = float(floor[0]) if self.initial_c is None else sign * self.initial_c
        inside = float(floor[0])
        floor[-1] = np.clip(start if self.final_c is None else sign * self.final_c, floor[-1], ceiling[-1])
        due = floor.copy()
        for t in range(horizon.steps - 1, 0, -1):
            due[t - 1] = max(due[t - 1], min((due[t] - most_rise[t]) / kept, ceiling[t - 1]))
        level, coolest, warmest, from_inside = (
            np.full(horizon.steps + 1, each) for each in (start, start, start, inside)
        )
        for t in range(horizon.steps):
            level[t + 1] = kept * level[t] + rise[t]
            coolest[t + 1] = max(kept * coolest[t] + unheated[t], min(due[t], kept * coolest[t] + most_rise[t]))
            ceiling[t] = max(ceiling[t], coolest[t + 1])
            warmest[t + 1] = min(kept * warmest[t] + most_rise[t], ceiling[t])
            from_inside[t + 1] = min(kept * from_inside[t] + most_rise[t], ceiling[t])
        auditor.at_most(
            level[1:], ceiling, "cools the room below min_c" if cooling else "heats the room above max_c", "K"
        )
        if start < inside:
            # What full power can reach is due unless a limit may slow the pump. The rest is a shortfall
            # only if a start inside the band would have had it too.
            pace = replace(auditor, admitted={}, lenient=auditor.lenient or bool(plan.may_be_slowed))
            pace.at_most_or_admitted(np.minimum(floor, warmest[1:]), level[1:], "is slower than at full power", "K")
            floor = np.where(from_inside[1:] < floor - 1e-7, floor, -np.inf)
        text = "leaves the room too warm" if cooling else "leaves the room too cold"
        auditor.at_most_or_admitted(floor, level[1:], text, "K")
        return Trajectory("wear", [], sign * self.capacity_kwh_per_k * level[1:], temperature_c=sign * level[1:])
