"""A grid as another tool holds it, with switches, parallel branches and perhaps loops."""

from cmath import rect
from dataclasses import dataclass, field, replace
from math import radians, sqrt
from typing import Self

from commonwatt.community.network.declared import MOST_PU
from commonwatt.io.grids.rows import Notes, Row

NO_CHARGING = "lines are imported without their capacitance and leakage"
NO_IRON_LOSSES = "transformers are imported without their no-load losses"
NO_CONTROL = "taps stay where they are, since automatic control is not imported"
NO_REACTIVE_CONTROL = "plants are imported without reactive power or voltage control"
NO_STORE = "left out, since it has no capacity or no power"
OPEN_AT_AN_END = "left out, since a switch at its end is open"
NO_EQUIVALENT = "left out, since a network has nothing like it"


@dataclass(frozen=True)
class Bus:
    """A `terminal` only stands between a switch and its line, so it never gives its name to joined buses."""

    row: Row
    voltage_kv: float
    min_pu: float | None = None
    max_pu: float | None = None
    terminal: bool = False


@dataclass(frozen=True)
class Branch:
    """An ideal transformer and then the ohms, which are referred to `to_bus`.

    `ratio` is the voltage at `from_bus` over that at `to_bus`, in per unit and with no load.
    """

    row: Row
    from_bus: str
    to_bus: str
    ohm: complex
    limit_kva: float
    ratio: float = 1.0
    length_km: float | None = None

    def turned(self, from_kv: float, to_kv: float) -> Self:
        """The same branch as seen from its other end. The voltages are those of its ends before the turn."""
        ohm = self.ohm * (self.ratio * from_kv / to_kv) ** 2
        return replace(self, from_bus=self.to_bus, to_bus=self.from_bus, ohm=ohm, ratio=1 / self.ratio)


@dataclass(frozen=True)
class Link:
    """A closed switch without impedance, which makes one bus of two."""

    row: Row
    from_bus: str
    to_bus: str


@dataclass(frozen=True)
class Source:
    row: Row
    bus: str
    voltage_pu: float


@dataclass(frozen=True)
class Windings:
    """A two-winding transformer's plate. The voltages are those at its present tap."""

    rating_kva: float
    high_kv: float
    low_kv: float
    impedance_percent: float
    resistance_percent: float


def tap_factor(added_percent: float, angle_degrees: float) -> float:
    """How a tap scales its winding's voltage. The turn of phase that comes with it moves no flow in a tree."""
    return abs(1 + rect(added_percent / 100, radians(angle_degrees)))


@dataclass
class Grid:
    """What is in service. `customers` pairs each load, plant and store with its bus."""

    origin: str
    notes: Notes = field(default_factory=Notes)
    buses: dict[str, Bus] = field(default_factory=dict)
    branches: list[Branch] = field(default_factory=list)
    links: list[Link] = field(default_factory=list)
    sources: list[Source] = field(default_factory=list)
    customers: list[tuple[Row, str]] = field(default_factory=list)

    def add_bus(self, bus: Bus) -> None:
        if bus.row.id in self.buses:
            raise bus.row.fault(f"repeats {self.buses[bus.row.id].row.place}; give each bus its own id")
        self.buses[bus.row.id] = bus

    def add_link(self, row: Row, ends: tuple[str, str]) -> None:
        self._common_kv(row, ends)
        self.links.append(Link(row, *ends))

    def add_line(self, row: Row, ends: tuple[str, str], ohm: complex, limit_a: float, length_km: float | None) -> None:
        limit_kva = sqrt(3) * self._common_kv(row, ends) * limit_a
        self.branches.append(Branch(row, *ends, ohm, limit_kva, length_km=length_km))

    def add_transformer(self, row: Row, ends: tuple[str, str], plate: Windings, usable_share: float) -> None:
        """`ends` has the high-voltage bus first."""
        if plate.resistance_percent > plate.impedance_percent:
            raise row.fault(
                f"its resistance of {plate.resistance_percent:g}% exceeds its impedance of "
                f"{plate.impedance_percent:g}%; correct one of them"
            )
        high_kv, low_kv = (self.buses[end].voltage_kv for end in ends)
        ratio = (plate.high_kv / high_kv) / (plate.low_kv / low_kv)
        if max(ratio, 1 / ratio) > MOST_PU:
            raise row.fault(
                f"its windings of {plate.high_kv:g} and {plate.low_kv:g} kV do not fit its buses of "
                f"{high_kv:g} and {low_kv:g} kV; check its ends and its tap"
            )
        percent = complex(plate.resistance_percent, sqrt(plate.impedance_percent**2 - plate.resistance_percent**2))
        ohm = percent / 100 * 1000 * plate.low_kv**2 / plate.rating_kva
        self.branches.append(Branch(row, *ends, ohm, plate.rating_kva * usable_share, ratio))

    def _common_kv(self, row: Row, ends: tuple[str, str]) -> float:
        one, other = (self.buses[end].voltage_kv for end in ends)
        if abs(one - other) > 1e-6 * one:
            raise row.fault(f"joins buses of {one:g} and {other:g} kV, as only a transformer can; correct one of them")
        return one
