"""Finite differences against exact slopes."""

import numpy as np
import pytest

import sip
from sip._problem.problem import read

T = np.array([[0.25]])


def family_of(g, n):
    problem = sip.SemiInfiniteQP(None, np.ones(n), sip.NonlinearFamily(g, convex=True))
    return read(problem).families[0]


def differenced(family, theta, margin=np.inf):
    steps = family._suited_steps(theta, T, None)
    _, (slopes,), (error,) = family._derivatives().jacobian(theta, T, steps, margin)
    return slopes, error, steps


def error_in_a_bend(seed):
    rng = np.random.default_rng(seed)
    a, M, centre = rng.normal(size=20), rng.normal(size=(9, 20)) / 2, 300 * rng.normal(size=20)
    theta = centre + rng.normal(size=20) / 10
    family = family_of(lambda x, t: a @ x + np.hypot(1, np.linalg.norm(M @ (x - centre))) + t, 20)
    image = M @ (theta - centre)
    return differenced(family, theta)[0] - (a + image @ M / np.sqrt(1 + image @ image))


def test_a_bend_that_is_small_beside_theta():
    """Steps in proportion to theta would span the bend, and short ones drown in rounding."""
    errors = [error_in_a_bend(seed) for seed in range(10)]
    assert np.sqrt(np.mean(np.square(errors))) < 4e-10  # five points give twice that


@pytest.mark.parametrize("seed", range(8))
def test_terms_that_cancel_at_a_tiny_theta(seed):
    rng = np.random.default_rng(seed)
    a, theta = rng.normal(size=4), 1e-5 * rng.normal(size=4)
    family = family_of(lambda x, t: (np.sqrt(1 + x @ x) - 1) + a @ x - 1e-3 * t, 4)
    assert differenced(family, theta)[0] == pytest.approx(
        a + theta / np.sqrt(1 + theta @ theta), abs=5e-10
    )


@pytest.mark.parametrize("distance", [0, *np.geomspace(1e-9, 3e-3, 40)])
def test_the_error_estimate_covers_a_kink_wherever_it_lies(distance):
    family = family_of(lambda x, t: np.exp(3 * x[0]) + abs(x[0] - 1 + distance) + t, 1)
    (slope,), error, (size,) = differenced(family, np.ones(1))
    exact = 3 * np.exp(3) + 1
    assert abs(slope - exact) <= error / size + 2e-9 * exact


def test_a_row_that_binds_by_its_margin_gets_the_same_care():
    family = family_of(lambda x, t: abs(x[0] - 1.0001) - 0.05 + 0 * t, 1)
    assert differenced(family, np.ones(1), margin=0.05)[0] == pytest.approx(-1, abs=1e-9)


def test_a_move_that_matters_stops_short_of_overflow():
    family = family_of(lambda x, t: np.exp(-x).sum() * (1 + t) - 2, 2)
    assert family._moves(np.array([0.0, 25.0]))[1] < 100
