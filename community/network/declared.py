"""A radial network as its users declare it."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, ValidationError, model_validator
from pydantic_core import InitErrorDetails, PydanticCustomError

from commonwatt.community.network.topology import Fault, Link, unknown_bus, walk
from commonwatt.community.series import Series
from commonwatt.community.spec import Efficiency, Id, NonNegative, Number, Positive, Spec

# A figure outside this range is in volts or per cent, not in per unit.
LEAST_PU, MOST_PU = 0.5, 1.5
# No grid of this many kV has a branch this weak. Volts that are taken for kV would hide every voltage drop.
_TRANSMISSION_KV, _LEAST_TRANSMISSION_KVA = 200.0, 10_000.0


def _per_unit(value: Any) -> Any:
    try:
        number = float(value)
    except (TypeError, ValueError):
        return value
    if not LEAST_PU <= number <= MOST_PU:
        raise ValueError(f"{number:g} is not allowed; give {LEAST_PU} to {MOST_PU} per unit, where 1 is nominal")
    return value


PerUnit = Annotated[Number, BeforeValidator(_per_unit)]
PowerFactor = Efficiency


class Bus(Spec):
    """A node of the network.

    Attributes:
        id: Its name.
        voltage_kv: Its nominal line-to-line voltage.
        min_pu: Its lowest voltage per unit, in place of the network's.
        max_pu: Its highest voltage per unit, likewise.
    """

    id: Id
    voltage_kv: Positive
    min_pu: PerUnit | None = None
    max_pu: PerUnit | None = None


class Branch(Spec):
    """A line or a transformer, in either direction.

    Attributes:
        id: Its name.
        from_bus: One end.
        to_bus: The other end.
        r_ohm: Its resistance, referred to its side away from the source.
        x_ohm: Its reactance, likewise.
        limit_kva: The most apparent power that it carries.
        tap_ratio: The per-unit voltage of `from_bus` over that of `to_bus` at no load.
        length_km: Its length, if known.
    """

    id: Id
    from_bus: Id
    to_bus: Id
    r_ohm: NonNegative
    x_ohm: Number
    limit_kva: Positive
    tap_ratio: PerUnit = 1.0
    length_km: NonNegative | None = None


class Source(Spec):
    """The bus at which the wider grid holds the voltage."""

    bus: Id
    voltage_pu: Series = 1.0


class OtherLoad(Spec):
    """A customer who is not a member. It loads the network, and is neither planned nor billed."""

    bus: Id
    load: Series = 0.0
    pv: Series = 0.0
    power_factor: PowerFactor = 1.0


def _rows(table: Any) -> Any:
    """A DataFrame as its rows, without their blank cells. Its index stands for a missing column `id`."""
    if isinstance(table, str):
        raise ValueError("files are read only through a scenario file; in code, pass a DataFrame")
    if isinstance(table, Mapping) or not hasattr(table, "columns"):
        return table
    if "id" not in table.columns:
        table = table.rename_axis("id").reset_index()
    rows = zip(table.to_dict("records"), table.notna().to_dict("records"), strict=True)
    return [{key: cell for key, cell in row.items() if filled[key]} for row, filled in rows]


class Network(Spec):
    """A tree of branches from one source.

    Attributes:
        buses: A list of `Bus`, or a DataFrame with a row for each.
        branches: A list of `Branch`, or a DataFrame with a row for each.
        source: The `bus` at which the wider grid holds the voltage at `voltage_pu`.
        min_pu: The lowest voltage per unit of every bus but the source.
        max_pu: The highest voltage per unit, likewise.
        other_loads: Customers who are not members, each with a `bus`, `load` and `pv` in kW, and a `power_factor`.
    """

    buses: Annotated[tuple[Bus, ...], BeforeValidator(_rows, json_schema_input_type=list[Bus] | str)]
    branches: Annotated[tuple[Branch, ...], BeforeValidator(_rows, json_schema_input_type=list[Branch] | str)]
    source: Source
    min_pu: PerUnit = 0.9
    max_pu: PerUnit = 1.1
    other_loads: tuple[OtherLoad, ...] = ()

    def __repr__(self) -> str:
        return f"Network({len(self.buses)} buses, source={self.source.bus!r})"

    __str__ = __repr__

    def band(self, bus: Bus) -> tuple[float, float]:
        return bus.min_pu or self.min_pu, bus.max_pu or self.max_pu

    def links(self) -> tuple[list[Link], list[Fault]]:
        """The buses from the source outwards, or what keeps them from being a tree."""
        ends = [(branch.id, branch.from_bus, branch.to_bus) for branch in self.branches]
        return walk([bus.id for bus in self.buses], ends, self.source.bus)

    def _in_volts(self, links: list[Link]) -> Iterator[Fault]:
        for link in links[1:]:
            kv, kva = self.buses[link.bus].voltage_kv, self.branches[link.branch].limit_kva
            if kv >= _TRANSMISSION_KV and kva < _LEAST_TRANSMISSION_KVA:
                text = f"{kv:g} kV is too high for a branch of {kva:g} kVA; if it is in volts, write {kv / 1000:g}"
                yield Fault(("buses", link.bus, "voltage_kv"), text)

    @model_validator(mode="after")
    def _is_a_tree(self) -> Self:
        (links, faults), known = self.links(), {bus.id for bus in self.buses}
        faults += self._in_volts(links)
        for row, other in enumerate(self.other_loads):
            if other.bus not in known:
                faults.append(Fault(("other_loads", row, "bus"), unknown_bus(other.bus, known)))
        if self.min_pu >= self.max_pu:
            faults.append(Fault(("min_pu",), f"{self.min_pu:g} is not below max_pu, {self.max_pu:g}; widen the band"))
        else:
            for row, (low, high) in enumerate(map(self.band, self.buses)):
                if low >= high:
                    faults.append(Fault(("buses", row), f"min_pu {low:g} is not below max_pu {high:g}; widen the band"))
        if faults:
            # Raised in this form, each fault keeps its own place.
            details = [
                InitErrorDetails(type=PydanticCustomError("network", "{text}", {"text": text}), loc=place, input=place)
                for place, text in faults
            ]
            raise ValidationError.from_exception_data("Network", details)
        return self
