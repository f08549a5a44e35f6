"""What every market's scenario declares."""

from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field

from commonwatt.community.horizon import Horizon
from commonwatt.community.result import Result, heading
from commonwatt.community.spec import Spec


def is_first_release(result: Result) -> bool:
    """Every later summary lists its shortfalls, even if there are none."""
    return "shortfalls" not in result.summary


class MarketScenario(Spec):
    # How many days before the horizon it needs of a community's visits.
    lent_log_days: ClassVar[int] = 0

    name: str
    currency: str = "EUR"
    horizon: Horizon
    seed: Annotated[int, Field(ge=0)] = 0

    @property
    def log_days(self) -> int:
        """How many days before the horizon its buildings' tables of visits are read from."""
        return 0

    def with_seed(self, seed: int | None) -> Self:
        return self if seed is None else self._trusted_copy({"seed": seed})

    def random(self, *stream: int) -> np.random.Generator:
        """Each use of chance has its own stream, so that a change to one leaves the others as they were."""
        return np.random.default_rng([self.seed, *stream])

    def heading(self, market: str) -> dict[str, Any]:
        return heading(self.name, self.currency, self.horizon, market=market)
