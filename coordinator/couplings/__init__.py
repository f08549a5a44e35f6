"""What ties the members together. To add a limit on their net load, write its file and name it in `LIMITS`."""

from math import inf

from commonwatt.community.matching import TariffGroups
from commonwatt.community.parameters import Parameters
from commonwatt.coordinator.couplings.exchange import ExchangeCoupling
from commonwatt.coordinator.couplings.feeder import FeederLimit
from commonwatt.coordinator.couplings.meter import CoupledLimit, MeterCoupling, Start
from commonwatt.coordinator.couplings.network import NetworkCoupling
from commonwatt.local_solvers.community_problem import CommunityProblem

LIMITS: list[type[CoupledLimit]] = [FeederLimit]


def community_problem(params: Parameters, tariffs: TariffGroups, overload_price: float = inf) -> CommunityProblem:
    return CommunityProblem(params, tariffs, [kind(params) for kind in LIMITS], overload_price)


def couplings_of(start: Start) -> list[MeterCoupling]:
    found = [limit.coupling(start) for limit in start.problem.limits if isinstance(limit, CoupledLimit)]
    found.append(ExchangeCoupling(start) if start.problem.trading else None)
    found.append(NetworkCoupling(start, start.problem.network) if start.problem.network else None)
    return list(filter(None, found))
