"""Terms on a mesh: their tables, and their blocks of the QP's cost."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._base.arrays import Floats, apply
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

    It acts on k stages. The matrix is (k, (degree + 1) r, size), and the target (k, degree + 1, r).
    """

    stages: slice
    weights: Floats
    matrix: Floats
    target: Floats

    def add_to(self, hessian: Floats, gradient: Floats) -> float:
        """Add it to a QP, and return its constant."""
        weighted = self.matrix.swapaxes(1, 2) * (2 * self.weights)[:, None, None]
        hessian[self.stages] += weighted @ self.matrix
        if not self.target.any():
            return 0.0
        target = self.target.reshape(len(weighted), -1)
        gradient[self.stages] -= apply(weighted, target)
        return float(self.weights @ (target**2).sum(axis=1))

    def forces(self, z: Floats, of_step: bool) -> Floats:
        """(K + 1, degree + 1, r)."""
        values = (self.matrix @ z[self.stages, :, None]).reshape(self.target.shape)
        forces = np.zeros((len(z), *values.shape[1:]))
        values = values if of_step else values - self.target
        forces[self.stages] = values * (2 * self.weights)[:, None, None]
        return forces

    def add_force(self, total: Floats, forces: Floats) -> None:
        own = forces[self.stages].reshape(len(self.matrix), 1, -1)
        total[self.stages] += (own @ self.matrix)[:, 0]


class CostTables:
    """``degree`` is that of the inputs that the mesh would have if they were not held."""

    def __init__(self, term: ScaledCost, expansion: Expansion, degree: int) -> None:
        moving = term.moving.degree if term.moving else 0
        table, self.term = expansion.table_of_all(term.signals, moving), term
        kept = 1 if term.at_end else max(degree + _COST_DEGREE, moving) + 1
        to_legendre = power_to_legendre(table.shape[1] - 1)[:, :kept].T
        terms, degrees, count, size = table.shape
        self.table = (to_legendre @ table.reshape(terms, degrees, -1)).reshape(
            terms, -1, count, size
        )

    def block(self, frame: Frame, knots: Floats, widths: Floats, powers: Floats) -> CostBlock:
        term, (_, degrees, count, size) = self.term, self.table.shape
        stages = slice(-1, None) if term.at_end else slice(-1)
        weights = np.ones(1) if term.at_end else widths[stages]
        target = np.zeros((len(weights), degrees, count))
        target[:, 0] = term.target
        if (moving := term.moving) is not None:
            own = term.factor * moving.on_cells(knots, frame.start, frame.length)
            target[:, : moving.degree + 1] += power_to_legendre(moving.degree).T @ own
        matrix = on_cells(powers[stages], self.table).reshape(len(weights), -1, size)
        return CostBlock(stages, weights, matrix, target)
