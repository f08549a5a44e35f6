"""A result's long tables, taken apart into a value per step for each building or device."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from commonwatt.community.audit.findings import Auditor
from commonwatt.community.result import Result
from commonwatt.community.spec import Array, Indices, Mask

Columns = dict[str, Array]
_NO_ROWS = np.zeros(0, np.int64)
# Columns that only some devices fill, and that earlier results lack.
_OPTIONAL = {"devices": ("temperature_c",)}


def has_table(result: Result, name: str, keys: Sequence[str], numbers: Sequence[str], auditor: Auditor) -> bool:
    """Whether the result has this table with these columns. If not, that is a fault."""
    if name not in result.tables:
        auditor.of(name).fault("the table is missing")
        return False
    frame = result.tables[name]
    faults = [f"the column {column} is missing" for column in (*keys, *numbers) if column not in frame]
    if len(frame) and not faults:
        text = (column for column in numbers if not pd.api.types.is_numeric_dtype(frame[column]))
        faults = [f"the column {column} does not hold numbers" for column in text]
        if "time" in keys and not isinstance(frame["time"].dtype, pd.DatetimeTZDtype):
            faults.append("the column time does not hold times with a zone")
    auditor.of(name).fault(*faults)
    return not faults


class Rows:
    """A table's rows by owner, which is the text in its `keys`. A step without a row holds zero."""

    def __init__(self, result: Result, name: str, keys: list[str], columns: Sequence[str], auditor: Auditor) -> None:
        self._name, self._auditor, frame = name, auditor, result.tables[name]
        # A market's table without rows has only its time.
        columns = [*columns, *_OPTIONAL.get(name, ())]
        frame = frame.assign(**{column: np.nan for column in (*keys, *columns) if column not in frame})
        steps = auditor.horizon.times.get_indexer(pd.DatetimeIndex(frame["time"])) if len(frame) else _NO_ROWS
        if (steps < 0).any():
            first = frame["time"].iloc[int(steps.argmin())]
            auditor.fault(f"{name} has {(steps < 0).sum()} row(s) at no step of the horizon, first at {first}")
            frame, steps = frame[steps >= 0], steps[steps >= 0]
        self._steps = steps
        self._values = {column: frame[column].to_numpy(np.float64, na_value=np.nan) for column in columns}
        owners = frame.groupby(keys, sort=False, dropna=False, observed=True).ngroup().to_numpy()
        order = np.argsort(owners, kind="stable")
        starts = np.flatnonzero(np.diff(owners[order], prepend=-1))
        names = zip(*(map(str, frame[key].iloc[order[starts]].tolist()) for key in keys), strict=True)
        self._rows = dict(zip(names, np.split(order, starts[1:]), strict=False))
        self._unread = dict.fromkeys(self._rows)

    def read(self, owner: tuple[str, ...], columns: Sequence[str], auditor: Auditor) -> Columns:
        """Reports what is not a number, and goes on with zero in its place."""
        self._unread.pop(owner, None)
        rows = self._rows.get(owner, _NO_ROWS)
        values = {column: np.zeros(auditor.horizon.steps) for column in columns}
        for column, dense in values.items():
            dense[self._steps[rows]] = self._values[column][rows]
            if not (finite := np.isfinite(dense)).all():
                auditor.never(~finite, f"{column} is blank or not finite")
                dense[~finite] = 0.0
        return values

    def count(
        self, owner: tuple[str, ...], present: Mask | np.bool_, auditor: Auditor, or_elsewhere: bool = False
    ) -> Indices:
        """How many rows each step has. It must be one where the owner is present, and as a rule none elsewhere."""
        count = np.bincount(self._steps[self._rows.get(owner, _NO_ROWS)], minlength=auditor.horizon.steps)
        if (count != present).any():
            auditor.never(present & (count == 0), f"has no row in {self._name}")
            auditor.never(count > 1, f"has a duplicated row in {self._name}")
            auditor.never(~present & (count > 0) & (not or_elsewhere), f"has a row in {self._name} while it is absent")
        return count

    def in_every_step(self, owner: tuple[str, ...], auditor: Auditor) -> Columns:
        """Every column of an owner that is always present."""
        self.count(owner, np.True_, auditor)
        return self.read(owner, list(self._values), auditor)

    def check_all_read(self) -> None:
        for owner in self._unread:
            self._auditor.fault(f"{self._name} has rows for {'/'.join(owner)}, which the scenario lacks")
