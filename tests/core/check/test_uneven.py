"""Families whose terms span many orders of magnitude: rounding is judged at each t."""

import numpy as np
import pytest

import sip


def polynomial(end):
    """(1 + t^8) theta <= 1 + 2 t^8, which holds if theta <= 1."""
    a, b = np.zeros((9, 1)), np.zeros(9)
    a[[0, 8]], b[[0, 8]] = 1, (1, 2)
    return sip.PolynomialFamily(a, b, (0, end))


def black_box(end):
    return sip.AffineFamily(lambda t: 1 + t[:, None] ** 8, lambda t: 1 + 2 * t**8, (0, end))


def narrow_dip(end):
    """A weight that falls to 1e-12 of its largest, like a double zero but short of one."""
    return sip.AffineFamily(lambda t: 1 + t[:, None] ** 2, lambda t: 1 + 2 * t**2, (0, end))


def exponential(end):
    """theta <= 1 + (t - 3)^2 / (1 + t^2), with the weight exp(t)."""
    return sip.AffineFamily(
        lambda t: np.exp(t)[:, None],
        lambda t: np.exp(t) * (1 + (t - 3) ** 2 / (1 + t**2)),
        (0, end),
    )


def largest_theta(family):
    return sip.SemiInfiniteQP(np.zeros((1, 1)), [-1.0], [family])


CASES = [
    *[(polynomial, end, "proved") for end in (10, 30, 100, 1e4)],
    *[(black_box, end, "checked") for end in (30, 100, 1e4)],
    (narrow_dip, 1e6, "checked"),
    *[(exponential, end, "checked") for end in (20, 50, 200)],
]


@pytest.mark.parametrize(("family", "end", "label"), CASES)
def test_the_exchange_finds_the_optimum_where_the_terms_are_small(family, end, label):
    result = sip.solve_exchange(largest_theta(family(end)))
    assert result.theta[0] == pytest.approx(1, abs=1e-8)
    assert result.guarantee == label


@pytest.mark.parametrize(("family", "end", "label"), CASES)
def test_a_violation_is_measured_against_its_own_terms(family, end, label):
    problem = largest_theta(family(end))
    assert sip.verify(problem, [0.999]).guarantee == label
    for theta in (1 + 1e-6, 1.5):
        assert sip.verify(problem, [theta]).guarantee == "none"


def test_the_size_of_a_hidden_violation_is_reported():
    assert sip.verify(largest_theta(polynomial(100)), [1.9]).max_violation == pytest.approx(0.9)


def test_a_large_unknown_hides_no_violation_by_a_small_one():
    a = np.zeros((9, 2))
    a[0, 0] = a[8, 1] = 1
    problem = sip.SemiInfiniteQP(np.eye(2), np.zeros(2), [sip.PolynomialFamily(a, 0.0, (0, 100))])
    assert sip.verify(problem, [1, -1]).guarantee == "none"
    assert sip.verify(problem, [-1, -1]).guarantee == "proved"


def test_a_trigonometric_weight():
    # With w = (1 - cos t)^4, the constraint is (1e-11 + w) theta <= 1e-11 + 2 w.
    w, small = np.array([35, -56, 28, -8, 1]) / 8, 1e-11 * np.eye(5)[0]
    family = sip.TrigonometricFamily((small + w)[:, None], None, (small + 2 * w, None), (0, 3))
    assert sip.verify(largest_theta(family), [1.1]).guarantee == "none"


def test_a_nonlinear_family():
    family = sip.NonlinearFamily(lambda x, t: (1 + t**8) * x[0] ** 2 - 1 - 2 * t**8, (0, 100))
    assert sip.verify(largest_theta(family), [1.2]).guarantee == "none"
    assert sip.verify(largest_theta(family), [0.9]).guarantee == "checked"


@pytest.mark.parametrize("family", [polynomial, black_box])
@pytest.mark.parametrize("intervals", [100, 5000])
def test_a_uniform_grid_keeps_its_small_rows(family, intervals):
    result = sip.solve_uniform(largest_theta(family(100)), intervals=intervals)
    assert result.theta[0] == pytest.approx(1, abs=1e-8)


def test_a_row_that_vanishes_up_to_rounding_is_no_violation():
    family = sip.AffineFamily(
        lambda t: (t * (1 - t))[:, None], None, lower=lambda t: np.sin(np.pi * t)
    )
    result = sip.solve_exchange(sip.SemiInfiniteQP(np.zeros((1, 1)), [1.0], [family]))
    assert result.theta[0] == pytest.approx(4)
    assert result.guarantee == "checked"
