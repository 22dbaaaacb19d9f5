"""A limit on a representer spline, as a family of the core that brings its own proofs."""

from itertools import pairwise

import numpy as np
from scipy.linalg import orth

from sip import AffineFamily
from sip.toolkit import from_power, split

from .._base.arrays import Floats
from .._base.polynomials import differentiate, horner, shift
from .._base.tolerances import BACKEND_ROUNDING, EPS, FEASIBILITY, NOISE, TINY
from .._base.words import refusal
from .._curve.trajectory import locate
from .._model.requirements import Limit
from .basis import RepresenterBasis


class PiecewiseFamily(AffineFamily):
    """``a(t) @ theta <= b(t)``, where a and b are continuous piecewise polynomials.

    ``rows`` (K, d + 1, N) and ``levels`` (K, d + 1) hold powers of the position in each cell.
    """

    def __init__(self, knots: Floats, rows: Floats, levels: Floats, name: str) -> None:
        self._knots, self._rows, self._levels, self.breaks = knots, rows, levels, knots[1:-1]
        constant = not levels[:, 1:].any() and not np.ptp(levels[:, 0])
        level = float(levels[0, 0]) if constant else self._levels_at
        super().__init__(self._rows_at, level, (knots[0], knots[-1]), name=name)
        widths = np.diff(knots)
        self.slope_bounds = _steepest(rows, widths), _steepest(levels[:, :, None], widths)

    def _rows_at(self, t: Floats) -> Floats:
        cell, position = locate(self._knots, np.asarray(t, dtype=float))
        powers = np.empty((self._rows.shape[1], len(cell)))
        powers[0] = 1.0
        for below, power in pairwise(powers):
            np.multiply(below, position, out=power)
        runs = np.flatnonzero(np.diff(cell, prepend=-1, append=-1))
        if 50 * len(runs) > len(cell):
            return np.einsum("im,min->mn", powers, self._rows[cell])
        return np.concatenate([powers[:, a:b].T @ self._rows[cell[a]] for a, b in pairwise(runs)])

    def _levels_at(self, t: Floats) -> Floats:
        return horner(self._levels, *locate(self._knots, np.asarray(t, dtype=float)))

    def bound_cells(self, theta: Floats, low: Floats, high: Floats) -> Floats:
        cell, _ = locate(self._knots, (low + high) / 2)
        left, width = self._knots[cell], np.diff(self._knots)[cell]
        excess = (self._rows @ theta - self._levels)[cell]
        excess = shift(excess, (low - left) / width, (high - low) / width)
        return from_power(excess).max(axis=1) + self.rounding_error(theta)

    def rounding_error(self, theta: Floats) -> float:
        sizes = (np.abs(self._rows) @ np.abs(theta) + np.abs(self._levels)).sum(axis=1)
        return float(EPS * (len(theta) + 2 * self._rows.shape[1]) / 2 * sizes.max())


def limit_rows(basis: RepresenterBasis, limit: Limit) -> tuple[np.ndarray, Floats, Floats]:
    """The cells (k,) of a limit's window, with its signed rows and levels on each."""
    window = basis.scaled.frame.scaled_time(np.array(limit.window))
    cells = np.arange(*np.searchsorted(basis.scaled_knots, window))
    middles = basis.knots[cells] + basis.widths[cells] / 2
    level = limit.level.on_cells(middles, basis.widths[cells])
    level = shift(level, np.full(len(cells), -0.5), np.ones(len(cells)))
    rows = limit.signal @ basis.series[cells]
    # Terms that are below rounding in every cell only slow the evaluation down.
    sizes = np.abs(rows).sum(axis=2)
    needed = np.flatnonzero((sizes > EPS / 1000 * sizes.sum(axis=1, keepdims=True)).any(axis=0))
    terms = max(needed.max(initial=0) + 1, level.shape[1])
    rows = np.pad(rows[:, :terms], [(0, 0), (0, max(terms - rows.shape[1], 0)), (0, 0)])
    level = np.pad(level, [(0, 0), (0, terms - level.shape[1])])
    return cells, limit.sign * rows, limit.sign * level


def families_for(basis: RepresenterBasis, limit: Limit) -> list[PiecewiseFamily]:
    """One family for each stretch on which nothing jumps, so that both sides of a jump count."""
    cells, rows, levels = limit_rows(basis, limit)
    if not cells.size:
        raise refusal("<<Bound>>: <<on>> must have some length in the representer basis.")
    steps = np.abs(levels[1:, 0] - levels[:-1].sum(axis=1))
    jumps = np.append(False, steps > NOISE * np.abs(levels).sum(axis=1).max())
    system = basis.system
    if (system.C @ system.B @ limit.signal[system.states :]).any():
        jumps |= np.isin(cells, np.concatenate(basis.data_knots))
    edges = np.union1d(np.flatnonzero(jumps), [0, len(cells)])
    knots = basis.knots[cells[0] : cells[-1] + 2]
    return [
        PiecewiseFamily(knots[a : b + 1], rows[a:b], levels[a:b], limit.name)
        for a, b in pairwise(edges)
    ]


def implied_rows(basis: RepresenterBasis, limit: Limit, A: Floats, b: Floats) -> list[Floats]:
    """Rows ``[G, h]`` that a limit implies where ``A theta = b`` holds it at its level.

    Beside such a point the limit reads as one on the first derivative that is still free. Left
    unsaid, it would be met only to the root of rounding, and the cost would be too low by as much.
    """
    cells, rows, levels = limit_rows(basis, limit)
    pinned = np.isin(basis.scaled_knots, basis.scaled.reading.equalities.tau)
    terms = np.concatenate([rows, levels[:, :, None]], axis=2)
    equal = np.column_stack([A, b])
    ends = (
        shift(np.eye(terms.shape[1]), np.ones(terms.shape[1]), -np.ones(terms.shape[1])).T @ terms
    )
    # Taylor terms in the distance from each end of each cell, and the size of each derivative.
    scales = np.vander(np.diff(basis.scaled_knots)[cells], terms.shape[1], increasing=True)
    sides = np.stack([terms, ends]) / scales.clip(TINY)[:, :, None]
    units = 1 / np.abs(np.vstack([terms[:, 0], equal])).max(axis=0).clip(TINY)
    sizes = np.abs(sides[0] * units).max(axis=(0, 2))
    known, implied = orth((equal * units).T), []
    for side in sides[np.stack([pinned[cells], pinned[cells + 1]])]:
        left = side * units - side * units @ known @ known.T
        free = np.abs(left).max(axis=1) > BACKEND_ROUNDING * sizes
        if free.any() and not free[0]:
            implied.append(side[free.argmax()])
    return implied


def _steepest(powers: Floats, widths: Floats) -> float:
    """A bound on the 1-norm of the derivative: it lies in the hull of its control points."""
    slopes = from_power(differentiate(powers).swapaxes(1, 2)) / widths[:, None, None]
    for _ in range(6):
        norms = np.abs(slopes).sum(axis=1)
        slopes = slopes[norms.max(axis=1) >= norms[:, [0, -1]].max()]
        slopes = np.concatenate(split(slopes))
    return float(np.abs(slopes).sum(axis=1).max() * (1 + FEASIBILITY / 10))
