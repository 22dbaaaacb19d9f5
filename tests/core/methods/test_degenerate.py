"""Problems with more freedom than they need."""

import numpy as np
import pytest
from numpy.polynomial import Chebyshev, Legendre, Polynomial
from scipy.special import roots_jacobi

import sip


@pytest.mark.parametrize("terms", [41, 51, 76])
def test_more_taps_than_the_bands_need(terms):
    bands = [(1.0, (0, 0.2 * np.pi)), (0.0, (0.6 * np.pi, np.pi))]
    H, ripple = np.eye(terms, terms + 1), np.outer(np.eye(terms)[0], np.eye(terms + 1)[-1])
    families = [
        sip.TrigonometricFamily(sign * H - ripple, None, sign * gain, band)
        for gain, band in bands
        for sign in (1, -1)
    ]
    result = sip.solve_exchange(sip.SemiInfiniteQP(None, ripple[0], families))
    assert result.objective < 1e-12 and result.guarantee != "none"


@pytest.mark.parametrize("kind", [Polynomial, Chebyshev, Legendre])
@pytest.mark.parametrize(("dimension", "degree", "kissing"), [(8, 6, 240), (24, 10, 196560)])
def test_delsarte_in_other_bases(kind, dimension, degree, kissing):
    """Minimise f(1) with f <= 0 on [-1, 1/2], f_0 = 1 and nonnegative Gegenbauer coefficients."""
    basis = [kind.basis(k) for k in range(degree + 1)]

    def rows(t):
        return np.transpose([f(t) for f in basis])

    t, weights = roots_jacobi(degree + 1, *[(dimension - 3) / 2] * 2)
    roots = np.sqrt(weights / weights.sum())[:, None]
    Q, R = np.linalg.qr(roots * np.vander(t, increasing=True))
    coefficients = (Q * np.sign(R.diagonal())).T @ (roots * rows(t))
    ordinary = {"G": -coefficients[1:], "h": np.zeros(degree), "A": coefficients[:1], "b": [1]}
    family = sip.AffineFamily(rows, 0, (-1, 0.5))
    result = sip.solve_exchange(sip.SemiInfiniteQP(None, rows(1.0), family, **ordinary))
    assert result.objective == pytest.approx(kissing, rel=2e-8)


@pytest.mark.parametrize("lowest", [0.0, -5.6e-17, 1e-3])
@pytest.mark.parametrize("size", [1.0, 1e-9])
def test_a_zero_row_is_harmless(lowest, size):
    idle = sip.PolynomialFamily([[0.0]], size * np.array([0.09 + lowest, -0.6, 1]), (0, 1))
    with pytest.raises(sip.UnboundedError):
        sip.solve_exchange(sip.SemiInfiniteQP(None, [-1], idle))
    problem = sip.SemiInfiniteQP(
        None, [-1], [idle, sip.PolynomialFamily([[1.0]], [2, 1])], [[0]], [0]
    )
    assert sip.solve_exchange(problem).objective == pytest.approx(-2)


def test_a_numpy_true_stops_the_solve():
    with pytest.raises(sip.ConvergenceError, match="callback"):
        sip.solve_exchange(sip.example("tfi2").problem, callback=lambda _: np.True_)
