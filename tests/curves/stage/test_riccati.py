"""The Riccati solver and the banded solver against dense algebra, on random stage QPs."""

from dataclasses import replace

import numpy as np
import pytest
import qpsolvers
import scipy.sparse as sp
from scipy.linalg import block_diag

from sip.toolkit import Backend
from splines._stage.backends import RICCATI, solve_stage_qp
from splines._stage.equalities import EqualitySolver
from splines._stage.stage_qp import Aim, Border, BorderRows, RowBlock, StageQP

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


@pytest.mark.parametrize("backend", [RICCATI, Backend("piqp")])
@pytest.mark.parametrize("seed", range(5))
def test_soft_rows_against_explicit_excesses(seed, backend):
    rng = np.random.default_rng(seed)
    qp, (soft, hard) = random_qp(rng, 3, 2, 4)
    soft = replace(soft, limit=soft.limit - 1, caps=10 ** rng.uniform(-1, 1, STAGES))
    plain, caps = dense(qp, [soft, hard]), soft.caps.repeat(4)
    excess, none = np.eye(len(plain.h), len(caps)), np.zeros((len(caps), len(plain.q)))
    theirs = qpsolvers.solve_qp(
        sp.csc_matrix(block_diag(plain.P, np.diag(0 * caps))),
        np.append(plain.q, caps),
        sp.csc_matrix(np.block([[plain.G, -excess], [none, -np.eye(len(caps))]])),
        np.append(plain.h, 0 * caps),
        sp.csc_matrix(np.pad(plain.A, [(0, 0), (0, len(caps))])),
        plain.b,
        solver="clarabel",
        tol_gap_abs=1e-12,
        tol_gap_rel=1e-12,
    )
    free = EqualitySolver(qp).minimise()[0]
    ours = solve_stage_qp(qp, [soft, hard], free, backend, Aim(1e-13, 1e3))
    np.testing.assert_allclose(ours.z.ravel(), theirs[: free.size], atol=1e-5)
    broken, weights = theirs[free.size :] > 1e-3, ours.multipliers[0].ravel()
    assert ours.solved and broken.any() and (weights <= caps * (1 + 1e-9)).all()
    np.testing.assert_allclose(weights[broken], caps[broken], rtol=1e-6)


def far_rows(rng, count, shape):
    """Each reads some of the stages of a random stretch; a few read none."""
    first, last = np.sort(rng.integers(shape[0], size=(2, count, 1)), axis=0)
    stages = np.arange(shape[0])
    used = (first <= stages) & (stages <= last) & (rng.random((count, shape[0])) < 0.7)
    return sp.csr_array(
        (used[:, :, None] * rng.normal(size=(count, *shape))).reshape(count, np.prod(shape))
    )


@pytest.mark.parametrize(
    ("squares", "equalities", "limits"), [(9, 0, 0), (0, 2, 0), (0, 0, 9), (25, 2, 12)]
)
@pytest.mark.parametrize(("controls", "states"), [(2, 2), (3, 1), (7, 4)])
@pytest.mark.parametrize("backend", [RICCATI, Backend("piqp")])
@pytest.mark.parametrize("seed", range(3))
def test_a_border_against_a_dense_solver(
    seed, backend, controls, states, squares, equalities, limits
):
    rng = np.random.default_rng(seed)
    qp, blocks = random_qp(rng, controls, states, 1)
    own = dense(qp, blocks)
    inside = qpsolvers.solve_qp(own.P, 0 * own.q, own.G, own.h - 0.005, own.A, own.b, solver="daqp")
    roots, G = (far_rows(rng, count, qp.gradient.shape) for count in (squares, limits))
    A = sp.csr_array(rng.normal(size=(equalities, inside.size)))
    qp, h = replace(qp, border=Border(roots, A, A @ inside)), G @ inside + 0.05
    far = [BorderRows(np.zeros(limits, int), G, h[:, None])] * bool(limits)
    P, A, b = (
        own.P + (roots.T @ roots).toarray(),
        np.vstack([own.A, A.toarray()]),
        np.append(own.b, A @ inside),
    )
    free, _ = EqualitySolver(qp).minimise()
    np.testing.assert_allclose(
        free.ravel(), qpsolvers.solve_qp(P, own.q, A=A, b=b, solver="daqp"), atol=1e-7
    )

    ours = solve_stage_qp(qp, far + blocks, free, backend, Aim(1e-13, 1e3))
    whole = qpsolvers.Problem(P, own.q, np.vstack([G.toarray(), own.G]), np.append(h, own.h), A, b)
    theirs = qpsolvers.solve_problem(whole, "daqp", primal_tol=1e-12)
    assert ours.solved and theirs.z.max() > 0
    np.testing.assert_allclose(ours.z.ravel(), theirs.x, atol=1e-6)
    multipliers = np.concatenate([part.ravel() for part in ours.multipliers])
    np.testing.assert_allclose(multipliers, theirs.z, atol=1e-5 * theirs.z.max())


def test_rows_in_conflict_are_not_called_solved():
    qp, (block, _) = random_qp(np.random.default_rng(0), 2, 2, 2)
    blocks = [block, RowBlock(block.stages, -block.matrix, -block.limit - 0.1)]
    free, _ = EqualitySolver(qp).minimise()
    assert not solve_stage_qp(qp, blocks, free, RICCATI, Aim(1e-9, 1e3)).solved
