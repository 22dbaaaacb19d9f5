"""The forces with which a measure acts on the state and the input.

Paired with any trajectory, its loads give ``sum(defect[k] @ x[k]) + integral(G u)``, where x[k] is
the state at knot k and G is the gradient that the costate leaves on the input.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from math import factorial, sqrt

import numpy as np

from .._base.arrays import Floats
from .._base.bins import Bins
from .._base.polynomials import bump_densities, bump_means, legendre, power_to_legendre, shift
from .._base.tolerances import EPS
from .._curve.trajectory import series_terms
from .measure import Measure

_EXTRA_DEGREE = 3  # to which the data's forces are resolved, beyond the measure's own degree
_STAIRCASE_ROUNDING = 1e4 * EPS  # Legendre coefficients from power moments lose four digits


@dataclass(frozen=True, eq=False)
class Forces:
    """What a measure does on each cell, found from the problem and the measure alone."""

    measure: Measure

    @cached_property
    def _terms(self) -> int:
        return series_terms(self.measure.reading.system.A, float(self.measure.widths.max()))

    @property
    def _resolved(self) -> int:
        """The degree to which forces at points are resolved."""
        return self.measure.degree + _EXTRA_DEGREE

    @cached_property
    def _data(self) -> list[tuple[Floats, Bins, Floats, Floats]]:
        """For each block of data at points: a row of size 1, its bins, forces and their moments."""
        measure, reading, blocks = self.measure, self.measure.reading, []
        degree = max(self._terms + measure.degree, self._resolved + 1)
        for index, forces in enumerate(
            measure.data_forces if reading.problem.data.is_direct else ()
        ):
            row = reading.system.output_signals[reading.problem.data.series[index].output]
            size = np.abs(row).max() or 1.0
            for own, bins in reading.bins(measure.knots)[index]:
                part = size * forces[own]
                moments = bins.moments(part, 0 if bins.on_knots else degree)
                blocks.append((row / size, bins, part, moments))
        return blocks

    def adjoint(self, sizes: bool = False) -> tuple[Floats, Floats]:
        """The defects (K + 1, n), and the moments (degree + 1, K, p) of G in each cell.

        This runs the Taylor series of a trajectory backwards. With ``sizes`` nothing cancels, so
        the result is the size of the terms of each.
        """
        measure, size = self.measure, np.abs if sizes else np.asarray
        system, knots, n = measure.reading.system, measure.knots, measure.costates.shape[1]
        top, dynamics = self._terms + measure.degree, size(np.hstack([system.A, system.B]))
        loads = np.zeros((top + 1, len(knots), dynamics.shape[1]))
        for row, at, atoms, cells, bumps in measure.loads:
            means = (size(bumps) @ bump_means(bumps.shape[1], top)).T
            loads[:, cells] += means[:, :, None] * size(row)
            loads[0, at] += size(atoms[:, None] * row)
        for row, bins, forces, moments in self._data:
            if sizes:  # forces at tied data may cancel each other
                moments = bins.moments(np.abs(forces), moments.shape[1] - 1)
            moments = moments.T[: top + 1]
            loads[: len(moments), bins.cells] += moments[:, :, None] * size(row)
        if measure.equalities.size:
            tau, rows, _ = measure.reading.equalities
            pinned = np.searchsorted(knots, tau)
            np.add.at(loads[0, :, :n], pinned, size(measure.equalities[:, None] * rows))
        loads[:, :-1, :n] += size(measure.costates)
        for power in range(top, 0, -1):
            loads[power - 1] += loads[power, :, :n] @ dynamics * (measure.widths / power)[:, None]
        defects = loads[0, :, :n]
        defects[1:] += size(-measure.costates)
        return defects, loads[: measure.degree + 1, :-1, n:]

    def gradient(self) -> tuple[Floats, Floats]:
        """The Legendre coefficients (j, K, p) of a smooth part of G, and a bound on the rest.

        The bound (K, p) is on the norm of what the rest has above the measure's degree.
        """
        measure, resolved = self.measure, self._resolved
        system, widths = measure.reading.system, measure.widths[:, None]
        n, count = system.states, len(measure.costates)
        degree = max([resolved, *(load.bumps.shape[1] - 1 for load in measure.loads)])
        # Densities on (x, u), in powers of 1 - s, since the costate runs backwards.
        densities = np.zeros((degree + 1, count + 1, n + system.inputs))
        rough = np.zeros((count + 1, system.inputs))
        for row, _, _, cells, bumps in measure.loads:
            density = (bumps[:, ::-1] @ bump_densities(bumps.shape[1])).T
            densities[: len(density), cells] += density[:, :, None] * row
        for row, bins, forces, moments in self._data:
            if bins.on_knots:
                continue
            # Summed by parts, forces at the data are a staircase density on the output's slope.
            slope, own = row[:n] @ np.hstack([system.A, system.B]), widths[bins.cells]
            smooth = moments[:, 1 : resolved + 2] @ _integrated_legendre(resolved)
            density = (own * smooth @ _reflected_legendre(resolved)).T
            densities[: resolved + 1, bins.cells] += density[:, :, None] * slope
            energy = bins.staircase_energy(forces)
            rest = np.maximum(energy - (smooth**2).sum(axis=1), 0.0) + _STAIRCASE_ROUNDING * energy
            rough[bins.cells] += own * np.sqrt(rest)[:, None] * self._gains(slope, own[:, 0])

        series = np.empty((degree + self._terms + 1, count, n))
        series[0] = measure.costates
        for power in range(len(series) - 1):
            rate = widths[:-1] * (series[power] @ system.A)
            if power <= degree:
                rate += densities[power, :-1, :n]
            series[power + 1] = rate / (power + 1)
        powers = widths[:-1] * (series @ system.B)
        powers[: degree + 1] += densities[:, :-1, n:]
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
