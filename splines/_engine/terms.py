"""Terms on a mesh: their tables, and their blocks of the QP's cost."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._base.arrays import Floats
from .._base.polynomials import power_to_legendre
from .._curve.bins import Bins
from .._curve.frame import Frame
from .._native.tables import CellTable
from .accumulators import Readout
from .channel import Channel
from .expansion import Expansion, on_cells
from .scaled import ScaledCost

_COST_DEGREE = 3  # beyond the input's: what a cost has above that is far below any gap


class PointData(NamedTuple):
    """Data at points. ``output`` gives the curve's polynomial in each cell that has any."""

    channel: Channel
    bins: Bins
    output: CellTable

    @property
    def _degree(self) -> int:
        """The highest power that the data see."""
        return 0 if self.bins.on_knots else self.output.powers - 1

    def values(self, z: Floats) -> Floats:
        return self.bins.values(self.output.polynomials(z))

    def add_force(self, total: Floats, forces: Floats) -> None:
        self.output.add_force(total, self.bins.moments(forces, self._degree))

    def add_curvature(self, hessian: Floats, curvatures: Floats) -> Any:
        """Add what lies within stages, and return the rows of a root of the rest, if any."""
        self.output.add_curvature(hessian, self.bins.moments(curvatures, 2 * self._degree))


class FunctionalData(NamedTuple):
    """Data that observe functionals, with the same methods."""

    channel: Channel
    readout: Readout

    def values(self, z: Floats) -> Floats:
        return np.asarray(self.readout.matrix @ z.ravel())

    def add_force(self, total: Floats, forces: Floats) -> None:
        total += (forces @ self.readout.matrix).reshape(total.shape)

    def add_curvature(self, hessian: Floats, curvatures: Floats) -> Any:
        stages, rows = self.readout.stages, self.readout.rows
        if rows is not None:
            np.add.at(hessian, stages, curvatures[:, None, None] * rows[:, :, None] * rows[:, None])
            return None
        roots = sp.csr_array(sp.diags_array(np.sqrt(curvatures)) @ self.readout.border)
        used = np.unique(roots.indices)
        if len(used) < roots.shape[0] and len(used) ** 2 < 2 * roots.nnz:  # fewer rows say the same
            triangle = sp.coo_array(np.linalg.qr(roots[:, used].toarray(), mode="r"))
            places = triangle.coords[0], used[triangle.coords[1]]
            return sp.csr_array((triangle.data, places), shape=(len(used), roots.shape[1]))
        return roots


class CostBlock(NamedTuple):
    """The cost ``sum(weights * |matrix @ z - target|^2)`` of Legendre coefficients.

    The matrix is (K + 1, degree + 1, r, size), and the target (K + 1, degree + 1, r).
    """

    weights: Floats
    matrix: Floats
    target: Floats

    def add_to(self, hessian: Floats, gradient: Floats) -> float:
        """Add it to a QP, and return its constant."""
        rows = self.matrix.reshape(len(hessian), -1, hessian.shape[1])
        hessian += 2 * self.weights[:, None, None] * rows.swapaxes(1, 2) @ rows
        target = self.target.reshape(len(rows), 1, -1)
        gradient -= 2 * self.weights[:, None] * (target @ rows)[:, 0]
        return float(self.weights @ (target[:, 0] ** 2).sum(axis=1))

    def forces(self, z: Floats, of_step: bool) -> Floats:
        values = np.einsum("kirj,kj->kir", self.matrix, z)
        return 2 * self.weights[:, None, None] * (values if of_step else values - self.target)

    def add_force(self, total: Floats, forces: Floats) -> None:
        total += np.einsum("kir,kirj->kj", forces, self.matrix)


class CostTables:
    """``degree`` is that of the inputs that the mesh would have if they were not held."""

    def __init__(self, term: ScaledCost, expansion: Expansion, degree: int) -> None:
        moving = term.moving.degree if term.moving else 0
        table, self.term = expansion.table_of_all(term.signals, moving), term
        kept = 1 if term.at_end else max(degree + _COST_DEGREE, moving) + 1
        self.table = np.einsum(
            "ip,eirj->eprj", power_to_legendre(table.shape[1] - 1)[:, :kept], table
        )

    def block(self, frame: Frame, knots: Floats, widths: Floats, powers: Floats) -> CostBlock:
        term, target = self.term, np.zeros((len(knots), *self.table.shape[1:3]))
        target[:, 0] = term.target
        if (moving := term.moving) is not None:
            own = term.factor * moving.on_cells(knots, frame.start, frame.length)
            target[:-1, : moving.degree + 1] += power_to_legendre(moving.degree).T @ own
        weights = 1.0 * (widths == 0) if term.at_end else widths
        return CostBlock(weights, on_cells(powers, self.table), target)
