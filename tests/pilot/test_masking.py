from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from commonwatt import SolverError
from commonwatt.pilot.protocol import fixed_point
from commonwatt.pilot.protocol.masks import Masks, open_sum, sealed_size


def pool_of(size):
    pool = {f"m{k}": Masks(f"m{k}") for k in range(size)}
    for masks in pool.values():
        masks.agree({member: each.public_key for member, each in pool.items()}, b"run")
    return list(pool.values())


@given(st.floats(-1e12, 1e12))
def test_rounding_is_downwards_and_by_less_than_one_unit(value):
    stored = fixed_point.to_bytes(fixed_point.encode(np.array([value])))
    (back,) = fixed_point.decode(fixed_point.from_bytes(stored))
    assert 0 <= Fraction(value) - Fraction(back) < Fraction(1, 2**52)


@pytest.mark.parametrize("scale", [1e-6, 1.0, 1e9])
def test_masks_cancel_in_the_sum(scale):
    values = scale * np.random.default_rng(0).normal(size=(5, 50))
    values[:, 0] = 0.0
    sealed = [masks.seal(row, b"round") for masks, row in zip(pool_of(5), values, strict=True)]
    assert {len(each) for each in sealed} == {sealed_size(50)}
    assert open_sum(sealed) == pytest.approx(values.sum(axis=0), rel=0, abs=2e-15 * max(scale, 1.0))
    assert open_sum(sealed)[0] == 0.0


def test_a_sum_stays_shut_without_one_member_or_if_one_was_asked_something_else():
    first, *others = pool_of(4)
    sealed = [masks.seal(np.ones(3), b"round") for masks in others]
    for parts in (sealed, [*sealed, first.seal(np.ones(3), b"another")]):
        with pytest.raises(SolverError, match="did not cancel"):
            open_sum(parts)


@pytest.mark.parametrize("value", [2.0**42, -(2.0**42), np.inf, np.nan])
def test_overflow_is_detected(value):
    sealed = [masks.seal(np.array([each]), b"round") for masks, each in zip(pool_of(3), (value, 1, 2), strict=True)]
    with pytest.raises(SolverError, match="overflow"):
        open_sum(sealed)


def test_the_largest_values_that_fit_add_up():
    for value in (2.0**40, -(2.0**40)):
        assert open_sum(masks.seal(np.array([value]), b"round") for masks in pool_of(4)) == 4 * value
