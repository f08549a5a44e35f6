"""What a coupling of the members' meters must say, and a limit that brings one."""

from abc import abstractmethod
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from commonwatt.community.parameters import Parameters
from commonwatt.community.spec import Array
from commonwatt.coordinator.couplings.coupling import Coupling
from commonwatt.local_solvers.community_problem import CommunityProblem, SharedLimit
from commonwatt.local_solvers.requests import Reach


class Flow(Enum):
    """What a meter carries: its net load, and the part of that bought from other members; or its load by bus."""

    NET = auto()
    EXCHANGE = auto()
    BUS = auto()


class Start(NamedTuple):
    """What a coupling is made from. `price` is a first guess at the shadow price."""

    problem: CommunityProblem
    reach: Reach
    price: Array
    penalty: float


class MeterCoupling(Coupling):
    """Sums one `flow`. Meters get the sum of the signals of all couplings on a flow."""

    flow = Flow.NET
    # Whether some step breaks a hard limit whatever the members do.
    out_of_reach = False

    @abstractmethod
    def dual_bound(self, price: Array) -> float:
        """The least of the coordinator's cost less `price . total`, or a value below it. Times dt, it is money."""

    def keep_clear(self, spare_cost: float) -> None:
        """Aims inside its limit by a margin that costs at most this much, so that iterates become valid plans."""


class CoupledLimit(SharedLimit):
    def __init__(self, params: Parameters) -> None:
        self.params = params

    @abstractmethod
    def coupling(self, start: Start) -> MeterCoupling | None:
        """None where ADMM has nothing to coordinate."""


def traded_kw(wish: Array, stiffness: Array, buy: Array, sell: Array) -> Array:
    """Minimises `buy` per kWh in, less `sell` per kWh out, plus `stiffness / 2 * (total - wish)^2`."""
    return np.maximum(wish - buy / stiffness, 0.0) + np.minimum(wish - sell / stiffness, 0.0)
