"""What counts as rounding at each t, in a family whose terms are far larger elsewhere."""

from functools import cached_property

import numpy as np

from .._base.linalg import EPS, Array, reciprocal
from .._model.families import AffineFamily
from .peaks import Precision
from .search import Lattice, Line

MAX_ALLOWANCE = 1e-9  # of the terms; more than this is never called rounding
VANISHING = 1e-14  # a row this much smaller than its family's largest may be rounding noise
_BESIDE, _NEARBY = 1e-6, 1e-3  # as shares of the domain


class LocalSizes:
    """An affine family at and around given points; ``columns`` has each column's largest entry."""

    def __init__(self, family: AffineFamily, regions: list[Line | Lattice], columns: Array) -> None:
        self.family, self.regions, self.weights = family, regions, reciprocal(columns)

    def allowances(self, t: Array, theta: Array, blur: Array, most: float) -> Array:
        """Return what counts as rounding at each t. Against a limit of 0, so does theta's blur."""
        row, fitted, blurred, limit = self._around(t, _BESIDE, np.abs(theta), blur)
        own = MAX_ALLOWANCE * (fitted + limit).max(axis=0) + blurred[0] * (limit[0] == 0)
        doubtful = np.flatnonzero((own < most) & (row[0] < 0.1))
        if doubtful.size:
            own[doubtful[self.vanishes(t[doubtful])]] = most
        return own

    def vanishes(self, t: Array) -> Array:
        """Mark the points at a zero of the row and the limit, where rounding is all there is."""
        row, limit = self._around(t, _NEARBY)
        # A small weight changes slowly. A zero of up to third order is a narrow dip; noise jumps.
        around, tiny = row.max(axis=0), row[0] <= VANISHING
        marks = (row[0] <= around / 10) & (around > 1e-10)
        if (marks & ~tiny).any():
            distance = np.abs(t[:, :1] - self._zeros).min(axis=1, initial=np.inf)
            marks &= tiny | (distance <= _NEARBY * self.family._domain.widths[0])
        if tiny.any():
            marks[tiny] |= np.ptp(self._around(t[tiny], _BESIDE)[0], axis=0) >= row[0, tiny] / 10
        uncancelled = self.family._uncancelled_rows(t)
        if uncancelled is not None:
            marks &= row[0] < 1e-3 * (uncancelled @ self.weights)
        return marks & (limit[0] <= limit.max(axis=0) / 10)

    @cached_property
    def _zeros(self) -> Array:
        """The points of intervals at which the row dips to rounding."""

        def depth(t: Array) -> Array:
            return -(self._sizes(t)[0] ** 2)

        zeros = [np.zeros(0)]
        for line in self.regions:
            if isinstance(line, Line):
                dips = line.peaks(depth, depth(line.sampled.t), Precision(0.1, EPS**2), 0)
                zeros.append(dips.t[dips.value >= -(VANISHING**2), 0])
        return np.concatenate(zeros)

    def _around(self, t: Array, share: float, *vectors: Array) -> Array:
        """Return sizes at t and a step each way along each axis, shape (sizes, 2 d + 1, k)."""
        domain, d = self.family._domain, t.shape[1]
        steps = np.diag(share * domain.widths)
        points = t + np.vstack([np.zeros(d), steps, -steps])[:, None]
        inside = np.zeros(points.shape[:2], bool)
        for low, high in domain.boxes:
            inside |= ((low <= points) & (points <= high)).all(axis=2)
        points = np.where(inside[:, :, None], points, t).reshape(-1, d)
        return self._sizes(points, *vectors).reshape(-1, 2 * d + 1, len(t))

    def _sizes(self, t: Array, *vectors: Array) -> Array:
        """Return the relative size of each row, ``|a| @ vector`` for each, and the least limit."""
        weights = np.column_stack([self.weights, *vectors])
        parts = [
            np.column_stack([abs(sample.a) @ weights, np.abs(sample.limits).min(axis=1)])
            for sample in self.family._samples(t, self.weights.size)
        ]
        return np.concatenate(parts).T
