"""The order of ADMM's stages: relax, fix directions, replan in turns, tighten the bound; until the gap closes."""

from itertools import count, cycle
from math import inf

from commonwatt.community.spec import Array
from commonwatt.coordinator.admm import Admm
from commonwatt.coordinator.runtimes.runtime import OpenRuntime

# Rounds that a stage may go on without cutting the gap by a tenth; it doubles with each pass.
_PATIENCE = 12
_PROGRESS = 0.9
_LEAST_PASSES = 3
# Each pass rounds the relaxation differently: the higher, the sooner a step that runs both ways discharges.
_THRESHOLDS = (0.5, 0.7, 0.3, 0.6)
# Each replanning weighs a building's own prices differently against the community's true cost.
_BLENDS = (0.0, 0.5, 0.0, 0.9)
_FRUITLESS_REPLANS = 3
# Without a time limit, replanning and local MILPs each get this long; a MILP needs about a second.
_REPLAN_SECONDS, _MILP_SECONDS = 10.0, 14.0
_MILP_BUILDINGS = 40
_OVERLOAD_PRICE = 1e3


def search(admm: Admm) -> None:
    """Runs until the gap is closed, a limit is reached or nothing helps any more.

    Afterwards each member holds its part of the best valid plan, if the certificate has one.
    """
    certificate = admm.certificate
    if admm.out_of_reach:
        return
    for number, threshold in zip(count(), cycle(_THRESHOLDS)):
        before, patience = certificate.gap, _PATIENCE * 2**number
        if number:
            admm.ask("relax")
        _converge(admm, "relax", patience)
        if admm.looks_impossible:
            return
        _fix(admm, threshold, patience)
        if number == 1:
            _replan(admm)
        if certificate.done or (number + 1 >= _LEAST_PASSES and not certificate.gap < 0.7 * before):
            break
    affordable = certificate.time_limit is not None or admm.buildings <= _MILP_BUILDINGS
    if affordable or certificate.cost == inf:
        _finish_exactly(admm)
    admm.settle_keeping()


def _converge(admm: Admm, stage: str, patience: int) -> None:
    """Rounds while they make progress; then mends the plans if that could give a better one."""
    certificate = admm.certificate
    rounds = idle = 0
    mark, next_repair = inf, 0
    while idle < patience and not (rounds and certificate.done):
        admm.round(stage, rounds)
        rounds += 1
        # Plans that break a limit may look cheap, so their imbalance has to shrink as well.
        gap = admm.estimated_gap + (0.0 if admm.latest.valid else admm.imbalance)
        mark, idle = (gap, 0) if gap < _PROGRESS * mark else (mark, idle + 1)
        if rounds >= next_repair and gap < certificate.target_gap and not certificate.done:
            _repair(admm)
            next_repair = rounds + max(3, rounds // 2)
    if admm.latest.cost < certificate.cost and (certificate.cost == inf or not certificate.done):
        _repair(admm)


def _fix(admm: Admm, threshold: float, patience: int) -> None:
    if not admm.certificate.done:
        admm.ask("fix", threshold=threshold)
        _converge(admm, "fixed", patience)


def _repair(admm: Admm) -> None:
    if admm.latest.invalid:
        admm.weigh_plans(admm.ask("repair"))
        admm.certificate.amend()


def _replan(admm: Admm) -> None:
    """Each store in turn against the true cost, then ADMM in the directions that come of it; while that gains."""
    certificate, fruitless = admm.certificate, 0
    deadline = certificate.time_limit or certificate.seconds + _REPLAN_SECONDS
    for blend in cycle(_BLENDS):
        if certificate.done or certificate.seconds >= deadline or fruitless >= _FRUITLESS_REPLANS:
            return
        before = certificate.cost
        if not _take_turns(
            admm, "replan", deadline - certificate.seconds, net_price=admm.congestion_price, blend=blend
        ):
            return
        _fix(admm, 0.0, _PATIENCE)
        fruitless = 0 if certificate.cost < before - 0.1 * admm.allowance else fruitless + 1


def _finish_exactly(admm: Admm) -> None:
    """Local MILPs: best responses with ADMM between them while they gain, then a tighter bound."""
    certificate = admm.certificate
    deadline = certificate.time_limit or certificate.seconds + _MILP_SECONDS
    # Half of the time stays for the bound.
    share = min((deadline - certificate.seconds) / 2, max(_MILP_SECONDS, 10.0 * admm.buildings))
    polish_until, overload_price = (
        certificate.seconds + share,
        min(admm.pool.overload_price, _OVERLOAD_PRICE * admm.scale),
    )
    tolerance, overload = 0.1 * admm.allowance / admm.buildings, inf
    while not certificate.done and (certificate.seconds < polish_until or certificate.cost == inf):
        before = certificate.cost, overload
        seconds = polish_until - certificate.seconds if certificate.cost < inf else max(share, admm.buildings)
        if not _take_turns(admm, "polish", seconds, overload_price=overload_price, tolerance=tolerance):
            break
        overload = admm.overload_kw
        if certificate.cost < inf:
            _fix(admm, 0.0, 2 * _PATIENCE)
        if not (certificate.cost < before[0] - 0.1 * admm.allowance or overload < _PROGRESS * before[1] > 0):
            break
    if not certificate.done and certificate.cost < inf:
        prices, seconds = admm.best_prices, min(deadline - certificate.seconds, 2 * share)
        admm.weigh_bound(admm.ask("exact_bound", prices=prices, tolerance=tolerance, seconds=seconds), prices)
        admm.record("bound")


def _take_turns(admm: Admm, operation: str, seconds: float, **arguments: Array | float) -> bool:
    """Passes the community's sums from worker to worker. A private runtime cannot: that would expose each one."""
    runtime, certificate = admm.runtime, admm.certificate
    if not isinstance(runtime, OpenRuntime):
        return False
    if certificate.cost < inf:
        admm.weigh_plans(admm.ask("resume"))
    sums = {key: admm.latest_sums[key] for key in ("deficit_kw", "surplus_kw")}
    end = certificate.seconds + seconds
    for worker in range(runtime.size):
        if certificate.limit_reached is None:
            share = (end - certificate.seconds) / (runtime.size - worker)
            sums = runtime.one(worker, operation, **sums, seconds=share, **arguments)
    admm.weigh_plans(admm.ask("repair"))
    admm.record(operation)
    return True
