"""The result folder: summary.json, and tables as Parquet or CSV."""

import json
import math
import shutil
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from commonwatt.community.errors import InputError, SolverError
from commonwatt.community.pieces import PIECE_ROWS, Columns, PiecewiseTables, pieces
from commonwatt.community.result import FORMAT, Result
from commonwatt.io.csv_tables import read_csv, read_csv_pieces, time_type, write_csv
from commonwatt.io.moves import finish_moves
from commonwatt.io.record import LITTER, entries_of, files_of, read_record, write_record
from commonwatt.io.staging import staged as staged

_TABLE_FORMATS = ("parquet", "csv")
_PLAN_TABLES = ("flows", "devices", "prices", "bills", "iterations", "drivers", "settlement", "tariffs", "totals")
_CHUNK_ROWS = 1 << 20
_NOT_PARTS = (".", "_", *LITTER)


def result_names(format: str) -> list[str]:
    """The files that every plan has, for `staged` to check before the work starts."""
    return [f"{name}.{_checked_format(format)}" for name in _PLAN_TABLES]


def write_result(result: Result, folder: Path, format: str = "parquet") -> None:
    """Writes into a staging folder. Tables that actors left there as parts are brought into `format`."""
    folder.mkdir(parents=True, exist_ok=True)
    in_parts = {path.stem: path for path in folder.glob("*.parquet") if path.is_dir()}
    for name in result.tables:
        if name not in in_parts:
            _write_pieces(folder, name, pieces(result.tables, name), format)
    if _checked_format(format) == "csv":
        for name, parts in in_parts.items():
            _write_csv_table(folder, name, (pq.read_table(part) for part in entries_of(parts)))
            shutil.rmtree(parts)
    write_json(folder / "summary.json", {"format": FORMAT, **result.summary})


def write_table(folder: Path, name: str, frame: pd.DataFrame, format: str = "parquet") -> None:
    """Writes a frame's columns, without its index."""
    folder.mkdir(parents=True, exist_ok=True)
    _write_pieces(folder, name, [frame], format)


def _write_pieces(folder: Path, name: str, frames: Iterable[pd.DataFrame], format: str) -> None:
    chunks = chain.from_iterable(map(_chunks, frames))
    if _checked_format(format) == "csv":
        _write_csv_table(folder, name, chunks)
    else:
        _write_parquet(folder / f"{name}.parquet", chunks)


def write_timed(result: Result, folder: Path, format: str) -> None:
    """Writes a result, with the time that this took in its summary."""
    started = time.perf_counter()
    write_result(result, folder, format)
    result.summary["seconds"]["write"] = time.perf_counter() - started
    write_json(folder / "summary.json", result.summary)


@dataclass(frozen=True)
class TableParts:
    """Tables as Parquet folders `name.parquet`. Writing an index again replaces that part."""

    folder: Path

    def write(self, name: str, index: int, frame: pd.DataFrame) -> None:
        parts = self.folder / f"{name}.parquet"
        parts.mkdir(parents=True, exist_ok=True)
        _write_parquet(parts / f"part-{index:05d}.parquet", _chunks(frame))

    def require_parts(self, name: str, count: int) -> None:
        if len(list(self.folder.glob(f"{name}.parquet/part-*"))) != count:
            raise SolverError(
                f"the workers' tables did not arrive in {self.folder}; write to a folder that all nodes share"
            )

    def pieces(self, name: str, columns: Columns) -> Iterator[pd.DataFrame]:
        return StoredTables(self.folder).pieces(name, columns)


def write_json(path: Path, data: Any) -> None:
    """Strict JSON: a number that is not finite is written as null."""
    path.write_text(json.dumps(_plain(data), indent=2, allow_nan=False, ensure_ascii=False) + "\n", encoding="utf-8")


def read_json(path: Path) -> dict[str, Any]:
    """One of our JSON files, with its format version checked."""
    try:
        data = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); name a folder that commonwatt wrote") from None
    except ValueError as error:
        raise InputError(f"{path}: not valid JSON ({error}); write the result again") from None
    if not isinstance(data, dict) or "format" not in data:
        raise InputError(f"{path}: has no format number; name a folder that commonwatt wrote")
    if data["format"] != FORMAT:
        raise InputError(f"{path}: has format {data['format']!r}, and this version reads {FORMAT}; upgrade commonwatt")
    return data


def read_result(folder: str | PathLike[str]) -> Result:
    """Opens a result folder. Each table is read when it is first used.

    Args:
        folder: One that `solve`, `settle` or `market` wrote, or a method's folder inside that of `compare`.
    """
    folder = Path(folder).expanduser()
    # A method's folder is moved in with the rest of its comparison.
    for written in (folder.absolute().parent, folder):
        finish_moves(written)
    record = read_record(folder)
    if not (folder / "summary.json").exists() and (inner := next(iter(sorted(folder.glob("*/summary.json"))), None)):
        raise InputError(f"{folder} holds results in subfolders; name one of them, such as {inner.parent}")
    summary = read_json(folder / "summary.json")
    horizon = summary.get("horizon")
    tables = StoredTables(folder, horizon.get("timezone", "UTC") if isinstance(horizon, dict) else "UTC")
    # If a rerun came in between, the summary and the tables may be of different runs.
    return Result(summary, tables) if read_record(folder) == record else read_result(folder)


class StoredTables(PiecewiseTables):
    """The tables in a folder, by name. Without the folder's record, CSV times are given in `timezone`."""

    def __init__(self, folder: Path, timezone: str = "UTC") -> None:
        record = read_record(folder)
        ours = {name.split("/")[0] for name in record.get("result", ())}
        found = [path for format in _TABLE_FORMATS[::-1] for path in sorted(folder.absolute().glob(f"[!.]*.{format}"))]
        self._paths = {path.stem: path for path in found if path.name in ours or "summary.json" not in ours}
        self._record = record
        self._types: dict[str, dict[str, str]] = record.get("columns", {})
        self._usual_types = {"time": time_type(timezone), "building": "string", "device": "string"}
        self._usual_types |= dict.fromkeys(("bus", "parent_bus", "branch", "from_bus", "to_bus"), "string")
        self._frames: dict[str, pd.DataFrame] = {}

    def __len__(self) -> int:
        return len(self._paths)

    def __iter__(self) -> Iterator[str]:
        return iter(self._paths)

    def __contains__(self, name: object) -> bool:
        return name in self._paths

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self._frames:
            with self._reading(path := self._paths[name]):
                if path.suffix == ".csv":
                    frame = read_csv(path, self._types.get(name, self._usual_types))
                else:
                    frame = pd.read_parquet(path, ignore_prefixes=list(_NOT_PARTS))
            self._frames[name] = frame
        return self._frames[name]

    def pieces(self, name: str, columns: Columns = None) -> Iterator[pd.DataFrame]:
        if name in self._frames:
            yield self._frames[name]
            return
        with self._reading(path := self._paths[name]):
            if path.suffix == ".csv":
                yield from read_csv_pieces(path, self._types.get(name, self._usual_types))
            else:
                yield from _parquet_pieces(path, columns)

    @contextmanager
    def _reading(self, path: Path) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError, pa.ArrowException) as error:
            raise InputError(f"{path}: cannot be read ({error}); write the result again") from None
        finally:
            self._require_same_run(path)

    def _require_same_run(self, path: Path) -> None:
        then, now = (
            {name: mark for name, mark in record.get("result", {}).items() if name.split("/")[0] == path.name}
            for record in (self._record, read_record(path.parent))
        )
        if then != now and path.parent.exists():
            raise InputError(f"{path}: a later run has replaced this result since it was opened; open it again")


def _parquet_pieces(path: Path, columns: Columns) -> Iterator[pd.DataFrame]:
    parts = [part for part in files_of(path) if not part.name.startswith(_NOT_PARTS)]
    if not parts:
        raise ValueError("it holds no part")
    for part in parts:
        with pq.ParquetFile(part, pre_buffer=False) as file:
            for batch in file.iter_batches(PIECE_ROWS, columns=columns):
                yield batch.to_pandas()
            if not file.metadata.num_rows:
                yield file.schema_arrow.empty_table().to_pandas()


def _checked_format(format: str) -> str:
    if format not in _TABLE_FORMATS:
        raise InputError(f"format: {format!r} is not a table format; choose parquet or csv")
    return format


def _chunks(frame: pd.DataFrame) -> Iterator[pa.Table]:
    """The frame in pieces, with the same plain column types whichever part or process it comes from."""
    table = pa.Table.from_pandas(frame, preserve_index=False, nthreads=1)
    schema = pa.schema([(field.name, _stored_type(field.type)) for field in table.schema])
    for start in range(0, max(len(table), 1), _CHUNK_ROWS):
        yield table.slice(start, _CHUNK_ROWS).cast(schema, safe=False)


def _stored_type(kind: pa.DataType) -> pa.DataType:
    if pa.types.is_dictionary(kind):
        return _stored_type(kind.value_type)
    if pa.types.is_null(kind) or pa.types.is_large_string(kind):
        return pa.string()
    if pa.types.is_timestamp(kind):
        return pa.timestamp("us", kind.tz)
    return kind


def _write_parquet(path: Path, chunks: Iterator[pa.Table]) -> None:
    first = next(chunks)
    # Measured numbers seldom repeat, and trying a dictionary on them doubles the time.
    labels = [field.name for field in first.schema if not pa.types.is_floating(field.type)]
    with pq.ParquetWriter(path, first.schema, use_dictionary=labels, write_statistics=False) as writer:
        writer.write_table(first)
        for chunk in chunks:
            writer.write_table(chunk)


def _write_csv_table(folder: Path, name: str, chunks: Iterator[pa.Table]) -> None:
    record = read_record(folder)
    record.setdefault("columns", {})[name] = write_csv(folder / f"{name}.csv", chunks)
    write_record(folder, record)


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(entry) for key, entry in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    if isinstance(value, date):
        return value.isoformat()
    return str(value) if isinstance(value, PathLike) else value
