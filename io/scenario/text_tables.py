"""A scenario's CSV table as a program or a spreadsheet saved it, in pieces whose cells are plain text."""

import csv
import io
import re
import warnings
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta, timezone
from functools import partial
from itertools import islice
from math import isfinite, nan
from pathlib import Path
from typing import TextIO

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from commonwatt.community.errors import CommonwattWarning, InputError
from commonwatt.io.reader.formats import decoded
from commonwatt.io.reader.numbers import proven_marks, to_number, unit_beside
from commonwatt.io.reader.stamps import parse_stamps
from commonwatt.io.reader.time_forms import is_iso
from commonwatt.io.reader.units import unit_in

# A larger file comes from a program, and is read as UTF-8 without being held whole.
_DECODED_BYTES = 32 << 20
_LINES_AT_ONCE = 500_000
_TITLE_LINES = 20
_SPARE_COLUMNS = 4
_TIME_COLUMNS = ("time", "arrival", "departure", "earliest", "latest", "started")
_NOT_PLAIN = "\\d[, '\u2019]\\d|,\\d"
_NAME_ENDINGS = ("id", "building", "bus", "from_bus", "to_bus", "file", "column", "sheet", "step", "from", "to")


def plain_names(path: Path, header: list[str]) -> list[str]:
    """Column names without regard to case or spacing."""
    names = ["_".join(name.lower().split()) for name in header]
    if repeated := next((name for name in names if name and names.count(name) > 1), None):
        raise InputError(f"{path}: has two columns named {repeated!r}; keep one")
    return names


def text_columns(path: Path, key: str) -> list[str]:
    with _open(path) as stream:
        return [name for name in _header(path, stream, key)[0] if name]


def text_pieces(path: Path, key: str, line_column: str) -> Iterator[pa.Table]:
    """At least one piece. Blank cells are null, and blank lines are left out."""
    with _open(path) as stream:
        names, separator, line = _header(path, stream, key)
        names += [""] * _SPARE_COLUMNS
        empty = {name: pa.array([], pa.string()) for name in names if name}
        yield pa.table({**empty, line_column: pa.array([], pa.int64())})
        frames = pd.read_csv(
            stream,
            sep=separator,
            names=range(len(names)),
            index_col=False,
            dtype=str,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            chunksize=_LINES_AT_ONCE,
        )
        for frame in frames:
            cells = [_trimmed(pa.array(frame[position]).cast(pa.string())) for position in frame]
            lines = pa.array(frame.index.to_numpy() + line + 1, pa.int64())
            for name, column in zip(names, cells, strict=True):
                if not name and column.null_count < len(column):
                    place = f"{path}, line {lines.filter(column.is_valid())[0]}"
                    raise InputError(
                        f"{place}: a cell has no column name; name it, or write a decimal comma as a point"
                    )
            named = {name: column for name, column in zip(names, cells, strict=True) if name}
            # An appliance's `power_kw` is a list, in which a space or a comma marks no thousands.
            profiles = named.pop("power_kw", None) if named.keys() & {"earliest", "latest"} else None
            named = _standard(named)
            if profiles is not None:
                named["power_kw"] = _rewritten(profiles, partial(_plain_profiles, path, separator))
            filled = sum(column.is_valid().to_numpy(zero_copy_only=False) for column in named.values())
            yield pa.table({**named, line_column: lines}).filter(filled > 0)


def _open(path: Path) -> TextIO:
    if path.stat().st_size > _DECODED_BYTES:
        return path.open(encoding="utf-8-sig")
    if (data := path.read_bytes()).startswith(b"PK\x03\x04"):
        raise InputError(f"{path}: is a workbook or an archive; save the table as CSV or Parquet")
    text, encoding = decoded(str(path), data)
    if not encoding.startswith("UTF"):
        note = f"{path} is not UTF-8, and is read as {encoding}; if its names look wrong, save it as UTF-8"
        warnings.warn(note, CommonwattWarning, stacklevel=1)
    return io.StringIO(text, newline=None)


def _header(path: Path, stream: TextIO, key: str) -> tuple[list[str], str, int]:
    """The names, the separator and the number of the first line that names the key column."""
    for number, line in enumerate(islice(iter(stream.readline, ""), _TITLE_LINES), start=1):
        for separator in sorted(",;\t|", key=line.count, reverse=True):
            cells = next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True), [])
            if key in (cell.strip().lower() for cell in cells):
                return plain_names(path, cells), separator, number
    raise InputError(f"{path}: has no column {key!r}; add it")


def _trimmed(cells: pa.Array) -> pa.Array:
    cells = pc.utf8_trim_whitespace(cells)
    return pc.if_else(pc.equal(cells, ""), None, cells)


def _standard(columns: dict[str, pa.Array]) -> dict[str, pa.Array]:
    """Rewrites local numbers and dates where the table proves their meaning. The rest is refused later."""
    numeric = [name for name in columns if name.split(".")[-1] not in (*_TIME_COLUMNS, *_NAME_ENDINGS)]
    marked = {name: columns[name].filter(pc.match_substring_regex(columns[name], _NOT_PLAIN)) for name in numeric}
    marks = proven_marks(cell for cells in marked.values() for cell in pc.unique(cells).to_pylist() if "," in cell)
    mark = marks.pop() if len(marks) == 1 else None
    unplain = [name for name in numeric if len(marked[name]) or mark == ","]
    columns |= {name: _rewritten(columns[name], partial(_plain_numbers, mark)) for name in unplain}
    return columns | {name: _rewritten(columns[name], _as_iso) for name in _TIME_COLUMNS if name in columns}


def _rewritten(cells: pa.Array, rewrite: Callable[[list[str]], list[str]]) -> pa.Array:
    distinct = pc.unique(cells).drop_null()
    return pa.array(rewrite(distinct.to_pylist()), pa.string()).take(pc.index_in(cells, distinct))


def _plain_numbers(mark: str | None, cells: list[str]) -> list[str]:
    """Without a decimal mark for the whole table, only cells that can be read in one way are rewritten."""

    def plain(cell: str) -> str:
        is_open = mark is None and ("," in cell and not proven_marks([cell]))
        unit = unit_in(beside) if (beside := unit_beside(cell)) else None
        number = nan if is_open or (unit and (unit.size != 1 or unit.zero)) else to_number(cell, mark or ".")
        return repr(number).removesuffix(".0") if isfinite(number) else cell

    return list(map(plain, cells))


def _plain_profiles(path: Path, separator: str, cells: list[str]) -> list[str]:
    """A comma between two digits is a decimal comma, unless the cell shows that commas part its numbers."""

    def plain(cell: str) -> str:
        numbers = re.split(r"[\s;|]+|,(?!\d)", cell.strip("[] "))
        if "." in cell or any(number.count(",") > 1 for number in numbers):
            return cell.replace("|", " ")
        if len(numbers) == 1 and "," in cell and separator != ";":
            raise InputError(
                f"{path}: power_kw {cell!r} may be one number or two; write decimals with a point, and part the "
                "phases with spaces"
            )
        return " ".join(number.replace(",", ".") for number in numbers)

    return list(map(plain, cells))


def _as_iso(cells: list[str]) -> list[str]:
    if all(map(is_iso, cells)):
        return cells
    try:
        stamps, guesses = parse_stamps(cells, None, "")
    except InputError:
        return cells
    return [
        cell if guesses or not isfinite(wall) else _iso(wall, offset)
        for cell, wall, offset in zip(cells, stamps.wall.tolist(), stamps.offset.tolist(), strict=True)
    ]


def _iso(wall_seconds: float, offset_seconds: float) -> str:
    zone = timezone(timedelta(seconds=offset_seconds)) if isfinite(offset_seconds) else None
    return (datetime(1970, 1, 1, tzinfo=zone) + timedelta(seconds=wall_seconds)).isoformat()
