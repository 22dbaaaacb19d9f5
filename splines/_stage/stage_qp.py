"""QPs with one small block of unknowns per cell, chained by the dynamics."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._base.arrays import Floats, Ints, apply
from .._native.chain import Chain
from .._native.rows import Block
from .._native.tables import CellTable


class Aim(NamedTuple):
    """How well, and by when, a stage QP is to be solved."""

    tol: float  # the relative gap
    cost: float  # a guess at the optimum
    harmless: float = 0.0  # an error in the sum of the multipliers
    deadline: float = np.inf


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
    """``matrix[i] @ z[stages][i] <= limit[i]``, with matrix (k, r, size) and limit (k, r).

    With ``caps`` (k,) the rows are soft: each may be broken, at a cost of its cap times the excess.
    """

    stages: slice | Ints
    matrix: Any
    limit: Floats
    caps: Floats | None = field(default=None, kw_only=True)

    is_far: ClassVar[bool] = False  # whether a row reads several stages

    @property
    def dense(self) -> Floats:
        """The matrix as an array."""
        return np.asarray(self.matrix)

    @property
    def stage_list(self) -> Ints:
        own = self.stages
        return np.arange(own.start, own.stop) if isinstance(own, slice) else own

    def native(self, shape: tuple[int, int]) -> Block:
        """The same for the compiled solver, for unknowns of that shape."""
        matrix, limit = np.ascontiguousarray(self.matrix), np.ascontiguousarray(self.limit)
        stages = np.ascontiguousarray(self.stage_list)
        return Block.dense(stages, matrix, limit, shape).capped(self.caps)

    def values(self, z: Floats) -> Floats:
        return apply(self.matrix, z[self.stages])

    def slack(self, z: Floats) -> Floats:
        return self.limit - self.values(z)

    def excess_costs(self, z: Floats) -> Floats:
        """What z pays (k,) for breaking soft rows."""
        assert self.caps is not None
        return np.asarray(self.caps * np.maximum(-self.slack(z), 0.0).sum(axis=1))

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
        self.add_by_stage(hessian, (rows := self.dense).swapaxes(1, 2) * weights[:, None] @ rows)
        return replace(qp, hessian=hessian)


class Tabled(NamedTuple):
    """Rows that are the ``maps`` (r, powers) of a polynomial in each cell, or zero if not ``used``.

    They take no memory for each cell, and few of them are ever formed.
    """

    table: CellTable
    maps: Floats
    used: np.ndarray
    formed: Callable[[], Floats]


class TabledRows(RowBlock):
    """A block whose matrix is `Tabled`."""

    @property
    def dense(self) -> Floats:
        return np.asarray(self.matrix.formed() * self.matrix.used[:, :, None])

    def native(self, shape: tuple[int, int]) -> Block:
        return self._native

    @cached_property
    def _native(self) -> Block:
        table, maps, used, _ = self.matrix
        return Block.tabled(table, maps, np.ascontiguousarray(self.limit), used).capped(self.caps)

    def values(self, z: Floats) -> Floats:
        table, maps, used, _ = self.matrix
        return np.asarray(table.polynomials(z) @ maps.T * used)

    def add_force(self, total: Floats, weights: Floats) -> None:
        table, maps, used, _ = self.matrix
        table.add_force(total, weights * used @ maps)


class BorderRows(RowBlock):
    """``matrix @ z.ravel() <= limit[:, 0]`` for sparse rows, each of which ends at its stage."""

    is_far = True

    def values(self, z: Floats) -> Floats:
        return np.asarray(self.matrix @ z.ravel())[:, None]

    def add_force(self, total: Floats, weights: Floats) -> None:
        total += (weights[:, 0] @ self.matrix).reshape(total.shape)

    def curving(self, qp: "StageQP", weights: Floats) -> "StageQP":
        border = qp.border or Border(self.matrix[:0], self.matrix[:0], np.empty(0))
        roots = sp.diags_array(np.sqrt(weights[:, 0])) @ self.matrix
        return replace(qp, border=border._replace(roots=sp.vstack([border.roots, roots], "csr")))


def hard(blocks: list[RowBlock]) -> list[RowBlock]:
    """Those that must be kept."""
    return [block for block in blocks if block.caps is None]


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

    @cached_property
    def chain(self) -> Chain:
        """All but its border and its constant, for the compiled routines."""
        arrays = self.hessian, self.gradient, self.step, self.pins, self.pin_values
        return Chain(*map(np.ascontiguousarray, arrays))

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
        rise = self.chain.rise(np.ascontiguousarray(start), np.ascontiguousarray(end))
        if self.border:
            roots = self.border.roots
            rise += (roots @ (end - start).ravel()) @ (roots @ (end + start).ravel()) / 2
        return float(rise)

    def cost(self, z: Floats) -> float:
        """The cost, good only to rounding in ``constant``."""
        if self.border:
            return self.rise(np.zeros(z.shape), z) + self.constant
        return self.chain.rise(None, np.ascontiguousarray(z)) + self.constant
