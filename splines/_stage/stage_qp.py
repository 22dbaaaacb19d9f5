"""QPs with one small block of unknowns per cell, chained by the dynamics."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dgbtrf, dgbtrs

from .._base.arrays import Floats, apply
from .._base.tolerances import NOISE, ROUNDING

# The multipliers of the pins (K + 1, e), and the costate (K, n) at each cell's end.
Duals = tuple[Floats, Floats]


@dataclass(frozen=True, eq=False)
class RowBlock:
    """``matrix[i] @ z[stages][i] <= limit[i]``, with matrix (k, r, size) and limit (k, r)."""

    stages: slice
    matrix: Floats
    limit: Floats

    def slack(self, z: Floats) -> Floats:
        return self.limit - apply(self.matrix, z[self.stages])

    def force(self, weights: Floats) -> Floats:
        return np.einsum("kr,krj->kj", weights, self.matrix)

    def masses(self, weights: Floats) -> Floats:
        """The size of each multiplier, shaped like ``limit``."""
        return weights


def force_of(blocks: list[RowBlock], weights: list[Floats], shape: tuple[int, ...]) -> Floats:
    """The weighted sum of the rows, shaped like the unknowns."""
    force = np.zeros(shape)
    for block, own in zip(blocks, weights, strict=True):
        force[block.stages] += block.force(own)
    return force


@dataclass(frozen=True, eq=False)
class StageQP:
    """Minimise the sum of ``z hessian z / 2 + gradient z`` over stages, plus ``constant``.

    The unknowns z are (K + 1, size), each row ending in the n states. The last stage has no
    width; only its state matters.

    Attributes
    ----------
    step : ndarray, shape (K, n, size)
        ``step[k] @ z[k]`` is the state of stage k + 1.
    pins, pin_values : ndarray, shapes (K + 1, e, n) and (K + 1, e)
        Equalities on each stage's state, padded with zero rows.
    loose : ndarray, shape (l, n)
        Directions of the first state along which the cost is flat.
    pins_may_repeat : bool
        Whether pins at different stages can say the same thing.
    """

    hessian: Floats
    gradient: Floats
    constant: float
    step: Floats
    pins: Floats
    pin_values: Floats
    loose: Floats
    pins_may_repeat: bool

    @property
    def controls(self) -> int:
        return self.step.shape[2] - self.step.shape[1]

    def slope(self, z: Floats) -> Floats:
        return apply(self.hessian, z) + self.gradient

    def defects(self, z: Floats) -> tuple[Floats, Floats]:
        """What z lacks to obey the dynamics (K, n) and the pins (K + 1, e)."""
        states = z[:, self.controls :]
        return states[1:] - apply(self.step, z[:-1]), self.pin_values - apply(self.pins, states)

    def rise(self, start: Floats, end: Floats) -> float:
        """The change of the cost, free of the rounding in ``constant``."""
        return float(np.vdot(self.slope((start + end) / 2), end - start))

    def cost(self, z: Floats, slope: Floats | None = None) -> float:
        """The cost, good only to rounding in ``constant``. The ``slope`` at z saves time."""
        slope = self.slope(z) if slope is None else slope
        return float(np.vdot(slope + self.gradient, z)) / 2 + self.constant


class EqualitySolver:
    """A banded LU of a stage QP's optimality conditions, without its inequalities."""

    def __init__(self, qp: StageQP) -> None:
        self.qp = qp
        stages, size = qp.gradient.shape
        n, self.first_costate = qp.step.shape[1], size + qp.pins.shape[1]
        self.states = slice(size - n, size)
        self.blocks = self._diagonal_blocks()
        width = self.blocks.shape[1]
        self.band = width - 1
        # LAPACK's band storage, transposed: each row holds one column of the matrix.
        columns = np.zeros((stages, width, 3 * self.band + 1))
        # Rows that are one entry shorter shift each column of a block up by one.
        sheared = columns.reshape(stages, -1)[:, self.band : self.band * (3 * width + 1)]
        sheared.reshape(stages, width, -1)[:, :, self.band : self.band + width] = self.blocks
        columns[:-1, self.first_costate :, 2 * self.band + size] = -1.0
        columns[1:, self.states, 2 * self.band - size] = -1.0
        if qp.pins_may_repeat:
            columns[:, size : self.first_costate, 2 * self.band] -= (
                ROUNDING / np.abs(qp.hessian).max()
            )
        self.lu, self.pivots, _ = dgbtrf(
            columns.reshape(stages * width, -1).T, self.band, self.band, overwrite_ab=True
        )

    def _diagonal_blocks(self) -> Floats:
        """Each stage's unknowns are z, the multipliers of its pins, then the next costate."""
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
        pivots = np.abs(self.lu[2 * self.band])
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
        if all(np.abs(part).max(initial=0.0) < 2 * NOISE for part in self.qp.defects(z)):
            return z
        return self._move(z, np.zeros_like(z), 1)[0]

    def _move(self, start: Floats, slope: Floats, refinements: int) -> tuple[Floats, Duals]:
        step, duals = self.step(slope, self.qp.defects(start), refinements)
        return start + step, duals

    def step(
        self,
        slope: Floats,
        defects: tuple[Floats | float, Floats | float] = (0.0, 0.0),
        refinements: int = 1,
    ) -> tuple[Floats, Duals]:
        """The step to the minimum from a point with this slope, and these defects to make up."""
        qp, size, costate = self.qp, slope.shape[1], self.first_costate
        target = np.zeros(self.blocks.shape[:2])
        target[:, :size] = -slope
        target[:-1, costate:], target[:, size:costate] = defects
        solution = self._solve(target)
        for _ in range(refinements + 2 * qp.pins_may_repeat):
            residual = target - apply(self.blocks, solution)
            residual[:-1, costate:] += solution[1:, self.states]
            residual[1:, self.states] += solution[:-1, costate:]
            solution += self._solve(residual)
        return solution[:, :size], (solution[:, size:costate], solution[:-1, costate:])

    def responses(self, forces: Floats) -> Floats:
        """How the minimum moves under each of several forces, (K + 1, size, count)."""
        size = forces.shape[1]
        target = np.zeros((*self.blocks.shape[:2], forces.shape[2]))
        target[:, :size] = -forces
        columns = target.reshape(-1, forces.shape[2])
        solution, _ = dgbtrs(self.lu, self.band, self.band, columns, self.pivots)
        return solution.reshape(target.shape)[:, :size]

    def _solve(self, target: Floats) -> Floats:
        solution, _ = dgbtrs(self.lu, self.band, self.band, target.ravel(), self.pivots)
        return solution.reshape(target.shape)
