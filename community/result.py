"""A finished plan: its summary and its tables."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

from commonwatt.community.display import html_table
from commonwatt.community.errors import InputError
from commonwatt.community.faults import unknown_name
from commonwatt.community.horizon import Horizon
from commonwatt.community.wide import wide

if TYPE_CHECKING:
    import pandas as pd

# The version of every stored result and checkpoint.
FORMAT = 1
_HEADLINE = ("name", "market", "method", "status", "cost", "currency", "gap", "buildings", "shared_kwh", "peak_kw")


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
    """A plan with its bills. Powers are in kW, energies in kWh, and money is in the scenario's currency.

    Attributes:
        summary: The content of `summary.json`: the cost, its proof, the totals and the settings.
        tables: Every table as a DataFrame, by its name. Those of a stored result are read when first used.
    """

    summary: dict[str, Any]
    tables: Mapping[str, "pd.DataFrame"]

    def __repr__(self) -> str:
        shown = (key for key in ("market", "method", "status", "cost", "gap") if key in self.summary)
        return f"Result({', '.join(f'{key}={self.summary[key]!r}' for key in shown)})"

    def _repr_html_(self) -> str:
        facts = ((key, self.summary[key]) for key in _HEADLINE if self.summary.get(key) is not None)
        rows = [(key, f"{value:.6g}" if isinstance(value, float) else value) for key, value in facts]
        return html_table("Result", [*rows, ("tables", ", ".join(self.tables))])

    def wide(self, table: str, values: str | Sequence[str] | None = None) -> "pd.DataFrame":
        """A table with a row per time and a column per building, device, bus or branch; see `commonwatt.wide`.

        Args:
            table: The table's name, such as `flows`.
            values: The column to show, such as `net_kw`, or a list of them. None shows every column of numbers.
        """
        return wide(self._table(table), values)

    def _table(self, name: str) -> "pd.DataFrame":
        if name in self.tables:
            return self.tables[name]
        if name in ("buses", "branches"):
            raise InputError(f"this result has no table {name!r}; only a community with a `network` gives one")
        raise InputError(unknown_name("table", name, self.tables))

    @property
    def status(self) -> str:
        """`optimal` if the gap is proven, or `feasible` for a valid plan without that proof."""
        return str(self.summary["status"])

    @property
    def cost(self) -> float:
        """What the whole community pays over the horizon."""
        return float(self.summary["cost"])

    @property
    def lower_bound(self) -> float | None:
        """A cost that no plan can beat. None for a method that proves none."""
        bound: float | None = self.summary["lower_bound"]
        return bound

    @property
    def gap(self) -> float | None:
        """The distance from `cost` to `lower_bound`, as a share of the cost."""
        gap: float | None = self.summary["gap"]
        return gap

    @property
    def flows(self) -> "pd.DataFrame":
        """A row per time and building: load, PV, net load, and trade with the grid and the community, in kW."""
        return self.tables["flows"]

    @property
    def devices(self) -> "pd.DataFrame":
        """A row per time and device that is present: `charge_kw`, `discharge_kw`, and `energy_kwh` at its end."""
        return self.tables["devices"]

    @property
    def prices(self) -> "pd.DataFrame":
        """A row per time: the community's `shadow_price`, `buy_price` and `sell_price`, per kWh."""
        return self.tables["prices"]

    @property
    def bills(self) -> "pd.DataFrame":
        """A row per building: its `cost`, its `cost_alone` without sharing, and the parts of `cost`."""
        return self.tables["bills"]

    @property
    def iterations(self) -> "pd.DataFrame":
        """A row per round of the search: residuals, best cost, bound and seconds."""
        return self.tables["iterations"]

    @property
    def buses(self) -> "pd.DataFrame":
        """With a network, a row per time and bus: its voltage per unit, and the price of one more kWh there."""
        return self._table("buses")

    @property
    def branches(self) -> "pd.DataFrame":
        """With a network, a row per time and branch: its loading and its losses."""
        return self._table("branches")
