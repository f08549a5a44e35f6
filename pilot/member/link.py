"""A member's line to the coordinator: outwards only, signed, and patient with a coordinator that is restarting."""

import ssl
import time
from collections.abc import Callable
from http import HTTPStatus
from urllib.parse import quote

import httpx
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from commonwatt.community.errors import InputError, NoPlanError, SolverError
from commonwatt.pilot.protocol.identity import PilotRoster, address_of
from commonwatt.pilot.protocol.messages import MEMBER_HEADER, POLL_SECONDS, SIGNATURE_HEADER, Ticket
from commonwatt.pilot.running import Pause

_REPLY_LIMIT = 64 << 20
_LONGEST_RETRY_SECONDS = 1.0
_REASON_LENGTH = 200
# A proxy in front of a coordinator that is down answers with these.
_PASSING = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.BAD_GATEWAY, HTTPStatus.SERVICE_UNAVAILABLE)


class Unreachable(SolverError):
    """The coordinator does not answer, or has nothing to say for too long."""


class Gone(NoPlanError):
    """The run has gone on without this member, or the coordinator does not know it."""


class Link:
    """Trusts only certificates for the key in the roster's.

    It gives up after `patience` seconds without the coordinator, but not while `has_time` says that there is more.
    """

    def __init__(self, roster: PilotRoster, member: str, key: Ed25519PrivateKey, patience: float) -> None:
        self.roster, self.member, self.key, self.patience = roster, member, key, patience
        self.has_time: Callable[[], bool] | None = None
        self.bytes_sent = self.bytes_received = 0
        self._trust(roster.certificate)

    def _trust(self, certificate: str) -> None:
        self._certificate, trust = certificate, ssl.create_default_context(cadata=certificate)
        trust.minimum_version = ssl.TLSVersion.TLSv1_3
        self.client = httpx.Client(base_url=self.roster.url, verify=trust, trust_env=False, timeout=3 * POLL_SECONDS)

    def close(self) -> None:
        self.client.close()

    def headers(self, purpose: str, body: bytes) -> dict[str, str]:
        return {MEMBER_HEADER: quote(self.member), SIGNATURE_HEADER: self.roster.sign(self.key, purpose, body).hex()}

    def send(self, purpose: str, body: bytes = b"", patient: bool = True) -> bytes:
        """The reply. It is empty if there is no news, or if the message had arrived before or is out of date."""
        status, reply = self._persist(purpose, body, patient)
        if status in (HTTPStatus.OK, HTTPStatus.NO_CONTENT, HTTPStatus.CONFLICT):
            return reply if status == HTTPStatus.OK else b""
        kind = {HTTPStatus.FORBIDDEN.value: InputError, HTTPStatus.GONE.value: Gone}.get(status, SolverError)
        raise kind(
            f"the coordinator refused {self.member}: {printable(reply[:_REASON_LENGTH].decode(errors='replace'))}"
        )

    def mention(self, purpose: str, run: bytes, patient: bool = False) -> bool:
        """Says what only saves the others some waiting, so a failure is no trouble. False if it did not arrive."""
        try:
            self.send(purpose, Ticket(run=run).encoded(), patient)
        except (InputError, NoPlanError, SolverError) as error:
            return not isinstance(error, Unreachable)
        return True

    def require_news(self, silent_since: float) -> None:
        """A service stops waiting for a coordinator that answers but never gets on, since the period will not wait."""
        if self.has_time and not self.has_time() and time.monotonic() - silent_since > 2 * self.patience:
            raise Unreachable(f"the coordinator had no news for {2 * self.patience:g} s")

    def _persist(self, purpose: str, body: bytes, patient: bool) -> tuple[int, bytes]:
        failing_since, pause = None, Pause(_LONGEST_RETRY_SECONDS)
        while True:
            try:
                status, reply = self._post(purpose, body)
                if status not in _PASSING:
                    return status, reply
                trouble = f"status {status}"
            except httpx.TransportError as error:
                if "CERTIFICATE_VERIFY_FAILED" in (trouble := str(error)) and self._follow_renewal():
                    continue
            failing_since = failing_since or time.monotonic()
            if not patient:
                raise Unreachable(f"no coordinator at {self.roster.url} ({trouble})")
            if time.monotonic() - failing_since >= self.patience and not (self.has_time and self.has_time()):
                raise Unreachable(f"no coordinator at {self.roster.url} for {self.patience:g} s ({trouble})")
            pause.take()

    def _follow_renewal(self) -> bool:
        """Looks at the certificate that is shown, and sends nothing. False if the coordinator has gone meanwhile."""
        try:
            shown = ssl.get_server_certificate(address_of(self.roster.url), timeout=POLL_SECONDS)
        except OSError:
            return False
        is_new = ssl.PEM_cert_to_DER_cert(shown) != ssl.PEM_cert_to_DER_cert(self._certificate)
        if not (is_new and self.roster.is_renewed_by(shown)):
            raise InputError(
                f"{self.roster.url} does not show the roster's certificate, or it has expired; "
                "ask the operator for the current roster, or to run `commonwatt pilot renew`"
            )
        self.close()
        self._trust(shown)
        return True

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
