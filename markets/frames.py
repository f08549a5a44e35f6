"""The parts of a market's result that have the same form in every market."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from commonwatt.community.horizon import Horizon
from commonwatt.community.spec import Array
from commonwatt.community.store import Store

# Some rows of a table: "time" holds step numbers, and a column that is not an array repeats.
Block = dict[str, Any]


def stacked(horizon: Horizon, blocks: Sequence[Block]) -> pd.DataFrame:
    if not blocks:
        return pd.DataFrame({"time": horizon.times[:0]})
    lengths = [len(block["time"]) for block in blocks]
    columns: dict[str, Any] = {}
    for key, first in blocks[0].items():
        values = [block[key] for block in blocks]
        columns[key] = np.concatenate(values) if isinstance(first, np.ndarray) else pd.Index(values).repeat(lengths)
    return pd.DataFrame(columns | {"time": horizon.times[columns["time"]]})


def device_block(store: Store, charge_kw: Array, discharge_kw: Array, dt: float) -> Block:
    """A device's rows, for the steps in which it is present."""
    energy_kwh = store.energy_kwh(charge_kw, discharge_kw, dt) if store.holds_energy else np.full(store.steps, np.nan)
    present = slice(None) if store.present is None else store.present
    return {
        "device": store.device,
        "time": (store.first + np.arange(store.steps))[present],
        "charge_kw": charge_kw[present],
        "discharge_kw": discharge_kw[present],
        "energy_kwh": energy_kwh[present],
    }
