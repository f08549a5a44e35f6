"""A profit that no strategy can beat on the actual day, from a linear relaxation."""

import numpy as np

from commonwatt.community.errors import SolverError
from commonwatt.community.spec import Array
from commonwatt.local_solvers.programs.program import ProgramBuilder
from commonwatt.local_solvers.programs.solving import solve
from commonwatt.markets.realtime.prices import StepPrices, flexibility
from commonwatt.markets.realtime.strategies import ActualDay, at_prices

# The shares of a step's greatest reduction at which its cost is bounded by a tangent.
_TANGENTS = 0.7 ** np.arange(10)


def upper_bound(day: ActualDay, rates: StepPrices, schedule_kw: Array) -> float:
    """Each car may take any path between charging on arrival and giving up all that its curve allows.

    What it would draw if left alone is concave in the energy that it has, so the chord between those two paths
    never overstates a reduction. A total reduction R needs a price of at least R over the summed response rates.
    """
    steps, dt, cars, builder = day.horizon.steps, day.horizon.dt, day.cars, ProgramBuilder()
    plays = at_prices(day, np.zeros(steps)), day.play(lambda step, parked: (0.0, flexibility(parked, step, dt)[1]))
    plugged = np.array([cars.plugged(step) for step in range(steps)])
    car, step = np.nonzero(plugged.T)
    most, least = (dt * play.charge_kw.cumsum(axis=0)[step, car] for play in plays)
    early, late = (play.charge_kw[step, car] for play in plays)
    late_alone, worth = late + plays[1].reduction_kw[step, car], rates.worth(cars, steps)
    charge = builder.columns(len(car), high=late_alone, cost=dt * (worth[car] - rates.charging_price[step]))
    had, later = builder.columns(len(car), least - dt * late, most - dt * early), np.flatnonzero(np.diff(car) == 0) + 1
    builder.rows(len(car), [(1.0, had), (dt, charge)], least, most)
    builder.rows(len(later), [(1.0, had[later]), (-1.0, had[later - 1]), (-dt, charge[later - 1])], 0.0, 0.0)

    fall = (late_alone - early) / np.maximum(most - dt * early - least + dt * late, 1e-9)
    reduction = builder.columns(len(car), high=day.max_reduction_kw[step, car])
    builder.rows(len(car), [(1.0, reduction), (1.0, charge), (fall, had)], low=late_alone + fall * (least - dt * late))
    paid, response = builder.columns(steps, cost=dt), (day.response_rate * (plugged > 0)).sum(axis=1).clip(1e-9)
    for total_kw in np.outer(_TANGENTS, plays[1].reduction_kw.sum(axis=1)):
        price = total_kw / response
        builder.rows(steps, [(1.0, paid), (-2 * price[step], reduction, step)], low=-price * total_kw)

    base_kw, full_kw = day.load_kw - day.pv_kw, np.bincount(step, late_alone, steps)
    bought = builder.columns(steps, high=np.maximum(base_kw + full_kw, 0.0), cost=dt * rates.import_price)
    sold = builder.columns(steps, high=np.maximum(-base_kw, 0.0), cost=-dt * rates.export_price)
    over, under = (builder.columns(steps, cost=dt * rates.deviation_price) for _ in range(2))
    builder.rows(steps, [(1.0, bought), (-1.0, sold), (-1.0, charge, step)], base_kw, base_kw)
    builder.rows(steps, [(1.0, bought), (-1.0, sold), (-1.0, over), (1.0, under)], schedule_kw, schedule_kw)
    if (found := solve(builder.build())).x is None:
        raise SolverError("HiGHS found no solution of the relaxation, though charging on arrival is one")
    # Every strategy ends with the same sum of energy delivered and owed.
    return (
        float(worth @ (dt * plays[0].charge_kw.sum(axis=0) + cars.owed_kwh(plays[0].charge_kw, day.horizon)))
        - found.bound
    )
