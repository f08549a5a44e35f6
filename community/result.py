"""A finished plan: its summary and its tables."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

from commonwatt.community.horizon import Horizon

if TYPE_CHECKING:
    import pandas as pd

# The version of every stored result and checkpoint.
FORMAT = 1


def heading(name: str, currency: str, horizon: Horizon, **labels: str) -> dict[str, Any]:
    """The keys that every summary starts with."""
    start, end = (horizon.time_at(step).isoformat() for step in (0, horizon.steps))
    period = {"start": start, "end": end, "step": f"{horizon.step_seconds / 60:g}min", "timezone": horizon.timezone}
    return {"format": FORMAT, **labels, "name": name, "currency": currency, "horizon": period}


class TableStore(Protocol):
    """Where workers leave the large tables, in numbered parts."""

    def write(self, name: str, index: int, frame: "pd.DataFrame") -> None: ...

    def require_parts(self, name: str, count: int) -> None: ...

    def pieces(self, name: str, columns: Sequence[str]) -> Iterator["pd.DataFrame"]: ...


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """`summary` is the content of summary.json; `tables` maps each table's name to a DataFrame."""

    summary: dict[str, Any]
    tables: Mapping[str, "pd.DataFrame"]

    def __repr__(self) -> str:
        shown = (key for key in ("market", "method", "status", "cost", "gap") if key in self.summary)
        return f"Result({', '.join(f'{key}={self.summary[key]!r}' for key in shown)})"

    @property
    def status(self) -> str:
        return str(self.summary["status"])

    @property
    def cost(self) -> float:
        return float(self.summary["cost"])

    @property
    def lower_bound(self) -> float | None:
        bound: float | None = self.summary["lower_bound"]
        return bound

    @property
    def gap(self) -> float | None:
        gap: float | None = self.summary["gap"]
        return gap

    @property
    def flows(self) -> "pd.DataFrame":
        return self.tables["flows"]

    @property
    def devices(self) -> "pd.DataFrame":
        return self.tables["devices"]

    @property
    def prices(self) -> "pd.DataFrame":
        return self.tables["prices"]

    @property
    def bills(self) -> "pd.DataFrame":
        return self.tables["bills"]

    @property
    def iterations(self) -> "pd.DataFrame":
        return self.tables["iterations"]
