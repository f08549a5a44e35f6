"""What a plan asks of one device, and the checks from which devices build their audit rules."""

from collections.abc import Mapping

import numpy as np

from commonwatt.community.audit.findings import TOLERANCE, Auditor, Values
from commonwatt.community.horizon import Horizon, Moment
from commonwatt.community.series import Series, resolve
from commonwatt.community.spec import Array, Frozen, Mask


class Dispatch(Frozen):
    """A device's powers in every step, with its building's load and any parking rates."""

    charge_kw: Array
    discharge_kw: Array
    load_kw: Array
    parking: Mapping[str, Array]
    # Whether a limit may slow a battery's return to its band. None in a market, which asks for no return.
    may_be_slowed: bool | None = None

    def check_powers(self, auditor: Auditor, most_in_kw: Values, most_out_kw: Values) -> None:
        auditor.at_least(np.minimum(self.charge_kw, self.discharge_kw), 0.0, "has a power below zero", "kW")
        auditor.never_both(self.charge_kw, self.discharge_kw, "charges and discharges")
        auditor.at_most(self.charge_kw, most_in_kw, "charges above its limit", "kW")
        auditor.at_most(self.discharge_kw, most_out_kw, "discharges above its limit", "kW")

    def check_charger_minimum(self, auditor: Auditor, least_kw: Array) -> None:
        """`least_kw` is zero while the car is away. In each stay, the step furthest below it may stop part-way."""
        below_kw, due_kw = np.where(self.charge_kw > TOLERANCE, least_kw - self.charge_kw, 0.0), least_kw.copy()
        for start, stop in np.flatnonzero(np.diff(least_kw > 0, prepend=False, append=False)).reshape(-1, 2):
            due_kw[start + below_kw[start:stop].argmax()] = 0.0
        check_minimum(auditor, self.charge_kw, due_kw, "min_charge_kw")

    def check_total(self, auditor: Auditor, most_kwh: float | None, key: str) -> None:
        if most_kwh is not None:
            given_kwh = auditor.horizon.dt * self.discharge_kw.sum()
            auditor.at_most(given_kwh, most_kwh, f"gives more than {key} in all,", "kWh")

    def stored_kw(self, charge_efficiency: float, discharge_efficiency: float) -> Array:
        return self.charge_kw * charge_efficiency - self.discharge_kw / discharge_efficiency

    def supply_cost(self, price: Series, horizon: Horizon) -> float:
        return horizon.dt * float(resolve(price, horizon, "price", "cost") @ self.discharge_kw)


class Trajectory(Frozen):
    """What follows from a dispatch. `costs` are the separate terms on the bill's line `account`."""

    account: str
    costs: list[float]
    energy_kwh: Array | None = None
    present: Mask | np.bool_ = np.True_
    # Whether it may also have rows in steps in which it need not.
    may_be_listed: bool = False
    temperature_c: Array | None = None


def check_minimum(auditor: Auditor, power_kw: Array, least_kw: Values, key: str) -> None:
    auditor.at_least(power_kw, np.where(power_kw > TOLERANCE, least_kw, power_kw), f"runs below {key}", "kW")


def share_of_steps(horizon: Horizon, start: Moment, end: Moment) -> Array:
    """How much of each step lies between two moments."""
    steps = np.arange(horizon.steps)
    until_end, until_start = horizon.position(end) - steps, horizon.position(start) - steps
    return np.asarray(until_end.clip(0.0, 1.0) - until_start.clip(0.0, 1.0))
