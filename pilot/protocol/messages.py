"""All that crosses the network: JSON under a strict schema, with arrays as Base64 of 64-bit floats."""

import hashlib
from collections.abc import Sequence
from math import prod
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from commonwatt.community.errors import InputError
from commonwatt.community.horizon import Horizon
from commonwatt.community.matching import TariffGroups
from commonwatt.community.member import Member
from commonwatt.community.parameters import Parameters, Rule
from commonwatt.community.result import heading
from commonwatt.community.spec import Array
from commonwatt.pilot.protocol.networks import group_digest, named_grid

MemberId = Annotated[str, Field(min_length=1, max_length=200)]
Bytes32 = Annotated[bytes, Field(min_length=32, max_length=32)]
Count = Annotated[int, Field(ge=0, lt=2**31)]
Amount = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, le=1)]
# The search, and the round in it. A dropout or a restart begins a new search.
Turn = tuple[Count, Count]
# The round that a member names when it has lost track of a search, and waits for the next.
NO_ROUND = 2**31 - 1
# Rises whenever a message changes, so that two parties can tell which of them is behind.
VERSION = 3

MEMBER_HEADER, SIGNATURE_HEADER = "commonwatt-member", "commonwatt-signature"
# The coordinator holds a request for this long before it says that it has no news.
POLL_SECONDS = 10.0
_RULES_FROM_SUMS = ("mid_market", "surplus_ratio", "shadow_price", "supply_demand_ratio")


def require_rule_from_sums(rule: Rule) -> None:
    if rule not in _RULES_FROM_SUMS:
        raise InputError(
            f"sharing.rule: {rule} needs each member's own series, which nobody sees in a pilot; "
            f"choose one of {', '.join(_RULES_FROM_SUMS)}"
        )


class Message(BaseModel):
    model_config = ConfigDict(
        frozen=True, strict=True, extra="forbid", allow_inf_nan=False, ser_json_bytes="base64", val_json_bytes="base64"
    )

    def encoded(self) -> bytes:
        return self.model_dump_json().encode()

    def digest(self) -> bytes:
        return hashlib.sha256(self.encoded()).digest()


class Extended(Message):
    """Its `later_fields` are left out while they are not in use, so that a stored message keeps its digest."""

    later_fields: ClassVar[tuple[str, ...]]

    @model_serializer(mode="wrap")
    def _as_before(self, handler: SerializerFunctionWrapHandler) -> Any:
        unused = {key for key in self.later_fields if getattr(self, key) == type(self).model_fields[key].default}
        return {key: value for key, value in handler(self).items() if key not in unused}


class Numbers(Message):
    shape: Annotated[tuple[Count, ...], Field(max_length=2)]
    data: bytes

    @classmethod
    def of(cls, values: Array) -> Self:
        return cls(shape=values.shape, data=values.astype("<f8").tobytes())

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if len(self.data) != 8 * prod(self.shape):
            raise ValueError("the data do not fill the shape")
        return self

    def array(self, *shape: int, infinite: bool = False) -> Array:
        """Raises ValueError unless the numbers have that shape and are finite, or limits that may be `infinite`."""
        values = np.frombuffer(self.data, "<f8").astype(np.float64).reshape(self.shape)
        if self.shape != shape or not (values >= 0 if infinite else np.isfinite(values)).all():
            raise ValueError(f"expected finite numbers in the shape {shape}")
        return values


class PublicParameters(Extended):
    """A community without its buildings."""

    later_fields = ("co2_kg_per_kwh", "co2_price", "buses")

    name: str
    currency: str
    horizon: dict[Literal["start", "end", "step", "timezone"], str]
    import_price: Numbers | None
    export_price: Numbers | None
    fee: Numbers
    import_limit_kw: Numbers
    export_limit_kw: Numbers
    peak_price: Amount
    peak_so_far_kw: Amount
    rule: Rule
    no_one_worse_off: bool
    co2_kg_per_kwh: Numbers | None = None
    co2_price: Amount = 0.0
    buses: tuple[str, ...] = ()

    @classmethod
    def of(cls, name: str, currency: str, params: Parameters) -> Self:
        require_rule_from_sums(params.rule)
        horizon = params.horizon
        public = {key: item for key, item in vars(params).items() if key in cls.model_fields}
        keys = {key: Numbers.of(item) if isinstance(item, np.ndarray) else item for key, item in public.items()}
        keys["horizon"] = heading(name, currency, horizon)["horizon"] | {"step": f"{horizon.step_seconds}s"}
        keys["buses"] = params.grid.tree.bus_ids if params.grid else ()
        return cls.model_validate(keys | {"name": name, "currency": currency})

    def parameters(self) -> Parameters:
        horizon = Horizon.model_validate(self.horizon)
        keys = {
            key: item.array(horizon.steps, infinite="limit" in key) if isinstance(item, Numbers) else item
            for key, item in self
            if key not in ("name", "horizon", "buses")
        }
        grid = named_grid(self.buses, horizon.steps) if self.buses else None
        return Parameters(horizon, **keys, grid=grid)  # type: ignore[arg-type]


class Signed(Message):
    """Another message as JSON text, under the coordinator's signature. The text is kept, so it can be shown later."""

    format: Literal[1] = 1
    kind: Literal["signed"] = "signed"
    text: str
    signature: bytes


class Invitation(Message):
    """One run for one period. `roster` is a fingerprint, and `terms` the digest of the terms that it falls under."""

    protocol: str
    run: Bytes32
    roster: str
    terms: Bytes32
    params: PublicParameters


class Prices(Message):
    """A member's retail tariff: the one thing that it sends unmasked, since sums are kept by tariff."""

    import_price: Numbers
    export_price: Numbers

    @classmethod
    def of(cls, member: Member) -> Self:
        return cls(import_price=Numbers.of(member.import_price), export_price=Numbers.of(member.export_price))

    def tariff(self, steps: int) -> TariffGroups:
        return TariffGroups(self.import_price.array(steps)[None], self.export_price.array(steps)[None])


class Hello(Extended):
    """A member's X25519 key for one run. `invitation` and `tariff` are digests. In a network it names its `bus`."""

    later_fields = ("bus",)

    member: MemberId
    invitation: Bytes32
    tariff: Bytes32
    exchange_key: Bytes32
    bus: str | None = None

    @property
    def group(self) -> bytes:
        return group_digest(self.tariff, self.bus)

    def fits(self, public: PublicParameters) -> bool:
        """Whether it names one of the network's buses, or none if there is no network."""
        return self.bus in public.buses if public.buses else self.bus is None


class SignedHello(Message):
    hello: Hello
    signature: bytes


class Join(Message):
    version: int
    signed: SignedHello
    prices: Prices


class Call(Message):
    operation: str
    arguments: dict[str, bool | int | float | Numbers]


class Rates(Extended):
    """All that a bill on one tariff needs: prices, the shares of import and export that are shared, and peak rates."""

    later_fields = ("co2_rate", "alone_co2_rate")

    tariff: Bytes32
    shadow_price: Numbers
    buy_price: Numbers
    sell_price: Numbers
    bought: Numbers
    sold: Numbers
    peak_rate: Numbers
    alone_peak_rate: Numbers | None
    co2_rate: Numbers | None = None
    alone_co2_rate: Numbers | None = None


class RateSheet(Message):
    """A member's `own` rates, and the `digests` of every tariff's. Masks cancel only if all saw the same digests."""

    digests: dict[str, Bytes32]
    own: Rates

    @classmethod
    def of(cls, rates: Sequence[Rates], tariff: bytes) -> Self:
        return cls(
            digests={each.tariff.hex(): each.digest() for each in rates},
            own=next(r for r in rates if r.tariff == tariff),
        )

    def label(self) -> bytes:
        return b"".join(tariff.encode() + digest for tariff, digest in sorted(self.digests.items()))

    def is_for(self, tariffs: int) -> bool:
        """Whether every member on this tariff must have been given the same rates."""
        return len(self.digests) == tariffs and self.digests.get(self.own.tariff.hex()) == self.own.digest()


class Envelope(Message):
    """Only the last of the `calls` has an answer. A search's first envelope names the `pool` that it sums over."""

    kind: Literal["request"] = "request"
    turn: Turn
    pool: tuple[SignedHello, ...] | None
    calls: Annotated[tuple[Call, ...], Field(min_length=1, max_length=16)]
    sheet: RateSheet | None = None

    def label(self) -> bytes:
        """What the whole pool must have been asked alike."""
        return self.model_copy(update={"sheet": None}).digest() + (self.sheet.label() if self.sheet else b"")


class Ticket(Message):
    run: Bytes32


class Poll(Ticket):
    turn: Turn


class Answer(Poll):
    sealed: bytes


class Reading(Ticket):
    """A member's masked part of a final bill: its metered `loads`, and once it has the rates, its `savings`."""

    loads: bytes
    savings: bytes | None = None

    @staticmethod
    def label(run: bytes, sheet: RateSheet | None = None) -> bytes:
        """For the masks of the loads or, with a `sheet`, of the savings."""
        return b"metered" + run + (sheet.label() if sheet else b"")


class Ending(Message):
    """Who shares, and at which `rates`; anyone else goes alone. `note` says why nobody does.

    The `levied` share of each gain against going alone pays for the `refunded` share of each loss.
    """

    run: Bytes32
    metered: bool = False
    note: str | None = None
    sharing: tuple[MemberId, ...] = ()
    rates: Rates | None = None
    levied: Share = 0.0
    refunded: Share = 0.0


class Billing(Message):
    """How far a final bill has come: a `sheet` once all meters are in, and then the signed `ending`."""

    sheet: RateSheet | None = None
    ending: Signed | None = None
