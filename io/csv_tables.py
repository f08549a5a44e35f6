"""Result tables as CSV that is safe in a spreadsheet and reads back exactly."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

# A spreadsheet runs a cell that starts like this, unless an apostrophe comes first.
_FORMULA = r"'*[=+\-@\t\r]"
_TIME_IN = "time in "
# Arrow reads some dozens of these ahead.
_PIECE_BYTES = 1 << 22


def write_csv(path: Path, chunks: Iterable[pa.Table]) -> dict[str, str]:
    """Writes the chunks as one table, and returns each column's type, which CSV cannot hold."""
    types: dict[str, str] = {}
    with path.open("wb") as stream:
        for chunk in chunks:
            cells = pa.table([_as_cells(column) for column in chunk.columns], chunk.column_names)
            options = csv.WriteOptions(
                include_header=not types,
                quoting_style="needed" if any(map(_needs_quotes, cells.columns)) else "none",
                quoting_header="needed" if _needs_quotes(pa.array(cells.column_names)) else "none",
            )
            csv.write_csv(cells, stream, options)
            types = {field.name: _type_name(field.type) for field in chunk.schema}
    return types


def read_csv(path: Path, types: Mapping[str, str]) -> pd.DataFrame:
    """Reads a table back. The type of a column that is not in `types` is inferred."""
    return _as_frame(csv.read_csv(path, **_read_options(types)))


def read_csv_pieces(path: Path, types: Mapping[str, str]) -> Iterator[pd.DataFrame]:
    """The same in one piece or more."""
    with csv.open_csv(path, csv.ReadOptions(block_size=_PIECE_BYTES), **_read_options(types)) as reader:
        # A type that is inferred from the first piece may not fit the others.
        if not types.keys() >= set(reader.schema.names):
            yield read_csv(path, types)
            return
        is_empty = True
        for batch in reader:
            is_empty = False
            yield _as_frame(pa.table(batch))
        if is_empty:
            yield _as_frame(reader.schema.empty_table())


def _read_options(types: Mapping[str, str]) -> dict[str, Any]:
    return {
        "parse_options": csv.ParseOptions(newlines_in_values=True),
        "convert_options": csv.ConvertOptions(
            column_types={column: _type_from_name(name) for column, name in types.items()},
            null_values=[""],
            strings_can_be_null=True,
            quoted_strings_can_be_null=False,
        ),
    }


def _as_frame(table: pa.Table) -> pd.DataFrame:
    columns = [
        pc.replace_substring_regex(column, f"^'({_FORMULA})", r"\1") if _is_text(column) else column
        for column in table.columns
    ]
    frame: pd.DataFrame = pa.table(columns, table.column_names).to_pandas()
    return frame


def time_type(timezone: str) -> str:
    return f"{_TIME_IN}{timezone}"


def _is_text(column: pa.ChunkedArray) -> bool:
    return bool(pa.types.is_string(column.type) or pa.types.is_large_string(column.type))


def _needs_quotes(column: pa.ChunkedArray) -> bool:
    return _is_text(column) and bool(pc.any(pc.match_substring_regex(pc.unique(column), r'[",\r\n]|^$')).as_py())


def _as_cells(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if _is_text(column):
        return pc.replace_substring_regex(column, f"^({_FORMULA})", r"'\1")
    if pa.types.is_timestamp(column.type):
        codes, moments = pd.factorize(column.to_pandas())
        texts = pa.array([moment.isoformat() for moment in moments], pa.string())
        return texts.take(pa.array(codes, mask=codes < 0))
    return column


def _type_name(kind: pa.DataType) -> str:
    return time_type(kind.tz) if pa.types.is_timestamp(kind) and kind.tz else str(kind)


def _type_from_name(name: str) -> pa.DataType:
    return pa.timestamp("us", name.removeprefix(_TIME_IN)) if name.startswith(_TIME_IN) else pa.type_for_alias(name)
