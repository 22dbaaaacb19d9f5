"""Finite QPs with known answers, through every backend and its known traps."""

import numpy as np
import pytest
import scipy.sparse as sp

from sip._qp.backends import Backend, check_backend, solve_qp
from sip._qp.calls import installed_backends
from sip._qp.problem import FiniteQP

every_backend = pytest.mark.parametrize(
    "backend", [Backend(n) for n in installed_backends()], ids=lambda b: b.name
)


@every_backend
@pytest.mark.parametrize("form", [np.array, sp.csc_array])
@pytest.mark.parametrize(("cost", "row"), [(1, 1), (1e-10, 1e10), (1e12, 1e-10)])
def test_point_and_multipliers_come_back_in_the_callers_units(backend, form, cost, row):
    qp = FiniteQP(
        form(cost * np.eye(3)),
        cost * np.array([-2.0, 9, -2, 9, -2])[::2],  # not contiguous
        G=form(row * np.array([[1.0, 0, 0], [0, 0, 0], [1, 1, 1]])),
        h=row * np.array([1, 0, np.inf]),
        A=form(np.array([[0, 2, 0]])),
        b=np.array([1]),
        ub=np.array([np.inf, np.inf, 0]),
    )
    solution = solve_qp(qp, backend, tol=1e-10)
    assert solution.solved
    np.testing.assert_allclose(solution.x, [1, 0.5, 0], atol=1e-7)
    np.testing.assert_allclose(solution.z * row / cost, [1, 0, 0], atol=1e-7)
    np.testing.assert_allclose(solution.y / cost, [0.75], atol=1e-7)
    np.testing.assert_allclose(solution.z_box / cost, [0, 0, 2], atol=1e-7)


@every_backend
def test_no_constraints(backend):
    diagonal = np.linspace(1, 10, 30)
    solution = solve_qp(FiniteQP(np.diag(diagonal), -np.ones(30)), backend, tol=1e-10)
    np.testing.assert_allclose(solution.x, 1 / diagonal, atol=1e-7)


@every_backend
@pytest.mark.parametrize(
    "rows",
    [
        {"G": np.array([[1.0, 0], [-1, 0]]), "h": np.array([1, -1 - 1e-5])},
        {"G": np.zeros((1, 2)), "h": np.array([-1.0])},
        {"A": np.array([[1.0, 1], [2, 2]]), "b": np.array([1.0, 3])},
    ],
)
def test_an_infeasible_qp_is_not_called_solved(backend, rows):
    solution = solve_qp(FiniteQP(np.eye(2), np.zeros(2), **rows), backend, tol=1e-10)
    assert not solution.solved


@every_backend
def test_an_unbounded_qp_is_not_called_solved(backend):
    qp = FiniteQP(np.diag([1.0, 0]), np.array([0, -1.0]), np.array([[1.0, 0]]), np.ones(1))
    assert not solve_qp(qp, backend, tol=1e-10).solved


def test_bad_input():
    with pytest.raises(ValueError, match=r"'nope'.*piqp"):
        check_backend("nope")
    with pytest.raises(ValueError, match="NaN"):
        solve_qp(
            FiniteQP(np.eye(1), np.ones(1), np.eye(1), np.array([np.nan])), Backend(), tol=1e-9
        )
