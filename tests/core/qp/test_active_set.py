"""The active-set method against enumeration of every face."""

from itertools import combinations

import numpy as np
import pytest

from sip._qp.active_set import DiagonalQP, polish


def cost(qp, x):
    return x @ (qp.curvature * x / 2 + qp.q)


def by_enumeration(qp):
    """The least cost among the feasible stationary points of all faces."""
    n, best = qp.q.size, np.inf
    for count in range(n + 1):
        for face in map(list, combinations(range(qp.h.size), count)):
            rows = qp.G[face]
            kkt = np.block([[np.diag(qp.curvature), rows.T], [rows, np.zeros((count, count))]])
            x = np.linalg.lstsq(kkt, np.append(-qp.q, qp.h[face]))[0][:n]
            if (qp.G @ x <= qp.h + 1e-12).all():
                best = min(best, cost(qp, x))
    return best


@pytest.mark.parametrize("seed", range(30))
def test_against_enumeration(seed):
    rng = np.random.default_rng(seed)
    G = np.vstack([rng.normal(size=(5, 3)), np.eye(3), -np.eye(3)])
    h = np.append(rng.uniform(0, 1, 5) * (seed % 3 > 0), np.full(6, 2.0))  # or five through 0
    G[1], h[1] = G[0] + 1e-5 * (seed % 2) * rng.normal(size=3), h[0]  # a twin, or nearly
    G /= np.linalg.norm(G, axis=1)[:, None]
    curvature = 10 ** rng.uniform(-3, 1, 3) * (rng.random(3) < 0.6)
    qp = DiagonalQP(curvature, rng.normal(size=3), G, h, 1.0)
    x, z = polish(qp, 10 * rng.normal(size=3), 1e-13, np.inf)
    assert (G @ x <= h + 1e-13).all()
    assert cost(qp, x) == pytest.approx(by_enumeration(qp), abs=1e-10)
    assert z.min() >= 0 and np.abs(qp.gradient(x) + z @ G).max() < 1e-10
    assert abs(z @ (h - G @ x)) < 1e-10


def test_rows_without_a_common_point():
    qp = DiagonalQP(
        np.ones(2), np.zeros(2), np.array([[1.0, 0], [-1, 0]]), np.array([1, -1.001]), 1
    )
    assert polish(qp, np.zeros(2), 1e-13, np.inf) is None
