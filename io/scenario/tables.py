"""A scenario's Parquet or CSV table, from which only some rows are read."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from commonwatt.community.errors import InputError
from commonwatt.community.spec import Indices
from commonwatt.io.scenario.text_tables import plain_names, text_columns, text_pieces

# Added to every table: the row's number in a Parquet file, or its line in a text file.
ROW = "#"
# Columns for people, and the unnamed index that pandas stores.
_IGNORED = re.compile(r"name|address|description|(note|comment|remark)s?|x-.*|__index_.*")


@dataclass(frozen=True)
class Table:
    """`key` is the column that names each row's building."""

    path: Path
    key: str

    def place(self, row: int) -> str:
        return f"{self.path}, {'row' if self._is_parquet else 'line'} {row}"

    @property
    def is_text(self) -> bool:
        return not self._is_parquet

    def columns(self) -> list[str]:
        with self._reading():
            names = self._names(pq.ParquetFile(self.path)) if self._is_parquet else text_columns(self.path, self.key)
        return [name for name in names if not _IGNORED.fullmatch(name)]

    def owners(self) -> Iterator[pa.Table]:
        """The key and the row number of every row, piece by piece."""
        with self._reading():
            yield from self._pieces([self.key], None)

    def whole(self) -> pa.Table:
        with self._reading():
            return pa.concat_tables(self._pieces(self.columns(), None))

    def rows(self, ids: Sequence[str]) -> pa.Table:
        """The rows of these buildings, in the order of `ids`, and as in the file within each."""
        return self.rows_and_edges(ids)[0]

    def rows_and_edges(self, ids: Sequence[str]) -> tuple[pa.Table, Indices]:
        """`rows`, with where each building's start among them, and where the last end."""
        wanted, pieces, owners = pa.array(ids, pa.string()), [], []
        with self._reading():
            for piece in self._pieces(self.columns(), wanted):
                owner = pc.index_in(piece[self.key], wanted)
                pieces.append(piece.filter(owner.is_valid()) if owner.null_count else piece)
                owners.append(owner.drop_null().to_numpy())
        table, owner = pa.concat_tables(pieces), np.concatenate(owners)
        edges = np.append(0, np.bincount(owner, minlength=len(ids)).cumsum())
        return table if (np.diff(owner) >= 0).all() else table.take(np.argsort(owner, kind="stable")), edges

    @cached_property
    def _is_parquet(self) -> bool:
        with self._reading(), self.path.open("rb") as stream:
            return stream.read(4) == b"PAR1"

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except FileNotFoundError:
            raise InputError(f"{self.path}: no such file; check its name and folder") from None
        except InputError:
            raise
        except (OSError, ValueError, OverflowError, pa.ArrowException) as error:
            raise InputError(f"{self.path}: cannot be read ({error}); save it again as Parquet or CSV") from None

    def _names(self, file: pq.ParquetFile) -> dict[str, str]:
        """Each column's stored name, by its plain name."""
        stored = file.schema_arrow.names
        names = dict(zip(plain_names(self.path, stored), stored, strict=True))
        if self.key not in names:
            raise InputError(f"{self.path}: has no column {self.key!r}; add it")
        return names

    def _pieces(self, columns: list[str], wanted: pa.Array | None) -> Iterator[pa.Table]:
        """At least one piece, so that the columns are known. Row groups without a wanted building are skipped."""
        if not self._is_parquet:
            yield from (piece.select([*columns, ROW]) for piece in text_pieces(self.path, self.key, ROW))
            return
        file = pq.ParquetFile(self.path)
        names = self._names(file)
        stored = [names[name] for name in columns]
        yield self._plain(file.schema_arrow.empty_table().select(stored), 1)
        first = 1
        for index in range(file.num_row_groups):
            group = file.metadata.row_group(index)
            if wanted is None or _may_hold(group, names[self.key], wanted):
                yield self._plain(file.read_row_group(index, stored), first)
            first += group.num_rows

    def _plain(self, table: pa.Table, first: int) -> pa.Table:
        table = pa.table(list(map(_usable, table.columns)), plain_names(self.path, table.column_names))
        table = table.set_column(table.column_names.index(self.key), self.key, table[self.key].cast(pa.string()))
        return table.append_column(ROW, pa.array(np.arange(first, first + len(table))))


def _usable(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Categories as their values. Raises for damaged text, and for times that Python cannot hold."""
    column.validate(full=True)
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if pa.types.is_timestamp(column.type) or pa.types.is_date(column.type):
        pc.min_max(column).as_py()
    return column


def _may_hold(group: Any, column: str, wanted: pa.Array) -> bool:
    chunks = (group.column(index) for index in range(group.num_columns))
    known = next(chunk for chunk in chunks if chunk.path_in_schema == column).statistics
    if known is None or not known.has_min_max or not isinstance(known.min, str):
        return True
    return bool(pc.any(pc.and_(pc.greater_equal(wanted, known.min), pc.less_equal(wanted, known.max))).as_py())
