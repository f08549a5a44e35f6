"""Every released name, argument and flag is still there, and means the same."""

from .breaks import breaks
from .released import RELEASED
from .surface import surface

# Defaults that gave wrong results. Each may still be set to its earlier value.
CORRECTED = [
    # A bid was shaped by prices that come out after gate closure.
    "history(): day_ahead_price_known changed default from True to False",
    # The risk of bids on 30 scenarios was far above what they reported.
    "scenarios(): kept changed default from 30 to 100",
]


def test_nothing_released_was_removed_or_changed():
    released = RELEASED["surface"]
    found = breaks(released, surface(released))
    assert sorted(fault.rpartition(".")[2] for fault in found) == CORRECTED
