"""pandapower's buses, switches, lines and transformers, read as its own power flow reads them."""

from collections.abc import Container, Iterator
from math import sqrt

from commonwatt.io.grids.elements import (
    NO_CHARGING,
    NO_CONTROL,
    NO_IRON_LOSSES,
    OPEN_AT_AN_END,
    Bus,
    Grid,
    Source,
    Windings,
    tap_factor,
)
from commonwatt.io.grids.pandapower_file import Net
from commonwatt.io.grids.rows import Row

# The table of a switch's element, by the switch's `et`.
_SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
# pandapower divides a switch's impedance so that its resistance is twice its reactance.
_SWITCH_DIRECTION = complex(2, 1) / sqrt(5)
# Leaving one of these out would change which buses are connected.
_REFUSED = {
    "trafo3w": (("hv_bus", "mv_bus", "lv_bus"), "three windings", "replace it by two-winding transformers"),
    "impedance": (("from_bus", "to_bus"), "an impedance without a rating", "replace it by a line"),
    "tcsc": (("from_bus", "to_bus"), "a controlled series capacitor", "replace it by a line"),
    "dcline": (("from_bus", "to_bus"), "a direct-current line", "replace it by a load at each end"),
}
TABLES = ("bus", "switch", "line", "trafo", "ext_grid", *_REFUSED)
# Where pandapower has no limit for a bus, it writes 0 and 2.
_NO_MAX_PU = 2.0


class Reader:
    """Fills `grid` with what is in service."""

    def __init__(self, net: Net) -> None:
        self.grid, self._net = Grid(net.origin), net
        self._known_buses = {row.id for row in net.rows("bus")}
        for row, _ in self.in_service("bus"):
            highest = row.non_negative("max_vm_pu", 0.0)
            band = row.non_negative("min_vm_pu", 0.0) or None, highest if 0 < highest < _NO_MAX_PU else None
            self.grid.add_bus(Bus(row, row.positive("vn_kv"), *band))
        self._open = self._add_switches()
        for row, ends in self._closed("line", "from_bus", "to_bus"):
            self._add_line(row, (ends[0], ends[1]))
        for row, ends in self._closed("trafo", "hv_bus", "lv_bus"):
            self._add_transformer(row, (ends[0], ends[1]))
        for table, (keys, what, remedy) in _REFUSED.items():
            for row, _ in self._closed(table, *keys):
                raise row.fault(f"a network cannot hold {what}; {remedy}, or take it out of service")
        for row, (bus,) in self.in_service("ext_grid", "bus"):
            self.grid.sources.append(Source(row, bus, row.positive("vm_pu", 1.0)))

    def in_service(self, table: str, *bus_keys: str) -> Iterator[tuple[Row, list[str]]]:
        """The table's live rows, each with its buses."""
        for row in self._net.rows(table):
            if not row.flag("in_service", True):
                self.grid.notes.doubt(row, "left out as out of service")
            elif (buses := self._live_buses(row, *bus_keys)) is not None:
                yield row, buses

    def _live_buses(self, row: Row, *keys: str) -> list[str] | None:
        buses = [_referred(row, key, "bus", self._known_buses) for key in keys]
        if all(bus in self.grid.buses for bus in buses):
            return buses
        self.grid.notes.doubt(row, "left out, since its bus is out of service")
        return None

    def _closed(self, table: str, *bus_keys: str) -> Iterator[tuple[Row, list[str]]]:
        for row, buses in self.in_service(table, *bus_keys):
            # With one winding of three open, the other two still carry power.
            if len(self._open.get(row.id, set())) >= len(buses) - 1:
                self.grid.notes.doubt(row, OPEN_AT_AN_END)
            else:
                yield row, buses

    def _add_switches(self) -> dict[str, set[str]]:
        """Returns the buses at which each line and transformer is open."""
        known = {table: {row.id: row for row in self._net.rows(table)} for table in _SWITCHED.values()}
        opened: dict[str, set[str]] = {}
        for row in self._net.rows("switch"):
            if (table := _SWITCHED.get(row.text("et"))) is None:
                raise row.fault(f"et is {row.text('et')!r}; give one of {', '.join(_SWITCHED)}")
            bus, element = _referred(row, "bus", "bus", known["bus"]), _referred(row, "element", table, known[table])
            cells = known[table][element].cells
            if table != "bus" and row.number("bus") not in [cells[key] for key in cells if key.endswith("_bus")]:
                raise row.fault(f"{bus} is at neither end of {element}; correct one of them")
            if not row.flag("closed", True):
                self.grid.notes.record(row, "an open switch")
                opened.setdefault(element, set()).add(bus)
            elif table == "bus" and self._live_buses(row, "bus", "element"):
                if ohm := row.non_negative("z_ohm", 0.0):
                    self.grid.add_line(row, (bus, element), ohm * _SWITCH_DIRECTION, 1000 * row.positive("in_ka"), None)
                    continue
                self.grid.add_link(row, (bus, element))
            if row.flag("closed", True) and row.number("in_ka", 0.0):
                self.grid.notes.doubt(row, "switches without impedance are imported without their rating")
        return opened

    def _add_line(self, row: Row, ends: tuple[str, str]) -> None:
        length_km, parallel = row.non_negative("length_km"), row.positive("parallel", 1.0)
        ohm = complex(row.non_negative("r_ohm_per_km"), row.number("x_ohm_per_km")) * length_km / parallel
        self.grid.add_line(row, ends, ohm, 1000 * row.positive("max_i_ka") * parallel * _usable_share(row), length_km)
        if row.number("c_nf_per_km", 0.0) or row.number("g_us_per_km", 0.0):
            self.grid.notes.doubt(row, NO_CHARGING)

    def _add_transformer(self, row: Row, ends: tuple[str, str]) -> None:
        voltage_kv = {"hv": row.positive("vn_hv_kv"), "lv": row.positive("vn_lv_kv")}
        impedance = row
        if row.flag("tap_dependency_table", False):
            impedance = self._characteristic(row)
            voltage_kv[_tap_side(row, "tap")] *= impedance.positive("voltage_ratio")
        elif row.flag("tap_dependent_impedance", False):
            self.grid.notes.doubt(row, "the impedance is that of the neutral tap, since splines are not imported")
        for tap in ("tap", "tap2") if impedance is row else ("tap2",):
            if (factor := self._tap_factor(row, tap)) != 1:
                voltage_kv[_tap_side(row, tap)] *= factor
        rating_kva = 1000 * row.positive("sn_mva") * row.positive("parallel", 1.0)
        percents = impedance.positive("vk_percent"), impedance.non_negative("vkr_percent")
        plate = Windings(rating_kva, voltage_kv["hv"], voltage_kv["lv"], *percents)
        self.grid.add_transformer(row, ends, plate, _usable_share(row))
        if row.number("pfe_kw", 0.0) or row.number("i0_percent", 0.0):
            self.grid.notes.doubt(row, NO_IRON_LOSSES)
        if row.flag("oltc", False) or row.flag("autoTap", False):
            self.grid.notes.doubt(row, NO_CONTROL)

    def _tap_factor(self, row: Row, tap: str) -> float:
        if not row.text(f"{tap}_pos") or not (percent := row.number(f"{tap}_step_percent", 0.0)):
            return 1.0
        if not (steps := row.number(f"{tap}_pos") - row.number(f"{tap}_neutral")):
            return 1.0
        # Files from before pandapower 3 have a flag in place of the type.
        older = "Ideal" if row.flag(f"{tap}_phase_shifter", False) else "Ratio"
        kind = row.text(f"{tap}_changer_type") if f"{tap}_changer_type" in row.cells else older
        if kind in ("Ratio", "Symmetrical"):
            return tap_factor(steps * percent, row.number(f"{tap}_step_degree", 0.0))
        if kind not in ("", "Ideal"):
            raise row.fault(f"{tap}_changer_type is {kind!r}; give Ratio, Symmetrical or Ideal, or a tap table")
        if not kind:
            self.grid.notes.doubt(row, f"the tap is taken as neutral, as pandapower does without a {tap}_changer_type")
        return 1.0

    def _characteristic(self, row: Row) -> Row:
        wanted = row.number("id_characteristic_table"), row.number("tap_pos")
        for entry in self._net.rows("trafo_characteristic_table"):
            if (entry.number("id_characteristic"), entry.number("step")) == wanted:
                return entry
        raise row.fault(f"trafo_characteristic_table has no step {wanted[1]:g} for the id {wanted[0]:g}; add it")


def _referred(row: Row, key: str, table: str, known: Container[str]) -> str:
    index = row.number(key)
    if not index.is_integer() or (name := f"{table}{int(index)}") not in known:
        raise row.fault(f"{key} is {row.text(key)}, which is not in the table {table!r}; correct it")
    return name


def _tap_side(row: Row, tap: str) -> str:
    if (side := row.text(f"{tap}_side")) not in ("hv", "lv"):
        raise row.fault(f"{tap}_side is {side!r}, though the tap changes the voltage; give hv or lv")
    return side


def _usable_share(row: Row) -> float:
    """A `max_loading_percent` of 0 is pandapower's way to give none."""
    return row.positive("df", 1.0) * (row.non_negative("max_loading_percent", 0.0) or 100) / 100
