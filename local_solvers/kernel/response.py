"""One store's proximal update against its site's prices."""

from math import inf

from commonwatt.community.spec import Array
from commonwatt.local_solvers.kernel.compiled import Record, compiled, inlined
from commonwatt.local_solvers.kernel.cycling import discourage_cycling
from commonwatt.local_solvers.kernel.lane_math import clipped, larger
from commonwatt.local_solvers.kernel.lanes import WIDTH, first, if_below, load, save, spread, total
from commonwatt.local_solvers.kernel.projection import (
    GIVE,
    LEAST_IN,
    LEAST_OUT,
    MOST_IN,
    MOST_OUT,
    NEW_IN,
    NEW_OUT,
    WEIGHT,
    WISH_IN,
    WISH_OUT,
    YIELD,
    project,
)
from commonwatt.local_solvers.kernel.runs import mix_runs
from commonwatt.local_solvers.kernel.storage import (
    CHARGE,
    CHARGE_COST,
    CHARGE_KW,
    COP,
    DISCHARGE,
    DISCHARGE_COST,
    DISCHARGE_KW,
    MODE,
    PART_IN,
    PART_OUT,
)

# The rows of a site's table, which has a column per step of the horizon. A store minimises
#     (its costs + PRICE) . powers + |EXCESS + its change of power|^2 / (2 * SOFTNESS)
# and adds that change to EXCESS. The next two rows do the same for a limit on chargers, from above only.
# REBATE comes off the price of the part of a power that falls to a two-sided meter's importing side.
# INVERTER is penalised as EXCESS is, but only where it passes the inverter's limit in either direction.
PRICE, SOFTNESS, EXCESS, CHARGERS_IN, CHARGERS_OUT, REBATE, INVERTER = range(7)
SITE_ROWS = 7

_SPARE_IN, _SPARE_OUT = 11, 12
_MAX_ALLOWANCE_TRIALS = 40


@inlined
def _wish(store: Record, steps: Array, work: Array, site: Array, limited: bool) -> None:
    """Minimises the store's cost and penalty with no limits, into WISH_IN and WISH_OUT; sets each step's range."""
    overlap = spread(0.0)
    for t in range(0, store.steps, WIDTH):
        column, step = store.start + t, store.first + t
        price, give = load(site, PRICE, step), load(site, SOFTNESS, step)
        price_in = load(steps, CHARGE_COST, column) + store.tie_in + price
        price_out = load(steps, DISCHARGE_COST, column) + (store.tie_out + store.allowance_price) - price
        price_in = price_in - load(site, REBATE, step) * load(steps, PART_IN, column)
        price_out = price_out + load(site, REBATE, step) * load(steps, PART_OUT, column)
        push_in, push_out = give * price_in + load(site, EXCESS, step), give * price_out - load(site, EXCESS, step)
        if limited:
            # Two penalties act on this store, so it takes half the stride.
            push_in = 0.5 * (push_in + larger(load(site, CHARGERS_IN, step), 0.0))
            push_out = 0.5 * (push_out + larger(load(site, CHARGERS_OUT, step), 0.0))
            give = 0.5 * give
        if store.inverter_kw:
            drawn = load(site, INVERTER, step)
            over = drawn - clipped(drawn, -store.inverter_kw, store.inverter_kw)[0]
            push_in, push_out, give = 0.5 * (push_in + over), 0.5 * (push_out - over), 0.5 * give
        # A step that runs both ways moves its net power by both flows at once, so each takes half the stride.
        charge, discharge = load(steps, CHARGE, column), load(steps, DISCHARGE, column)
        both_ways = if_below(charge, discharge, charge, discharge)
        stride, overlap = if_below(0.0, both_ways, 0.5, 1.0), overlap + first(store.steps - t, both_ways, 0.0)
        push_in, push_out, give = stride * push_in, stride * push_out, stride * give
        wish_in, wish_out = charge - push_in, discharge - push_out
        if store.tie_slope:
            rating = larger(load(steps, CHARGE_KW, column), load(steps, DISCHARGE_KW, column))
            shrinkage = if_below(0.0, rating, rating / (rating + give * store.tie_slope), 1.0)
            wish_in, wish_out, give = shrinkage * wish_in, shrinkage * wish_out, shrinkage * give
        save(work, WISH_IN, t, wish_in)
        save(work, WISH_OUT, t, wish_out)
        save(work, GIVE, t, give)
        save(work, WEIGHT, t, spread(1.0))
        mode = load(steps, MODE, column)
        most_in = if_below(-0.5, mode, if_below(mode, 1.5, load(steps, CHARGE_KW, column), 0.0), 0.0)
        most_out = if_below(mode, 0.5, load(steps, DISCHARGE_KW, column), 0.0)
        save(work, MOST_IN, t, most_in)
        save(work, MOST_OUT, t, most_out)
        save(work, LEAST_IN, t, if_below(0.5, mode, most_in * store.min_charge_share, 0.0))
        save(work, LEAST_OUT, t, if_below(mode, -0.5, most_out * store.min_discharge_share, 0.0))
    store.overlap = total(overlap)
    if store.cut_pace and (store.has_cuts or store.overlap > 0.0):
        discourage_cycling(store, steps[:, store.start :], work)
    if store.retention != 1.0:
        for t in range(1, store.steps):
            work[WEIGHT, t] = work[WEIGHT, t - 1] / store.retention
    for t in range(0, store.steps * store.has_cop, WIDTH):
        save(work, YIELD, t, load(work, WEIGHT, t) * load(steps, COP, store.start + t))


@compiled
def _project_with_toll(store: Record, steps: Array, work: Array, stack: Array, toll: float) -> tuple[float, float]:
    """Minimises as `project` does, with `toll` added to the price of discharging.

    Returns the total discharge, and at most how fast it falls with a further toll.
    """
    for t in range(0, store.steps * (toll != 0.0), WIDTH):
        save(work, WISH_OUT, t, load(work, WISH_OUT, t) - toll * load(work, GIVE, t))
    project(store, steps, work, stack)
    used = pace = spread(0.0)
    for t in range(0, store.steps, WIDTH):
        discharge = first(store.steps - t, load(work, NEW_OUT, t), 0.0)
        moving = if_below(0.0, discharge, if_below(discharge, load(work, MOST_OUT, t), load(work, GIVE, t), 0.0), 0.0)
        used, pace = used + discharge, pace + moving
    return total(used), max(total(pace), work[GIVE, 0])


@inlined
def _meet_allowance(store: Record, steps: Array, work: Array, stack: Array, used: float, toll: float) -> None:
    """Raises the toll until the allowance holds, then blends the last two plans to meet it exactly."""
    for _ in range(_MAX_ALLOWANCE_TRIALS):
        for t in range(0, store.steps, WIDTH):
            save(work, _SPARE_IN, t, load(work, NEW_IN, t))
            save(work, _SPARE_OUT, t, load(work, NEW_OUT, t))
        over, toll = used, 3.0 * toll
        used = _project_with_toll(store, steps, work, stack, toll)[0]
        store.allowance_price += toll
        if used <= store.allowance:
            blend = (store.allowance - used) / (over - used)
            for t in range(0, store.steps, WIDTH):
                save(work, NEW_IN, t, (1.0 - blend) * load(work, NEW_IN, t) + blend * load(work, _SPARE_IN, t))
                save(work, NEW_OUT, t, (1.0 - blend) * load(work, NEW_OUT, t) + blend * load(work, _SPARE_OUT, t))
            store.allowance_price -= blend * toll
            return


@compiled
def respond(store: Record, steps: Array, work: Array, stack: Array, site: Array, limited: bool, strict: bool) -> None:
    """Minimises a store's cost at PRICE plus the penalty on EXCESS, within every limit of the store.

    `limited` says that the site's limit on chargers applies to it. The discharge allowance holds if `strict`;
    otherwise its price is updated once, and it holds as that converges.
    """
    _wish(store, steps, work, site, limited)
    if store.starts:
        mix_runs(store, steps[:, store.start :], work)
    elif store.allowance == inf:
        project(store, steps, work, stack)
    else:
        used, pace = _project_with_toll(store, steps, work, stack, 0.0)
        toll = (used - store.allowance) / pace
        if strict and used > store.allowance * (1.0 + 1e-12):
            _meet_allowance(store, steps, work, stack, used, toll)
        else:
            store.allowance_price = max(store.allowance_price + toll, 0.0)
    for t in range(0, store.steps, WIDTH):
        column, step = store.start + t, store.first + t
        old_in, old_out = load(steps, CHARGE, column), load(steps, DISCHARGE, column)
        new_in = first(store.steps - t, load(work, NEW_IN, t), old_in)
        new_out = first(store.steps - t, load(work, NEW_OUT, t), old_out)
        save(steps, CHARGE, column, new_in)
        save(steps, DISCHARGE, column, new_out)
        save(site, EXCESS, step, load(site, EXCESS, step) + (new_in - old_in) - (new_out - old_out))
        if store.inverter_kw:
            save(site, INVERTER, step, load(site, INVERTER, step) + (new_in - old_in) - (new_out - old_out))
        if limited:
            save(site, CHARGERS_IN, step, load(site, CHARGERS_IN, step) + (new_in - old_in))
            save(site, CHARGERS_OUT, step, load(site, CHARGERS_OUT, step) + (new_out - old_out))
