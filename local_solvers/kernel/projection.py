"""The nearest powers to a wish that one store can run.

At a given marginal value of stored energy, a step's best powers are the wish, shifted by that value
and projected onto the triangle `charge / limit + discharge / limit <= 1`. The value is constant
between the steps at which an energy bound holds. So: find the one value that meets the bound at the
end; the worst breach of a bound on the way is a step at which that bound holds in the optimum; pin
it there, and solve both sides in the same way.
"""

from math import inf

from commonwatt.community.spec import Array
from commonwatt.local_solvers.kernel.compiled import Record, compiled, inlined
from commonwatt.local_solvers.kernel.lane_math import clipped
from commonwatt.local_solvers.kernel.lanes import WIDTH, Lanes, any_below, first, if_below, load, save, spread, total
from commonwatt.local_solvers.kernel.storage import HIGH, LOW, VALUE

# The rows of the work table that a projection reads. GIVE is the kW that a wish moves per unit of price;
# WEIGHT undoes self-discharge.
WISH_IN, WISH_OUT, GIVE, WEIGHT, LEAST_IN, MOST_IN, LEAST_OUT, MOST_OUT = range(8)
# The rows that it writes.
NEW_IN, NEW_OUT, CHANGE = range(8, 11)
# For a heat pump, which only charges: WEIGHT times its COP.
YIELD = 13

_TOLERANCE = 1e-13
_MAX_TRIALS = 200


@inlined
def _respond(store: Record, work: Array, t: int, value: float) -> tuple[Lanes, Lanes]:
    """Minimises distance^2 / (2 * GIVE) - value * energy gained. Writes the powers; returns gain and slope."""
    gain, loss, weight = store.gain, store.loss, load(work, YIELD if store.has_cop else WEIGHT, t)
    pace, most_in, most_out = load(work, GIVE, t) * weight, load(work, MOST_IN, t), load(work, MOST_OUT, t)
    wish_in, wish_out = load(work, WISH_IN, t) + pace * (gain * value), load(work, WISH_OUT, t) - pace * (loss * value)
    charge, free_in = clipped(wish_in, load(work, LEAST_IN, t), most_in)
    discharge, free_out = clipped(wish_out, load(work, LEAST_OUT, t), most_out)
    slope = free_in * (gain * gain) + free_out * (loss * loss)
    room, used = most_in * most_out * (1.0 + 1e-15), charge * most_out + discharge * most_in
    if any_below(room, used):
        # Those lanes go to the nearest place on the triangle's long side.
        inverse, reach = 1.0 / (most_in * most_in + most_out * most_out + 1e-300), gain * most_in + loss * most_out
        share, sliding = clipped((most_in * wish_in - most_out * (wish_out - most_out)) * inverse, 0.0, 1.0)
        charge = if_below(room, used, most_in * share, charge)
        discharge = if_below(room, used, most_out - most_out * share, discharge)
        slope = if_below(room, used, sliding * reach * reach * inverse, slope)
    save(work, NEW_IN, t, charge)
    save(work, NEW_OUT, t, discharge)
    return weight * (gain * charge - loss * discharge), weight * pace * slope


@inlined
def _gained(store: Record, work: Array, start: int, stop: int, value: float) -> tuple[float, float]:
    """The energy that some steps gain at a value, and its slope. Leaves their powers and CHANGE at that value."""
    energy = slope = spread(0.0)
    for t in range(start, stop, WIDTH):
        change, steepness = _respond(store, work, t, value)
        save(work, CHANGE, t, change)
        energy, slope = energy + first(stop - t, change, 0.0), slope + first(stop - t, steepness, 0.0)
    return total(energy), total(slope)


@inlined
def _value_for(
    store: Record, work: Array, span: tuple[int, int], target: float, guess: float, tolerance: float, give: float
) -> float:
    """The value at which the steps gain `target - give * value`: Newton's method, kept inside a bracket."""
    below, above, value, stride = -inf, inf, guess, 0.0
    for trial in range(_MAX_TRIALS + 1):
        gained, slope = _gained(store, work, span[0], span[1], value)
        missing, slope = target - gained - give * value, slope + give
        if abs(missing) <= tolerance or trial == _MAX_TRIALS:
            break
        below, above = (value, above) if missing > 0.0 else (below, value)
        proposal = value + missing / slope
        if not below < proposal < above:
            if above - below < inf:
                proposal = 0.5 * (below + above)
                if not below < proposal < above:
                    break
            else:
                last = span[1] - 1
                stride = 3.0 * stride if stride else abs(missing) / (work[GIVE, last] * work[WEIGHT, last] ** 2)
                proposal = value + (stride if missing > 0.0 else -stride)
        value = proposal
    return value


@inlined
def _keep_value(store: Record, steps: Array, work: Array, start: int, stop: int, value: float) -> None:
    """Writes the value of energy in some steps."""
    for t in range(start, stop, WIDTH):
        column = store.start + t
        save(steps, VALUE, column, first(stop - t, load(work, WEIGHT, t) * value, load(steps, VALUE, column)))


@inlined
def _worst_breach(
    store: Record, steps: Array, work: Array, span: tuple[int, int], energy: float, tolerance: float
) -> tuple[int, float]:
    """The step before the span's last that lies furthest outside its bounds, and the bound; or -1."""
    low, high = steps[LOW, store.start + span[0] :], steps[HIGH, store.start + span[0] :]
    changes, weights = work[CHANGE, span[0] : span[1] - 1], work[WEIGHT, span[0] :]
    worst, place, bound = 0.0, -1, 0.0
    for k in range(len(changes)):
        energy += changes[k]
        allowed = min(max(energy, low[k] * weights[k]), high[k] * weights[k])
        breach = abs(energy - allowed) - tolerance * weights[k]
        if breach > worst:
            worst, place, bound = breach, span[0] + k, allowed
    return place, bound


@compiled
def project(store: Record, steps: Array, work: Array, stack: Array) -> None:
    """Minimises the sum of (power - wish)^2 / GIVE within the store's limits, into NEW_IN, NEW_OUT and VALUE."""
    count = store.steps
    if not store.holds_energy:
        for t in range(0, count, WIDTH):
            _respond(store, work, t, 0.0)
        return
    last = store.start + count - 1
    size = spread(0.0)
    for t in range(0, count, WIDTH):
        size = size + first(count - t, load(work, MOST_IN, t) + load(work, MOST_OUT, t), 0.0)
    tolerance = _TOLERANCE * total(size)
    # The stack holds the pins still to the right: a step count and the energy there.
    start, energy, pins = 0, 0.0, 0
    while start < count:
        stop = int(stack[0, pins - 1]) if pins else count
        weight, value = work[WEIGHT, stop - 1], 0.0
        if pins:
            target, free = stack[1, pins - 1], False
        elif steps[LOW, last] == steps[HIGH, last]:
            target, free = steps[LOW, last] * weight, False
        else:
            if store.end_give:
                room = steps[HIGH, last] * weight - energy
                value = _value_for(
                    store, work, (start, stop), room, 0.0, tolerance * weight, store.end_give * weight**2
                )
            reached = energy + _gained(store, work, start, stop, value)[0]
            target = min(max(reached, steps[LOW, last] * weight), steps[HIGH, last] * weight)
            free = target == reached
        if not free:
            guess = steps[VALUE, store.start + stop - 1] / weight
            value = _value_for(store, work, (start, stop), target - energy, guess, tolerance * weight, 0.0)
        place, bound = _worst_breach(store, steps, work, (start, stop), energy, 4.0 * tolerance)
        if place >= 0:
            stack[0, pins], stack[1, pins] = place + 1, bound
            pins += 1
        else:
            _keep_value(store, steps, work, start, stop, value)
            start, energy, pins = stop, target, max(pins - 1, 0)
