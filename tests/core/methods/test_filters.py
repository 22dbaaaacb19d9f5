"""Minimax filters and kernels, where digits run short."""

import warnings

import numpy as np
import pytest
from numpy.polynomial.chebyshev import chebvander

import sip


def minimax_filter(taps, bands):
    """Bands are (low, high, gain, weight), with frequencies over pi."""
    m, families = taps // 2 + 1, []
    for low, high, gain, weight in bands:
        ripple, band = np.outer(np.eye(m)[0], np.eye(m + 1)[m]) / weight, np.pi * np.r_[low, high]
        for sign in (1, -1):
            rows = sign * np.eye(m, m + 1) - ripple
            families.append(sip.TrigonometricFamily(rows, None, sign * gain, tuple(band)))
    return sip.SemiInfiniteQP(None, np.eye(m + 1)[m], families)


@pytest.mark.parametrize(("taps", "ripple"), [(121, 0.004535001307), (111, None), (131, None)])
def test_a_band_pass_with_unequal_transitions_is_proved(taps, ripple):
    """The ripple is pm-remez's."""
    bands = [(0, 0.2, 0, 10), (0.25, 0.5, 1, 1), (0.62, 1, 0, 10)]
    result = sip.solve_exchange(minimax_filter(taps, bands))
    assert (result.guarantee, result.reason) == ("proved", None) and result.gap <= 1e-8
    assert ripple is None or result.objective == pytest.approx(ripple, abs=1e-10)


@pytest.mark.parametrize(
    ("taps", "passing", "stopping"),
    [
        (15, (0, 0.1), (0.2, 0.3)),
        (23, (0, 0.2), (0.25, 0.5)),
        (23, (0, 0.1), (0.4, 0.5)),
        (21, (0, 0.25), (0.3, 0.45)),
    ],
)
def test_bands_that_leave_most_frequencies_free(taps, passing, stopping):
    """The same space in Chebyshev polynomials on the bands' image is well conditioned."""
    m, low = taps // 2 + 1, np.cos(np.pi * stopping[1])

    def side(sign, gain, band):
        def rows(w):
            basis = chebvander((2 * np.cos(w) - 1 - low) / (1 - low), m - 1)
            return np.column_stack([sign * basis, -np.ones(len(w))])

        return sip.AffineFamily(rows, sign * gain, tuple(np.pi * np.array(band)))

    sides = [side(s, gain, band) for gain, band in ((1, passing), (0, stopping)) for s in (1, -1)]
    optimum = sip.solve_exchange(sip.SemiInfiniteQP(None, np.eye(m + 1)[m], sides)).objective
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        result = sip.solve_exchange(minimax_filter(taps, [(*passing, 1, 1), (*stopping, 0, 1)]))
    assert result.guarantee != "none" and result.lower_bound <= optimum
    assert result.objective == pytest.approx(optimum, rel=1e-5)
    assert result.gap <= 1e-8 or "Rounding limits" in str(said[0].message)


@pytest.mark.filterwarnings("ignore:Rounding limits")
@pytest.mark.parametrize(("degree", "optimum"), [(9, 1.342e-14), (11, 3.054e-18)])
def test_the_gap_is_honest_where_the_optimum_is_below_rounding(degree, optimum):
    """The least relative error of a polynomial for exp, by a Remez exchange in 50 digits."""
    edge = np.log(2) / 2

    def side(sign):
        def rows(t):
            basis = chebvander(t / edge, degree) * np.exp(-t)[:, None]
            return np.column_stack([sign * basis, -np.ones(len(t))])

        return sip.AffineFamily(rows, sign, (-edge, edge))

    cost = np.eye(degree + 2)[-1]
    result = sip.solve_exchange(sip.SemiInfiniteQP(None, cost, [side(1), side(-1)]))
    assert result.lower_bound <= 1.001 * optimum and result.objective < 1e-12
    assert result.gap >= 1 - 1.001 * optimum / result.objective


def rational_within(z, degree):
    """Is there a p / q with q >= 1 that is within z of exp on [-1, 1]?"""

    def side(sign):
        def rows(t):
            basis = chebvander(t, degree)
            return np.hstack([sign * basis, (-sign * np.exp(t) - z)[:, None] * basis])

        return sip.AffineFamily(rows, 0, (-1, 1))

    denominator = sip.AffineFamily(
        lambda t: np.kron([0, 1], chebvander(t, degree)), None, (-1, 1), lower=1
    )
    return sip.SemiInfiniteQP(None, np.zeros(2 * degree + 2), [side(1), side(-1), denominator])


@pytest.mark.parametrize(("degree", "least"), [(3, 1.55e-7), (4, 1.54e-10)])
@pytest.mark.parametrize("share", [0.01, 0.3, 0.9])
def test_a_barely_infeasible_problem_does_not_return_in_silence(degree, least, share):
    """The least errors are from Meinardus' formula."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        with pytest.raises((sip.InfeasibleError, sip.ConvergenceError, UserWarning)):
            sip.solve_exchange(rational_within(share * least, degree))


@pytest.mark.parametrize(("degree", "least"), [(3, 1.55e-7), (4, 1.54e-10)])
def test_a_barely_feasible_one_is_solved(degree, least):
    assert sip.solve_exchange(rational_within(2 * least, degree)).guarantee == "checked"


@pytest.mark.parametrize("first", [0, 0.5, 7])
def test_many_harmonics_at_many_points_match_their_definition(first):
    rng = np.random.default_rng(0)
    (cos, sin), w, t = rng.normal(size=(2, 90, 3)), first + np.arange(90), np.linspace(0, 6, 500)
    phases = np.outer(t.astype(np.longdouble), w)
    for sines in (sin, 0 * sin):
        rows = sip.TrigonometricFamily(cos, sines, 1, frequencies=w).a(t)
        assert np.abs(rows - np.cos(phases) @ cos - np.sin(phases) @ sines).max() < 2e-12
