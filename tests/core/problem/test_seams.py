"""Families and methods of a user's own, written with public names alone."""

import numpy as np
import pytest

import sip
from sip import toolkit


class Tents(sip.AffineFamily):
    """A broken line below a concave curve, where g is convex on a cell and peaks at an end."""

    def __init__(self, knots):
        super().__init__(self.rows, np.sqrt, (knots[0], knots[-1]))
        self.breaks = knots

    def rows(self, t):
        return np.transpose([np.interp(t, self.breaks, unit) for unit in np.eye(len(self.breaks))])

    def bound_cells(self, theta, low, high):
        ends = np.maximum(self.evaluate(theta, low), self.evaluate(theta, high))
        return ends + self.rounding_error(theta)

    def rounding_error(self, theta):
        return 1e-15 * (np.abs(theta).max() + 2)


class Clearance(sip.Family):
    """``|theta - (cos t, sin t)| <= 2`` on an arc, where g bends by at most ``2 |theta|``."""

    convex = True

    def evaluate(self, theta, t):
        return (theta[0] - np.cos(t)) ** 2 + (theta[1] - np.sin(t)) ** 2 - 4

    def bound_cells(self, theta, low, high):
        ends = np.maximum(self.evaluate(theta, low), self.evaluate(theta, high))
        return ends + np.hypot(*theta) * (high - low) ** 2 / 4 + 1e-15 * (4 + theta @ theta)


def test_an_affine_family_with_its_own_bound_is_proved():
    knots = np.array([0, 0.3, 1, 4])
    result = sip.solve_exchange(sip.SemiInfiniteQP(None, -np.ones(4), Tents(knots)))
    assert result.guarantee == "proved"
    assert result.theta == pytest.approx(np.sqrt(knots), abs=1e-7)


def test_it_combines_with_other_families_and_with_every_claim():
    arc, floor = Clearance((0, np.pi)), sip.PolynomialFamily([[0, -1.0]], [0.5, 1], (0, 1))
    result = sip.solve_exchange(sip.SemiInfiniteQP(None, [0, 1], [arc, floor]))
    assert result.guarantee == "proved" and result.lower_bound <= -0.5 <= result.objective
    result = sip.solve_exchange(sip.SemiInfiniteQP(None, [0.1, 1], arc))
    assert result.guarantee == "proved"
    assert result.objective == pytest.approx(-(1.01**0.5), rel=2e-8)
    assert sip.verify(sip.SemiInfiniteQP(None, [0, 1], arc), [0, -1.001]).guarantee == "none"
    with pytest.raises(sip.InfeasibleError):
        sip.solve_exchange(sip.SemiInfiniteQP(None, [0, 1], arc, ub=[9, -1.5]))
    with pytest.raises(sip.UnboundedError):
        sip.solve_exchange(sip.SemiInfiniteQP(None, np.ones(2), Tents(np.array([0, 1.0]))))


@pytest.mark.parametrize(
    ("bound", "message"),
    [
        (lambda self, theta, low, high: np.full(len(low), -9.0), "bound_cells .* too small"),
        (lambda self, theta, low, high: 0.0, "one number for each"),
    ],
)
def test_a_wrong_bound_is_an_error(bound, message):
    wrong = type("Wrong", (Clearance,), {"bound_cells": bound})
    with pytest.raises(ValueError, match=message):
        sip.solve_exchange(sip.SemiInfiniteQP(None, [0, 1], wrong((0, np.pi))))


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_bound_that_says_nothing_proves_nothing(value):
    vague = type("Vague", (Clearance,), {"bound_cells": lambda self, x, low, high: low + value})
    result = sip.solve_exchange(sip.SemiInfiniteQP(None, [0, 1], vague((0, np.pi))))
    assert result.guarantee == "checked" and result.reason


def test_a_family_must_define_its_values():
    with pytest.raises(ValueError, match="must define evaluate"):
        sip.solve_exchange(sip.SemiInfiniteQP(None, [1], sip.Family((0, 1))))


class Doubling:
    """Nested grids for an affine family: a method on the public loop, checker and backends."""

    def __init__(self, problem):
        self.problem, (self.family,) = problem, problem.families

    def solve(self, points, deadline):
        t, problem = np.linspace(*self.family.domain, points), self.problem
        qp = toolkit.FiniteQP(problem.P, problem.q, self.family.a(t), self.family.b(t))
        theta = toolkit.solve_qp(qp, toolkit.Backend(), tol=1e-10).x
        violation = sip.verify(problem, theta).max_violation
        lower, upper = problem.objective(theta), problem.objective(theta - [violation, 0])
        return points, sip.Assessment(upper, lower, upper - lower, violation, points)

    def refine(self, points):
        return 2 * points - 1 if points < 1000 else None


def test_a_method_of_ones_own():
    below = sip.AffineFamily(lambda t: np.vander(t, 2, increasing=True), np.square)
    method = Doubling(sip.SemiInfiniteQP(None, [-1, -1 / 3], below))
    outcome = sip.refine_to_tolerance(method, 3, tol=1e-4)
    assert outcome.cause is None
    assert outcome.history[-1].lower_bound <= -1 / 9 <= outcome.history[-1].objective + 1e-9
    assert sip.refine_to_tolerance(method, 3, tol=1e-12).stalled
    stopped = sip.refine_to_tolerance(method, 3, tol=1e-4, callback=lambda last: last.number == 2)
    assert stopped.state == 5 and "callback" in str(stopped.error(1e-4, best=None))
