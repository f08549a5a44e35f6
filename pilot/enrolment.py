"""The files that set a pilot up: each member's key and card, and the operator's roster and certificate."""

import json
import os
from collections.abc import Collection, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, TypeVar

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric.ec import EllipticCurvePrivateKey
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.serialization import load_pem_private_key
from pydantic import ValidationError

from commonwatt.community.errors import InputError
from commonwatt.pilot.archive import replace_file
from commonwatt.pilot.protocol.identity import Card, PilotRoster, address_of, new_certificate, private_pem
from commonwatt.pilot.protocol.messages import Message, Signed

MEMBER_KEY, CARD = "member.key", "card.json"
ROSTER, SERVICE_KEY, CERTIFICATE = "roster.json", "coordinator.key", "coordinator.crt"
_EARLIER_ROSTERS = "earlier-rosters"

M = TypeVar("M", bound=Message)


def make_key(member: str, folder: Path) -> Card:
    key = Ed25519PrivateKey.generate()
    card = _built(Card, id=member, public_key=key.public_key().public_bytes_raw())
    _write_new(folder, {MEMBER_KEY: private_pem(key), CARD: _readable(card)})
    return card


def make_roster(cards: Sequence[Card], folder: Path, url: str, minimum: int, after_dropout: str) -> PilotRoster:
    try:
        key, certificate = new_certificate(address_of(url)[0])
    except ValueError as error:
        raise InputError(f"url: {error}") from None
    rules = {"url": url, "minimum": minimum, "after_dropout": after_dropout}
    roster = _built(PilotRoster, **rules, members=tuple(cards), certificate=certificate)
    _write_new(folder, {SERVICE_KEY: key, CERTIFICATE: certificate.encode(), ROSTER: _readable(roster)})
    return roster


def amend_roster(folder: Path, joining: Sequence[Card], leaving: Collection[str]) -> PilotRoster:
    """The earlier roster is kept, since members who have not installed the new one still sign under it."""
    old = read_roster(folder)
    for member in sorted(set(leaving) - old.public_keys.keys()):
        raise InputError(f"remove: the roster has no member {member!r}; it has {', '.join(old.public_keys)}")
    read_service_key(folder)
    members = (*(card for card in old.members if card.id not in leaving), *joining)
    new = _built(PilotRoster, **{key: getattr(old, key) for key in PilotRoster.model_fields} | {"members": members})
    replace_file(folder / _EARLIER_ROSTERS / f"{old.fingerprint}.json", _readable(old))
    replace_file(folder / ROSTER, _readable(new))
    (folder / ROSTER).chmod(0o644)
    return new


def earlier_rosters(folder: Path) -> list[PilotRoster]:
    return [read_roster(path) for path in sorted((folder / _EARLIER_ROSTERS).glob("[!.]*.json"))]


def renew_certificate(folder: Path) -> None:
    """The key stays, and members know it from the roster, so they need nothing new."""
    _, certificate = new_certificate(address_of(read_roster(folder).url)[0], read_service_key(folder))
    replace_file(folder / CERTIFICATE, certificate.encode())


def certificate_expiry(folder: Path) -> datetime:
    path, remedy = folder / CERTIFICATE, "run `commonwatt pilot renew`"
    try:
        return x509.load_pem_x509_certificate(_text(path, remedy).encode()).not_valid_after_utc
    except InputError:
        raise
    except ValueError:
        raise InputError(f"{path}: not a certificate; {remedy}") from None


def read_service_key(folder: Path) -> EllipticCurvePrivateKey:
    path, remedy = folder / SERVICE_KEY, "use the folder that `commonwatt pilot init` wrote"
    if not isinstance(key := _private_key(path, remedy), EllipticCurvePrivateKey):
        raise InputError(f"{path}: not a coordinator's private key; {remedy}")
    return key


def read_signed(path: Path) -> Signed:
    return _read(Signed, path, "give the file that `commonwatt pilot terms` wrote")


def read_card(path: Path) -> Card:
    return _read(Card, path / CARD if path.is_dir() else path, "give the card that `commonwatt pilot keygen` wrote")


def read_roster(path: Path) -> PilotRoster:
    remedy = "give the roster that `commonwatt pilot init` wrote"
    return _read(PilotRoster, path / ROSTER if path.is_dir() else path, remedy)


def read_key(path: Path, roster: PilotRoster) -> tuple[str, Ed25519PrivateKey]:
    """A member's private key, and the id that the roster has for it."""
    path, remedy = path / MEMBER_KEY if path.is_dir() else path, "give the key that `commonwatt pilot keygen` wrote"
    if not isinstance(key := _private_key(path, remedy), Ed25519PrivateKey):
        raise InputError(f"{path}: not a member's private key; {remedy}")
    for card in roster.members:
        if card.public_key == key.public_key().public_bytes_raw():
            return card.id, key
    raise InputError(f"{path}: this key is not on the roster; send your {CARD} to the operator for a new roster")


def _private_key(path: Path, remedy: str) -> object:
    text = _text(path, remedy)
    try:
        return load_pem_private_key(text.encode(), None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        return None


def _readable(message: Message) -> bytes:
    return message.model_dump_json(indent=2).encode() + b"\n"


def _write_new(folder: Path, files: Mapping[str, bytes]) -> None:
    """Never replaces a file. Keys are for their owner's eyes only."""
    for name in files:
        if os.path.lexists(folder / name):
            raise InputError(f"{folder / name} exists, and keys are never replaced; choose another folder")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            mode = 0o600 if name.endswith(".key") else 0o644
            with open(os.open(folder / name, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
                file.write(content)
    except OSError as error:
        raise InputError(f"cannot write in {folder} ({error.strerror}); choose another folder") from None


def _text(path: Path, remedy: str) -> str:
    """These files travel by mail, and may come back from an editor in another Unicode form."""
    try:
        data = path.read_bytes()
        return data.decode(json.detect_encoding(data))
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); {remedy}") from None
    except UnicodeError:
        raise InputError(f"{path}: not Unicode text; {remedy}") from None


def _read(model: type[M], path: Path, remedy: str) -> M:
    try:
        return model.model_validate_json(_text(path, remedy))
    except ValidationError as error:
        raise InputError(f"{path}: {_first_fault(error)}; {remedy}") from None


def _built(model: type[M], **keys: Any) -> M:
    try:
        return model(**keys)
    except ValidationError as error:
        raise InputError(_first_fault(error)) from None


def _first_fault(error: ValidationError) -> str:
    fault = error.errors()[0]
    place, message = ".".join(map(str, fault["loc"])), fault["msg"].removeprefix("Value error, ")
    return f"{place}: {message}" if place else message
