"""Bursts, dilutions, and domains far wider than the data."""

import numpy as np
import pytest
from scipy.optimize import isotonic_regression

import splines
from splines import Bound


@pytest.mark.parametrize("width", [1e-4, 1e-6, 1e-7])
@pytest.mark.parametrize("seed", range(3))
def test_tight_bursts(width, seed):
    rng = np.random.default_rng(seed)
    t = np.sort(rng.integers(0, 5, 400) + rng.normal(0, width, 400))
    y = np.maximum(0, np.linspace(0, 1, 400) - 0.7 + rng.normal(0, 0.02, 400))
    curve = splines.fit(t, y, shape="increasing")
    assert curve.guarantee == "proved"
    assert np.sum((isotonic_regression(y).x - y) ** 2) <= curve.cost <= 400 * y.var()


@pytest.mark.parametrize("lam", [None, 1e-12, 5.75e-20, 1e-26])
@pytest.mark.parametrize("seed", range(3))
def test_tenfold_dilutions(lam, seed):
    t = np.repeat(10.0 ** np.arange(-8, 1), 3)
    y = 100 / (1 + t / 1e-6) + np.random.default_rng(seed).normal(0, 3, t.size)
    curve = splines.fit(t, y, shape="decreasing", lam=lam)
    steps = isotonic_regression(y.reshape(9, 3).mean(axis=1), increasing=False).x.repeat(3)
    assert curve.guarantee == "proved" and curve.cost >= np.sum((steps - y) ** 2)
    if lam == 1e-26:
        assert curve.cost == pytest.approx(np.sum((steps - y) ** 2), rel=0.01)


RNG = np.random.default_rng(0)
T = np.sort(RNG.uniform(0, 10, 100))
Y = 1 / (1 + np.exp(10 - 2 * T)) + RNG.normal(0, 0.03, 100)


@pytest.mark.parametrize("backend", ["riccati", "piqp"])
@pytest.mark.parametrize("domain", [(0, 100), (-1e3, 1e4)])
@pytest.mark.parametrize("limits", [[], [Bound(-1, 2)]])
def test_a_flat_end_stays_flat(backend, domain, limits):
    options = {"shape": "increasing", "lam": 0.033, "constraints": limits}
    narrow = splines.fit(T, Y, **options)
    assert narrow(T[-1], nu=1) < 1e-6
    wide = splines.fit(T, Y, domain=domain, backend=backend, **options)
    assert wide(domain[1]) == pytest.approx(narrow(T[-1]), abs=1e-4)


@pytest.mark.parametrize("backend", ["riccati", "piqp"])
def test_a_rising_end_comes_to_rest_at_its_ceiling(backend):
    """With least energy, a slope v and a room d left take the time 3 d / v."""
    t = np.linspace(0, 1, 20)
    y, options = t + 0.1 * np.sin(40 * t), {"lam": 0.01, "backend": backend}
    curve = splines.fit(t, y, domain=(0, 1e4), constraints=[Bound(upper=200)], **options)
    room = 200 - curve(1)
    share = np.linspace(0, 1, 9)
    later = 1 + share * 3 * room / curve(1, nu=1)
    np.testing.assert_allclose(curve(later), 200 - room * (1 - share) ** 3, atol=0.5)
    assert curve(1e4) == pytest.approx(200, abs=1)


def test_data_that_lie_on_their_limit_are_fitted_to_rounding():
    """The first guess at the cost, to which the QPs are solved, is then far too large."""
    t = np.linspace(0, 4, 30)
    limits = [Bound(upper=0, nu=2), Bound(upper=0)]
    for slope in (-1 / 3, -0.7, -3.1):
        curve = splines.fit(t, slope * t, lam=1e-3, constraints=limits, backend="riccati")
        np.testing.assert_allclose(curve(t), slope * t, atol=1e-9)
