"""The members' accounts over some days of one billing period: every line of a bill but the transfer, and energies."""

from base64 import b64decode, b64encode
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from commonwatt.community.settlement.pricing import PEAK_BAND
from commonwatt.community.spec import Array


@dataclass(frozen=True, eq=False)
class Accounts:
    """`sums` has a row per member. `margin` is what the internal prices left the operator.

    `peaks` has an entry for each day that came near the feeder's highest import: the day's own highest, and each
    member's weight in it.
    """

    days: int
    ids: list[str]
    columns: list[str]
    sums: Array
    margin: float
    peaks: list[tuple[float, Array]]

    @classmethod
    def of_day(cls, table: pd.DataFrame, margin: float, net_kw: Array | None) -> Self:
        """`net_kw`, with a row per member, is needed where the feeder has a peak charge."""
        amounts, peaks = table.drop(columns="building"), []
        if net_kw is not None and (peak_kw := float((feeder_kw := net_kw.sum(axis=0)).max())) > 0:
            peaks = [(peak_kw, np.maximum(net_kw, 0.0) @ np.maximum(feeder_kw - (1 - PEAK_BAND) * peak_kw, 0.0))]
        return cls(1, table["building"].tolist(), list(amounts.columns), amounts.to_numpy(np.float64), margin, peaks)

    def __add__(self, later: "Accounts") -> "Accounts":
        # A line that an upgrade adds was 0 until then.
        columns = list(dict.fromkeys(self.columns + later.columns))
        sums = np.zeros((len(self.ids), len(columns)))
        for part in (self, later):
            sums[:, [columns.index(name) for name in part.columns]] += part.sums
        peaks = self.peaks + later.peaks
        near_kw = (1 - PEAK_BAND) * max((peak_kw for peak_kw, _ in peaks), default=0.0)
        peaks = [each for each in peaks if each[0] > near_kw]
        return Accounts(self.days + later.days, self.ids, columns, sums, self.margin + later.margin, peaks)

    def table(self) -> pd.DataFrame:
        """The peak charge falls on those who import at the highest peak, whichever days built it up."""
        table = pd.DataFrame(self.sums, columns=self.columns).assign(building=self.ids)
        if self.peaks:
            near_kw = (1 - PEAK_BAND) * max(peak_kw for peak_kw, _ in self.peaks)
            weight = np.sum([own * (1 - near_kw / peak_kw) for peak_kw, own in self.peaks], axis=0)
            table["peak"] = table["peak"].sum() * weight / weight.sum()
        return table

    def stored(self) -> dict[str, Any]:
        return vars(self) | {"sums": _as_text(self.sums), "peaks": [(kw, _as_text(own)) for kw, own in self.peaks]}

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> Self:
        sums = _from_text(stored["sums"]).reshape(len(stored["ids"]), -1)
        peaks = [(peak_kw, _from_text(own)) for peak_kw, own in stored["peaks"]]
        return cls(stored["days"], stored["ids"], stored["columns"], sums, stored["margin"], peaks)


def _as_text(values: Array) -> str:
    """Exact, and far quicker to write each day than JSON's numbers."""
    return b64encode(values.astype("<f8").tobytes()).decode()


def _from_text(text: str) -> Array:
    return np.frombuffer(b64decode(text), "<f8").astype(np.float64)
