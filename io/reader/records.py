"""Formats whose fields have names and types of their own: Parquet and JSON."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from functools import partial
from typing import Any

import numpy as np

from commonwatt.community.errors import InputError
from commonwatt.io.reader.numbers import spelled
from commonwatt.io.reader.table import Cells, Column, Part, Table

_LONG_PARQUET_ROWS = 5000


def cell_text(value: object) -> str:
    if isinstance(value, float):
        return spelled(value)
    if isinstance(value, datetime):
        # A workbook stores a fraction of a day, so midnight may come back as 23:59:59.999.
        return (value + timedelta(seconds=0.5 * (value.year < 9999))).isoformat(timespec="seconds")
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return (
        value.isoformat() if isinstance(value, date | time) else "" if value is None else " ".join(str(value).split())
    )


@contextmanager
def _reading_parquet(file: str) -> Iterator[None]:
    import pyarrow as pa

    try:
        yield
    except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
        raise InputError(f"{file}: the Parquet file is damaged ({error}); export it again") from None


def parquet_table(file: str) -> Table:
    import pyarrow.parquet as pq

    def cells(index: int) -> Cells:
        with _reading_parquet(file):
            if whole is not None:
                return _arrow_cells(whole.column(index))
            with pq.ParquetFile(file, metadata=metadata) as again:
                return _arrow_cells(again.read([fields[index].name], use_threads=False).column(0))

    with _reading_parquet(file), pq.ParquetFile(file, pre_buffer=False) as source:
        metadata, fields = source.metadata, list(source.schema_arrow)
        # A long file is read a column at a time, as asked for; a short one is cheaper in one go.
        whole = source.read(use_threads=False) if metadata.num_rows <= _LONG_PARQUET_ROWS else None
        if whole is not None and len(whole) != metadata.num_rows:
            raise ValueError("it has not the rows that it states")
    columns = [Column(each.name, partial(cells, index), _holds_numbers(each.type)) for index, each in enumerate(fields)]
    return _records_table(file, columns, metadata.num_rows, "Parquet", "row")


def _holds_numbers(kind: Any) -> bool:
    import pyarrow as pa

    return bool(pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_decimal(kind))


def _arrow_cells(column: Any) -> Cells:
    import pyarrow as pa

    if column.type == pa.float64() and column.num_chunks == 1 and not column.null_count:
        chunk = column.chunk(0)
        return np.frombuffer(chunk.buffers()[1], np.float64, len(chunk), chunk.offset * 8)
    if _holds_numbers(column.type):
        return np.asarray(column.cast(pa.float64(), safe=False).to_numpy(), dtype=np.float64)
    if pa.types.is_timestamp(column.type):
        column = column.cast(pa.timestamp("ms", column.type.tz), safe=False).cast(pa.string())
    return [cell_text(value) for value in column.to_pylist()]


def json_table(file: str, text: str) -> Table:
    try:
        lines = [line for line in text.splitlines() if line.strip()]
        one_per_line = len(lines) > 1 and all(line[0] == "{" and line.rstrip()[-1] == "}" for line in lines)
        document = [json.loads(line) for line in lines] if one_per_line else json.loads(text)
        records = [dict(_flattened(record, "")) for record in _longest_list(document)]
    except json.JSONDecodeError as error:
        raise InputError(f"{file}, line {error.lineno}: not valid JSON ({error.msg}); is it cut short?") from None
    except (ValueError, RecursionError):
        raise InputError(f"{file}: the JSON nests too deeply, or has a number of thousands of digits") from None
    names = dict.fromkeys(name for record in records for name in record)
    columns = [Column(name, [record.get(name, "") for record in records]) for name in names]
    return _records_table(file, columns, len(records), "JSON", "record")


def _longest_list(document: object) -> list[Any]:
    if isinstance(document, dict):
        return max(map(_longest_list, document.values()), key=len, default=[])
    return document if isinstance(document, list) and any(isinstance(each, dict) for each in document) else []


def _flattened(value: object, name: str) -> Iterator[tuple[str, str]]:
    """Nested keys as `outer.inner`. Of a list only the last entry counts, which is the latest."""
    if isinstance(value, dict):
        for inner, content in value.items():
            yield from _flattened(content, f"{name}.{inner}" if name else inner)
    elif isinstance(value, list):
        yield from _flattened(value[-1] if value else None, name)
    elif value is not None:
        yield name, cell_text(value)


def _records_table(file: str, columns: list[Column], count: int, form: str, row_word: str) -> Table:
    if not count:
        raise InputError(f"{file}: it holds no {row_word}s; export it again")
    return Table(columns, np.arange(1, count + 1), np.zeros(count, np.int64), [Part(file, "", row_word)], form)
