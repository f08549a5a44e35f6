"""An appliance: a share for each of its starts, which the relaxation may mix and a plan may not."""

from math import inf

from commonwatt.community.spec import Array
from commonwatt.local_solvers.kernel.compiled import Record, compiled, inlined
from commonwatt.local_solvers.kernel.projection import CHANGE, GIVE, NEW_IN, NEW_OUT, WISH_IN
from commonwatt.local_solvers.kernel.storage import CHARGE, EITHER, MODE, PROFILE, START_SHARE, Storage

_MOVES = 8
# A move must gain this share of the slopes that it compares.
_LEAST_GAIN = 1e-12


@inlined
def run_steps(store: Record, start: int) -> int:
    """How much of the profile fits before the store's end."""
    return int(min(store.profile_steps, store.steps - start))


@inlined
def add_run(store: Record, own: Array, power: Array, start: int, share: float) -> None:
    """Adds a share of one run to some powers."""
    for k in range(run_steps(store, start)):
        power[start + k] += share * own[PROFILE, k]


@inlined
def priced_run(store: Record, own: Array, prices: Array, start: int) -> float:
    """What one run pays at a price per step."""
    cost = 0.0
    for k in range(run_steps(store, start)):
        cost += own[PROFILE, k] * prices[start + k]
    return cost


@compiled
def mix_runs(store: Record, own: Array, work: Array) -> None:
    """Minimises the sum of (power - wish)^2 / GIVE over the mixes of runs, as far as a few Frank-Wolfe moves get.

    Each moves a share from the dearest start in use to the cheapest. With its start fixed, it only writes its powers.
    """
    power, slope, shares = work[NEW_IN], work[CHANGE], own[START_SHARE]
    for t in range(store.steps):
        power[t] = work[NEW_OUT, t] = 0.0
    for start in range(store.starts):
        if shares[start]:
            add_run(store, own, power, start, shares[start])
    for _ in range(_MOVES * (own[MODE, 0] == EITHER)):
        for t in range(store.steps):
            slope[t] = (power[t] - work[WISH_IN, t]) / work[GIVE, t]
        lowest, highest, cheap, dear = inf, -inf, 0, 0
        for start in range(store.starts):
            cost = priced_run(store, own, slope, start)
            if cost < lowest:
                lowest, cheap = cost, start
            if cost > highest and shares[start] > 0.0:
                highest, dear = cost, start
        if highest - lowest <= _LEAST_GAIN * abs(lowest):
            return
        for t in range(store.steps):
            slope[t] = 0.0
        add_run(store, own, slope, cheap, 1.0)
        add_run(store, own, slope, dear, -1.0)
        curvature = 0.0
        for t in range(store.steps):
            curvature += slope[t] * slope[t] / work[GIVE, t]
        moved = min((highest - lowest) / curvature, shares[dear])
        shares[cheap], shares[dear] = shares[cheap] + moved, shares[dear] - moved
        for t in range(store.steps):
            power[t] = max(power[t] + moved * slope[t], 0.0)


@inlined
def drawn_start(store: Record, own: Array) -> int:
    """The start in whose share the appliance's lot falls. Many appliances together thus keep their mix."""
    passed, chosen = 0.0, 0
    for start in range(store.starts):
        if own[START_SHARE, start] > 0.0 and passed <= store.lot:
            passed, chosen = passed + own[START_SHARE, start], start
    return chosen


@inlined
def nearest_start(store: Record, own: Array, power: Array) -> int:
    """Minimises the squared distance from some powers to a run."""
    least, chosen = inf, 0
    for start in range(store.starts):
        distance = 0.0
        for k in range(run_steps(store, start)):
            distance += own[PROFILE, k] * (own[PROFILE, k] - 2.0 * power[start + k])
        if distance < least:
            least, chosen = distance, start
    return chosen


@inlined
def distance_to_run(store: Record, own: Array, power: Array) -> float:
    """The most by which some powers differ from the nearest run."""
    start, worst = nearest_start(store, own, power), 0.0
    for t in range(store.steps):
        worst = max(worst, abs(power[t] - (own[PROFILE, t - start] if 0 <= t - start < store.profile_steps else 0.0)))
    return worst


@inlined
def write_run(store: Record, own: Array, power: Array, start: int) -> None:
    """Replaces some powers by one run."""
    for t in range(store.steps):
        power[t] = 0.0
    add_run(store, own, power, start, 1.0)


@inlined
def take_start(store: Record, own: Array, chosen: int) -> None:
    """Gives one start the whole share."""
    for start in range(store.starts):
        own[START_SHARE, start] = start == chosen


@compiled
def follow_powers(storage: Storage) -> None:
    """Gives each appliance the start that is nearest to its powers in the iterate, which were set from outside."""
    for k in range(len(storage.stores)):
        store = storage.stores[k]
        if store.starts:
            own = storage.steps[:, store.start :]
            take_start(store, own, nearest_start(store, own, own[CHARGE]))
