"""A building's own connection: its limits, and what it costs apart from energy."""

from typing import Annotated

import numpy as np
from pydantic import BeforeValidator

from commonwatt.community.horizon import Horizon
from commonwatt.community.parameters import Limits
from commonwatt.community.spec import Array, NonNegative
from commonwatt.community.time_of_use import Hours, within


def _as_list(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


class Connection(Limits):
    """A building's own meter.

    Attributes:
        import_limit_kw: The most that it takes in.
        export_limit_kw: The most that it gives out.
        peak_price: Per kW by which its highest import passes `peak_so_far_kw`.
        peak_so_far_kw: The highest import of the billing period before the horizon, which is paid for already.
        peak_hours: If given, only import in these hours counts towards the peak.
        standing_charge_per_day: A fixed amount for each 24 hours.
    """

    peak_price: NonNegative = 0.0
    peak_so_far_kw: NonNegative = 0.0
    peak_hours: Annotated[tuple[Hours, ...], BeforeValidator(_as_list, Hours | list[Hours])] = ()
    standing_charge_per_day: NonNegative = 0.0

    def free_import_kw(self, horizon: Horizon) -> Array | None:
        """What it may import in each step without adding to its peak charge; None if it has no such charge."""
        if not self.peak_price:
            return None
        counts = within(self.peak_hours, horizon) if self.peak_hours else np.ones(horizon.steps, np.bool_)
        return np.where(counts, self.peak_so_far_kw, np.inf)
