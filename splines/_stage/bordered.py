"""The conditions for the optimum of a stage QP with a border, solved by a sparse LU."""

import numpy as np
import scipy.sparse as sp

from .._base.arrays import Floats
from .stage_qp import StageQP

_LAST_CHOICE = 2.0**-30  # on the border's rows, so that one is a pivot only where no other will do


class BorderedLU:
    """The matrix of chain_lu.c, with a row and a column more for each row of the border.

    Those stand for the values of its roots, and then for the multipliers of its equalities.
    """

    def __init__(self, qp: StageQP, first: Floats | None, slack: float) -> None:
        from scipy.sparse.linalg import splu

        assert qp.border is not None
        blocks, (size, n) = _diagonal_blocks(qp, first), qp.step.shape[:0:-1]
        (stages, width, _), roots = blocks.shape, qp.border.roots.shape[0]
        each, total = np.arange(stages), stages * width
        own = sp.vstack([qp.border.roots, qp.border.rows], format="csr")
        entries = own.data, own.indices // size * width + own.indices % size, own.indptr
        rows = sp.csr_array(entries, shape=(own.shape[0], total))
        inner = sp.csr_array(sp.bsr_array((blocks, each, np.append(each, stages))))
        costates = (each[:-1, None] * width + np.arange(width - n, width)).ravel()
        ties = sp.csr_array((-np.ones(costates.size), (costates, costates + size)), (total, total))
        is_root = np.arange(own.shape[0]) < roots
        parts = [[inner + ties + ties.T, rows.T], [rows, sp.diags_array(-1.0 * is_root)]]
        self.matrix = sp.block_array(parts, format="csr")
        self.matrix.eliminate_zeros()
        is_pin = np.tile((size <= np.arange(width)) & (np.arange(width) < width - n), stages)
        self.factors = np.append(np.ones(total), np.full(own.shape[0], _LAST_CHOICE))
        eased = self.matrix - sp.diags_array(slack * np.append(is_pin, ~is_root))
        try:  # its supernodes are tiny
            self.lu = splu(
                sp.csc_array(sp.diags_array(self.factors) @ eased), relax=1, panel_size=1
            )
        except RuntimeError:  # it is exactly singular
            self.lu = None

    def log_determinant(self) -> float:
        pivots = (
            0 * self.factors if self.lu is None else np.abs(self.lu.U.diagonal() / self.factors)
        )
        return float(np.log(pivots).sum()) if pivots.all() else np.nan

    def solve(self, vectors: Floats, refinements: int) -> None:
        """Overwrite right-hand sides, one in each row, with their solutions."""
        target, solution = vectors.T, self._solved(vectors.T)
        for _ in range(refinements):
            solution += self._solved(target - self.matrix @ solution)
        target[:] = solution

    def _solved(self, columns: Floats) -> Floats:
        return (
            np.nan * columns if self.lu is None else self.lu.solve(columns * self.factors[:, None])
        )


def _diagonal_blocks(qp: StageQP, first: Floats | None) -> Floats:
    (stages, size), n = qp.gradient.shape, qp.step.shape[1]
    costate, states = size + qp.pins.shape[1], slice(size - n, size)
    blocks = np.zeros((stages, costate + n, costate + n))
    blocks[:, :size, :size] = qp.hessian
    blocks[0, states, states] += 0.0 if first is None else first
    blocks[:-1, costate:, :size], blocks[:-1, :size, costate:] = qp.step, qp.step.swapaxes(1, 2)
    blocks[:, size:costate, states], blocks[:, states, size:costate] = (
        qp.pins,
        qp.pins.swapaxes(1, 2),
    )
    diagonals = blocks.reshape(stages, -1)[:, :: costate + n + 1]
    diagonals[-1, costate:], diagonals[:, size:costate] = 1.0, ~qp.pins.any(axis=2)
    return blocks
