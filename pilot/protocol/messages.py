"""All that crosses the network: JSON under a strict schema, with arrays as Base64 of 64-bit floats."""

import hashlib
from math import prod
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from commonwatt.community.errors import InputError
from commonwatt.community.horizon import Horizon
from commonwatt.community.matching import TariffGroups
from commonwatt.community.parameters import Parameters, Rule
from commonwatt.community.result import heading
from commonwatt.community.spec import Array

MemberId = Annotated[str, Field(min_length=1, max_length=200)]
Bytes32 = Annotated[bytes, Field(min_length=32, max_length=32)]
Count = Annotated[int, Field(ge=0, lt=2**31)]
Amount = Annotated[float, Field(ge=0)]
# The search, and the round in it. A dropout or a restart begins a new search.
Turn = tuple[Count, Count]

MEMBER_HEADER, SIGNATURE_HEADER = "commonwatt-member", "commonwatt-signature"
# The coordinator holds a request for this long before it says that it has no news.
POLL_SECONDS = 10.0
_RULES_FROM_SUMS = ("mid_market", "surplus_ratio", "shadow_price", "supply_demand_ratio")


class Message(BaseModel):
    model_config = ConfigDict(
        frozen=True, strict=True, extra="forbid", allow_inf_nan=False, ser_json_bytes="base64", val_json_bytes="base64"
    )

    def encoded(self) -> bytes:
        return self.model_dump_json().encode()

    def digest(self) -> bytes:
        return hashlib.sha256(self.encoded()).digest()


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


class PublicParameters(Message):
    """A community without its buildings."""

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

    @classmethod
    def of(cls, name: str, currency: str, params: Parameters) -> Self:
        if params.rule not in _RULES_FROM_SUMS:
            raise InputError(
                f"sharing.rule: {params.rule} needs each member's own series, which nobody sees in a pilot; "
                f"choose one of {', '.join(_RULES_FROM_SUMS)}"
            )
        horizon = params.horizon
        public = {key: item for key, item in vars(params).items() if key in cls.model_fields}
        keys = {key: Numbers.of(item) if isinstance(item, np.ndarray) else item for key, item in public.items()}
        keys["horizon"] = heading(name, currency, horizon)["horizon"] | {"step": f"{horizon.step_seconds}s"}
        return cls.model_validate(keys | {"name": name, "currency": currency})

    def parameters(self) -> Parameters:
        horizon = Horizon.model_validate(self.horizon)
        keys = {
            key: item.array(horizon.steps, infinite="limit" in key) if isinstance(item, Numbers) else item
            for key, item in self
            if key not in ("name", "horizon")
        }
        return Parameters(horizon, **keys)  # type: ignore[arg-type]


class Invitation(Message):
    protocol: str
    run: Bytes32
    params: PublicParameters


class Prices(Message):
    """A member's retail tariff: the one thing that it sends unmasked, since sums are kept by tariff."""

    import_price: Numbers
    export_price: Numbers

    def tariff(self, steps: int) -> TariffGroups:
        return TariffGroups(self.import_price.array(steps)[None], self.export_price.array(steps)[None])


class Hello(Message):
    """A member's X25519 key for one run. `invitation` and `tariff` are digests."""

    member: MemberId
    invitation: Bytes32
    tariff: Bytes32
    exchange_key: Bytes32


class SignedHello(Message):
    hello: Hello
    signature: bytes


class Join(Message):
    signed: SignedHello
    prices: Prices


class Call(Message):
    operation: str
    arguments: dict[str, bool | int | float | Numbers]


class Envelope(Message):
    """Only the last of the `calls` has an answer. A search's first envelope names the `pool` that it sums over."""

    kind: Literal["request"] = "request"
    turn: Turn
    pool: tuple[SignedHello, ...] | None
    calls: Annotated[tuple[Call, ...], Field(min_length=1, max_length=16)]


class Poll(Message):
    run: Bytes32
    turn: Turn


class Answer(Poll):
    sealed: bytes


class Ending(Message):
    """Who shares, with the sums behind the transfers; or why there is no plan. Anyone else goes alone."""

    kind: Literal["ending"] = "ending"
    failure: str | None = None
    sharing: tuple[MemberId, ...] = ()
    losses: Amount = 0.0
    gains: Amount = 0.0
