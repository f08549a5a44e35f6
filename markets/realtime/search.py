"""The fast, deterministic search for prices.

It moves each step's net exchange, not its price. A step that is on schedule then stays on it when an earlier
one changes, so the penalty's kinks lie along the axes, where a pattern search does not stall on them.
"""

import numpy as np

from commonwatt.community.spec import Array
from commonwatt.local_solvers.kernel.compiled import cached_njit
from commonwatt.markets.realtime.rollout import (
    NEED,
    NET,
    PENALTY,
    PRICE,
    ROOM,
    SCHEDULE,
    TINY_KWH,
    UNLIMITED_KWH,
    Problem,
    advance,
    play,
    play_all,
    trace_of,
)

_GAIN = 1e-7
_ON_KINK_KWH = 1e-4
_REPEATS = 8
_SCHEDULE_PARTNERS = (0, 1, 2, 3, 5, 8, 16)
_KICKS = 60


def clear_fast(problem: Problem) -> tuple[float, float]:
    """The first step's price, common to all futures, and the expected surplus."""
    futures, steps = problem.base.shape
    targets = np.tile(problem.rates[SCHEDULE], (futures, 1))
    moves = _moves(problem, 5, 3.5)
    # The first step waits for a round: judged against unfinished futures, it would be moved for their faults.
    for round_, scale in enumerate((1.0, 0.65, 0.4)):
        for move_kwh in scale * moves:
            _sweep(problem, targets, 1, move_kwh, steps, 2)
            if round_:
                _move_first(problem, targets, move_kwh)
    surplus, traces = play_all(problem, targets, False)
    return float(traces[0, PRICE, 0]), surplus


def best_prices(problem: Problem, known_prices: Array, window: int) -> Array:
    """The best prices found for one known future; never worse than `known_prices`.

    The problem is not convex, so the search starts from several plans and then from shaken copies of the best.
    """
    moves = _moves(problem, 9, 2.5)
    followed = play_all(problem, known_prices[None].copy(), True)[1][:, NET].copy()

    def polished(targets: Array) -> tuple[float, Array]:
        for move_kwh in np.repeat(moves, 2):
            _sweep(problem, targets, 0, move_kwh, window, 12)
        return play_all(problem, targets, False)[0], trace_of(problem, targets, NET)

    plans = [(play_all(problem, followed, False)[0], followed)]
    plans += [polished(start.copy()) for start in (followed, problem.rates[SCHEDULE][None], followed + UNLIMITED_KWH)]
    surplus, best = max(plans, key=lambda plan: plan[0])
    rng = np.random.default_rng(0)
    # A longer or finer horizon makes each polish dearer, and gets fewer.
    for _ in range(min(_KICKS, _KICKS * 24 * 24 // (best.size * window))):
        shaken = polished(best + moves[0] * rng.normal(size=best.shape) * (rng.random(best.shape) < 0.3))
        surplus, best = max((surplus, best), shaken, key=lambda plan: plan[0])
    prices: Array = trace_of(problem, best, PRICE)[0]
    return prices


def best_schedule(problem: Problem, window: int) -> Array:
    """The net exchange to announce, with each future's prices as the recourse."""
    moves = _moves(problem, 7, 2.5)
    unpenalised = problem._replace(rates=problem.rates.copy())
    unpenalised.rates[PENALTY] = 0.0
    targets = np.full(problem.base.shape, UNLIMITED_KWH)
    for move_kwh in moves:
        _sweep(unpenalised, targets, 0, move_kwh, window, 1)
    problem = problem._replace(rates=problem.rates.copy())
    schedule = problem.rates[SCHEDULE]
    schedule[:] = trace_of(problem, targets, NET).mean(axis=0)
    targets[:] = schedule
    for recourse in (False, True):
        for move_kwh in moves:
            if recourse:
                _sweep(problem, targets, 0, move_kwh, window, 1)
            _sweep_schedule(problem, targets, move_kwh, window)
        # The median is the schedule with the least absolute deviation.
        schedule[:] = np.median(trace_of(problem, targets, NET), axis=0)
    announced: Array = schedule
    return announced


def _moves(problem: Problem, count: int, ratio: float) -> Array:
    """Ever smaller moves, starting from a part of the most that the cars can give up in a step."""
    room_kwh = trace_of(problem, UNLIMITED_KWH, ROOM).max()
    return np.asarray(0.3 * room_kwh / ratio ** np.arange(count), np.float64)


@cached_njit()
def _moved(net: float, change: float, scheduled: float) -> float:
    """`net + change`, cut short at a kink on the way: the schedule, or the turn from import to export."""
    target = net + change
    for kink in (scheduled, 0.0):
        if abs(kink - net) > _ON_KINK_KWH and (kink - net) * (target - kink) > 0.0:
            target = kink
    return target


@cached_njit()
def _next_free(problem: Problem, trace: Array, step: int, stop: int) -> int:
    """The next step with a price but off the schedule, which can take up a change at no kink; else `stop`."""
    for later in range(step + 1, stop):
        if trace[PRICE, later] > 0.0 and abs(trace[NET, later] - problem.rates[SCHEDULE, later]) > _ON_KINK_KWH:
            return later
    return stop


@cached_njit()
def _best_offset(
    problem: Problem,
    future: int,
    step: int,
    stop: int,
    target: float,
    partners: int,
    targets: Array,
    left: Array,
    scratch: Array,
    traces: Array,
) -> tuple[float, int]:
    """The best surplus with a new target in one step, and the later step that makes up for it (else `stop`).

    `traces` holds the present plan's trace, and scratch space for a trial's.
    """
    trace, trial, kept = traces[0], traces[1], targets[step]
    targets[step] = target
    best, best_partner = play(problem, future, step, stop, targets, False, left, scratch, trial), stop
    change, partner = target - trace[NET, step], step
    for _ in range(partners):
        partner = _next_free(problem, trace, partner, stop)
        if partner == stop:
            break
        partner_kept, targets[partner] = targets[partner], trace[NET, partner] - change
        surplus = play(problem, future, step, stop, targets, False, left, scratch, trial)
        targets[partner] = partner_kept
        if surplus > best:
            best, best_partner = surplus, partner
    targets[step] = kept
    return best, best_partner


@cached_njit()
def _sweep(problem: Problem, targets: Array, first: int, move_kwh: float, window: int, partners: int) -> None:
    """Improves every future's own targets from step `first` on, judging each move over `window` steps."""
    futures, steps = problem.base.shape
    scratch, traces = np.empty((2, problem.cars.shape[2])), np.empty((2, 3, steps))
    trace = traces[0]
    for future in range(futures):
        own, left = targets[future], problem.cars[future, NEED].copy()
        for step in range(steps):
            stop = min(step + window, steps)
            best = play(problem, future, step, stop, own, False, left, scratch, trace) if step >= first else 0.0
            change, turned = move_kwh, False
            for _ in range(_REPEATS if step >= first and trace[ROOM, step] > TINY_KWH else 0):
                target = _moved(trace[NET, step], change, problem.rates[SCHEDULE, step])
                surplus, partner = -np.inf, stop
                if change < 0.0 or trace[PRICE, step] > 0.0:
                    surplus, partner = _best_offset(
                        problem, future, step, stop, target, partners, own, left, scratch, traces
                    )
                if surplus > best + _GAIN:
                    if partner < stop:
                        own[partner] = trace[NET, partner] - (target - trace[NET, step])
                    own[step] = target
                    best = play(problem, future, step, stop, own, False, left, scratch, trace)
                elif turned:
                    break
                else:
                    change = -change
                turned = True
            advance(problem, future, step, own[step], False, left, scratch[1], traces[1])


def _move_first(problem: Problem, targets: Array, move_kwh: float) -> None:
    """Improves the first step's target, which all futures share; each makes up for it in its own way."""
    futures, steps = problem.base.shape
    scratch, pair = np.empty((2, problem.cars.shape[2])), np.empty((2, 3, steps))
    best, traces = play_all(problem, targets, False)
    for change in (move_kwh, -move_kwh):
        for _ in range(_REPEATS):
            net = traces[0, NET, 0]
            target = _moved(net, change, problem.rates[SCHEDULE, 0])
            trial, surplus = targets.copy(), 0.0
            trial[:, 0] = target
            for future in range(futures):
                pair[0], left = traces[future], problem.cars[future, NEED]
                own, partner = _best_offset(problem, future, 0, steps, target, 2, targets[future], left, scratch, pair)
                surplus += own / futures
                if partner < steps:
                    trial[future, partner] = traces[future, NET, partner] - (target - net)
            if surplus <= best + _GAIN:
                break
            targets[:] = trial
            best, traces = play_all(problem, targets, False)


def _sweep_schedule(problem: Problem, targets: Array, move_kwh: float, window: int) -> None:
    """Moves the schedule and every future's target together, in one step or from one step to a later one."""
    futures, steps = problem.base.shape
    schedule, left = problem.rates[SCHEDULE], problem.cars[:, NEED].copy()
    scratch, trace = np.empty((2, left.shape[1])), np.empty((3, steps))
    flexible = trace_of(problem, targets, ROOM).max(axis=0) > TINY_KWH
    for step in range(steps):
        stop = min(step + window, steps)
        best = _play_window(problem, step, stop, targets, left)
        for gap in (gap for gap in _SCHEDULE_PARTNERS if flexible[step] and step + gap < stop):
            for change in (move_kwh, -move_kwh):
                shift = np.zeros(steps)
                shift[step + gap], shift[step] = -change, change
                for _ in range(_REPEATS):
                    schedule += shift
                    if (surplus := _play_window(problem, step, stop, targets + shift, left)) <= best + _GAIN:
                        schedule -= shift
                        break
                    best = surplus
                    targets += shift
        for future in range(futures):
            advance(problem, future, step, targets[future, step], False, left[future], scratch[1], trace)


@cached_njit()
def _play_window(problem: Problem, start: int, stop: int, targets: Array, left: Array) -> float:
    scratch, trace = np.empty((2, left.shape[1])), np.empty((3, targets.shape[1]))
    surplus = 0.0
    for future in range(len(targets)):
        surplus += play(problem, future, start, stop, targets[future], False, left[future], scratch, trace)
    return surplus
