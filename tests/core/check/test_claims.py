"""Each of the four claims, on problems that tempt a solver into making it falsely."""

from math import factorial

import numpy as np
import pytest
from core.cases import dense_worst, powers
from scipy.special import eval_gegenbauer

import sip


def result_or_best(problem):
    try:
        return sip.solve_exchange(problem)
    except sip.ConvergenceError as error:
        return error.best


@pytest.mark.parametrize("length", [50, 300, 1000, 10_000])
@pytest.mark.parametrize("nodes", [2, 3])
def test_one_sided_approximation_on_a_long_interval(nodes, length):
    """The best polynomial below exp(-t) has the value of the Gauss-Laguerre rule."""
    x, w = np.polynomial.laguerre.laggauss(nodes)
    below = sip.AffineFamily(powers(2 * nodes), lambda t: np.exp(-t), (0, length))
    moments = [-factorial(k) for k in range(2 * nodes)]
    result, optimum = sip.solve_exchange(sip.SemiInfiniteQP(None, moments, below)), -w @ np.exp(-x)
    assert result.objective == pytest.approx(optimum, rel=2e-8)
    assert result.lower_bound <= optimum + 1e-13


@pytest.mark.parametrize(("dimension", "degree", "kissing"), [(8, 6, 240), (24, 10, 196560)])
def test_delsarte_bound_is_not_undercut(dimension, degree, kissing):
    k, index = np.arange(1, degree + 1), dimension / 2 - 1

    def rows(t):
        return eval_gegenbauer(k, index, t[:, None]) / eval_gegenbauer(k, index, 1.0)

    family = sip.AffineFamily(rows, -1, (-1, 0.5))
    result = sip.solve_exchange(sip.SemiInfiniteQP(None, np.ones(degree), family, lb=0))
    assert result.guarantee == "checked"
    assert 1 + result.lower_bound <= kissing <= 1 + result.objective <= kissing * (1 + 1e-7)


BASES = {
    "exponentials": lambda n: lambda t: np.exp(-np.outer(t, np.arange(n) / 4)),
    "powers": powers,
    "poles": lambda n: lambda t: 1 / (2 + t[:, None] + np.arange(n)),
}


@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize("terms", [4, 6, 9])
@pytest.mark.parametrize("point", [0.37, 0.5])
def test_a_cost_that_is_one_of_the_rows_is_bounded(basis, terms, point):
    rows = BASES[basis](terms)
    family = sip.AffineFamily(rows, None, (0, 1), lower=np.sin)
    result = result_or_best(sip.SemiInfiniteQP(None, rows(np.array([point]))[0], family))
    assert result.lower_bound <= np.sin(point) + 1e-12
    assert result.guarantee == "none" or result.objective >= np.sin(point) - 1e-8


@pytest.mark.parametrize("seed", range(12))
def test_a_row_opposite_to_the_family_is_a_conflict(seed):
    rng = np.random.default_rng(seed)
    a, b, low = rng.normal(size=(6, 6)), 100 * rng.normal(size=6), rng.uniform(0, 1)
    at, factor = powers(6)(np.array([low + rng.choice([0, 0.4])])), rng.uniform(0.5, 2)
    family = sip.PolynomialFamily(a, b, (low, low + 1.6))
    opposite = {"G": -factor * at @ a, "h": -factor * at @ b - 1.3}
    with pytest.raises(sip.InfeasibleError):
        sip.solve_exchange(sip.SemiInfiniteQP(None, rng.normal(size=6), family, **opposite))


def ripple_problem(rows, bands):
    def side(sign, gain, band):
        return sip.AffineFamily(
            lambda w: np.column_stack([sign * rows(w), -np.ones(len(w))]), sign * gain, band
        )

    families = [side(sign, gain, band) for gain, band in bands for sign in (1, -1)]
    return sip.SemiInfiniteQP(None, np.eye(rows(np.zeros(1)).size + 1)[-1], families)


@pytest.mark.parametrize(("terms", "width"), [(16, 0.16), (12, 0.08), (20, 0.3)])
def test_a_basis_out_of_digits_gives_no_false_bound(terms, width):
    """Cosines on a short arc span the same space as Chebyshev polynomials on its image."""
    edges = np.pi * width * np.array([0, 0.25, 0.375, 1])
    bands, low = [(1.0, tuple(edges[:2])), (0.0, tuple(edges[2:]))], np.cos(edges[-1])

    def chebyshev(w):
        return np.polynomial.chebyshev.chebvander((2 * np.cos(w) - 1 - low) / (1 - low), terms - 1)

    optimum = sip.solve_exchange(ripple_problem(chebyshev, bands)).objective
    poor = ripple_problem(lambda w: np.cos(np.outer(w, np.arange(terms))), bands)
    with pytest.raises(sip.ConvergenceError, match="basis") as caught:
        sip.solve_exchange(poor)
    best = caught.value.best
    assert best.lower_bound <= optimum
    assert best.guarantee == "none" or dense_worst(poor, best.theta, 20_001) <= 1e-8


@pytest.mark.parametrize("size", [1e8, 1e12, 1e16])
def test_the_allowance_does_not_grow_with_theta(size):
    twice = sip.PolynomialFamily([[1.0, -1.0]], 1.0, (0, 1))
    problem = sip.SemiInfiniteQP(None, [1, -1], twice)
    assert sip.verify(problem, [size + 1 + 2e-14 * size, size]).guarantee == "none"
    assert sip.verify(problem, [size / 2, size]).guarantee == "proved"


def test_a_set_without_a_ray_can_still_be_unbounded():
    """The inside of a parabola, from its tangents, with a cost that falls along its side."""
    inside = sip.NonlinearFamily(lambda x, t: x[0] ** 2 - x[1] - t, (0, 1), convex=True)
    with pytest.raises(sip.UnboundedError):
        sip.solve_exchange(sip.SemiInfiniteQP(None, [1, 0], inside))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("short", [1e-14, 5e-14, 1e-6])
def test_no_conflict_is_claimed_where_a_point_would_be_called_feasible(short):
    family = sip.AffineFamily(lambda t: np.ones((len(t), 1)), lambda t: 1 + t - short)
    problem = sip.SemiInfiniteQP(None, [1], family, lb=1)
    if sip.verify(problem, [1]).guarantee == "none":
        assert short > 1e-12
        with pytest.raises(sip.InfeasibleError):
            sip.solve_exchange(problem)
    else:
        assert sip.solve_exchange(problem).theta == pytest.approx([1], abs=1e-12)
