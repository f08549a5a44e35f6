"""Orders a network's buses from the source outwards, and finds what keeps them from being a tree."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from typing import NamedTuple

_NAMES_SHOWN = 6
# A branch's id, and its two buses.
Ends = tuple[str, str, str]


class Fault(NamedTuple):
    """`place` is a key of the network, and in a table the row's position and perhaps its column."""

    place: tuple[str | int, ...]
    text: str


class Link(NamedTuple):
    """A bus and the branch that feeds it, as rows of their tables, and its parent as an earlier link."""

    bus: int
    branch: int
    parent: int


def walk(buses: Sequence[str], branches: Sequence[Ends], source: str) -> tuple[list[Link], list[Fault]]:
    """Depth first and by id, so the order of the rows changes nothing. The source has no branch and no parent: -1."""
    rows = {name: row for row, name in enumerate(buses)}
    faults = _repeats(buses, "buses", "bus") + _repeats([ends[0] for ends in branches], "branches", "branch")
    if source not in rows:
        faults.append(Fault(("source", "bus"), unknown_bus(source, buses, "name one of them")))
    for row, (_, *ends) in enumerate(branches):
        for column, name in zip(("from_bus", "to_bus"), ends, strict=True):
            if name not in rows:
                # Looking for a near name is slow, and only the first faults are shown.
                known = buses if len(faults) < _NAMES_SHOWN else ()
                faults.append(Fault(("branches", row, column), unknown_bus(name, known)))
    if not branches:
        faults.append(Fault(("branches",), "has no row; a network needs at least one branch"))
    if faults:
        return [], faults
    neighbours, faults = _forest(rows, branches)
    links = _from(rows[source], neighbours, buses)
    reached = {link.bus for link in links}
    for row, name in enumerate(buses):
        if row not in reached:
            island = _from(row, neighbours, buses)
            reached |= {link.bus for link in island}
            rest = f" and {len(island) - 1} more joined to it form" if len(island) > 1 else " is"
            text = f"bus {name!r}{rest} an island, with no path to the source {source!r}; add a branch, or remove it"
            faults.append(Fault(("buses", row), text))
    return links, faults


def unknown_bus(name: str, buses: Iterable[str], remedy: str = "add it") -> str:
    near = get_close_matches(name, list(buses), 1)
    return f"{name!r} is not among the buses; {remedy}" + (f", or did you mean {near[0]!r}?" if near else "")


def _repeats(names: Sequence[str], table: str, what: str) -> list[Fault]:
    first: dict[str, int] = {}
    return [
        Fault((table, row, "id"), f"duplicate {what} id {name!r}; give each {what} its own id")
        for row, name in enumerate(names)
        if first.setdefault(name, row) != row
    ]


def _forest(rows: dict[str, int], branches: Sequence[Ends]) -> tuple[list[dict[int, int]], list[Fault]]:
    """Each bus's neighbours, with the branch to each. A branch that would close a loop is a fault, and left out."""
    leader, faults, names = list(range(len(rows))), list[Fault](), list(rows)
    neighbours: list[dict[int, int]] = [{} for _ in rows]

    def root(bus: int) -> int:
        while leader[bus] != bus:
            leader[bus] = leader[leader[bus]]
            bus = leader[bus]
        return bus

    for row, (name, start, end) in enumerate(branches):
        one, other = rows[start], rows[end]
        if root(one) != root(other):
            leader[root(one)] = root(other)
            neighbours[one][other] = neighbours[other][one] = row
        elif one == other:
            faults.append(Fault(("branches", row), f"branch {name!r} is a loop from {start!r} to itself; remove it"))
        elif len(faults) < _NAMES_SHOWN:
            path = [branches[branch][0] for branch in _path(one, other, neighbours, names)]
            listed = ", ".join(path[:_NAMES_SHOWN]) + (", ..." if len(path) > _NAMES_SHOWN else "")
            remedy = "merge parallel branches into one" if len(path) == 1 else "remove the one whose switch is open"
            text = f"branch {name!r} closes a loop with {listed}; the network must be radial, so {remedy}"
            faults.append(Fault(("branches", row), text))
    return neighbours, faults


def _from(start: int, neighbours: Sequence[dict[int, int]], names: Sequence[str]) -> list[Link]:
    links: list[Link] = []
    waiting = [Link(start, -1, -1)]
    while waiting:
        links.append(link := waiting.pop())
        onward = sorted(neighbours[link.bus].items(), key=lambda pair: names[pair[0]], reverse=True)
        waiting += [Link(bus, branch, len(links) - 1) for bus, branch in onward if branch != link.branch]
    return links


def _path(start: int, end: int, neighbours: Sequence[dict[int, int]], names: Sequence[str]) -> list[int]:
    links, branches = _from(start, neighbours, names), []
    link = next(each for each in links if each.bus == end)
    while link.parent >= 0:
        branches.append(link.branch)
        link = links[link.parent]
    return branches
