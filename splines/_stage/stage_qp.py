"""QPs with one small block of unknowns per cell, chained by the dynamics."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._base.arrays import Floats, Ints, apply


class Duals(NamedTuple):
    """Of the pins (K + 1, e), of the dynamics at each cell's end (K, n), and of the border."""

    pins: Floats
    costates: Floats
    border: Floats


class Border(NamedTuple):
    """Sparse rows on ``z.ravel()``: a cost ``|roots @ z|^2 / 2``, and ``rows @ z == values``."""

    roots: Any
    rows: Any
    values: Floats


@dataclass(frozen=True, eq=False)
class RowBlock:
    """``matrix[i] @ z[stages][i] <= limit[i]``, with matrix (k, r, size) and limit (k, r)."""

    stages: slice | Ints
    matrix: Any
    limit: Floats

    def values(self, z: Floats) -> Floats:
        return apply(self.matrix, z[self.stages])

    def slack(self, z: Floats) -> Floats:
        return self.limit - self.values(z)

    def no_weights(self) -> Floats:
        return np.zeros(self.limit.shape)

    def masses(self, weights: Floats) -> Floats:
        """The size of each multiplier, shaped like ``limit``."""
        return weights

    def add_by_stage(self, total: Floats, values: Floats) -> None:
        """Add something for each of the k rows of rows to its stage's total."""
        if isinstance(self.stages, slice):
            total[self.stages] += values
        else:
            np.add.at(total, self.stages, values)

    def add_force(self, total: Floats, weights: Floats) -> None:
        self.add_by_stage(total, np.einsum("kr,krj->kj", weights, self.matrix))

    def curving(self, qp: "StageQP", weights: Floats) -> "StageQP":
        """The QP with half the weighted squares of these rows added to its cost."""
        hessian = qp.hessian.copy()
        self.add_by_stage(hessian, self.matrix.swapaxes(1, 2) * weights[:, None] @ self.matrix)
        return replace(qp, hessian=hessian)


class BorderRows(RowBlock):
    """``matrix @ z.ravel() <= limit[:, 0]`` for sparse rows, each of which ends at its stage."""

    def values(self, z: Floats) -> Floats:
        return np.asarray(self.matrix @ z.ravel())[:, None]

    def add_force(self, total: Floats, weights: Floats) -> None:
        total += (weights[:, 0] @ self.matrix).reshape(total.shape)

    def curving(self, qp: "StageQP", weights: Floats) -> "StageQP":
        border = qp.border or Border(self.matrix[:0], self.matrix[:0], np.empty(0))
        roots = sp.diags_array(np.sqrt(weights[:, 0])) @ self.matrix
        return replace(qp, border=border._replace(roots=sp.vstack([border.roots, roots], "csr")))


def by_block(flat: Floats, blocks: list[RowBlock]) -> list[Floats]:
    """Cut one value per row into arrays shaped like each block's limit."""
    parts, start = [], 0
    for block in blocks:
        parts.append(flat[start : start + block.limit.size].reshape(block.limit.shape))
        start += block.limit.size
    return parts


def force_of(blocks: list[RowBlock], weights: list[Floats], shape: tuple[int, ...]) -> Floats:
    """The weighted sum of the rows, shaped like the unknowns."""
    force = np.zeros(shape)
    for block, own in zip(blocks, weights, strict=True):
        block.add_force(force, own)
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
    border : Border or None
        What joins distant stages.
    """

    hessian: Floats
    gradient: Floats
    constant: float
    step: Floats
    pins: Floats
    pin_values: Floats
    loose: Floats
    pins_may_repeat: bool
    border: Border | None = None

    @property
    def controls(self) -> int:
        return self.step.shape[2] - self.step.shape[1]

    def slope(self, z: Floats) -> Floats:
        slope = apply(self.hessian, z) + self.gradient
        if self.border:
            slope += ((self.border.roots @ z.ravel()) @ self.border.roots).reshape(z.shape)
        return slope

    def defects(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        """What z lacks to obey the dynamics (K, n), the pins (K + 1, e) and the border."""
        states, border = z[:, self.controls :], self.border
        return (
            states[1:] - apply(self.step, z[:-1]),
            self.pin_values - apply(self.pins, states),
            border.values - border.rows @ z.ravel() if border else np.empty(0),
        )

    def rise(self, start: Floats, end: Floats) -> float:
        """The change of the cost, free of the rounding in ``constant``."""
        return float(np.vdot(self.slope((start + end) / 2), end - start))

    def cost(self, z: Floats, slope: Floats | None = None) -> float:
        """The cost, good only to rounding in ``constant``. The ``slope`` at z saves time."""
        slope = self.slope(z) if slope is None else slope
        return float(np.vdot(slope + self.gradient, z)) / 2 + self.constant
