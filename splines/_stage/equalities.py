"""A stage QP without its inequalities: one LU of the conditions for its optimum."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dgbtrf, dgbtrs

from .._base.arrays import Floats, apply
from .._base.tolerances import NOISE, ROUNDING
from .stage_qp import Duals, StageQP

_LAST_CHOICE = 2.0**-30  # on the border's rows, so that one is a pivot only where no other will do


class _Banded:
    """The LU of the diagonal blocks (K + 1, w, w), and of the -1 that ties each to the next."""

    def __init__(self, blocks: Floats, size: int, n: int, shift: Floats) -> None:
        stages, width, _ = blocks.shape
        self.band = band = width - 1
        # LAPACK's band storage, transposed: each row holds one column of the matrix.
        columns = np.zeros((stages, width, 3 * band + 1))
        # Rows that are one entry shorter shift each column of a block up by one.
        sheared = columns.reshape(stages, -1)[:, band : band * (3 * width + 1)]
        sheared.reshape(stages, width, -1)[:, :, band : band + width] = blocks
        columns[:-1, width - n :, 2 * band + size] = -1.0
        columns[1:, size - n : size, 2 * band - size] = -1.0
        columns[:, :, 2 * band] += shift
        self.lu, self.pivots, _ = dgbtrf(
            columns.reshape(stages * width, -1).T, band, band, overwrite_ab=True
        )

    def diagonal(self) -> Floats:
        return np.asarray(self.lu[2 * self.band])

    def solve(self, columns: Floats) -> Floats:
        return np.asarray(dgbtrs(self.lu, self.band, self.band, columns, self.pivots)[0])


class _Bordered:
    """The sparse LU of the same with more rows and columns, which have a diagonal ``corner``."""

    def __init__(
        self, blocks: Floats, size: int, n: int, shift: Floats, rows: Any, corner: Floats
    ) -> None:
        from scipy.sparse.linalg import splu

        stages, width, _ = blocks.shape
        each, total = np.arange(stages), stages * width
        inner = sp.csr_array(sp.bsr_array((blocks + np.diag(shift), each, np.append(each, stages))))
        costates = (each[:-1, None] * width + np.arange(width - n, width)).ravel()
        ties = sp.csr_array((-np.ones(costates.size), (costates, costates + size)), (total, total))
        matrix = sp.block_array([[inner + ties + ties.T, rows.T], [rows, sp.diags_array(corner)]])
        self.factors = np.append(np.ones(total), np.full(len(corner), _LAST_CHOICE))
        matrix = sp.csc_array(sp.diags_array(self.factors) @ matrix)
        matrix.eliminate_zeros()
        try:
            self.lu = splu(matrix, relax=1, panel_size=1)  # its supernodes are tiny
        except RuntimeError:  # it is exactly singular
            self.lu = None

    def diagonal(self) -> Floats:
        return 0 * self.factors if self.lu is None else self.lu.U.diagonal() / self.factors

    def solve(self, columns: Floats) -> Floats:
        return np.nan * columns if self.lu is None else self.lu.solve((columns.T * self.factors).T)


class EqualitySolver:
    """Solves for each stage's unknowns, the multipliers of its pins and the next costate.

    After those come the values of the border's roots, and the multipliers of its equalities.
    """

    def __init__(self, qp: StageQP) -> None:
        self.qp = qp
        size, n = qp.gradient.shape[1], qp.step.shape[1]
        self.first_costate, self.states = size + qp.pins.shape[1], slice(size - n, size)
        self.blocks = self._diagonal_blocks()
        stages, width, _ = self.blocks.shape
        shift, self.roots = np.zeros(width), qp.border.roots.shape[0] if qp.border else 0
        slack = ROUNDING / np.abs(qp.hessian).max() if qp.pins_may_repeat else 0.0
        shift[size : self.first_costate] = -slack
        self.factor: _Banded | _Bordered
        if qp.border is None:
            self.rows, self.factor = None, _Banded(self.blocks, size, n, shift)
            return
        own = sp.vstack([qp.border.roots, qp.border.rows], format="csr")
        entries = own.data, own.indices // size * width + own.indices % size, own.indptr
        self.rows = sp.csr_array(entries, shape=(own.shape[0], stages * width))
        corner = -np.where(np.arange(own.shape[0]) < self.roots, 1.0, slack)
        self.factor = _Bordered(self.blocks, size, n, shift, self.rows, corner)

    def _diagonal_blocks(self) -> Floats:
        qp, costate = self.qp, self.first_costate
        stages, size = qp.gradient.shape
        width = costate + qp.step.shape[1]
        blocks = np.zeros((stages, width, width))
        blocks[:, :size, :size] = qp.hessian
        blocks[:-1, costate:, :size] = qp.step
        blocks[:-1, :size, costate:] = qp.step.swapaxes(1, 2)
        diagonals = blocks.reshape(stages, -1)[:, :: width + 1]
        diagonals[-1, costate:] = 1.0
        if qp.pins.size:
            blocks[:, size:costate, self.states] = qp.pins
            blocks[:, self.states, size:costate] = qp.pins.swapaxes(1, 2)
            diagonals[:, size:costate] = ~qp.pins.any(axis=2)
        if qp.loose.size:
            blocks[0, self.states, self.states] += np.abs(qp.hessian).max() * qp.loose.T @ qp.loose
        return blocks

    def log_determinant(self) -> float:
        """NaN where a pivot is lost to rounding, so that no score can take it for a small one."""
        pivots = np.abs(self.factor.diagonal())
        return float(np.log(pivots).sum()) if pivots.all() else np.nan

    def minimise(
        self, start: Floats | None = None, force: Floats | float = 0.0, refinements: int = 1
    ) -> tuple[Floats, Duals]:
        """Minimise ``cost + force . z``; returns z and its `Duals`.

        Along loose directions the answer stays at ``start``.
        """
        if start is None:
            return self._move(
                np.zeros_like(self.qp.gradient), self.qp.gradient + force, refinements
            )
        return self._move(start, self.qp.slope(start) + force, refinements)

    def project(self, z: Floats) -> Floats:
        """The nearest point, in the cost's own norm, that obeys the dynamics and the pins."""
        # Between close pins, removing a mere rounding error would move the input a long way.
        sizes = np.abs(z[:, self.qp.controls :]).max(axis=0).clip(None, 1.0)
        roundings = sizes, np.abs(self.qp.pins) @ sizes, 1.0
        defects = [
            part * ~(np.abs(part) <= 2 * NOISE * rounding)
            for part, rounding in zip(self.qp.defects(z), roundings, strict=True)
        ]
        if not any(part.any() for part in defects):
            return z
        return z + self.step(np.zeros_like(z), self.qp.defects(z))[0]

    def _move(self, start: Floats, slope: Floats, refinements: int) -> tuple[Floats, Duals]:
        step, duals = self.step(slope, self.qp.defects(start), refinements)
        return start + step, duals

    def step(
        self, slope: Floats, defects: tuple[Any, Any, Any] = (0.0, 0.0, 0.0), refinements: int = 1
    ) -> tuple[Floats, Duals]:
        """The step to the minimum from a point with this slope, and these defects to make up."""
        size, costate = slope.shape[1], self.first_costate
        target = np.zeros(self._count)
        staged, far = self._parts(target)
        staged[:, :size] = -slope
        staged[:-1, costate:], staged[:, size:costate], far[self.roots :] = defects
        solution = self.factor.solve(target)
        for _ in range(refinements + 2 * self.qp.pins_may_repeat):
            solution += self.factor.solve(target - self._times(solution))
        staged, far = self._parts(solution)
        duals = Duals(staged[:, size:costate], staged[:-1, costate:], far[self.roots :])
        return staged[:, :size], duals

    def responses(self, forces: Floats) -> Floats:
        """How the minimum moves under each of several forces, (K + 1, size, count)."""
        target = np.zeros((self._count, forces.shape[2]))
        self._parts(target)[0][:, : forces.shape[1]] = -forces
        return self._parts(self.factor.solve(target))[0][:, : forces.shape[1]]

    @property
    def _count(self) -> int:
        return self.blocks[..., 0].size + (0 if self.rows is None else self.rows.shape[0])

    def _parts(self, vector: Floats) -> tuple[Floats, Floats]:
        """Views of the stages' entries (K + 1, w, ...), and of the border's."""
        total = self.blocks[..., 0].size
        return vector[:total].reshape(*self.blocks.shape[:2], *vector.shape[1:]), vector[total:]

    def _times(self, vector: Floats) -> Floats:
        """The product with the matrix, without the slack that lets pins repeat."""
        staged, far = self._parts(vector)
        product = apply(self.blocks, staged)
        product[:-1, self.first_costate :] -= staged[1:, self.states]
        product[1:, self.states] -= staged[:-1, self.first_costate :]
        if self.rows is None:
            return product.ravel()
        read = self.rows @ staged.ravel()
        read[: self.roots] -= far[: self.roots]
        return np.append(product.ravel() + far @ self.rows, read)
