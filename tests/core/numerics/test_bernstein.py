"""Bernstein bounds against direct evaluation."""

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.interpolate import BPoly

from sip._core.bernstein import from_power, split, upper_bound

POWERS = np.random.default_rng(0).normal(size=(200, 7))
T = np.linspace(0, 1, 4001)


def test_conversion_and_halves_describe_the_same_polynomial():
    left, right = split(from_power(POWERS))
    halves = BPoly(np.stack([left.T, right.T], axis=1), [0, 0.5, 1])
    np.testing.assert_allclose(halves(T).T, polyval(T, POWERS.T), atol=1e-13)


def test_bound_is_valid_and_meets_any_reachable_target():
    top = polyval(T, POWERS.T).max(axis=1)
    reachable = upper_bound(from_power(POWERS), top + 1e-6)
    assert (top - 1e-14 <= reachable).all()
    assert (reachable <= top + 1e-6).all()
    assert (upper_bound(from_power(POWERS), top - 1e-3) >= top - 1e-14).all()


def test_touching_the_target_ends_with_a_bound_at_rounding_level():
    touching = from_power(np.array([[-1 / 9, 2 / 3, -1.0]]))
    assert abs(upper_bound(touching, 0.0)[0]) < 1e-14
