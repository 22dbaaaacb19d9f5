"""Nonlinear families, against published and analytic optima."""

import numpy as np
import pytest
from core.cases import dense_worst, powers

import sip
from sip._problem.family import Atoms
from sip._problem.problem import read

PUBLISHED = {
    "mehrotra-papp": 3.221175038959 - 4.04,
    "fractional-delay": 0.5**0.5,
    "watson2": (3 - 5**0.5) / 2 - 3 / 16,
    "tfi1": 5.334687280052,
}


def check(problem, optimum, theta0=None):
    result = sip.solve_exchange(problem, theta0=theta0)
    assert result.objective == pytest.approx(optimum, rel=2e-8)
    assert dense_worst(problem, result.theta, 20_001) <= 1e-14
    assert result.guarantee == "checked"
    if all(getattr(family, "convex", True) for family in problem.families):
        assert optimum - 2e-8 * abs(optimum) <= result.lower_bound <= optimum + 1e-11 * abs(optimum)
    else:
        assert result.lower_bound == -np.inf
    return result


def problem_of(P, q, g, convex, domain=(0, 1), jac=None, **constraints):
    return sip.SemiInfiniteQP(P, q, sip.NonlinearFamily(g, domain, jac, convex), **constraints)


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_problems(name):
    example = sip.example(name)
    check(example.problem, PUBLISHED[name], example.theta0)


@pytest.mark.parametrize(
    ("cost", "rows", "size"), [(1e-10, 1e10, 1), (1e10, 1e-10, 1), (1, 1, 1e6)]
)
@pytest.mark.parametrize("name", ["mehrotra-papp", "tfi1"])
def test_units_do_not_matter(name, cost, rows, size):
    example = sip.example(name)
    old, family = example.problem, example.problem.families[0]
    bounds = {} if old.lb is None else {"lb": old.lb * size, "ub": old.ub * size}

    def g(theta, t):
        return rows * family.g(theta / size, t)

    problem = problem_of(old.P * cost / size**2, old.q * cost / size, g, family.convex, **bounds)
    check(
        problem, PUBLISHED[name] * cost, None if example.theta0 is None else example.theta0 * size
    )


@pytest.mark.parametrize(("order", "dual"), [(2, 2), (1, np.inf), (np.inf, 1)])
def test_norm_balls_from_their_kink(order, dual):
    q = np.array([1.0, 2, 3])
    problem = problem_of(None, q, lambda x, t: np.linalg.norm(x, order) - 1 - (t - 0.3) ** 2, True)
    check(problem, -np.linalg.norm(q, dual))


def ball(x, t):
    return x @ x - 1 - (t - 0.3) ** 2


def test_a_jacobian_is_used_and_tested():
    def jac(x, t):
        return np.tile(2 * x, (len(t), 1))

    result = check(problem_of(None, [3, 4], ball, True, jac=jac), -5)
    assert (result.active[0].t, result.active[0].multiplier) == pytest.approx((0.3, 2.5), abs=1e-4)
    with pytest.raises(ValueError, match=r"jac of families\[0\] disagrees"):
        sip.solve_exchange(
            problem_of(None, [3, 4], ball, True, jac=lambda x, t: jac(x, t) * [1, 2])
        )


def test_a_false_claim_of_convexity_is_caught():
    problem = problem_of(np.eye(2), [1, 0], lambda x, t: -ball(x, t), True)
    with pytest.raises(ValueError, match="convex=False"):
        sip.solve_exchange(problem, theta0=[1, 1])


def test_a_start_where_g_is_flat():
    check(problem_of(2 * np.eye(2), [0, 0], lambda x, t: 1 + t * (1 - t) - x @ x, False), 1.25)


def test_g_is_called_only_within_the_bounds():
    def g(x, t):
        assert (x >= 0).all()
        return t - np.sqrt(x[0]) - x[1] ** 0.5

    check(problem_of(None, [1, 1], g, True, lb=0), 0.5)


def test_steps_back_from_where_g_is_undefined():
    def g(x, t):
        return np.sin(np.pi * t) - t * np.log(x[0]) - (1 - t) * np.log(x[1])

    check(problem_of(None, [1, 1], g, True), 2 * np.e, [30, 0.1])


def test_solutions_without_multipliers():
    def watson1(x, t):
        return x[0] ** 2 + 2 * x[0] * x[1] * t - np.sin(t)

    check(problem_of(np.diag([2 / 3, 2]), [1 / 2, -1], watson1, False, (0, 2)), -1 / 4, [1, 2])
    check(problem_of(None, [1], lambda x, t: (x[0] - 1) ** 2 - t, True), 1.0)


def test_the_smallest_ball_around_a_surface():
    def g(x, t):
        u, v = t.T
        points = np.column_stack([np.cos(u) * np.sin(v) * 2 + 1, np.sin(u) * np.sin(v), np.cos(v)])
        return ((points - x[:3]) ** 2).sum(axis=1) - x[3]

    check(problem_of(None, [0, 0, 0, 1], g, True, [(0, 2 * np.pi), (0, np.pi)]), 4.0)


def test_affine_and_nonlinear_families_together():
    families = [
        sip.AffineFamily(powers(2), None, lower=lambda t: t - 0.4),
        sip.NonlinearFamily(ball, convex=True),
    ]
    # The optimum is where the line theta[0] + theta[1] = 0.6 meets the unit circle.
    low = 0.3 - np.sqrt(0.41)
    check(sip.SemiInfiniteQP(None, [1, 0], families), low)


def test_infeasible_and_unbounded():
    def apart(x, t):
        return (x[0] - 3 * t) ** 2 + x[1] ** 2 - 1

    with pytest.raises(sip.InfeasibleError) as caught:
        sip.solve_exchange(problem_of(np.eye(2), [0, 0], apart, True))
    assert caught.value.relaxation == pytest.approx(1.25)
    with pytest.raises(sip.ConvergenceError, match="another theta0"):
        sip.solve_exchange(problem_of(np.eye(2), [0, 0], apart, False))
    with pytest.raises(sip.UnboundedError):
        sip.solve_exchange(problem_of(None, [0, -1], lambda x, t: (x[0] - t) ** 2 - x[1], True))


@pytest.mark.parametrize("has_jacobian", [False, True])
def test_a_sampled_hessian_gives_a_flat_direction_no_curvature(has_jacobian):
    """g bends within a distance of 1, along one direction only, and theta is of the size 300."""
    along, theta = np.array([0.6, 0.8]), np.array([300.0, -224.5])

    def jacobian(x, t):
        return np.outer(t**0, along @ x / np.hypot(1, along @ x) * along)

    family = sip.NonlinearFamily(
        lambda x, t: np.hypot(1, along @ x) + t, jac=jacobian if has_jacobian else None
    )
    atoms = Atoms(0, np.zeros((1, 1)), np.zeros(1, int), np.ones(1))
    sampled = read(sip.SemiInfiniteQP(None, along, family)).families[0]._hessian(atoms, theta)
    exact = np.outer(along, along) / np.hypot(1, along @ theta) ** 3
    assert sampled == pytest.approx(exact, abs=1e-4)
