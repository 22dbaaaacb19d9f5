"""Proofs and bounds on polynomial problems, checked with sixty digits and with fractions."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest

import sip


def exact(values):
    return np.vectorize(Fraction, otypes=[object])(np.asarray(values, float))


def greatest(coefficients, low, high):
    """The maximum of a polynomial with rational coefficients, from the roots of its slope."""
    with mpmath.workdps(60):
        powers = [mpmath.mpf(c.numerator) / c.denominator for c in coefficients]
        slope = [i * c for i, c in enumerate(powers)][1:]
        roots = mpmath.polyroots(slope, maxsteps=500, extraprec=400, asc=True)
        inside = [mpmath.re(t) for t in roots if low < mpmath.re(t) < high]
        return max(mpmath.polyval(powers, t, asc=True) for t in [low, high, *inside])


@pytest.mark.parametrize("seed", range(20))
def test_a_proved_bound_holds_in_exact_arithmetic(seed):
    rng = np.random.default_rng(seed)
    n, size = rng.integers(2, 7), 10 ** rng.uniform(-6, 6)
    a, b = size * rng.normal(size=(8, n)), size * np.append(3.0, 0.3 * rng.normal(size=7))
    problem = sip.SemiInfiniteQP(np.eye(n), 50 * rng.normal(size=n), sip.PolynomialFamily(a, b))
    result = sip.solve_exchange(problem)
    assert result.guarantee == "proved"
    for theta in (result.theta, result.theta * (1 + 1e-7), rng.normal(size=n)):
        verdict, worst = (
            sip.verify(problem, theta),
            greatest(exact(a) @ exact(theta) - exact(b), 0, 1),
        )
        assert worst <= verdict.violation_bound
        assert verdict.guarantee == "none" or worst <= 1e-12 * size


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("curved", [False, True])
def test_the_bound_and_the_objective_enclose_a_rational_optimum(seed, curved):
    """Small dyadic numbers make the planted optimum exact in floats."""
    rng = np.random.default_rng(seed)
    touch, weights = rng.choice(np.arange(1, 8), 2, replace=False) / 8, rng.integers(1, 9, 2)
    x, R = rng.integers(-16, 17, 4) / 4, rng.integers(-3, 4, (2, 4)) * curved
    limit = np.append(x, 0) + np.poly(touch.repeat(2))[::-1]
    P, q = R.T @ R, -R.T @ R @ x - weights @ np.vander(touch, 4, increasing=True)
    result = sip.solve_exchange(sip.SemiInfiniteQP(P, q, sip.PolynomialFamily(np.eye(4), limit)))

    def cost(theta):
        return exact(theta) @ (exact(P) @ exact(theta) / 2 + exact(q))

    assert Fraction(result.lower_bound) <= cost(x) <= cost(result.theta)
    assert cost(result.theta) - cost(x) <= 1e-8 * abs(cost(x))


@pytest.mark.parametrize(("count", "first"), [(5, 0.0), (41, 0.0), (60, 0.5), (700, 3.0)])
def test_a_long_trigonometric_sum_is_within_its_claimed_rounding(count, first):
    rng = np.random.default_rng(count)
    w, theta, t = first + np.arange(count), rng.normal(size=2 * count), rng.uniform(0, 6, 8)
    cos, sin = np.split(np.eye(2 * count), 2)
    family = sip.TrigonometricFamily(cos, sin, 0.25, frequencies=w)
    with mpmath.workdps(40):
        for at, found in zip(t, family._sides(theta, t[:, None]).ravel(), strict=True):
            phases = [mpmath.mpf(at) * one for one in w.tolist()]
            waves = [*map(mpmath.cos, phases), *map(mpmath.sin, phases)]
            error = abs(mpmath.fdot(waves, theta.tolist()) - 0.25 - found)
            assert error <= family._rounding(theta) < 1e-8
