"""Pairwise masks, after Bonawitz et al. (2017): two members add and subtract the same stream, so only sums show.

The paper's recovery of a lost member's masks is left out. It would open a sum without that member, which
`groups` forbids; the round is given up instead.
"""

from collections.abc import Iterable, Mapping

import numpy as np
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF, HKDFExpand

from commonwatt.community.errors import SolverError
from commonwatt.community.spec import Array, Indices
from commonwatt.pilot.protocol import fixed_point

# Two numbers follow the values: 1 if they overflowed, and a 1 whose sum shows that the masks cancelled.
_CHECKS = 2
# Each key makes one stream only, so the nonce may be constant.
_NONCE = bytes(12)


class Masks:
    """One member's side. Its X25519 key lasts for one run, and is new unless its `secret` is given."""

    def __init__(self, member: str, secret: bytes | None = None) -> None:
        self._member = member
        self._key = X25519PrivateKey.generate() if secret is None else X25519PrivateKey.from_private_bytes(secret)
        self.public_key = self._key.public_key().public_bytes_raw()
        self._secrets: dict[str, bytes] = {}

    def agree(self, public_keys: Mapping[str, bytes], context: bytes) -> None:
        """Derives a secret with every other member of the pool. Their keys must have been authenticated."""
        self._secrets = {
            peer: HKDF(SHA256(), 32, None, context).derive(self._key.exchange(X25519PublicKey.from_public_bytes(key)))
            for peer, key in public_keys.items()
            if peer != self._member
        }

    def seal(self, values: Array, label: bytes) -> bytes:
        """`label` is the request's digest: masks are new each round, and cancel only if all were asked the same."""
        fits = fixed_point.fits(values, len(self._secrets) + 1)
        limbs = fixed_point.encode(np.append(values if fits else np.zeros_like(values), [not fits, 1.0]))
        return fixed_point.to_bytes(limbs + self._mask(len(limbs), label))

    def _mask(self, numbers: int, label: bytes) -> Indices:
        zeros = bytes(numbers * fixed_point.BYTES_PER_NUMBER)
        mask = np.zeros(numbers * fixed_point.LIMBS, np.int64)
        for peer, secret in self._secrets.items():
            # Zeros under AES-GCM are the AES-CTR key stream, followed by a tag that is not used.
            stream = AESGCM(HKDFExpand(SHA256(), 32, label).derive(secret)).encrypt(_NONCE, zeros, None)
            (np.add if self._member < peer else np.subtract)(mask, np.frombuffer(stream, "<u4", len(mask)), out=mask)
        return mask.reshape(numbers, -1)


def sealed_size(numbers: int) -> int:
    return (numbers + _CHECKS) * fixed_point.BYTES_PER_NUMBER


def open_sum(sealed: Iterable[bytes]) -> Array:
    """The sum of a whole pool's values."""
    parts = [fixed_point.from_bytes(each) for each in sealed]
    total = fixed_point.decode(np.sum(parts, axis=0))
    overflows, count = total[-_CHECKS:]
    if count != len(parts):
        raise SolverError("the masks did not cancel, so a member did not follow the protocol; no sum was opened")
    if overflows:
        raise SolverError("a member's figures overflow the fixed-point range; check that they are in kW and per kWh")
    return total[:-_CHECKS]
