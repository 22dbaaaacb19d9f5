"""The Riccati solver and the banded solver against dense algebra, on random stage QPs."""

import numpy as np
import pytest
import qpsolvers
from scipy.linalg import block_diag

from splines._stage.backends import RICCATI, Aim, solve_stage_qp
from splines._stage.stage_qp import EqualitySolver, RowBlock, StageQP

STAGES = 7


def random_qp(rng, controls, states, rows):
    """A QP, and rows that leave a known trajectory some room."""
    size = controls + states
    roots, step = rng.normal(size=(STAGES, size, size)), rng.normal(size=(STAGES - 1, states, size))
    step, z = step / size, rng.normal(size=(STAGES, size))
    for k in range(STAGES - 1):
        z[k + 1, controls:] = step[k] @ z[k]
    pins = rng.normal(size=(STAGES, 1, states)) * (np.arange(STAGES) % 3 == 0)[:, None, None]
    hessian = roots @ roots.swapaxes(1, 2) + 0.1 * np.eye(size)
    values = np.einsum("kej,kj->ke", pins, z[:, controls:])
    gradient, loose = 5 * rng.normal(size=z.shape), np.empty((0, states))
    blocks = []
    for stages in (slice(0, STAGES), slice(2, 5)):
        matrix = rng.normal(size=(len(z[stages]), rows, size))
        room = rng.uniform(0.01, 0.5, matrix.shape[:2])
        blocks.append(RowBlock(stages, matrix, np.einsum("krj,kj->kr", matrix, z[stages]) + room))
    return StageQP(hessian, gradient, 1e3, step, pins, values, loose, False), blocks


def dense(qp, blocks):
    stages, size = qp.gradient.shape
    pick = np.eye(stages * size).reshape(stages, size, -1)
    state, pinned = pick[:, qp.controls :], qp.pins.any(axis=2)
    A = np.vstack([*(qp.step @ pick[:-1] - state[1:]), (qp.pins @ state)[pinned]])
    b = np.append(np.zeros(len(A) - pinned.sum()), qp.pin_values[pinned])
    G = np.vstack([np.vstack(block.matrix @ pick[block.stages]) for block in blocks])
    h = np.concatenate([block.limit.ravel() for block in blocks])
    return qpsolvers.Problem(block_diag(*qp.hessian), qp.gradient.ravel(), G, h, A, b)


@pytest.mark.parametrize(
    ("controls", "states", "rows"), [(2, 2, 2), (1, 3, 1), (4, 3, 16), (7, 4, 3), (6, 4, 25)]
)
@pytest.mark.parametrize("seed", range(5))
def test_against_a_dense_solver(seed, controls, states, rows):
    qp, blocks = random_qp(np.random.default_rng(seed), controls, states, rows)
    problem = dense(qp, blocks)
    kkt = np.block([[problem.P, problem.A.T], [problem.A, np.zeros((len(problem.b),) * 2)]])
    free, _ = EqualitySolver(qp).minimise()
    expected = np.linalg.solve(kkt, np.append(-problem.q, problem.b))[: free.size]
    np.testing.assert_allclose(free.ravel(), expected, atol=1e-9)

    ours = solve_stage_qp(qp, blocks, free, RICCATI, Aim(1e-13, 1e3))
    theirs = qpsolvers.solve_problem(problem, "daqp", primal_tol=1e-12)
    assert ours.solved and theirs.z.max() > 0
    np.testing.assert_allclose(ours.z.ravel(), theirs.x, atol=1e-6)
    multipliers = np.concatenate([part.ravel() for part in ours.multipliers])
    np.testing.assert_allclose(multipliers, theirs.z, atol=1e-5 * theirs.z.max())


def test_rows_in_conflict_are_not_called_solved():
    qp, (block, _) = random_qp(np.random.default_rng(0), 2, 2, 2)
    blocks = [block, RowBlock(block.stages, -block.matrix, -block.limit - 0.1)]
    free, _ = EqualitySolver(qp).minimise()
    assert not solve_stage_qp(qp, blocks, free, RICCATI, Aim(1e-9, 1e3)).solved
