"""The forces with which a measure acts on the state and the input.

Paired with any trajectory, its loads give ``sum(defect[k] @ x[k]) + integral(G u)``, where x[k] is
the state at knot k and G is the gradient that the costate leaves on the input.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from math import factorial, sqrt

import numpy as np

from .._base.arrays import Floats
from .._base.polynomials import bump_densities, legendre, power_to_legendre, readings, shift
from .._base.tolerances import EPS
from .._curve.bins import Bins
from .._native.check import Loads
from .measure import Measure

_EXTRA_DEGREE = 3  # to which the data's forces are resolved, beyond the measure's own degree
_STAIRCASE_ROUNDING = 1e4 * EPS  # Legendre coefficients from power moments lose four digits


@dataclass(frozen=True, eq=False)
class Forces:
    """What a measure does on each cell, found from the problem and the measure alone."""

    measure: Measure

    @cached_property
    def _terms(self) -> int:
        return self.measure.reading.series(float(self.measure.widths.max())).terms

    @property
    def _resolved(self) -> int:
        """The degree to which forces at points are resolved."""
        return self.measure.degree + _EXTRA_DEGREE

    @cached_property
    def _data(self) -> list[tuple[Floats, float, Bins, Floats, Floats]]:
        """For each series at points: a row of size 1, its size, bins, forces and their moments."""
        measure, reading, blocks = self.measure, self.measure.reading, []
        degree = max(self._terms + measure.degree, self._resolved + 1)
        if measure.data and reading.problem.data.is_direct:
            for series, bins, forces in zip(
                reading.problem.data.series,
                measure.cells.bins,
                measure.data_forces,
                strict=False,
            ):
                row = reading.system.output_signals[series.output]
                size = float(np.abs(row).max()) or 1.0
                moments = size * bins.moments(forces, 0 if bins.on_knots else degree)
                blocks.append((row / size, size, bins, forces, moments))
        return blocks

    def adjoint(self, sizes: bool = False) -> tuple[Floats, Floats]:
        """The defects (K + 1, n), and the moments (degree + 1, K, p) of G in each cell.

        This runs the Taylor series of a trajectory backwards. With ``sizes`` nothing cancels, so
        the result is the size of the terms of each.
        """
        measure, size = self.measure, np.abs if sizes else np.asarray
        system, n = measure.reading.system, measure.costates.shape[1]
        top = self._terms + measure.degree
        loads = Loads(size(system.dynamics), measure.widths, top + 1)
        for rows, at, atoms, cells, bumps, at_points in measure.loads:
            if bumps.size:
                loads.add(cells, size(bumps), readings(bumps.shape[1], top, at_points), size(rows))
            if atoms.size:
                loads.add(at, size(atoms)[:, None], _identity(1, 1), size(rows))
        for row, factor, bins, forces, moments in self._data:
            if sizes:  # forces at tied data may cancel each other
                moments = factor * bins.moments(np.abs(forces), moments.shape[1] - 1)
            count = moments.shape[1]
            loads.add(
                bins.cells,
                moments[..., None],
                _identity(count, min(count, top + 1)),
                size(row)[None],
            )
        powers = loads.powers.swapaxes(0, 1)
        if measure.equalities.size:
            tau, rows, _ = measure.reading.equalities
            pinned = measure.knots.searchsorted(tau)
            np.add.at(powers[0, :, :n], pinned, size(measure.equalities[:, None] * rows))
        loads.fold(size(measure.costates))
        defects = powers[0, :, :n].copy()
        defects[1:] += size(-measure.costates)
        return defects, powers[: measure.degree + 1, :-1, n:].copy()

    def gradient(self) -> tuple[Floats, Floats]:
        """The Legendre coefficients (j, K, p) of a smooth part of G, and a bound on the rest.

        The bound (K, p) is on the norm of what the rest has above the measure's degree. This is
        for inputs that are not held, whose loads are all densities.
        """
        measure, resolved = self.measure, self._resolved
        system, widths = measure.reading.system, measure.widths[:, None]
        degree = max([resolved, *(load.bumps.shape[1] - 1 for load in measure.loads)])
        # Densities on (x, u), in powers of 1 - s, since the costate runs backwards.
        densities = Loads(system.dynamics, measure.widths, degree + 1)
        rough = np.zeros((len(widths), system.inputs))
        for rows, _, _, cells, bumps, _ in measure.loads:
            if bumps.size:
                densities.add(cells, bumps, bump_densities(bumps.shape[1])[::-1], rows)
        for row, factor, bins, forces, moments in self._data:
            if bins.on_knots:
                continue
            # Summed by parts, forces at the data are a staircase density on the output's slope.
            slope, own = row[: system.states] @ system.dynamics, widths[bins.cells]
            smooth = moments[:, 1 : resolved + 2] @ _integrated_legendre(resolved)
            densities.add(
                bins.cells, (own * smooth)[..., None], _reflected_legendre(resolved), slope[None]
            )
            energy = bins.staircase_energy(forces, factor)
            rest = np.maximum(energy - np.einsum("kj,kj->k", smooth, smooth), 0.0)
            rest += _STAIRCASE_ROUNDING * energy
            rough[bins.cells] += own * np.sqrt(rest)[:, None] * self._gains(slope, own[:, 0])
        powers = densities.on_inputs(measure.costates, degree + self._terms + 1)
        coefficients = power_to_legendre(len(powers) - 1).T @ powers.reshape(len(powers), -1)
        return coefficients.reshape(powers.shape), rough[:-1]

    def _gains(self, signal: Floats, widths: Floats) -> Floats:
        """How much of a rough unit density on a signal reaches each input, (k, p)."""
        system, widest = self.measure.reading.system, widths.max() or 1.0
        markov, row = [signal[system.states :]], signal[: system.states]
        for _ in range(self._terms):
            markov.append(row @ system.B * widest)
            row = row @ system.A * widest
        powers = np.vander(widths / widest, self._terms + 1, increasing=True)
        return powers * _smoothing(self._resolved, self._terms) @ np.abs(markov)


@cache
def _identity(rows: int, columns: int) -> Floats:
    return np.eye(rows, columns)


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
