"""A member's line to the coordinator: outwards only, signed, and patient with a coordinator that is restarting."""

import ssl
import time
from http import HTTPStatus
from urllib.parse import quote

import httpx
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from commonwatt.community.errors import InputError, NoPlanError, SolverError
from commonwatt.pilot.protocol.identity import PilotRoster
from commonwatt.pilot.protocol.messages import MEMBER_HEADER, POLL_SECONDS, SIGNATURE_HEADER

_REPLY_LIMIT = 64 << 20
_RETRY_SECONDS = 0.25
_REASON_LENGTH = 200
# A proxy in front of a coordinator that is down answers with these.
_PASSING = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.BAD_GATEWAY, HTTPStatus.SERVICE_UNAVAILABLE)


class Link:
    """Trusts the roster's certificate and no other. Gives up after `patience` seconds without the coordinator."""

    def __init__(self, roster: PilotRoster, member: str, key: Ed25519PrivateKey, patience: float) -> None:
        self.roster, self.member, self.key, self._patience = roster, member, key, patience
        trust = ssl.create_default_context(cadata=roster.certificate)
        trust.minimum_version = ssl.TLSVersion.TLSv1_3
        self.client = httpx.Client(base_url=roster.url, verify=trust, trust_env=False, timeout=3 * POLL_SECONDS)
        self.bytes_sent = self.bytes_received = 0

    def headers(self, purpose: str, body: bytes) -> dict[str, str]:
        return {MEMBER_HEADER: quote(self.member), SIGNATURE_HEADER: self.roster.sign(self.key, purpose, body).hex()}

    def send(self, purpose: str, body: bytes = b"") -> bytes:
        """The reply. It is empty if there is no news, or if the message had arrived before or is out of date."""
        status, reply = self._persist(purpose, body)
        if status in (HTTPStatus.OK, HTTPStatus.NO_CONTENT, HTTPStatus.CONFLICT):
            return reply if status == HTTPStatus.OK else b""
        kind = {HTTPStatus.FORBIDDEN.value: InputError, HTTPStatus.GONE.value: NoPlanError}.get(status, SolverError)
        raise kind(
            f"the coordinator refused {self.member}: {printable(reply[:_REASON_LENGTH].decode(errors='replace'))}"
        )

    def _persist(self, purpose: str, body: bytes) -> tuple[int, bytes]:
        failing_since = None
        while True:
            try:
                status, reply = self._post(purpose, body)
                if status not in _PASSING:
                    return status, reply
                trouble = f"status {status}"
            except httpx.TransportError as error:
                if "CERTIFICATE_VERIFY_FAILED" in (trouble := str(error)):
                    raise InputError(
                        f"{self.roster.url} does not show the roster's certificate, or it has expired; "
                        "ask the operator for the current roster"
                    ) from None
            failing_since = failing_since or time.monotonic()
            if time.monotonic() - failing_since >= self._patience:
                raise SolverError(f"no coordinator at {self.roster.url} for {self._patience:g} s ({trouble})")
            time.sleep(_RETRY_SECONDS)

    def _post(self, purpose: str, body: bytes) -> tuple[int, bytes]:
        reply = bytearray()
        with self.client.stream(
            "POST", f"/v1/{purpose}", content=body, headers=self.headers(purpose, body)
        ) as response:
            for chunk in response.iter_raw():
                reply += chunk
                if len(reply) > _REPLY_LIMIT:
                    raise SolverError(f"the coordinator's reply is over {_REPLY_LIMIT} bytes")
        self.bytes_sent += len(body)
        self.bytes_received += len(reply)
        return response.status_code, bytes(reply)


def printable(text: str) -> str:
    """Another party's words, made safe for a terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in text)
