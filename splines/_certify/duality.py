"""A lower bound on the optimum over all square-integrable inputs.

Multipliers of the relaxed rows form a nonnegative measure in time, so the least value of the
Lagrangian is a lower bound. That least value is found exactly over the mesh's polynomial inputs.
Richer inputs can lower it by at most |g|^2 / (4 penalty), where g is the part of the Lagrangian's
gradient in u that those polynomials cannot express; g is bounded cell by cell.
"""

from functools import cache
from math import factorial, sqrt
from typing import NamedTuple

import numpy as np

from sip._base.linalg import EPS

from .._base.arrays import Floats
from .._base.polynomials import bump_densities, legendre, power_to_legendre, shift
from .._engine.discretization import Discretization
from .._engine.finite import FiniteProblem
from .._engine.observations import BinnedChannel
from .._stage.backends import StageSolution
from .._stage.stage_qp import RowBlock


class DualBound(NamedTuple):
    value: float
    minimiser: Floats  # of the Lagrangian, (K + 1, size)
    unresolved: Floats  # what richer inputs could gain in each cell, (K,)


def dual_bound(finite: FiniteProblem, relaxed: list[RowBlock], below: StageSolution) -> DualBound:
    """Bound the optimum from below, given any nonnegative multipliers of the relaxed rows."""
    mesh, penalty, multipliers = finite.cells, finite.penalty, below.multipliers
    force = np.zeros_like(below.z)
    for block, weights in zip(relaxed, multipliers, strict=True):
        force[block.stages] += np.einsum("kr,krj->kj", weights, block.matrix)
    z, costates = finite.equalities.minimise(below.z, force)
    value, pulls = mesh.cost(z, penalty)
    for block, weights in zip(relaxed, multipliers, strict=True):
        value -= float(np.vdot(weights, block.slack(z)))

    loads = _Loads(mesh)
    for tables, block, weights in zip(mesh.tables.limits, relaxed, multipliers, strict=True):
        # Multipliers at knots act through the costates; only the bumps lie inside cells.
        inside = weights if tables.limit.may_jump else weights[:-1, 1:]
        cells = slice(block.stages.start, block.stages.start + len(inside))
        loads.add(cells, inside[:, ::-1] @ bump_densities(tables.bumps), tables.limit.signal)
    for binned, pull in zip(mesh.bins, pulls, strict=True):
        if not binned.on_knots:
            loads.add_data(binned, pull)
    unresolved = (loads.gradient_norms(costates) ** 2 / penalty).sum(axis=1) / (
        4 * mesh.widths[:-1]
    )
    return DualBound(value - float(unresolved.sum()), z, unresolved)


class _Loads:
    """Densities that act on (x, u) inside the cells, in powers of 1 - s, as the costate runs."""

    def __init__(self, mesh: Discretization) -> None:
        self.mesh, self.system = mesh, mesh.problem.system
        self.degree = mesh.expansion.input_degree + 3
        cells, width = len(mesh.knots), self.system.states + self.system.inputs
        self.densities = np.zeros((self.degree + 1, cells, width))
        self.rough = np.zeros((cells, self.system.inputs))

    def add(self, cells: slice | np.ndarray, density: Floats, signal: Floats) -> None:
        self.densities[: density.shape[1], cells] += density.T[:, :, None] * signal

    def add_data(self, binned: BinnedChannel, pull: Floats) -> None:
        """Summed by parts, forces at the data are a staircase density on the output's slope.

        Its smooth part joins the other densities. The rest is bounded by its norm.
        """
        n, expansion = self.system.states, self.mesh.expansion
        slope = binned.channel.signal[:n] @ np.hstack([self.system.A, self.system.B])
        widths = self.mesh.widths[binned.cells, None]
        smooth = binned.moments(pull, self.degree + 1)[:, 1:] @ _integrated_legendre(self.degree)
        self.add(binned.cells, 2 * widths * smooth @ _reflected_legendre(self.degree), slope)
        energy = binned.staircase_energy(pull)
        rest = np.maximum(energy - (smooth**2).sum(axis=1), 0.0) + 1e4 * EPS * energy
        markov = np.abs(expansion.responses(slope[None])[1][0])
        gains = self.mesh.powers[binned.cells] * _smoothing(self.degree, expansion.terms) @ markov
        self.rough[binned.cells] += 2 * widths * np.sqrt(rest)[:, None] * gains

    def gradient_norms(self, costates: Floats) -> Floats:
        """A bound on the norm of the gradient's unresolved part, per cell and input, (K, p)."""
        n, expansion = self.system.states, self.mesh.expansion
        widths, densities = self.mesh.widths[:-1, None], self.densities[:, :-1]
        degree = self.degree + expansion.terms
        series = np.empty((degree + 1, *costates.shape))
        series[0] = costates
        for power in range(degree):
            rate = widths * (series[power] @ self.system.A)
            if power <= self.degree:
                rate += densities[power, :, :n]
            series[power + 1] = rate / (power + 1)
        gradient = widths * (series @ self.system.B)
        gradient[: self.degree + 1] += densities[:, :, n:]
        beyond = power_to_legendre(degree)[:, expansion.input_degree + 1 :]
        components = beyond.T @ gradient.reshape(degree + 1, -1)
        return np.sqrt((components**2).sum(axis=0)).reshape(len(widths), -1) + self.rough[:-1]


@cache
def _integrated_legendre(degree: int) -> Floats:
    """Column j: the integral from 0 of Legendre polynomial j, in powers 1 to degree + 1."""
    return (legendre(degree) / np.arange(1, degree + 2)).T


@cache
def _reflected_legendre(degree: int) -> Floats:
    """Row j: Legendre polynomial j in powers of 1 - s."""
    ones = np.ones(degree + 1)
    return shift(legendre(degree), ones, -ones)


@cache
def _smoothing(degree: int, terms: int) -> Floats:
    """Entry e bounds what the e-fold integral of a unit function has above ``degree``.

    It follows from the Legendre equation: the j-th coefficient of f is at most
    ``2^-e sqrt((j - e)! / (j + e)!)`` times the norm of the e-th derivative. Each fold beyond
    ``degree + 1`` adds the norm of an integral operator.
    """
    top = degree + 1
    return np.array(
        [
            sqrt(factorial(top - e) / factorial(top + e)) / 2**e / factorial(folds - e)
            for folds in range(terms + 1)
            for e in [min(folds, top)]
        ]
    )
