"""DataFrames as declared data: a row for each building or device."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from commonwatt.community.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


def is_frame(value: object) -> bool:
    """Without importing pandas, which an actor may never need."""
    return hasattr(type(value), "itertuples")


def has_times(value: Any) -> bool:
    """Whether it is a pandas object that is indexed by times or by periods."""
    index = getattr(value, "index", None)
    return getattr(getattr(index, "dtype", None), "kind", None) == "M" or hasattr(index, "to_timestamp")


def rows_of(frame: "pd.DataFrame") -> list[dict[str, Any]]:
    """Each row without its blank cells. A named index is a column, and an index of texts is the missing `id`.

    A column such as `tariff.import_price` sets a key inside another.
    """
    if named := [name for name in frame.index.names if name is not None and name not in frame.columns]:
        frame = frame.reset_index(named)
    elif "id" not in frame.columns and frame.index.inferred_type == "string":
        frame = frame.rename_axis("id").reset_index()
    if frame.columns.has_duplicates:
        raise InputError(f"the table has two columns named {frame.columns[frame.columns.duplicated()][0]!r}; keep one")
    records = []
    for cells, is_given in zip(frame.to_dict("records"), frame.notna().to_numpy().tolist(), strict=True):
        record: dict[str, Any] = {}
        for (column, cell), given in zip(cells.items(), is_given, strict=True):
            if given:
                set_nested(record, str(column), cell)
        records.append(record)
    return records


def set_nested(keys: dict[str, Any], dotted: str, value: Any) -> None:
    """Refuses to replace a value, so that no column hides another."""
    step, _, rest = dotted.partition(".")
    if step in keys and not (rest and isinstance(keys[step], Mapping)):
        raise InputError(f"{step} is given twice; keep one")
    if rest:
        keys[step] = dict(keys.get(step, {}))
        set_nested(keys[step], rest, value)
    else:
        keys[step] = value


def with_rows(data: Any) -> Any:
    """Declared data with each table as a list of rows, or `data` itself if it holds none."""
    if is_frame(data):
        is_series = has_times(data) and all(dtype.kind in "fiu" for dtype in data.dtypes)
        return data if is_series else _with_ids(rows_of(data))
    if isinstance(data, dict):
        keys = {key: with_rows(value) for key, value in data.items()}
        return keys if any(keys[key] is not data[key] for key in data) else data
    if isinstance(data, list | tuple):
        entries = [with_rows(entry) for entry in data]
        return entries if any(new is not old for new, old in zip(entries, data, strict=True)) else data
    return data


def _with_ids(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """A log of charging visits seldom names them. A trip has an arrival too, but no charger."""
    if any("id" in row for row in rows) or not all("arrival" in row and "charge_kw" in row for row in rows):
        return rows
    return [{"id": f"ev{number}", **row} for number, row in enumerate(rows, start=1)]
