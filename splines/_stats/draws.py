"""Random errors of a fit, drawn from its model."""

import numpy as np

from .._base.arrays import Floats
from .._base.tolerances import TINY
from .._curve.trajectory import locate
from .._engine.discretization import Discretization
from .._engine.expansion import on_cells
from .._stage.equalities import EqualitySolver
from .linear import LinearModel

_PINNED = 1e-9  # of the largest error: a smaller one is the rounding at an equality


def random_forces(
    cells: Discretization, roots: Floats, draws: int, random: np.random.Generator
) -> Floats:
    """Forces (K + 1, size, draws) whose covariance is ``roots @ roots.T`` and the border's."""
    forces = roots @ random.standard_normal((*roots.shape[:2], draws))
    if cells.border:
        shocks = random.standard_normal((cells.border.roots.shape[0], draws))
        forces += (cells.border.roots.T @ shocks).reshape(forces.shape)
    return forces


def square_roots(blocks: Floats) -> Floats:
    """Factors R R' of positive semidefinite blocks whose diagonals differ widely in size."""
    sizes = np.sqrt(np.abs(np.einsum("kii->ki", blocks)))
    safe = np.where(sizes > 0, sizes, 1.0)
    values, vectors = np.linalg.eigh(blocks / safe[:, :, None] / safe[:, None, :])
    # The symmetric root is unique, so a seed means the same draw on every machine.
    root = vectors * np.sqrt(np.maximum(values, 0.0))[:, None, :] @ vectors.swapaxes(1, 2)
    return sizes[:, :, None] * root


class Errors:
    """The errors of the fit at one lambda, were the truth drawn at another, for unit noise.

    They are of the sum over orders of ``gains`` (order + 1, k, q) times that derivative by the
    user's time at ``tau`` (k,), and of ``ties`` (2, q) times the values at the first two of those.
    """

    def __init__(
        self, model: LinearModel, used: float, true: float, tau: Floats, gains: Floats, ties: Floats
    ) -> None:
        self.cells = cells = model.cells
        self.solver = EqualitySolver(cells.qp(model.penalty(used)))
        self.roots = square_roots(cells.qp(model.penalty(2 * used - true)).hessian)
        self.cell, position = locate(cells.knots, tau)
        system, length = model.scaled.system, model.scaled.frame.length

        def rows(signal: Floats, order: int) -> Floats:
            table = cells.expansion.table(system.derivative(signal, order, "nu") / length**order)
            powers = np.vander(position, table.shape[1], increasing=True)
            return np.asarray(
                np.einsum("kd,kds->ks", powers, on_cells(cells.powers, table)[self.cell])
            )

        orders = [
            np.stack([rows(signal, order) for signal in system.output_signals], axis=1)
            for order in range(len(gains))
        ]
        self.rows = np.einsum("okq,okqs->kqs", gains, orders)
        self.ends = ties[:, :, None] * orders[0][:2]

    def draw(self, draws: int, seed: np.random.SeedSequence) -> Floats:
        """Errors (k, q, draws). A cost's Hessian is twice the precision of its noise."""
        forces = random_forces(self.cells, self.roots, draws, np.random.default_rng(seed))
        moves = self.solver.responses(np.sqrt(2) * forces)
        return np.asarray(
            self.rows @ moves[self.cell] + (self.ends @ moves[self.cell[:2]]).sum(axis=0)
        )

    def squares(self, draws: int, seed: np.random.SeedSequence) -> Floats:
        return (self.draw(draws, seed) ** 2).sum(axis=2)

    def peaks(self, draws: int, seed: np.random.SeedSequence, sizes: Floats) -> Floats:
        """Each draw's largest error, in units of the size of errors there."""
        sizes = np.maximum(sizes, _PINNED * sizes.max(axis=0) + TINY)
        return (np.abs(self.draw(draws, seed)) / sizes[:, :, None]).max(axis=(0, 1))
