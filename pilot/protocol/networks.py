"""A network in a pilot. Sums are opened by bus as well as by tariff, so those who share both must be enough to hide in.

The coordinator keeps the network's data and the other customers' loads to itself. Members learn only the buses' names.
"""

import hashlib
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from commonwatt.community.network.grid import Grid, Tree


def group_digest(tariff: bytes, bus: str | None) -> bytes:
    """Equal for members who are in just the same sums."""
    return tariff if bus is None else hashlib.sha256(tariff + bus.encode()).digest()


def too_few(places: Iterable[tuple[bytes, str | None]], minimum: int) -> str | None:
    """Why members with these tariffs and buses may not plan within a network, if they may not."""
    counts = Counter(places)
    small = sorted((count, bus) for (_, bus), count in counts.items() if count < minimum and bus is not None)
    if not small:
        return None
    (count, bus), is_mixed = small[0], len({tariff for tariff, _ in counts}) > 1
    more = f", and {len(small) - 1} more groups are too small" if len(small) > 1 else ""
    return (
        f"network: a pilot opens the sum of the members at each bus, and each sum must cover its minimum of {minimum} "
        f"members; bus {bus!r} has only {count}{' on one of its tariffs' * is_mixed}{more}. Move such members to a "
        "common bus nearer the source, or use feeder limits in place of the network"
    )


def named_grid(buses: Sequence[str], steps: int) -> Grid:
    """All that a member knows of the network. It places a building, and has no figures to plan with."""
    names, unknown = tuple(buses), np.full(len(buses), np.nan)
    tree = Tree(names, names, np.full(len(buses), -1), *[unknown] * 8)
    return Grid(tree, np.full(steps, np.nan), np.zeros(0, np.int64), np.zeros((0, steps)), np.zeros((0, steps)))
