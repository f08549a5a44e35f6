"""The study file."""

from datetime import timedelta
from os import PathLike, fspath
from typing import Annotated, Any, Literal, Self, TypeVar

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, field_validator, model_validator

from commonwatt.community.community import Community
from commonwatt.community.file_keys import without_file_keys
from commonwatt.community.horizon import Duration, Moment
from commonwatt.community.spec import Efficiency, Id, NonNegative, Positive, Share, Spec
from commonwatt.community.time_of_use import Clock
from commonwatt.io.scenario.filed_buildings import MAX_BUILDINGS
from commonwatt.studies.axes import LEAVE_OUT, Axis, axis_of

T = TypeVar("T")
MAX_CASES = 100_000
# The study's own keys that take several values, at the top of the file or under `sweep`.
SWEPT_KEYS = ("look_ahead", "sample", "method", "seed", "forecast", "replan_every")


def _listed(value: object) -> object:
    if isinstance(value, range | np.ndarray):
        value = np.asarray(value).tolist()
    if isinstance(value, list | tuple) and not value:
        raise ValueError("the list is empty; give at least one value")
    return value if isinstance(value, list | tuple) else [value]


def _zero_needs_no_unit(value: object) -> object:
    return timedelta() if value in (0, "0") else value


def _within_a_day(period: timedelta) -> timedelta:
    if not timedelta() < period <= timedelta(days=1):
        raise ValueError("a study plans at least once a day; give more than 0 and at most 1d")
    return period


def _file_or_community(value: object) -> str | Community | None:
    if value is None or isinstance(value, str | Community):
        return value
    if isinstance(value, PathLike):
        return str(fspath(value))
    raise ValueError("give the name of a scenario file or, in Python, a Community")


def _ids(value: object) -> object:
    return () if value is None else [value] if isinstance(value, str | int) else value


Several = Annotated[tuple[T, ...], BeforeValidator(_listed)]
Count = Annotated[int, Field(ge=1, le=MAX_BUILDINGS)]
BillingPeriod = Literal["day", "week", "month", "year", "study"]


class Generate(Spec):
    """A synthetic community in place of a scenario file, drawn anew for each seed."""

    buildings: Count
    parking: bool = False


class Investment(Spec):
    """What batteries and PV cost to buy, paid off in equal yearly amounts.

    Attributes:
        battery_per_kwh: The price of a kWh of stationary battery capacity.
        pv_per_kw: The price of a kW of PV.
        years: The lifetime over which the price is paid off.
        interest: The yearly rate as a share, so 4% is 0.04.
        pv_years: PV's own lifetime, where it is not `years`.
        pv_peak_share: A roof's highest output, as a share of the kW that are paid for.
    """

    battery_per_kwh: NonNegative = 0.0
    pv_per_kw: NonNegative = 0.0
    years: Positive
    interest: Share = 0.0
    pv_years: Positive | None = None
    pv_peak_share: Efficiency = 1.0

    @model_validator(mode="after")
    def _has_a_price(self) -> Self:
        if not self.model_fields_set & {"battery_per_kwh", "pv_per_kw"}:
            raise ValueError("nothing has a price; give battery_per_kwh, pv_per_kw or both")
        return self


class Study(Spec):
    """A scenario planned day by day, for every combination of the swept values. `study` runs it.

    Attributes:
        name: The report's title; by default the scenario's name.
        scenario: A `Community`, or the name of a scenario file.
        generate: In place of `scenario`, the size of a synthetic community, as `{"buildings": 20}`.
        start: The first moment, in the scenario's time zone; by default the scenario's own.
        end: The moment at which the study stops, which is no part of it.
        billing_period: What a bill covers, and when peak charges start anew.
        look_ahead: How far each plan sees past its own day, such as "24h".
        sample: Plan only this many buildings, drawn by `seed`.
        method: How the devices are run.
        forecast: What a plan knows of load and PV. With any but "perfect", the cost is that of what really happened.
        replan_every: The time between two plans, such as "1h".
        prices_published: The time of day at which the next day's prices become known.
        seed: Draws the `sample`, or the community of `generate`.
        sweep: Dotted scenario keys, each with a list of values; or a label with keys that vary together.
        leave_out: The ids of buildings that take no part.
        investment: The prices of batteries and PV, by which cases are ranked too.
        bills: Whether to work out each member's bills, which takes a second plan of each day with no sharing.
        gap: The share of its cost by which each day's plan may miss the best one.
        time_limit: The most seconds for each plan.
        max_iterations: The most rounds for each plan.
        local_solver: What solves a building's own problem.
        solver: The CVXPY solver of the method "central".
        best_effort: Plan around requests that cannot be met, in place of stopping the case.

    `look_ahead`, `sample`, `method`, `forecast`, `replan_every` and `seed` take one value or a list to sweep.
    """

    name: str | None = None
    scenario: Annotated[Any, PlainValidator(_file_or_community)] = None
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
    leave_out: Annotated[tuple[Id, ...], BeforeValidator(_ids)] = ()
    investment: Investment | None = None
    bills: bool = True
    gap: Annotated[NonNegative, Field(lt=1)] | None = None
    time_limit: Positive | None = None
    max_iterations: Annotated[int, Field(ge=1)] | None = None
    local_solver: Literal["auto", "fast", "osqp"] = "auto"
    solver: str = "HIGHS"
    best_effort: bool = False

    @model_validator(mode="before")
    @classmethod
    def _own_keys_out_of_sweep(cls, data: Any) -> Any:
        data = without_file_keys(data)
        if not isinstance(data, dict) or not isinstance(sweep := data.get("sweep") or {}, dict):
            return data
        own = {key: sweep[key] for key in SWEPT_KEYS if key in sweep}
        for key in own.keys() & data.keys():
            raise ValueError(f"{key} is given here and under sweep; keep one")
        return {**data, **own, "sweep": {key: values for key, values in sweep.items() if key not in own}}

    @field_validator("sweep")
    @classmethod
    def _scenario_keys(cls, sweep: dict[str, tuple[Any, ...]]) -> dict[str, tuple[Any, ...]]:
        seen: dict[str, str] = {}
        for name, values in sweep.items():
            cls._require_sweepable(name)
            for key in axis_of(name, values).keys:
                if key in SWEPT_KEYS:
                    raise ValueError(f"{name}: {key} cannot go under a label; give it a line of its own under sweep")
                cls._require_sweepable(key)
                if seen.setdefault(key, name) != name and key != LEAVE_OUT:
                    raise ValueError(f"{key} is swept twice, as {seen[key]} and as {name}; keep one")
        return sweep

    @classmethod
    def _require_sweepable(cls, key: str) -> None:
        if key in ("horizon", "horizon.start", "horizon.end", "currency"):
            raise ValueError(f"{key} cannot be swept, since all cases share their dates and currency; remove it")
        if key.split(".")[0] in cls.model_fields.keys() - {"name", LEAVE_OUT}:
            raise ValueError(f"{key} cannot be swept; sweep scenario keys, {LEAVE_OUT}, {', '.join(SWEPT_KEYS)}")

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
    def axes(self) -> list[Axis]:
        """The entries of `sweep`."""
        return [axis_of(name, values) for name, values in self.sweep.items()]

    @property
    def settings(self) -> dict[str, Any]:
        """The keys that `solve` has as options."""
        names = ("gap", "time_limit", "max_iterations", "local_solver", "solver", "best_effort")
        return {name: getattr(self, name) for name in names}
