"""Every released name, argument and flag is still there, and means the same."""

from .breaks import breaks
from .released import RELEASED
from .surface import surface


def test_nothing_released_was_removed_or_changed():
    released = RELEASED["surface"]
    found = breaks(released, surface(released))
    assert not found, "\n".join(found)
