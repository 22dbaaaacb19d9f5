"""The multipliers, the cost and the reason in a result."""

from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
from core.cases import above, powers

import sip

SOLVERS = {"exchange": sip.solve_exchange, "grid": partial(sip.solve_uniform, intervals=1000)}


def planted(units, kind):
    """Each kind of constraint binds at theta = 1, with a multiplier chosen here."""
    z = {"G": [0.0, 0.7], "A": [-1.3], "lb": [0, 0, 0, 2.0, 0, 0], "ub": [0, 0, 0, 0, 0.4, 0.9]}
    G, A = np.array([[1.0, 0, 0, 0, 0, 0], [0, 1, 1, 0, 0, 1]]), np.array([[0.0, 1, -1, 1, 0, 0]])
    lb, ub = np.array([-9, -9, -9, 1, -9, 1.0]), np.array([9, 9, 9, 9, 1, 1.0])
    row = np.array([1.0, 0.5, 0, 0, 0, 0])  # of the family at t = 1/2, with a multiplier of 3
    q = -1 - 3 * row - z["G"] @ G - z["A"] @ A + z["lb"] - z["ub"]

    def rows(t):
        return np.pad(powers(2)(t), [(0, 0), (0, 4)]) * units

    def limit(t):
        return 1 + t + (t - 0.5) ** 2

    family = sip.AffineFamily(rows, limit)
    if kind == "nonlinear":
        family = sip.NonlinearFamily(lambda x, t: rows(t) @ x - limit(t), (0, 1), convex=True)
    ordinary = G * units, [5, 3], A * units, [1], lb / units, ub / units
    return sip.SemiInfiniteQP(np.diag(units**2), q * units, family, *ordinary), z


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("kind", ["affine", "nonlinear"])
@pytest.mark.parametrize("units", [np.ones(6), 10.0 ** np.array([3, -2, 0, 5, -4, 1])])
def test_multipliers_of_the_ordinary_constraints(units, kind, solver):
    problem, z = planted(units, kind)
    result = SOLVERS[solver](problem)
    assert sum(point.multiplier for point in result.active) == pytest.approx(3, rel=1e-3)
    for name, expected in z.items():
        found = result.multipliers[name] / (units if name in ("lb", "ub") else 1)
        assert found == pytest.approx(expected, abs=1e-3)


def test_multipliers_of_a_large_sparse_problem():
    n = 400
    first = sip.AffineFamily(lambda t: sp.csr_array(np.outer(1 + t, np.eye(n)[0])), 9)
    ordinary = {"A": sp.csr_array(np.eye(n)[1:2]), "b": [3], "ub": np.r_[9, 9, 0.25, [9] * (n - 3)]}
    result = sip.solve_exchange(sip.SemiInfiniteQP(sp.eye(n), -np.ones(n), first, **ordinary))
    assert result.multipliers["A"] == pytest.approx([-2])
    assert result.multipliers["ub"] == pytest.approx(0.75 * np.eye(n)[2], abs=1e-7)
    assert result.multipliers["G"].shape == (0,)


@pytest.mark.parametrize("offset", [0.0, 1e6])
def test_the_cost_of_least_squares_has_its_constant(offset):
    """The best constant of at most 1 through the data 1, 2 and 6."""
    family = sip.PolynomialFamily([[1.0]], [1 + offset, 1], (0, 1))
    d = offset + np.array([1, 2, 6])
    result = sip.solve_exchange(sip.SemiInfiniteQP.from_least_squares(np.ones((3, 1)), d, family))
    assert result.cost == pytest.approx(13, rel=2e-8)
    assert result.objective == pytest.approx(13 - d @ d / 2)


def test_any_other_cost_is_the_objective():
    result = sip.solve_exchange(sip.example("tfi2").problem)
    assert result.cost == result.objective


@pytest.mark.parametrize(
    ("options", "label", "reason"),
    [
        ({"curvature": 20}, "proved", None),
        ({}, "checked", "tangent is a black box"),
        ({"lipschitz": 1e7}, "checked", "too many cells"),
    ],
)
def test_a_result_says_why_it_is_not_proved(options, label, reason):
    problem = above(np.tan, 3, name="tangent", **options)
    result = sip.solve_exchange(problem)
    for found in (result, sip.verify(problem, result.theta)):
        assert found.guarantee == label
        assert found.reason is None if reason is None else reason in found.reason


def test_a_plain_grid_says_why_it_has_no_label():
    result = sip.solve_uniform(above(np.tan, 3, name="tangent"), intervals=10)
    assert result.guarantee == "none" and result.reason
