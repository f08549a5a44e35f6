"""The parameters that a member plans alone on when the coordinator has sent it none."""

import numpy as np

from commonwatt.community.horizon import Horizon, after_end
from commonwatt.community.parameters import Parameters
from commonwatt.community.spec import Array
from commonwatt.pilot.protocol.messages import PublicParameters
from commonwatt.pilot.protocol.terms import Terms


def assumed_parameters(terms: Terms, period: Horizon, last: PublicParameters | None) -> PublicParameters:
    """What is pinned, and for a series that varies, the `last` period's values by the local clock."""
    known = last.parameters() if last else None

    def series(key: str) -> Array | None:
        if isinstance(pinned := getattr(terms, key), float):
            return np.full(period.steps, pinned)
        if pinned is None or known is None or (values := getattr(known, key)) is None:
            return None
        ahead = round(known.horizon.position(period.time_at(period.steps))) - known.horizon.steps
        return after_end(values, known.horizon, max(ahead, period.steps))[-period.steps :]

    def given(key: str, otherwise: float) -> Array:
        return np.full(period.steps, otherwise) if (values := series(key)) is None else values

    params = Parameters(
        period,
        series("import_price"),
        series("export_price"),
        given("fee", 0.0),
        given("import_limit_kw", np.inf),
        given("export_limit_kw", np.inf),
        terms.peak_price,
        0.0,
        terms.rule,
        terms.no_one_worse_off,
        co2_kg_per_kwh=series("co2_kg_per_kwh"),
        co2_price=terms.co2_price,
    )
    return PublicParameters.of(last.name if last else "Community", terms.currency, params)
