"""The secondary aim that picks one of many equally cheap plans. It is no part of the cost.

At a weight of one price unit, a device's kWh costs its power as a share of its rating. That makes the choice unique,
keeps powers flat and treats like devices alike. The prices below outweigh it, each in the order of the aims.
"""

from math import sqrt

from commonwatt.community.spec import Array

# Per kWh: energy left in a store is worth having, so it is stored before it is curtailed or given away. Discharging and
# importing, from the grid or a member, cost a little, so there is no more of them than pays.
STORED, DISCHARGED, IMPORTED = 3.0, 2.0, 1.5
# At best effort, a request's last kWh is worth this times the share by which it falls short.
SHORT = 1000.0

# Weights, as shares of the price scale. An iterative solver passes through all of them, and ends where the last leads.
FADING_WEIGHTS = (3e-2, 1e-2, 3e-3, 1e-3)
# Every search opens with the first weight, which fades by the factor in each round until it passes the last.
OPENING_WEIGHT, OPENING_FADE, LEAST_OPENING_WEIGHT = 0.05, 0.8, 3e-4
# A round that moves the plan by less than this times the weight has converged.
STILL = 1e-4


def softness_at(weight: float) -> float:
    """The factor on ADMM's penalties. Lower ones let a light weight move the plan."""
    return min(sqrt(3 * weight), 1.0)


def tie_prices(holds_energy: Array | float, gain: Array | float, loss: Array | float) -> tuple[Array | float, ...]:
    """Per kWh charged and discharged, for a store that gains and loses so much by each."""
    return -STORED * holds_energy * gain, STORED * holds_energy * loss + DISCHARGED
