"""An appliance that runs its programme once, without a break."""

import re
from datetime import timedelta
from math import ceil, floor
from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, WithJsonSchema, model_validator

from commonwatt.community.audit.dispatch import Dispatch, Trajectory
from commonwatt.community.audit.findings import Auditor
from commonwatt.community.devices.base import PUT_OFF, Device, Site, require_order, span_on
from commonwatt.community.errors import InputError
from commonwatt.community.horizon import Duration, Horizon, Moment, after_end
from commonwatt.community.spec import Array, NonNegative
from commonwatt.community.store import Runs, Store, running_once

# In steps: times that differ by less are the same.
_SAME_TIME = 1e-9
# A window that stays open for longer than this after the horizon offers no price that the last days did not.
_MOST_DAYS_PRICED = 7
_LOOKS_LIKE_WATTS = 500.0


def _parse_profile(value: object) -> object:
    """A table's cell holds the powers as text."""
    if isinstance(value, str):
        if re.search(r"\d,\d", value) and re.search(r"\d,?[\s;]+\d", value):
            raise ValueError(
                f"the commas in {value!r} could be decimal marks or part the phases; write it like 2 0.2 1.5"
            )
        return re.findall(r"[^\s,;\[\]]+", value)
    return [value] if isinstance(value, int | float) else value


Profile = Annotated[
    tuple[NonNegative, ...],
    BeforeValidator(_parse_profile),
    WithJsonSchema({"type": ["array", "number", "string"], "items": {"type": "number", "minimum": 0}}),
]


class Appliance(Device):
    """One run of a dishwasher or the like. The plan chooses the step with which it starts.

    Attributes:
        id: Its name within the building.
        power_kw: The power in each phase of its programme.
        step: How long each phase lasts. The default is the horizon's step.
        earliest: It does not start before this time.
        latest: It has finished by this time.
        started: When it started, if that is no longer open.
    """

    power_kw: Profile
    step: Duration | None = None
    earliest: Moment
    latest: Moment
    started: Moment | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        require_order("earliest", self.earliest, "latest", self.latest)
        if self.step is not None and self.step <= timedelta(0):
            raise ValueError("step must be longer than zero")
        if not any(self.power_kw):
            raise ValueError("power_kw is empty or zero throughout; give the power of each phase")
        return self

    def why_absent(self, horizon: Horizon) -> str:
        if self.started is None and horizon.position(self.earliest) < horizon.steps < horizon.position(self.latest):
            return PUT_OFF
        return super().why_absent(horizon)

    def _phase_steps(self, horizon: Horizon) -> float:
        return 1.0 if self.step is None else self.step.total_seconds() / horizon.step_seconds

    def store(self, site: Site) -> Store | None:
        horizon, length = site.horizon, len(self.power_kw) * self._phase_steps(site.horizon)
        start, choices = self._starts(site, length)
        if max(self.power_kw) >= _LOOKS_LIKE_WATTS:
            site.notes.append(f"{self.id} draws {max(self.power_kw):g} kW; if power_kw is in watts, divide it by 1000")
        if start + length <= _SAME_TIME or start >= horizon.steps:
            return None
        first = max(floor(start), 0)
        runs = Runs(self._means_kw(horizon, start, length)[first - floor(start) :], choices)
        return running_once(self.id, runs, first, horizon.steps - first)

    def _means_kw(self, horizon: Horizon, start: float, length: float) -> Array:
        """The mean power in each step that a run from `start` touches."""
        phase = self._phase_steps(horizon)
        edges, used = start + phase * np.arange(len(self.power_kw) + 1), phase * np.cumsum([0.0, *self.power_kw])
        steps = np.arange(floor(start), ceil(start + length - _SAME_TIME) + 1)
        return np.asarray(np.diff(np.interp(steps, edges, used)))

    def _starts(self, site: Site, length: float) -> tuple[float, int]:
        """The first start that is open, as a position, and how many there are, a step apart."""
        horizon = site.horizon
        opens, closes = span_on(horizon, "earliest", self.earliest, "latest", self.latest)
        if closes - opens < length - _SAME_TIME:
            takes, has = (timedelta(seconds=round(each * horizon.step_seconds)) for each in (length, closes - opens))
            raise InputError(f"its programme takes {takes}, but there are only {has} from earliest to latest")
        if self.started is not None:
            return horizon.position(self.started), 1
        if opens < 0 < closes:
            outcome = "has yet to run" if closes >= length else "started as late as it could"
            site.notes.append(f"{self.id} could start before the horizon, and {outcome} (set started to state it)")
        first, last = max(ceil(opens - _SAME_TIME), 0), floor(closes - length + _SAME_TIME)
        if last < first:
            return (opens if opens >= 0 else closes - length), 1
        last_inside = floor(horizon.steps - length + _SAME_TIME)
        if last <= last_inside or first >= horizon.steps:
            return first, last - first + 1
        cheapest = self._cheapest_start(site, first, last, length)
        return (first, last_inside - first + 1) if cheapest <= last_inside else (cheapest, 1)

    def _cheapest_start(self, site: Site, first: int, last: int, length: float) -> int:
        """The first of the cheapest in a window that passes the horizon's end. The building's own surplus is free."""
        horizon, profile_kw = site.horizon, self._means_kw(site.horizon, 0.0, length)
        beyond = min(last - horizon.steps, round(_MOST_DAYS_PRICED * 24 / horizon.dt)) + len(profile_kw)
        surplus_kw = np.maximum(site.pv_kw - site.load_kw, 0.0)
        prices, free_kw = (
            np.lib.stride_tricks.sliding_window_view(np.append(each, after_end(each, horizon, beyond)), len(profile_kw))
            for each in (site.import_price, surplus_kw)
        )
        costs = (prices * np.maximum(profile_kw - free_kw, 0.0)).sum(axis=1)[first:]
        return first + int((costs <= costs.min() + 1e-9 * np.abs(costs).max()).argmax())

    def audit(self, dispatch: Dispatch, auditor: Auditor) -> Trajectory:
        horizon, phase = auditor.horizon, (self.step or auditor.horizon.step) / auditor.horizon.step
        opens, last = horizon.position(self.earliest), horizon.position(self.latest) - phase * len(self.power_kw)
        on_steps = range(max(ceil(opens - 1e-6), 0), min(floor(last + 1e-6), max(horizon.steps, ceil(opens))) + 1)
        starts: list[float] = [*on_steps] or [opens if opens >= 0 else last]
        steps, misses_kw = np.arange(horizon.steps), []
        for start in starts if self.started is None else [horizon.position(self.started)]:
            begins = start + phase * np.arange(len(self.power_kw))[:, None]
            shares = np.minimum(begins + phase, steps + 1) - np.maximum(begins, steps)
            misses_kw.append(dispatch.charge_kw - np.array(self.power_kw) @ shares.clip(0.0, None))
        miss_kw = min(misses_kw, key=lambda each: float(np.abs(each).sum()))
        dispatch.check_powers(auditor, np.inf, 0.0)
        auditor.equal(miss_kw, 0.0, "is off the nearest whole run inside its window", "kW")
        return Trajectory("wear", [], present=dispatch.charge_kw > 0, may_be_listed=True)
