"""Which sets of members may be summed. The coordinator chooses by these rules, and each member checks them.

Sums are kept by tariff, so every count is per tariff, and in a network per tariff and bus.
The pool only shrinks, and a sum taken before it shrank,
less one taken after, is about the sum of those who left: they too must reach the minimum. A pool is at least
half of the roster, so two pools either share a member who has seen both, or leave nobody over.
"""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from random import SystemRandom

from commonwatt.pilot.protocol.identity import PilotRoster

# The digest of each member's tariff, with its bus if there is a network.
Tariffs = Mapping[str, bytes]


def objection(roster: PilotRoster, earlier: Tariffs | None, pool: Tariffs, protect: bool) -> str | None:
    """Why `pool` may not be summed after `earlier` was. With `protect` off, any number may have left."""
    if 2 * len(pool) < len(roster.members):
        return "it is less than half of the roster"
    if min(Counter(pool.values()).values()) < roster.minimum:
        return f"one of its tariffs, or of their buses, has fewer than {roster.minimum} members"
    if earlier is None:
        return None
    if not pool.items() <= earlier.items():
        return "it has a member that the earlier sums did not have"
    left = Counter(tariff for member, tariff in earlier.items() if member not in pool)
    if protect and left and min(left.values()) < roster.minimum:
        return f"it differs from the earlier sums by fewer than {roster.minimum} members"
    return None


def exposes(minimum: int, earlier: Sequence[Tariffs], pool: Tariffs) -> bool:
    """Whether some combination of this pool's sums with the `earlier` ones would cover too few members."""
    for cell, was_summed in _cells(earlier, pool):
        parts = Counter(pool.get(member) for member in cell)
        if (len(parts) > 1 or not was_summed) and min(parts.values()) < minimum:
            return True
    return False


def largest_pool(roster: PilotRoster, earlier: Sequence[Tariffs], members: Tariffs) -> list[str]:
    """The most of `members` whose sums expose nobody beside the `earlier` ones. Who must leave is drawn by lot."""
    kept: list[str] = []
    for cell, was_summed in _cells(earlier, members):
        parts = [[member for member in cell if members.get(member) == tariff] for tariff in set(members.values())]
        parts = [SystemRandom().sample(part, len(part)) for part in parts if len(part) >= roster.minimum]
        while was_summed and parts and 0 < len(cell) - sum(map(len, parts)) < roster.minimum:
            largest = max(parts, key=len)
            if len(largest) > roster.minimum:
                largest.pop()
            else:
                parts.remove(largest)
        kept += [member for part in parts for member in part]
    return sorted(kept) if 2 * len(kept) >= len(roster.members) else []


def _cells(earlier: Sequence[Tariffs], members: Collection[str]) -> list[tuple[list[str], bool]]:
    """Members who were in just the same sums, and whether in any. No combination of sums tells them apart."""
    cells: dict[tuple[bytes | None, ...], list[str]] = {}
    for member in sorted(set(members).union(*earlier)):
        cells.setdefault(tuple(pool.get(member) for pool in earlier), []).append(member)
    return [(cell, any(sums)) for sums, cell in cells.items()]
