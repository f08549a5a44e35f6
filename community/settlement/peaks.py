"""The members' own peak charges, as a table from which they can be billed again on metered loads."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from commonwatt.community.horizon import Horizon
from commonwatt.community.member import Member
from commonwatt.community.spec import Array

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = ["building", "first_step", "last_step", "peak_price", "peak_so_far_kw", "peak_kw"]


def peaks_table(members: Sequence[Member], net_kw: Array, horizon: Horizon) -> "pd.DataFrame | None":
    """A row for each member and unbroken stretch of steps that count towards its peak. None if there are none."""
    import pandas as pd

    rows = []
    for member, own_kw in zip(members, net_kw, strict=True):
        if (free_kw := member.free_import_kw) is not None:
            edges = np.flatnonzero(np.diff(free_kw < np.inf, prepend=False, append=False)).reshape(-1, 2)
            for start, stop in edges.tolist():
                highest_kw = own_kw[start:stop].max(initial=0.0)
                rows.append((member.id, start, stop - 1, member.peak_price, free_kw[start], highest_kw))
    if not rows:
        return None
    table = pd.DataFrame(rows, columns=_COLUMNS)
    return table.assign(**{key: horizon.times[table[key].to_numpy()] for key in ("first_step", "last_step")})


def metered_peaks(peaks: "pd.DataFrame", buildings: "pd.Series", net_kw: Array, horizon: Horizon) -> "pd.DataFrame":
    """`net_kw` has a row for each of the `buildings`."""
    import pandas as pd

    rows = pd.Index(buildings).get_indexer(pd.Index(peaks["building"]))
    firsts, lasts = (horizon.times.get_indexer(pd.DatetimeIndex(peaks[key])) for key in ("first_step", "last_step"))
    stretches = zip(rows, firsts, lasts, strict=True)
    return peaks.assign(peak_kw=[net_kw[row, first : last + 1].max(initial=0.0) for row, first, last in stretches])


def peak_charges(peaks: "pd.DataFrame", buildings: Any) -> Array:
    """What each of the buildings pays."""
    charges = peaks["peak_price"] * (peaks["peak_kw"] - peaks["peak_so_far_kw"]).clip(lower=0.0)
    return charges.groupby(peaks["building"]).max().reindex(buildings, fill_value=0.0).to_numpy(np.float64)
