"""The linear limits that one run plans within. Each plan that fails its AC power flow corrects them."""

from collections.abc import Callable

import numpy as np

from commonwatt.community.errors import Shortfall
from commonwatt.community.network.bus_sums import BusSums
from commonwatt.community.network.power_flow import AcState
from commonwatt.community.spec import Array
from commonwatt.local_solvers.network.correction import ac_limits
from commonwatt.local_solvers.network.linear import LinearModel, Range
from commonwatt.local_solvers.network.sweeps import DROP, FLOW, summed_excess

# The share of the AC tolerances that a plan may use up on purpose, where nothing else gives a plan.
LEEWAY = 0.9
_NOISE_KW = 1e-6
# The least part of a correction that sparing the incumbent must leave.
_LEAST_GAIN = 0.1


class NetworkLimits:
    """`reach` has the lowest and the highest values that the members' power limits allow.

    A plan is admitted if it holds under AC within the share `strictness` of the tolerances. With None, any is.
    """

    def __init__(self, model: LinearModel, low_kw: BusSums, high_kw: BusSums, strictness: float | None = 1.0) -> None:
        self.model, self.strictness = model, strictness
        least_kw, most_kw = model.loads(low_kw), model.loads(high_kw)
        self.reach, self.can_move = Range(model.values(least_kw), model.values(most_kw)), most_kw > least_kw
        self.corrections = 0
        self._incumbent: Array | None = None
        self._checked: tuple[Array, AcState] | None = None
        self.set_range(*model.limits())

    def set_range(self, low: Array, high: Array) -> None:
        noise = _NOISE_KW * self.model.per_kw
        self.range = Range(low, high)
        self.out_of_reach = bool((self.reach.low > high + noise).any() or (self.reach.high < low - noise).any())
        self.width = np.maximum(np.minimum(high, self.reach.high) - np.maximum(low, self.reach.low), 0.0)
        # Without the limits that no plan can break.
        self.at_risk = Range(
            np.where(self.reach.low < low, low, -np.inf), np.where(self.reach.high > high, high, np.inf)
        )

    def excess_kw(self, members_kw: BusSums) -> Array:
        """By step. A voltage counts as the power at its own bus that would bring it back into the band."""
        parent, slope, per_kw = self.model.for_sweeps
        return summed_excess(parent, slope, self.model.loads(members_kw), *self.range, per_kw)

    def state(self, members_kw: BusSums) -> AcState:
        loads_kw = self.model.loads(members_kw)
        if self._checked is None or not np.array_equal(loads_kw, self._checked[0]):
            self._checked = loads_kw, self.model.ac(loads_kw)
        return self._checked[1]

    def overloads(self, members_kw: BusSums) -> list[Shortfall]:
        """What the AC power flow finds beyond the tolerances."""
        return self.model.overloads(self.model.loads(members_kw), self.state(members_kw))

    def room_kw(self, bus: int, members_kw: BusSums) -> Range:
        """How far the load at one bus may fall and rise, if all others stay."""
        values, unit = self._values(members_kw), np.zeros((1, len(self.model.tree)))
        unit[0, bus] = 1.0
        gains = self.model.values(unit)[0]
        low, high = ((limit - values)[:, gains > 0] / gains[gains > 0] for limit in self.at_risk)
        most_kw = high.min(axis=1, initial=np.inf)
        return Range(np.minimum(low.max(axis=1, initial=-np.inf), most_kw), most_kw)

    def start_search(self) -> None:
        self._incumbent = None

    def admit(self, members_kw: BusSums, withdraw: Callable[[], None] | None = None) -> bool:
        """Takes a plan that keeps the linear limits as the incumbent, or else tightens them. Bounds stay true.

        They spare the incumbent, which a bound could otherwise pass. If it stands in the way of a correction, and
        there is a way to `withdraw` it, it has to go.
        """
        if self.strictness is None:
            return True
        values = self.model.values(loads_kw := self.model.loads(members_kw))
        if self.model.surely_holds(loads_kw, self.strictness) or self.state(members_kw).holds(self.strictness):
            self._incumbent = values
            return True
        state = self.state(members_kw)
        low, high = self._tightened(values, state)
        if self._incumbent is not None:
            spared = Range(np.minimum(low, self._incumbent), np.maximum(high, self._incumbent))
            gained, needed = (np.maximum(values - own[1], own[0] - values) for own in (spared, (low, high)))
            if withdraw and (np.stack(state.broken(self.strictness), 1) & (gained < _LEAST_GAIN * needed)).any():
                withdraw()
                self._incumbent = None
            else:
                low, high = spared
        high = np.minimum(high, self.range.high)
        low = np.minimum(np.maximum(low, self.range.low), high)
        self.corrections += not (np.array_equal(low, self.range.low) and np.array_equal(high, self.range.high))
        self.set_range(low, high)
        return False

    def _tightened(self, values: Array, state: AcState) -> Range:
        """After the first correction, only the limits that the plan breaks. One that it could keep stays in reach."""
        aim, tolerated = (ac_limits(self.model, values, state, share * (self.strictness or 0)) for share in (0, LEEWAY))
        low = np.minimum(aim.low, np.maximum(self.reach.high, tolerated.low))
        high = np.maximum(aim.high, np.minimum(self.reach.low, tolerated.high))
        if self.corrections:
            low, high = np.where(values < low, low, -np.inf), np.where(values > high, high, np.inf)
        return Range(low, high)

    def recentre(self, members_kw: BusSums, leeway: float) -> None:
        """Takes the limits from one plan's power flow alone, even where they are then wider than the linear ones."""
        self.set_range(*ac_limits(self.model, self._values(members_kw), self.state(members_kw), leeway))
        self.corrections += 1

    def is_misjudged(self, members_kw: BusSums) -> bool:
        """Whether a plan fails its power flow at some limit that it keeps in the linear model."""
        values, (overloaded, outside) = self._values(members_kw), self.state(members_kw).broken()
        kept = np.maximum(values - self.range.high, self.range.low - values) <= _NOISE_KW * self.model.per_kw
        return bool((overloaded & kept[:, FLOW]).any() or (outside & kept[:, DROP]).any())

    def widen_for(self, members_kw: BusSums) -> None:
        values = self._values(members_kw)
        self.set_range(np.minimum(self.range.low, values), np.maximum(self.range.high, values))

    def pressure(self, members_kw: BusSums) -> Array:
        """By step and bus, the excess of the limits that more load there would add to, less of those it would ease."""
        values = self._values(members_kw)
        return self.model.prices((values - np.clip(values, *self.range)) / self.model.per_kw**2)

    def _values(self, members_kw: BusSums) -> Array:
        return self.model.values(self.model.loads(members_kw))
