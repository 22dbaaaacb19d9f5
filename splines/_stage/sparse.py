"""The interior-point method of interior_point.c, with a sparse LU for each Newton system.

The Riccati recursion pays the square of the border's rows that are open at each stage. An LU may
take the stages in another order, and for nested windows pays only linearly.
"""

import time
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from .._base.arrays import Floats
from .._base.tolerances import NOISE, ROUNDING
from .equalities import EqualitySolver
from .stage_qp import Aim, BorderRows, RowBlock, StageQP, by_block, force_of, hard

_DEEP = 100  # rows open at a stage, beyond which the LU is the faster
_MOST_ITERATIONS, _DUAL_STEPS = 100, 2
_TO_THE_BOUNDARY = 0.99
_WIDE_GAP, _LEAST_COST = 2000, 1e-3  # of the guess at the cost, as in rows.c
_SOFT = 1e-4  # added to each slack, for the steps that only balance the multipliers


def is_deep(qp: StageQP, blocks: list[RowBlock]) -> bool:
    """Whether the border's rows pass over far more stages than they read, and no row is soft."""
    parts = [block.matrix for block in blocks if isinstance(block, BorderRows)]
    if not (parts := parts + ([qp.border.roots, qp.border.rows] if qp.border else [])):
        return False
    if len(hard(blocks)) < len(blocks):
        return False
    matrix, (stages, size) = sp.vstack(parts, format="csr"), qp.gradient.shape
    reads, starts = np.diff(matrix.indptr), np.unique(matrix.indptr)[:-1]
    first, last = (f.reduceat(matrix.indices // size, starts) for f in (np.minimum, np.maximum))
    depths = np.cumsum(np.bincount(first, None, stages) - np.bincount(last, None, stages))
    return bool(np.square(depths, dtype=float).sum() > _DEEP**2 * stages + 10.0 * reads @ reads)


class _Newton:
    """The QP with the weighted squares of the rows added, factored."""

    def __init__(self, qp: StageQP, blocks: list[RowBlock], weights: Floats) -> None:
        for block, own in zip(blocks, by_block(weights, blocks), strict=True):
            qp = block.curving(qp, own)
        # The rows give curvature to the directions in which the cost has none.
        self.solver, self.blocks = EqualitySolver(replace(qp, loose=qp.loose[:0])), blocks

    def step(self, slope: Floats, forces: Floats) -> tuple[Floats, Floats]:
        """The step under forces on the rows, and how far it moves each row."""
        total = slope + force_of(self.blocks, by_block(forces, self.blocks), slope.shape)
        step = self.solver.step(total)[0]
        return step, np.concatenate([block.values(step).ravel() for block in self.blocks])


def by_sparse_lu(
    qp: StageQP, blocks: list[RowBlock], base: Floats, aim: Aim
) -> tuple[Floats, Floats, bool]:
    """The step from ``base``, the multipliers end to end, and whether they are a solution."""
    rooms, cost = [block.slack(base).ravel() for block in blocks], max(aim.cost, NOISE)
    slack = np.concatenate([np.abs(room) + 0.1 * np.abs(room).mean() + 0.05 for room in rooms])
    dual, residual = _WIDE_GAP * cost / len(slack) / slack, slack - np.concatenate(rooms)
    tol, least_cost, deadline = aim.tol, max(NOISE, _LEAST_COST * cost), aim.deadline
    point, unsolved, slope = np.zeros_like(base), 1.0, qp.slope(base)
    for _ in range(_MOST_ITERATIONS):
        gap, weights = float(slack @ dual), dual / slack
        wanted = tol * max(qp.cost(base + point), least_cost)
        if not np.isfinite(gap) or time.perf_counter() > deadline:
            break
        if gap <= wanted and unsolved <= tol and (residual - slack).max() <= ROUNDING:
            return point, _balanced(qp, blocks, slope, dual, dual / (slack + _SOFT)), True
        newton, forces = _Newton(qp, blocks, weights), weights * residual
        for is_predictor in (True, False):
            step, moves = newton.step(slope, forces)
            slack_step, dual_step = -residual - moves, forces + weights * moves - dual
            shrink = max((-slack_step / slack).max(), (-dual_step / dual).max())
            length = 1 / max(shrink / _TO_THE_BOUNDARY, 1.0)
            if is_predictor:
                predicted = (slack + length * slack_step) @ (dual + length * dual_step)
                target = max((predicted / gap) ** 3 * gap, 0.1 * wanted) / len(slack)
                forces = forces + (target - length**2 * slack_step * dual_step) / slack
        slack, dual = slack + length * slack_step, dual + length * dual_step
        point, slope = point + length * step, slope + length * (qp.slope(step) - qp.gradient)
        residual, unsolved = (1 - length) * residual, (1 - length) * unsolved
    return point, dual, False


def _balanced(
    qp: StageQP, blocks: list[RowBlock], slope: Floats, dual: Floats, weights: Floats
) -> Floats:
    """The multipliers without the rounding that large weights have magnified into them."""
    newton = _Newton(qp, blocks, weights)
    for _ in range(_DUAL_STEPS):
        step, moves = newton.step(slope, dual)
        slope, dual = slope + qp.slope(step) - qp.gradient, dual + weights * moves
    return dual.clip(0)
