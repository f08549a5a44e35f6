"""Who is in a pilot, and how they prove it: Ed25519 signatures for members, a pinned certificate for the service."""

import hashlib
from datetime import UTC, datetime, timedelta
from functools import cached_property
from ipaddress import ip_address
from typing import Annotated, Literal, Self, TypeVar
from urllib.parse import urlsplit

from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from cryptography.x509.oid import ExtendedKeyUsageOID
from pydantic import AfterValidator, Field, model_validator

from commonwatt.community.spec import require_unique
from commonwatt.pilot.protocol.messages import Bytes32, MemberId, Message, Signed

_CERTIFICATE_DAYS = 825
_ECDSA = ec.ECDSA(hashes.SHA256())
M = TypeVar("M", bound=Message)


def address_of(url: str) -> tuple[str, int]:
    parts = urlsplit(url)
    if parts.scheme != "https" or not parts.hostname or parts.path.strip("/") or parts.query or parts.username:
        raise ValueError(f"{url!r} is not the address of an HTTPS service; write it like https://pilot.example:8443")
    return parts.hostname, parts.port or 443


def _checked_url(url: str) -> str:
    address_of(url)
    return url


def _checked_certificate(text: str) -> str:
    x509.load_pem_x509_certificate(text.encode())
    return text


class Card(Message):
    """A member's id and public key."""

    format: Literal[1] = 1
    id: MemberId
    public_key: Bytes32


class PilotRoster(Message):
    """What every party holds and none may change. No sum is opened over fewer than `minimum` members."""

    format: Literal[1] = 1
    url: Annotated[str, AfterValidator(_checked_url)]
    minimum: Annotated[int, Field(ge=2)]
    after_dropout: Literal["protect", "replan"]
    members: tuple[Card, ...]
    certificate: Annotated[str, AfterValidator(_checked_certificate)]

    @model_validator(mode="after")
    def _enough_members(self) -> Self:
        require_unique((card.id for card in self.members), "member")
        if len({card.public_key for card in self.members}) < len(self.members):
            raise ValueError("two members have the same key; each must make its own")
        if len(self.members) < self.minimum:
            raise ValueError(f"{len(self.members)} member(s) are under the minimum of {self.minimum}; add members")
        return self

    @cached_property
    def public_keys(self) -> dict[str, bytes]:
        return {card.id: card.public_key for card in self.members}

    @cached_property
    def fingerprint(self) -> str:
        return self.digest().hex()

    def sign(self, key: Ed25519PrivateKey, purpose: str, content: bytes) -> bytes:
        return key.sign(self._statement(purpose, content))

    def signed_by(self, member: str, signature: bytes, purpose: str, content: bytes) -> bool:
        try:
            Ed25519PublicKey.from_public_bytes(self.public_keys[member]).verify(
                signature, self._statement(purpose, content)
            )
        except (KeyError, InvalidSignature):
            return False
        return True

    def opened(self, signed: Signed, kind: type[M]) -> M:
        """Raises ValueError unless the key of the roster's certificate has signed it as a message of that kind."""
        key = x509.load_pem_x509_certificate(self.certificate.encode()).public_key()
        try:
            if not isinstance(key, ec.EllipticCurvePublicKey):
                raise InvalidSignature
            key.verify(signed.signature, _declaration(kind, signed.text), _ECDSA)
        except InvalidSignature:
            raise ValueError(f"the coordinator's signature on the {kind.__name__.lower()} does not hold") from None
        return kind.model_validate_json(signed.text)

    def is_renewed_by(self, certificate: str) -> bool:
        """Whether another certificate is for the same key, and signed by it."""
        try:
            old, new = (x509.load_pem_x509_certificate(each.encode()) for each in (self.certificate, certificate))
            new.verify_directly_issued_by(old)
        except (ValueError, TypeError, InvalidSignature):
            return False
        return new.public_key() == old.public_key()

    def is_within(self, other: "PilotRoster") -> bool:
        """Whether it differs from the other only by members who have left."""
        return self.model_dump(exclude={"members"}) == other.model_dump(exclude={"members"}) and (
            self.public_keys.items() <= other.public_keys.items()
        )

    def _statement(self, purpose: str, content: bytes) -> bytes:
        """A signature holds for one roster and one purpose only."""
        return f"commonwatt pilot 1\n{self.fingerprint}\n{purpose}\n".encode() + hashlib.sha256(content).digest()


def signed_by_coordinator(key: ec.EllipticCurvePrivateKey, message: Message) -> Signed:
    text = message.model_dump_json()
    return Signed(text=text, signature=key.sign(_declaration(type(message), text), _ECDSA))


def _declaration(kind: type[Message], text: str) -> bytes:
    """It starts like nothing that TLS signs with the same key."""
    return f"commonwatt coordinator 1\n{kind.__name__}\n{text}".encode()


def private_pem(key: Ed25519PrivateKey | ec.EllipticCurvePrivateKey) -> bytes:
    return key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )


def new_certificate(host: str, key: ec.EllipticCurvePrivateKey | None = None) -> tuple[bytes, str]:
    """A private key, new unless given, and a self-signed certificate for a host, both as PEM."""
    try:
        place: x509.GeneralName = x509.IPAddress(ip_address(host))
    except ValueError:
        place = x509.DNSName(host.encode("idna").decode())
    key, now = key or ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "commonwatt pilot coordinator")])
    validity = now - timedelta(days=1), now + timedelta(days=_CERTIFICATE_DAYS)
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number(), *validity)
        .add_extension(x509.SubjectAlternativeName([place]), critical=False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
        .sign(key, hashes.SHA256())
    )
    return private_pem(key), certificate.public_bytes(serialization.Encoding.PEM).decode()
