"""Numbers as integers modulo 2**96, in which masks cancel exactly. An integer is three 32-bit limbs, lowest first."""

import numpy as np

from commonwatt.community.spec import Array, Indices

LIMBS = 3
BYTES_PER_NUMBER = 4 * LIMBS
# So fine that a sum is as exact as one of floats, whether powers are watts or megawatts.
_UNIT = 2.0**-52
_LARGEST_SUM = 2.0**42
_BASE = 2.0**32


def fits(values: Array, members: int) -> bool:
    """Whether a sum of that many such values cannot wrap round. Infinity and NaN do not fit."""
    return bool(np.all(np.abs(values) <= _LARGEST_SUM / members))


def encode(values: Array) -> Indices:
    """A row of limbs per value. It rounds down, so a sum of lower bounds is still one."""
    units = np.floor(values / _UNIT)
    limbs = np.floor(np.abs(units)[:, None] / _BASE ** np.arange(LIMBS)) % _BASE
    return np.asarray((np.sign(units)[:, None] * limbs).astype(np.int64))


def decode(limbs: Indices) -> Array:
    low, middle, high = _carried(limbs).T
    upper = (high.astype(np.uint32).view(np.int32).astype(np.int64) << 32) + middle
    return np.asarray((upper * _BASE + low) * _UNIT)


def to_bytes(limbs: Indices) -> bytes:
    return _carried(limbs).astype("<u4").tobytes()


def from_bytes(data: bytes) -> Indices:
    return np.frombuffer(data, "<u4").reshape(-1, LIMBS).astype(np.int64)


def _carried(limbs: Indices) -> Indices:
    """Limbs may be added and subtracted freely; this brings each back to 32 bits."""
    limbs = limbs.copy()
    for place in range(LIMBS - 1):
        limbs[:, place + 1] += limbs[:, place] >> 32
    return limbs & 0xFFFFFFFF
