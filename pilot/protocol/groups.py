"""Which sets of members may be summed. The coordinator chooses by these rules, and each member checks them.

Sums are kept by tariff, so every count is per tariff. The pool only shrinks, and a sum taken before it shrank,
less one taken after, is about the sum of those who left: they too must reach the minimum. A pool is more than
half of the roster, so any two pools share a member who has seen both.
"""

from collections import Counter
from collections.abc import Collection, Mapping
from random import SystemRandom

from commonwatt.pilot.protocol.identity import PilotRoster

# The digest of each member's tariff.
Tariffs = Mapping[str, bytes]


def objection(roster: PilotRoster, earlier: Tariffs | None, pool: Tariffs, protect: bool) -> str | None:
    """Why `pool` may not be summed after `earlier` was. With `protect` off, any number may have left."""
    if 2 * len(pool) <= len(roster.members):
        return "it is not more than half of the roster"
    if min(Counter(pool.values()).values()) < roster.minimum:
        return f"one of its tariffs has fewer than {roster.minimum} members"
    if earlier is None:
        return None
    if not pool.items() <= earlier.items():
        return "it has a member that the earlier sums did not have"
    left = Counter(tariff for member, tariff in earlier.items() if member not in pool)
    if protect and left and min(left.values()) < roster.minimum:
        return f"it differs from the earlier sums by fewer than {roster.minimum} members"
    return None


def largest_pool(roster: PilotRoster, members: Tariffs, lost: Collection[str] = (), protect: bool = True) -> list[str]:
    """The most of `members` that may be summed without the `lost`. Those who leave to hide them are drawn by lot."""
    kept: set[str] = set()
    for tariff, size in Counter(members.values()).items():
        present = [member for member, own in members.items() if own == tariff and member not in lost]
        room = min(len(present), size - roster.minimum) if protect and len(present) < size else len(present)
        if room >= roster.minimum:
            kept.update(SystemRandom().sample(present, room))
    return sorted(kept) if 2 * len(kept) > len(roster.members) else []
