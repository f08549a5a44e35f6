"""The study file."""

from datetime import timedelta
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from commonwatt.community.horizon import Duration, Moment
from commonwatt.community.spec import NonNegative, Positive, Spec
from commonwatt.community.time_of_use import Clock
from commonwatt.io.scenario.filed_buildings import MAX_BUILDINGS

T = TypeVar("T")
MAX_CASES = 100_000
# The study's own keys that take several values, at the top of the file or under `sweep`.
SWEPT_KEYS = ("look_ahead", "sample", "method", "seed", "forecast", "replan_every")


def _listed(value: object) -> object:
    if value == []:
        raise ValueError("the list is empty; give at least one value")
    return value if isinstance(value, list | tuple) else [value]


def _zero_needs_no_unit(value: object) -> object:
    return timedelta() if value in (0, "0") else value


def _within_a_day(period: timedelta) -> timedelta:
    if not timedelta() < period <= timedelta(days=1):
        raise ValueError("a study plans at least once a day; give more than 0 and at most 1d")
    return period


Several = Annotated[tuple[T, ...], BeforeValidator(_listed)]
Count = Annotated[int, Field(ge=1, le=MAX_BUILDINGS)]
BillingPeriod = Literal["day", "week", "month", "year", "study"]


class Generate(Spec):
    """A synthetic community in place of a scenario file, drawn anew for each seed."""

    buildings: Count
    parking: bool = False


class Study(Spec):
    """A scenario planned day by day from `start` up to `end`, for every combination of the swept values."""

    name: str | None = None
    scenario: str | None = None
    generate: Generate | None = None
    start: Moment | None = None
    end: Moment | None = None
    billing_period: BillingPeriod = "month"
    look_ahead: Several[Annotated[Duration, BeforeValidator(_zero_needs_no_unit)]] = (timedelta(hours=24),)
    sample: Several[Count] | None = None
    method: Several[Literal["admm", "central", "alone", "self_consumption", "uncontrolled"]] = ("admm",)
    forecast: Several[Literal["perfect", "yesterday", "typical"]] = ("perfect",)
    replan_every: Several[Annotated[Duration, AfterValidator(_within_a_day)]] | None = None
    prices_published: Clock = 13 * 60
    seed: Several[Annotated[int, Field(ge=0, lt=2**63)]] | None = None
    sweep: dict[str, Several[Any]] = Field(default_factory=dict)
    gap: Annotated[NonNegative, Field(lt=1)] | None = None
    time_limit: Positive | None = None
    max_iterations: Annotated[int, Field(ge=1)] | None = None
    local_solver: Literal["auto", "fast", "osqp"] = "auto"
    solver: str = "HIGHS"
    best_effort: bool = False

    @model_validator(mode="before")
    @classmethod
    def _own_keys_out_of_sweep(cls, data: Any) -> Any:
        if not isinstance(data, dict) or not isinstance(sweep := data.get("sweep") or {}, dict):
            return data
        own = {key: sweep[key] for key in SWEPT_KEYS if key in sweep}
        for key in own.keys() & data.keys():
            raise ValueError(f"{key} is given here and under sweep; keep one")
        return {**data, **own, "sweep": {key: values for key, values in sweep.items() if key not in own}}

    @field_validator("sweep")
    @classmethod
    def _scenario_keys(cls, sweep: dict[str, tuple[Any, ...]]) -> dict[str, tuple[Any, ...]]:
        for key in sweep:
            if key in ("horizon", "horizon.start", "horizon.end", "currency"):
                raise ValueError(f"{key} cannot be swept, since all cases share their dates and currency; remove it")
            if key.split(".")[0] in cls.model_fields.keys() - {"name"}:
                raise ValueError(f"{key} cannot be swept; sweep scenario keys or {', '.join(SWEPT_KEYS)}")
        return sweep

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.scenario is None) == (self.generate is None):
            raise ValueError("give either `scenario: FILE` or `generate: {buildings: N}`")
        if self.generate and not (self.start and self.end):
            raise ValueError("a generated community has no dates of its own; give start and end")
        if self.seed and not (self.generate or self.sample):
            raise ValueError(
                "a seed would change nothing, since planning draws no random numbers; "
                "add `sample: N` to draw N of the scenario's buildings with each seed, or remove seed"
            )
        return self

    @property
    def settings(self) -> dict[str, Any]:
        """The keys that `solve` has as options."""
        names = ("gap", "time_limit", "max_iterations", "local_solver", "solver", "best_effort")
        return {name: getattr(self, name) for name in names}
