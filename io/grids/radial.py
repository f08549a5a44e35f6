"""Reduces an imported grid to a tree: joins switched buses, merges parallel branches, and refuses loops."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from difflib import get_close_matches
from math import isclose

from scipy.cluster.hierarchy import DisjointSet

from commonwatt.community.errors import InputError, first_few
from commonwatt.community.network.declared import LEAST_PU, MOST_PU
from commonwatt.io.grids.elements import Branch, Bus, Grid, Source
from commonwatt.io.grids.rows import Notes

# The band of a bus that has none.
MIN_PU, MAX_PU = 0.9, 1.1
_LOOP_SHOWN = 8


@dataclass(frozen=True)
class Switching:
    """The user's changes to the grid: what to open, which source to keep, and whether unsupplied customers may go."""

    opened: Collection[str] = ()
    source: str | None = None
    drop_islands: bool = False


@dataclass(frozen=True)
class Tree:
    """Each branch runs away from the source. `bus_of` maps every supplied bus of the grid to its bus here."""

    buses: list[Bus]
    branches: list[Branch]
    source: Source
    bus_of: dict[str, str]


def radial(grid: Grid, switching: Switching) -> Tree:
    grid = _opened(grid, switching.opened)
    bus_of, buses = _joined(grid)
    source, others = _source(grid, bus_of, switching.source)
    branches = _merged(grid, bus_of, buses)
    feeding = _feeding(branches, source.bus)
    for other in others:
        if other.bus in feeding:
            raise other.row.fault(
                f"feeds the same grid as {source.row.place}, and a network has one source; "
                "part them with --open, or take one out of service"
            )
        grid.notes.doubt(other.row, "left out, since --source names another")
    elsewhere = {bus for other in others for bus in _feeding(branches, other.bus)}
    _leave_islands(grid, bus_of, feeding, elsewhere, switching.drop_islands)
    supplied = [branch for branch in branches if branch.from_bus in feeding]
    if loops := [branch for branch in supplied if branch not in (feeding[branch.from_bus], feeding[branch.to_bus])]:
        headline = f"{grid.origin}: a network must be a tree; open one branch of each loop with --open ID"
        raise InputError("\n  ".join([headline, *first_few([_loop(branch, feeding) for branch in loops])]))
    if not supplied:
        raise source.row.fault("no line or transformer in service is connected to it; is it at the right bus?")
    outward = [branch if feeding[branch.to_bus] is branch else _turned(branch, buses) for branch in supplied]
    return Tree(
        [_with_usable_band(bus, name == source.bus) for name, bus in buses.items() if name in feeding],
        outward,
        source,
        {name: joined for name, joined in bus_of.items() if joined in feeding},
    )


def _with_usable_band(bus: Bus, is_source: bool) -> Bus:
    """The source's voltage is given, so its band, often a single value, means nothing."""
    if is_source:
        return replace(bus, min_pu=None, max_pu=None)
    low, high = bus.min_pu or MIN_PU, bus.max_pu or MAX_PU
    if not LEAST_PU <= low < high <= MOST_PU:
        raise bus.row.fault(f"its band is {low:g} to {high:g} pu; give a rising one within {LEAST_PU} to {MOST_PU}")
    return bus


def _opened(grid: Grid, opened: Collection[str]) -> Grid:
    rows = {each.row.id: each.row for each in grid.branches} | {each.row.id: each.row for each in grid.links}
    for name in dict.fromkeys(opened):
        if name not in rows:
            hint = "".join(f"; did you mean {near!r}?" for near in get_close_matches(name, rows, 1))
            raise InputError(f"--open {name}: no line, transformer or closed bus switch in service has this id{hint}")
        grid.notes.record(rows[name], "opened by --open")
    return replace(
        grid,
        branches=[branch for branch in grid.branches if branch.row.id not in opened],
        links=[link for link in grid.links if link.row.id not in opened],
    )


def _joined(grid: Grid) -> tuple[dict[str, str], dict[str, Bus]]:
    """Buses that closed switches join become the first of them, with the narrowest band of all."""
    sets = DisjointSet(grid.buses)
    for link in grid.links:
        sets.merge(link.from_bus, link.to_bus)
    groups: dict[str, list[Bus]] = {}
    for bus in sorted(grid.buses.values(), key=lambda bus: bus.terminal):
        groups.setdefault(sets[bus.row.id], []).append(bus)
    buses = {}
    for first, *rest in groups.values():
        buses[first.row.id] = replace(
            first,
            min_pu=max((bus.min_pu for bus in (first, *rest) if bus.min_pu is not None), default=None),
            max_pu=min((bus.max_pu for bus in (first, *rest) if bus.max_pu is not None), default=None),
        )
        for bus in rest:
            if not bus.terminal:
                grid.notes.record(bus.row, "joined to another bus by a closed switch", first.row.id)
    return {name: groups[sets[name]][0].row.id for name in grid.buses}, buses


def _source(grid: Grid, bus_of: dict[str, str], wanted: str | None) -> tuple[Source, list[Source]]:
    """The source, and those that stand at other buses."""
    sources = [replace(source, bus=bus_of[source.bus]) for source in grid.sources]
    if not sources:
        raise InputError(f"{grid.origin}: no external grid is in service; a network needs one as its source")
    names = ", ".join(first_few([source.row.id for source in sources]))
    chosen = next((source for source in sources if wanted in (None, source.row.id)), None)
    if chosen is None:
        raise InputError(f"--source {wanted}: no such source; choose from {names}")
    if not LEAST_PU <= chosen.voltage_pu <= MOST_PU:
        raise chosen.row.fault(
            f"its voltage is {chosen.voltage_pu:g} pu; give {LEAST_PU} to {MOST_PU}, where 1 is nominal"
        )
    others = []
    for source in sources:
        if (source.bus, source.voltage_pu) != (chosen.bus, chosen.voltage_pu):
            others.append(source)
        elif source is not chosen:
            grid.notes.record(source.row, "merged with a like source at the same bus", chosen.row.id)
    if others and wanted is None:
        raise InputError(f"{grid.origin}: a network has one source; choose from {names} with --source")
    return chosen, others


def _turned(branch: Branch, buses: dict[str, Bus]) -> Branch:
    return branch.turned(buses[branch.from_bus].voltage_kv, buses[branch.to_bus].voltage_kv)


def _merged(grid: Grid, bus_of: dict[str, str], buses: dict[str, Bus]) -> list[Branch]:
    """One branch for each pair of joined buses."""
    between: dict[frozenset[str], list[Branch]] = {}
    for given in grid.branches:
        branch = replace(given, from_bus=bus_of[given.from_bus], to_bus=bus_of[given.to_bus])
        if branch.from_bus == branch.to_bus:
            grid.notes.doubt(branch.row, "left out, since both its ends are at one bus")
            continue
        group = between.setdefault(frozenset((branch.from_bus, branch.to_bus)), [])
        group.append(_turned(branch, buses) if group and branch.to_bus != group[0].to_bus else branch)
    return [_in_parallel(group, grid.notes) if len(group) > 1 else group[0] for group in between.values()]


def _in_parallel(group: list[Branch], notes: Notes) -> Branch:
    """The flow divides by admittance, so together they are full as soon as one of them is."""
    first = group[0]
    for branch in group:
        if not branch.ohm:
            raise branch.row.fault("is parallel to another branch and has no impedance to divide the flow by; give one")
        if not isclose(branch.ratio, first.ratio, rel_tol=1e-6):
            raise branch.row.fault(
                f"is parallel to {first.row.place} at another ratio, so that current circles between them; "
                "set their taps alike, or open one with --open"
            )
        if branch is not first:
            notes.record(branch.row, "merged with a parallel branch", first.row.id)
    ohm = 1 / sum(1 / branch.ohm for branch in group)
    return replace(first, ohm=ohm, limit_kva=min(branch.limit_kva * abs(branch.ohm / ohm) for branch in group))


def _feeding(branches: list[Branch], start: str) -> dict[str, Branch | None]:
    """Each bus that can be reached, with the branch by which a search in breadth comes to it."""
    at_bus: dict[str, list[Branch]] = {}
    for branch in branches:
        for end in (branch.from_bus, branch.to_bus):
            at_bus.setdefault(end, []).append(branch)
    feeding: dict[str, Branch | None] = {start: None}
    queue = [start]
    for bus in queue:
        for branch in at_bus.get(bus, ()):
            if (beyond := _other_end(branch, bus)) not in feeding:
                feeding[beyond] = branch
                queue.append(beyond)
    return feeding


def _other_end(branch: Branch, bus: str) -> str:
    return branch.to_bus if branch.from_bus == bus else branch.from_bus


def _loop(closing: Branch, feeding: dict[str, Branch | None]) -> str:
    def upstream(bus: str) -> Iterator[str]:
        while (branch := feeding[bus]) is not None:
            yield branch.row.id
            bus = _other_end(branch, bus)

    one, other = list(upstream(closing.from_bus)), list(upstream(closing.to_bus))
    shared = set(one) & set(other)
    ring = [name for name in (*one, *reversed(other)) if name not in shared]
    more = f" and {len(ring) - _LOOP_SHOWN} more" if len(ring) > _LOOP_SHOWN else ""
    return f"{closing.row.place} closes a loop with {', '.join(ring[:_LOOP_SHOWN])}{more}"


def _leave_islands(
    grid: Grid, bus_of: dict[str, str], supplied: Collection[str], elsewhere: set[str], may_drop: bool
) -> None:
    """`elsewhere` are the buses of the sources that the user did not choose."""
    cut_off = [(row, bus) for row, bus in grid.customers if bus_of[bus] not in supplied]
    if not may_drop and (stranded := [(row, bus) for row, bus in cut_off if bus_of[bus] not in elsewhere]):
        headline = (
            f"{grid.origin}: these lie on an island, with no path to the source; "
            "connect them, or leave them out with --drop-islands"
        )
        lines = [f"{row.place}, at {grid.buses[bus].row.place}" for row, bus in stranded]
        raise InputError("\n  ".join([headline, *first_few(lines)]))
    for row in (
        *(bus.row for name, bus in grid.buses.items() if bus_of[name] not in supplied and not bus.terminal),
        *(branch.row for branch in grid.branches if bus_of[branch.from_bus] not in supplied),
        *(row for row, _ in cut_off),
    ):
        grid.notes.doubt(row, "left out, with no path to the source")
