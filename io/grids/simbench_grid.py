"""SimBench's nodes, switches, lines and transformers."""

from commonwatt.io.grids.elements import (
    NO_CHARGING,
    NO_CONTROL,
    NO_EQUIVALENT,
    NO_IRON_LOSSES,
    OPEN_AT_AN_END,
    Bus,
    Grid,
    Source,
    Windings,
    tap_factor,
)
from commonwatt.io.grids.rows import Row
from commonwatt.io.grids.simbench_files import Files


def read_grid(files: Files, has_switches: bool, neutral_taps: bool) -> Grid:
    grid = Grid(files.origin)
    for row in files.rows("Node", needed=True):
        band = row.non_negative("vmMin", 0.0) or None, row.non_negative("vmMax", 0.0) or None
        grid.add_bus(Bus(row, row.positive("vmR"), *band, terminal=row.text("type") == "auxiliary"))
    open_ends = _add_switches(grid, files.rows("Switch"), has_switches)
    line_types, direct_types = _types(files, "LineType"), _types(files, "DCLineType")
    for row in files.rows("Line"):
        ends = node(grid, row, "nodeA"), node(grid, row, "nodeB")
        if open_ends.intersection(ends):
            grid.notes.doubt(row, OPEN_AT_AN_END)
        elif row.text("type") in direct_types:
            raise row.fault("is a direct-current line, which a network cannot hold; remove it")
        else:
            _add_line(grid, row, ends, _type(row, line_types, "LineType"))
    transformer_types = _types(files, "TransformerType")
    for row in files.rows("Transformer"):
        ends = node(grid, row, "nodeHV"), node(grid, row, "nodeLV")
        if open_ends.intersection(ends):
            grid.notes.doubt(row, OPEN_AT_AN_END)
        else:
            _add_transformer(grid, row, ends, _type(row, transformer_types, "TransformerType"), neutral_taps)
    for row in files.rows("Transformer3W"):
        raise row.fault("has three windings, which a network cannot hold; replace it by two-winding transformers")
    for row in files.rows("ExternalNet", needed=True):
        bus = node(grid, row)
        if row.text("calc_type") in ("vavm", ""):
            grid.sources.append(Source(row, bus, grid.buses[bus].row.positive("vmSetp")))
        else:
            grid.notes.doubt(row, NO_EQUIVALENT)
    for row in files.rows("Shunt"):
        grid.notes.doubt(row, NO_EQUIVALENT)
    return grid


def node(grid: Grid, row: Row, key: str = "node") -> str:
    if (name := row.text(key)) not in grid.buses:
        raise row.fault(f"{key} {name!r} is not among the grid's nodes in Node.csv; correct it")
    return name


def _add_switches(grid: Grid, rows: list[Row], has_switches: bool) -> set[str]:
    """Returns the auxiliary nodes at which a branch ends in an open switch and nothing else."""
    open_ends = set()
    for row in rows:
        ends = node(grid, row, "nodeA"), node(grid, row, "nodeB")
        terminals = [end for end in ends if grid.buses[end].terminal]
        if row.flag("cond"):
            grid.add_link(row, ends)
        elif has_switches or terminals:
            grid.notes.record(row, "an open switch")
            open_ends.update(terminals)
        else:
            grid.notes.doubt(row, "kept open, though SimBench's own no_sw grid joins these busbars, which makes loops")
    return open_ends - {end for link in grid.links for end in (link.from_bus, link.to_bus)}


def _types(files: Files, table: str) -> dict[str, Row]:
    return {row.id: row for row in files.rows(table)}


def _type(row: Row, types: dict[str, Row], table: str) -> Row:
    if (name := row.text("type")) not in types:
        raise row.fault(f"type {name!r} is not in {table}.csv; add it there")
    return types[name]


def _usable_share(row: Row) -> float:
    return row.positive("loadingMax", 100.0) / 100


def _add_line(grid: Grid, row: Row, ends: tuple[str, str], kind: Row) -> None:
    length_km = row.non_negative("length")
    ohm = complex(kind.non_negative("r"), kind.non_negative("x")) * length_km
    grid.add_line(row, ends, ohm, kind.positive("iMax") * _usable_share(row), length_km)
    if kind.number("b", 0.0):
        grid.notes.doubt(row, NO_CHARGING)


def _add_transformer(grid: Grid, row: Row, ends: tuple[str, str], kind: Row, neutral_taps: bool) -> None:
    rating_kva, neutral = 1000 * kind.positive("sR"), kind.number("tapNeutr", 0.0)
    voltage_kv = {"HV": kind.positive("vmHV"), "LV": kind.positive("vmLV")}
    if steps := row.number("tappos", neutral) - neutral:
        if neutral_taps:
            grid.notes.record(row, "its tap is set to neutral by --neutral-taps")
        elif (side := kind.text("tapside").upper()) in voltage_kv:
            voltage_kv[side] *= tap_factor(steps * kind.number("dVm"), kind.number("dVa", 0.0))
        else:
            raise kind.fault(f"tapside is {side!r}, though {row.id} is off its neutral tap; give HV or LV")
    resistance_percent = 100 * kind.non_negative("pCu") / rating_kva
    plate = Windings(rating_kva, voltage_kv["HV"], voltage_kv["LV"], kind.positive("vmImp"), resistance_percent)
    grid.add_transformer(row, ends, plate, _usable_share(row))
    if kind.number("pFe", 0.0) or kind.number("iNoLoad", 0.0):
        grid.notes.doubt(row, NO_IRON_LOSSES)
    if row.flag("autoTap", False):
        grid.notes.doubt(row, NO_CONTROL)
