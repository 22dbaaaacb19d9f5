"""Norms and cost terms on a mesh: their tables, and their blocks on each cell."""

from typing import NamedTuple

import numpy as np

from .._base.arrays import Floats
from .._base.polynomials import bump_means, power_to_bernstein, power_to_legendre
from .._base.tolerances import FEASIBILITY
from .._certify.scaled import ScaledCost, ScaledNorm
from .._stage.balls import Balls
from .expansion import Expansion, on_cells
from .problem import Pins

_COST_DEGREE = 3  # beyond the input's: what a cost has above that is far below any gap


def _table(expansion: Expansion, signals: Floats, least_degree: int) -> Floats:
    """(terms + 1, degree + 1, r, size), cut to the degree that the signals need."""
    tables = expansion.tables(signals).transpose(1, 2, 0, 3)
    degree = max(np.flatnonzero(tables.any(axis=(0, 2, 3))).max(initial=0), least_degree)
    return tables[:, : degree + 1]


class NormTables:
    """As for a limit: Bernstein coefficients imply the norm's, and bump means follow from it."""

    def __init__(self, norm: ScaledNorm, pins: Pins, expansion: Expansion, bumps: int) -> None:
        table = _table(expansion, norm.signals, int(not norm.may_jump))
        degree = table.shape[1] - 1
        bernstein, means = power_to_bernstein(degree), bump_means(bumps, degree)
        if not norm.may_jump:
            bernstein, means = bernstein[:-1], np.vstack([bernstein[:1], means])
        self.norm, self.settled = norm, np.empty(0)
        self.tables = [np.einsum("pi,eirj->eprj", maps, table) for maps in (bernstein, means)]
        if not norm.may_jump:  # a vector that pins fix would leave the QP no interior
            fixed, values = zip(*map(pins.settle, norm.signals), strict=True)
            lengths = np.linalg.norm(np.transpose(values) + norm.centre, axis=1)
            inside = (norm.window[0] <= pins.tau) & (pins.tau <= norm.window[1])
            self.settled = pins.tau[
                np.all(fixed, axis=0) & inside & (lengths < 1 + FEASIBILITY / 2)
            ]

    def rows(self, knots: Floats, widths: Floats, powers: Floats) -> tuple[Balls, Balls]:
        norm, blocks = self.norm, []
        first, last = np.searchsorted(knots, norm.window)
        stages = slice(first, last + (not norm.may_jump))
        for table, strict in zip(self.tables, (True, False), strict=True):
            matrix = on_cells(powers[stages], table)
            centre = np.broadcast_to(norm.centre, matrix.shape[:3]).copy()
            for part in (matrix, centre) if not norm.may_jump else ():
                part[-1, 1:] = part[np.searchsorted(knots, self.settled) - first, 0] = 0.0
            blocks.append(Balls(stages, matrix, np.ones(matrix.shape[:2]), centre, strict))
        return blocks[0], blocks[1]


class CostBlock(NamedTuple):
    """The cost ``sum(weights * |matrix @ z - target|^2)`` of Legendre coefficients.

    The matrix is (K + 1, degree + 1, r, size), and the target (degree + 1, r).
    """

    weights: Floats
    matrix: Floats
    target: Floats

    def add_to(self, hessian: Floats, gradient: Floats) -> float:
        """Add it to a QP, and return its constant."""
        rows = self.matrix.reshape(len(hessian), -1, hessian.shape[1])
        hessian += 2 * self.weights[:, None, None] * rows.swapaxes(1, 2) @ rows
        gradient -= 2 * self.weights[:, None] * (self.target.ravel() @ rows)
        return float(self.weights.sum() * (self.target**2).sum())

    def forces(self, z: Floats, of_step: bool) -> Floats:
        values = np.einsum("kirj,kj->kir", self.matrix, z)
        return 2 * self.weights[:, None, None] * (values if of_step else values - self.target)

    def slope(self, forces: Floats) -> Floats:
        return np.einsum("kir,kirj->kj", forces, self.matrix)


class CostTables:
    def __init__(self, term: ScaledCost, expansion: Expansion) -> None:
        table, self.term = _table(expansion, term.signals, 0), term
        kept = 1 if term.at_end else expansion.input_degree + _COST_DEGREE + 1
        self.table = np.einsum(
            "ip,eirj->eprj", power_to_legendre(table.shape[1] - 1)[:, :kept], table
        )

    def block(self, widths: Floats, powers: Floats) -> CostBlock:
        target = np.zeros(self.table.shape[1:3])
        target[0] = self.term.target
        weights = 1.0 * (widths == 0) if self.term.at_end else widths
        return CostBlock(weights, on_cells(powers, self.table), target)
