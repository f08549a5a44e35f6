"""What holds from period to period. The coordinator signs it, and a member pins it."""

from collections.abc import Iterable
from datetime import timedelta
from typing import Any, Literal, Self

import numpy as np

from commonwatt.community.community import Community
from commonwatt.community.errors import InputError
from commonwatt.community.horizon import Horizon
from commonwatt.community.parameters import Rule
from commonwatt.community.result import heading
from commonwatt.pilot.periods import Calendar
from commonwatt.pilot.protocol.identity import PilotRoster
from commonwatt.pilot.protocol.messages import Amount, Extended, Message, PublicParameters, Signed

ANYONE = "*"
# A series that is no single number. Each period's values are in its signed invitation.
Pinned = float | Literal["varies"] | None
_SERIES = {"import_price": "tariff", "export_price": "tariff", "fee": "sharing"}
_SERIES |= {"import_limit_kw": "feeder", "export_limit_kw": "feeder"}
_FIXED = ("currency", "rule", "no_one_worse_off", "peak_price", "co2_price")


class Allowance(Message):
    """What a member outside the sums may put on the feeder."""

    import_kw: Amount
    export_kw: Amount

    def __str__(self) -> str:
        return f"{self.import_kw:g} kW in, {self.export_kw:g} kW out"


def allowances_from(options: Iterable[str]) -> dict[str, Allowance]:
    """Each is written `[ID=]IMPORT[/EXPORT]`."""
    allowances = {}
    for option in options:
        member, _, amounts = option.rpartition("=")
        first, _, second = amounts.partition("/")
        try:
            allowances[member or ANYONE] = Allowance(import_kw=float(first), export_kw=float(second or first))
        except ValueError:
            raise InputError(f"allowance: {option!r} is not a power in kW; write it like 3, 3/0 or school=20") from None
    return allowances


class Schedule(Message):
    """The `horizon` is cut into periods, and each is planned `lead_seconds` before it starts."""

    horizon: dict[Literal["start", "end", "step", "timezone"], str]
    period_seconds: Amount
    lead_seconds: Amount

    @classmethod
    def of(cls, calendar: Calendar, lead: timedelta) -> Self:
        horizon = heading("", "", calendar.whole)["horizon"] | {"step": f"{calendar.whole.step_seconds}s"}
        return cls(horizon=horizon, period_seconds=calendar.length.total_seconds(), lead_seconds=lead.total_seconds())

    def calendar(self) -> Calendar:
        return Calendar(Horizon.model_validate(self.horizon), timedelta(seconds=self.period_seconds))

    def __str__(self) -> str:
        hours, lead, horizon = self.period_seconds / 3600, self.lead_seconds / 3600, self.horizon
        span = f"from {horizon['start']} to {horizon['end']} ({horizon['timezone']}, steps of {horizon['step']})"
        return f"periods of {hours:g} h {span}, each planned {lead:g} h ahead"


class Terms(Extended):
    """Without a `schedule`, each period is started by hand."""

    later_fields = ("co2_kg_per_kwh", "co2_price")

    format: Literal[1] = 1
    currency: str
    rule: Rule
    no_one_worse_off: bool
    fee: Pinned
    import_price: Pinned
    export_price: Pinned
    import_limit_kw: Pinned
    export_limit_kw: Pinned
    peak_price: Amount
    allowances: dict[str, Allowance]
    schedule: Schedule | None
    co2_kg_per_kwh: Pinned = None
    co2_price: Amount = 0.0

    @classmethod
    def of(cls, community: Community, allowances: dict[str, Allowance], schedule: Schedule | None = None) -> Self:
        series = {key: getattr(getattr(community, section), key) for key, section in _SERIES.items()}
        series["co2_kg_per_kwh"] = community.co2 and community.co2.kg_per_kwh
        pinned: dict[str, Any] = {k: v if v is None or isinstance(v, float) else "varies" for k, v in series.items()}
        return cls(
            currency=community.currency,
            rule=community.sharing.rule,
            no_one_worse_off=community.sharing.no_one_worse_off,
            peak_price=float(community.feeder.peak_price),
            co2_price=float(community.co2.price) if community.co2 else 0.0,
            allowances=allowances,
            schedule=schedule,
            **pinned,
        )

    def allowance(self, member: str) -> Allowance | None:
        return self.allowances.get(member, self.allowances.get(ANYONE))

    def for_member(self, member: str) -> dict[str, str]:
        """Each term in words. Another member's allowance is none of them, so that a newcomer changes nobody's terms."""
        terms = {key: value for key, value in self if key not in ("format", "allowances")}
        return {k: "none" if v is None else str(v) for k, v in (terms | {"allowance": self.allowance(member)}).items()}

    def changes_from(self, pinned: "Terms", member: str) -> list[str]:
        old, new = pinned.for_member(member), self.for_member(member)
        return [f"{key} from {old[key]} to {new[key]}" for key in new if old[key] != new[key]]

    def breaches(self, public: PublicParameters) -> list[str]:
        """The terms that a period's parameters do not keep."""
        params, broken = public.parameters(), [key for key in _FIXED if getattr(public, key) != getattr(self, key)]
        for key in (*_SERIES, "co2_kg_per_kwh"):
            values, pinned = getattr(params, key), getattr(self, key)
            due = np.inf if pinned is None and "limit" in key else pinned
            if pinned != "varies" and not np.all(values == due):
                broken.append(key)
        return broken


class Greeting(Message):
    """`start` is that of the period that a member expects, in seconds since 1970. It has passed all earlier ones."""

    version: int
    protocol: str
    start: float | None = None


class Offer(Message):
    """The answer to a greeting. `current_start` is that of the period which the coordinator is at."""

    version: int
    protocol: str
    roster: PilotRoster
    terms: Signed
    invitation: Signed | None
    current_start: float
