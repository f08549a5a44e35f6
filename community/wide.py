"""A long table as a wide one, which is what a plot or a spreadsheet wants."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from commonwatt.community.errors import InputError
from commonwatt.community.faults import unknown_name

if TYPE_CHECKING:
    import pandas as pd

# These name a column even where there is only one of them, so that the shape does not depend on the community.
_OWNERS = ("building", "device", "bus", "branch")


def wide(
    table: "pd.DataFrame",
    values: str | Sequence[str] | None = None,
    *,
    index: str | None = None,
    columns: str | Sequence[str] | None = None,
) -> "pd.DataFrame":
    """Any table of a result or a study, with a row per time and a column per building, device, bus or branch.

    Nothing is summed or averaged. A cell without a row, such as that of an absent car, is NaN.

    Args:
        table: A table with a row for each combination, such as `result.flows`.
        values: The column to show, such as `net_kw`. With a list, or with None for every column of numbers, their
            names become the top level of the header.
        index: The column that labels the rows. The default is `time`, or else the first.
        columns: The columns that label the header. The default is those needed to tell the rows apart.

    Raises:
        InputError: A column is unknown, or two rows would share a cell.
    """
    index = index or ("time" if "time" in table.columns else table.columns[0])
    asked = [values] if isinstance(values, str) else list(values or ())
    labels = [columns] if isinstance(columns, str) else list(columns or ())
    for name in (index, *asked, *labels):
        if name not in table.columns:
            raise InputError(unknown_name("column", name, table.columns))
    if columns is None:
        labels = _labels(table, index, asked)
    if table.duplicated([index, *labels]).any():
        raise InputError(f"several rows have the same {' and '.join([index, *labels])}; name more `columns`")
    shown = asked or [name for name in table.select_dtypes("number").columns if name not in (index, *labels)]
    if not labels:
        return table.set_index(index)[shown]
    result = table.pivot(index=index, columns=labels, values=values if isinstance(values, str) else shown)
    # Pivoting sorts by name, and the order of the scenario is the one that its user knows.
    order = table.set_index(labels).index.unique()
    if isinstance(values, str):
        return result.reindex(columns=order)
    places = order.get_indexer(result.droplevel(0, axis=1).columns)
    keys = [(shown.index(column[0]), place) for column, place in zip(result.columns, places, strict=True)]
    return result.iloc[:, sorted(range(len(keys)), key=keys.__getitem__)]


def _labels(table: "pd.DataFrame", index: str, values: Sequence[str]) -> list[str]:
    others = [name for name in table.columns if name != index and name not in values]
    labels = [name for name in others if name in _OWNERS]
    for name in others:
        if name in labels or table[name].dtype.kind == "f":
            continue
        if not (repeated := table.duplicated([index, *labels]).sum()):
            break
        if table.duplicated([index, *labels, name]).sum() < repeated:
            labels.append(name)
    return labels
