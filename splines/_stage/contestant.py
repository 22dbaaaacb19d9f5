"""The Riccati solver as a contestant in a replay: from sparse matrices to a whole answer."""

from typing import Any

import numpy as np

from sip.toolkit import FiniteQP, QPSolution

from .._base.arrays import Floats, Ints
from .equalities import EqualitySolver
from .riccati import by_riccati
from .stage_qp import Aim, RowBlock, StageQP

_MARGIN = 0.1  # on the gap, which the last correction of the multipliers moves a little


def solve(qp: FiniteQP, tol: float) -> QPSolution:
    """Solve a recorded stage QP. Recovering its stages and all multipliers is part of the time."""
    assert qp.stages is not None and qp.A is not None and qp.G is not None and qp.h is not None
    (controls, n), size = qp.stages, sum(qp.stages)
    stages = qp.q.size // size
    links = n * (stages - 1)
    hessian = _blocks(qp.P, np.arange(stages).repeat(size), size).reshape(stages, size, size)
    dynamics = _blocks(qp.A[:links], np.arange(stages - 1).repeat(n), size, 2)
    scales = -dynamics[:, -n:].sum(axis=1)
    step = (dynamics[:, :size] / scales[:, None]).reshape(stages - 1, n, size)
    at = _stage_of(qp.A[links:], size)
    slot = np.arange(at.size) - np.searchsorted(at, at)
    pins = np.zeros((stages, slot.max(initial=-1) + 1, n))
    pins[at, slot] = _blocks(qp.A[links:], at, size)[:, controls:]
    gradient, none = qp.q.reshape(stages, size), np.zeros((0, n))
    staged = StageQP(hessian, gradient, 0.0, step, pins, np.zeros(pins.shape[:2]), none, False)

    stage = _stage_of(qp.G, size)
    rows, aim = _blocks(qp.G, stage, size), Aim(_MARGIN * tol, max(float(qp.q @ qp.q), tol))
    block = RowBlock(stage, rows[:, None], qp.h[:, None])
    x, (multipliers,), solved = by_riccati(staged, [block], 0 * gradient, aim)
    z = multipliers[:, 0]
    force = (qp.G.T @ z).reshape(stages, size)
    _, (of_pins, costate, _) = EqualitySolver(staged).step(staged.slope(x) + force)
    y = np.append(costate.ravel() / scales, of_pins[at, slot])
    return QPSolution(x.ravel(), z, y, 0 * qp.q, solved=solved)


def _stage_of(matrix: Any, size: int) -> Ints:
    return matrix.indices[matrix.indptr[:-1]].astype(np.intp) // size


def _blocks(matrix: Any, stage: Ints, size: int, span: int = 1) -> Floats:
    """The rows of a CSR matrix as dense rows that begin where their stage does."""
    row = np.repeat(np.arange(len(stage)), np.diff(matrix.indptr))
    rows = np.zeros((len(stage), span * size))
    rows[row, matrix.indices - stage[row] * size] = matrix.data
    return rows
