"""Multipliers as a measure in t, and the forces with which it acts on the state and the input.

Paired with any trajectory, a measure gives ``sum(defect[k] @ x[k]) + integral(G u) - offset``,
where x[k] is the state at knot k and G is the gradient that the costate leaves on the input.
"""

from dataclasses import dataclass, field
from functools import cache, cached_property
from math import factorial, sqrt

import numpy as np

from .._base.arrays import Floats
from .._base.polynomials import (
    bump_densities,
    bump_means,
    legendre,
    power_to_bernstein,
    power_to_legendre,
    shift,
)
from .._base.tolerances import EPS
from .._curve.trajectory import series_terms
from .cells import BinnedChannel, Cells
from .scaled import ScaledLimit

_EXTRA_DEGREE = 3  # to which the data's forces are resolved, beyond the measure's own degree
_STAIRCASE_ROUNDING = 1e4 * EPS  # Legendre coefficients from power moments lose four digits


@dataclass(frozen=True, eq=False)
class Measure:
    """A candidate for the dual problem on K cells, in scaled units.

    Attributes
    ----------
    data : list of ndarray
        The force at each datum, for each of the cells' bins.
    atoms, bumps : list of ndarray
        For each limit, a weight at each knot of its window (none if its signal may jump), and
        weights (cells of the window, r) on the r Bernstein densities of each cell. Norms follow,
        with a vector in place of each weight.
    equalities : ndarray
        A force for each of the statement's equalities.
    costates : ndarray, shape (K, n)
        At the end of each cell.
    degree : int
        Of the part of G that is found exactly; the rest is bounded.
    costs : list of ndarray
        For each cost term, the Legendre coefficients (K + 1, j, r) of its force in each stage.
    """

    cells: Cells
    data: list[Floats]
    atoms: list[Floats]
    bumps: list[Floats]
    equalities: Floats
    costates: Floats
    degree: int
    costs: list[Floats] = field(default_factory=list)

    @cached_property
    def masses(self) -> tuple[list[Floats], list[Floats]]:
        """The atoms and the bumps, with each vector replaced by its length."""
        count = len(self.cells.scaled.limits)
        atoms, bumps = (
            own[:count] + [np.linalg.norm(x, axis=-1) for x in own[count:]]
            for own in (self.atoms, self.bumps)
        )
        return atoms, bumps

    def is_valid(self) -> bool:
        """Whether the weights on the limits are nonnegative, and lie where the limits hold."""
        scaled, knots = self.cells.scaled, self.cells.knots
        for limit, atoms, bumps in zip(scaled.requirements, *self.masses, strict=True):
            first, last = np.searchsorted(knots, limit.window)
            shaped = len(bumps) == last - first and len(atoms) == (len(bumps) + 1) * (
                not limit.may_jump
            )
            if not (shaped and (atoms >= 0).all() and (bumps >= 0).all()):
                return False
        return scaled.suits(knots)

    def limit_offset(self) -> tuple[float, float]:
        """The integral of the levels and the equalities' values, and the size of its terms."""
        scaled, knots = self.cells.scaled, self.cells.knots
        terms = [self.equalities * scaled.equalities.values]
        for limit, atoms, bumps in zip(scaled.limits, self.atoms, self.bumps, strict=False):
            if limit.level.is_constant:
                terms.append(np.array([atoms.sum() + bumps.sum()]) * limit.level.coefficients[0])
                continue
            own = slice(first := np.searchsorted(knots, limit.window[0]), first + len(bumps) + 1)
            level = limit.level.on_cells(knots[own], self.cells.widths[own])
            terms.append(
                (bumps * (level[:-1] @ bump_means(bumps.shape[1], limit.level.degree).T)).ravel()
            )
            if atoms.size:  # a continuous signal answers to the level on both sides of a knot
                terms.append(
                    atoms * np.minimum(level[:, 0], np.append(np.inf, level[:-1].sum(axis=1)))
                )
        for i, norm in enumerate(scaled.norms, len(scaled.limits)):  # by Cauchy and Schwarz
            terms += [own[i].ravel() for own in self.masses]
            terms += [-(own[i] @ norm.centre).ravel() for own in (self.atoms, self.bumps)]
        joined = np.concatenate(terms)
        return float(joined.sum()), float(np.abs(joined).sum())

    def cost_offset(self) -> tuple[float, float]:
        """The conjugates of the cost terms, and the size of their terms."""
        widths, value, size = self.cells.widths, 0.0, 0.0
        for term, forces in zip(self.cells.scaled.costs, self.costs, strict=True):
            own, weights = (forces[-1:, :1], 1.0) if term.at_end else (forces[:-1], widths[:-1])
            squares, linear = (
                ((own**2).sum(axis=(1, 2)) / (4 * weights)).sum(),
                own[:, 0] * term.target,
            )
            value, size = value + squares + linear.sum(), size + squares + np.abs(linear).sum()
        return float(value), float(size)


@dataclass(frozen=True, eq=False)
class Forces:
    """What a measure does on each cell, found from the statement and the measure alone."""

    measure: Measure

    @cached_property
    def _terms(self) -> int:
        cells = self.measure.cells
        return series_terms(cells.scaled.system.A, float(cells.widths.max()))

    @property
    def _resolved(self) -> int:
        """The degree of the densities."""
        widest = max((bumps.shape[1] - 1 for *_, bumps in self._limits), default=0)
        return max(self.measure.degree + _EXTRA_DEGREE, widest)

    @cached_property
    def _data(self) -> list[tuple[BinnedChannel, Floats, Floats]]:
        """Each bin with its forces and their moments."""
        degree = max(self._terms + self.measure.degree, self._resolved + 1)
        return [
            (binned, forces, binned.moments(forces, 0 if binned.on_knots else degree))
            for binned, forces in zip(self.measure.cells.bins, self.measure.data, strict=False)
        ]

    @cached_property
    def _limits(self) -> list[tuple[Floats, int, Floats, Floats]]:
        """Each signal that a density acts on, with its first cell, its atoms and its bumps."""
        measure, loads = self.measure, []
        scaled, knots = measure.cells.scaled, measure.cells.knots
        for x, atoms, bumps in zip(scaled.requirements, measure.atoms, measure.bumps, strict=True):
            first = int(np.searchsorted(knots, x.window[0]))
            if isinstance(x, ScaledLimit):
                loads.append((x.signal, first, atoms, bumps))
            else:
                loads += [(s, first, atoms[:, i], bumps[..., i]) for i, s in enumerate(x.signals)]
        for term, forces in zip(scaled.costs, measure.costs, strict=False):
            count = forces.shape[1]
            to_bumps = legendre(count - 1) @ power_to_bernstein(count - 1).T / count
            for signal, own in zip(term.signals, forces.transpose(2, 0, 1), strict=True):
                at_end = signal, len(knots) - 1, own[-1:, 0], own[:0]
                loads.append(
                    at_end if term.at_end else (signal, 0, own[:0, 0], own[:-1] @ to_bumps)
                )
        return loads

    def adjoint(self, sizes: bool = False) -> tuple[Floats, Floats]:
        """The defects (K + 1, n), and the moments (degree + 1, K, p) of G in each cell.

        This runs the Taylor series of a trajectory backwards. With ``sizes`` nothing cancels, so
        the result is the size of the terms of each.
        """
        measure, size = self.measure, np.abs if sizes else np.asarray
        scaled, knots, n = measure.cells.scaled, measure.cells.knots, measure.costates.shape[1]
        top, dynamics = (
            self._terms + measure.degree,
            size(np.hstack([scaled.system.A, scaled.system.B])),
        )
        loads = np.zeros((top + 1, len(knots), dynamics.shape[1]))
        for signal, first, atoms, bumps in self._limits:
            means = (size(bumps) @ bump_means(bumps.shape[1], top)).T
            loads[:, first : first + len(bumps)] += means[:, :, None] * size(signal)
            loads[0, first : first + len(atoms)] += size(atoms[:, None] * signal)
        for binned, _, moments in self._data:
            moments = size(moments.T[: top + 1])
            loads[: len(moments), binned.cells] += moments[:, :, None] * size(binned.channel.signal)
        if measure.equalities.size:
            tau, rows, *_ = scaled.equalities
            pinned = np.searchsorted(knots, tau)
            np.add.at(loads[0, :, :n], pinned, size(measure.equalities[:, None] * rows))
        loads[:, :-1, :n] += size(measure.costates)
        for power in range(top, 0, -1):
            loads[power - 1] += (
                loads[power, :, :n] @ dynamics * (measure.cells.widths / power)[:, None]
            )
        defects = loads[0, :, :n]
        defects[1:] += size(-measure.costates)
        return defects, loads[: measure.degree + 1, :-1, n:]

    def gradient(self) -> tuple[Floats, Floats]:
        """The Legendre coefficients (j, K, p) of a smooth part of G, and a bound on the rest.

        The bound (K, p) is on the norm of what the rest has above the measure's degree.
        """
        measure, degree = self.measure, self._resolved
        system, widths = measure.cells.scaled.system, measure.cells.widths[:, None]
        n, count = system.states, len(measure.costates)
        # Densities on (x, u), in powers of 1 - s, since the costate runs backwards.
        densities = np.zeros((degree + 1, count + 1, n + system.inputs))
        rough = np.zeros((count + 1, system.inputs))
        for signal, first, _, bumps in self._limits:
            density = (bumps[:, ::-1] @ bump_densities(bumps.shape[1])).T
            densities[: len(density), first : first + len(bumps)] += density[:, :, None] * signal
        for binned, forces, moments in self._data:
            if binned.on_knots:
                continue
            # Summed by parts, forces at the data are a staircase density on the output's slope.
            slope = binned.channel.signal[:n] @ np.hstack([system.A, system.B])
            smooth, own = (
                moments[:, 1 : degree + 2] @ _integrated_legendre(degree),
                widths[binned.cells],
            )
            densities[:, binned.cells] += (own * smooth @ _reflected_legendre(degree)).T[
                :, :, None
            ] * slope
            energy = binned.staircase_energy(forces)
            rest = np.maximum(energy - (smooth**2).sum(axis=1), 0.0) + _STAIRCASE_ROUNDING * energy
            rough[binned.cells] += own * np.sqrt(rest)[:, None] * self._gains(slope, own[:, 0])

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
        system, widest = self.measure.cells.scaled.system, widths.max() or 1.0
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
