"""The dense interior-point method and the nearly square LP, against known optima and SciPy."""

import numpy as np
import pytest
from scipy.optimize import linprog

from sip._core.tolerances import FEASIBILITY
from sip._qp import cones
from sip._qp.central import Cones, central_point
from sip._qp.square import solve_nearly_square


@pytest.mark.parametrize("dimension", [1, 2, 5])
def test_the_scaling_takes_both_points_to_one(dimension):
    slack, dual = np.random.default_rng(dimension).normal(size=(2, 20, dimension))
    for x in (slack, dual):
        x[:, 0] = np.linalg.norm(x[:, 1:], axis=1) + np.geomspace(1e-4, 10, 20)
    scaling = cones.Scaling.of(slack, dual)
    np.testing.assert_allclose(scaling(slack), scaling.point, atol=1e-9)
    np.testing.assert_allclose(scaling(scaling.point), dual, atol=1e-9)
    np.testing.assert_allclose(cones.product(slack, cones.quotient(dual, slack)), dual, atol=1e-7)


@pytest.mark.parametrize("gap", [1e-2, 1e-6, 1e-11])
def test_the_lowest_point_of_a_ball(gap):
    q, centre = np.array([3.0, -4.0]), np.array([1.0, 2.0])
    ball = Cones(np.array([[[0.0, 0], [1, 0], [0, 1]]]), np.array([[2.0, *centre]]))
    x, (dual,), _ = central_point(np.zeros(2), q, [ball], np.zeros(2), 1.0, gap)
    assert 0 < q @ x - (q @ centre - 10) < 1.5 * gap
    assert q + dual[0] @ ball.rows[0] == pytest.approx(0, abs=FEASIBILITY)  # as the checker asks


def test_an_optimal_face_is_met_in_its_middle():
    box = Cones.linear(np.vstack([np.eye(3), -np.eye(3)]), np.array([1.0, 1, 5, 1, 1, 1]))
    found = central_point(np.zeros(3), np.eye(3)[0], [box], np.zeros(3), 1.0, 1e-10)
    assert found.x == pytest.approx([-1, 0, 2], abs=0.05)
    assert found.leverages[0] == pytest.approx([0, 0.5, 0.5, 1, 0.5, 0.5], abs=0.05)


@pytest.mark.parametrize("limits", [[-1.0, -1.0], [0.0, 0.0]])
def test_rows_without_an_interior_give_no_point(limits):
    rows = Cones.linear(np.array([[1.0], [-1.0]]), np.array(limits))
    found = central_point(np.zeros(1), np.ones(1), [rows], np.zeros(1), 1.0, 1e-8)
    assert found is None or (limits[0] == 0 and found.x == pytest.approx(0, abs=1e-8))


@pytest.mark.parametrize("spare", [0, 1, 4])
@pytest.mark.parametrize("seed", range(5))
def test_a_nearly_square_program_against_scipy(seed, spare):
    rng = np.random.default_rng(seed)
    G, h = rng.normal(size=(12 + spare, 12)), rng.uniform(0, 1, 12 + spare)
    q = -rng.uniform(0.1, 1, 12 + spare) @ G
    x, z = solve_nearly_square(q, G, h, np.inf)
    assert q @ x == pytest.approx(linprog(q, G, h, bounds=(None, None)).fun)
    assert (G @ x - h).max() < 1e-9 and z.min() >= 0
    assert q + z @ G == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("rows", [1, 2, 3])
def test_an_unbounded_program_has_no_vertex(rows):
    G = np.array([[1.0, 0], [0, 1], [1, 1]])[:rows]
    assert solve_nearly_square(np.ones(2), G, np.ones(rows), np.inf) is None
