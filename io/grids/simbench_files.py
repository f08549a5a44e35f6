"""Finds SimBench's CSV files, and picks the rows of the grid that a code names."""

import io
import re
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any

import pandas as pd
from charset_normalizer import from_bytes

from commonwatt.community.errors import InputError
from commonwatt.io.grids.rows import Row

_CODE = re.compile(r"(\d+)-([A-Z]+|complete_data)-(\w+)-([\w.]*)-(\d+)-(sw|no_sw)")
_LOW = {
    "rural1": "LV1.101",
    "rural2": "LV2.101",
    "rural3": "LV3.101",
    "semiurb4": "LV4.101",
    "semiurb5": "LV5.201",
    "urban6": "LV6.201",
}
_MEDIUM = {"rural": "MV1.101", "semiurb": "MV2.101", "urban": "MV3.101", "comm": "MV4.101"}
_SUBNETS = {"LV": _LOW, "MV": _MEDIUM, "MVLV": _MEDIUM}
_EXAMPLES = "1-LV-rural2--2-no_sw, 1-MV-urban--0-sw or 1-MVLV-rural-all-2-sw"


@dataclass(frozen=True)
class Code:
    """`below` is "all", the number of one low-voltage grid, or empty. `folder` holds the code's scenario."""

    text: str
    subnet: str
    below: str
    folder: str
    has_switches: bool


def parse_code(text: str) -> Code:
    if not (match := _CODE.fullmatch(text.strip())):
        raise InputError(f"--grid {text}: not a SimBench code; write it like {_EXAMPLES}")
    version, levels, kind, below, scenario, switches = match.groups()
    if levels not in _SUBNETS:
        raise InputError(
            f"--grid {text}: high-voltage grids are meshed, and a network is a tree; choose LV, MV or MVLV"
        )
    if kind not in _SUBNETS[levels]:
        raise InputError(
            f"--grid {text}: there is no {levels} grid {kind!r}; choose from {', '.join(_SUBNETS[levels])}"
        )
    if bool(below) != (levels == "MVLV"):
        raise InputError(f"--grid {text}: MVLV codes, and only they, have a fourth part, as in {_EXAMPLES}")
    folder = f"{version}-complete_data-mixed-all-{scenario}-sw"
    return Code(match[0], _SUBNETS[levels][kind], below, folder, switches == "sw")


class Files:
    """The tables of one grid. With a code, they are cut out of the complete data set."""

    def __init__(self, path: Path, code: Code | None) -> None:
        self._folder = _data_folder(path, code)
        self.origin = str(self._folder).rstrip("/")
        self._subnets = self._chosen_subnets(code) if code else None

    def frame(self, table: str, columns: Callable[[str], bool] | None = None, dtype: Any = str) -> pd.DataFrame:
        """A table whose index is the line in its file."""
        file = self._folder / f"{table}.csv"
        if not file.is_file():
            raise InputError(f"{self.origin}: {table}.csv is missing; copy the whole data set")
        try:
            text = _decoded(file.read_bytes())
            frame: pd.DataFrame = pd.read_csv(
                io.StringIO(text),
                sep=max(";,\t", key=text.partition("\n")[0].count),
                usecols=columns and (lambda name: columns(name.strip())),
                dtype=dtype,
                keep_default_na=False,
                na_values=["", "NULL"],
                skip_blank_lines=False,
                low_memory=False,
            )
        except (OSError, ValueError, zipfile.BadZipFile) as error:
            raise InputError(f"{self.origin}: {table}.csv cannot be read ({error}); copy it again") from None
        # pandas takes the surplus cells of a long first row for an index.
        if not isinstance(frame.index, pd.RangeIndex):
            raise InputError(f"{self.origin}: {table}.csv, line 2: more cells than the header has; correct it")
        return frame.set_axis(frame.index + 2).dropna(how="all").rename(columns=str.strip)

    def rows(self, table: str, needed: bool = False) -> list[Row]:
        """The grid's rows. Other grids, and the equivalents of grids that are here in full, are passed over."""
        if not needed and not any((self._folder / f"{table}{part}.csv").is_file() for part in ("", "Profile")):
            return []
        frame = self.frame(table)
        if "id" not in frame:
            raise InputError(f"{self.origin}: {table}.csv has no column 'id' in its first line; is it SimBench's?")
        if self._subnets is not None and not table.endswith("Type"):
            subnets = self._subnet_column(table, frame)
            frame = frame[subnets.isin([each for each in subnets.unique() if self._holds(table, each)])]
        rows = []
        for line, cells in zip(frame.index, frame.to_dict("records"), strict=True):
            name = cells["id"].strip() if isinstance(cells["id"], str) else ""
            rows.append(Row(name, self.origin, f"{table}.csv, line {line} ({name})", cells))  # type: ignore[arg-type]
            if not name:
                raise rows[-1].fault("id is missing; give it")
        return rows

    def _subnet_column(self, table: str, frame: pd.DataFrame) -> "pd.Series[str]":
        if "subnet" not in frame:
            raise InputError(f"{self.origin}: {table}.csv has no column 'subnet' in its first line, as --grid needs")
        subnets = frame["subnet"].fillna("").str.strip()
        if (blank := subnets == "").any():
            raise InputError(f"{self.origin}: {table}.csv, line {blank.idxmax()}: subnet is missing; give it")
        return subnets

    def _holds(self, table: str, subnet: str) -> bool:
        """A subnet `A_B` is the border of two grids, and `A_B_eq` stands in A for the whole of B."""
        assert self._subnets is not None
        own, neighbour, *_ = (*subnet.split("_"), "")
        if table in ("Node", "Switch"):
            return own in self._subnets or neighbour in self._subnets
        return own in self._subnets and neighbour not in self._subnets

    def _chosen_subnets(self, code: Code) -> set[str]:
        present = self._subnet_column("Node", self.frame("Node", lambda name: name == "subnet")).unique()
        borders = [subnet.split("_") for subnet in present]
        if not any(parts[0] == code.subnet for parts in borders):
            raise InputError(f"{self.origin}: Node.csv holds no subnet {code.subnet}, which is {code.text}")
        below = sorted({parts[1] for parts in borders if parts[0] == code.subnet and "".join(parts[1:])[:2] == "LV"})
        if code.below in ("", "all"):
            return {code.subnet, *(below if code.below else ())}
        if f"LV{code.below}" not in below:
            numbers = ", ".join(name.removeprefix("LV") for name in below)
            raise InputError(f"--grid {code.text}: no low-voltage grid {code.below} there; choose all, or {numbers}")
        return {code.subnet, f"LV{code.below}"}


def _decoded(content: bytes) -> str:
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return str(from_bytes(content).best() or "")


def _data_folder(path: Path, code: Code | None) -> Traversable:
    if not path.exists():
        raise InputError(f"{path}: no such folder; name the simbench package, its wheel, or the folder of one grid")
    if (path / "Node.csv").is_file():
        if "complete_data" in (name := path.resolve().name) and (code is None or name != code.folder):
            raise InputError(
                f"{path} is not the scenario of {code.text}; name the folder above it"
                if code
                else f"{path} holds every grid; choose one with --grid, such as {_EXAMPLES}"
            )
        return path
    archives = [path] if path.is_file() else sorted(path.glob("simbench*.whl"))
    roots: list[Traversable] = [path, *(zipfile.Path(each) for each in archives if zipfile.is_zipfile(each))]
    places = [place for root in roots for place in (root, root / "networks", root / "simbench" / "networks")]
    found = {each.name: each for place in places if place.is_dir() for each in place.iterdir()}
    if not (scenarios := sorted(name for name in found if "-complete_data-" in name)):
        saved = next(path.glob("*.json"), None) if path.is_dir() else path if path.suffix == ".json" else None
        remedy = (
            f"a grid saved by pandapower is read by `commonwatt import pandapower {saved}`"
            if saved
            else "get them with `pip download --no-deps simbench` and name the wheel"
        )
        raise InputError(f"{path}: holds none of SimBench's CSV files, such as Node.csv and LoadProfile.csv; {remedy}")
    if code is None:
        raise InputError(f"{path} holds every grid; choose one with --grid, such as {_EXAMPLES}")
    if code.folder not in scenarios:
        raise InputError(f"--grid {code.text}: {path} has no {code.folder}, only {', '.join(scenarios)}")
    return found[code.folder]
