"""Points binned into the cells of a mesh, and summed up by their moments.

Each pass over the points costs a few vector operations per power, however many cells there are.
"""

from itertools import pairwise, starmap

import numpy as np

from .arrays import Floats

_BLOCK = 60_000  # points whose temporaries stay in the processor's cache


def binned(tau: Floats, knots: Floats) -> "list[tuple[slice, Bins]]":
    """Increasing points in blocks of whole cells, so that the time per point does not grow."""
    if len(tau) <= 2 * _BLOCK:
        return [(slice(0, len(tau)), Bins(tau, knots))]
    cut_at = knots[np.searchsorted(knots, tau[::_BLOCK], side="right") - 1]
    edges = np.unique(np.append(np.searchsorted(tau, cut_at), len(tau)))
    return [(own, Bins(tau[own], knots)) for own in starmap(slice, pairwise(edges))]


class Bins:
    """Per-cell results cover ``cells``, those that hold points. The last knot counts as a cell."""

    def __init__(self, tau: Floats, knots: Floats) -> None:
        first, last = np.searchsorted(knots, tau[[0, -1]], side="right")
        starts = np.searchsorted(tau, knots[first - 1 : last])
        counts = np.append(starts[1:], len(tau)) - starts
        (used,) = counts.nonzero()
        self.cells, self.starts, self.counts = used + (first - 1), starts[used], counts[used]
        left = knots[self.cells]
        self.on_knots = len(left) == len(tau) and bool((left == tau).all())
        if not self.on_knots:
            widths = np.append(knots[first : last + 1], 2.0)[used] - left
            self.position = tau - self._spread(left)
            self.position /= self._spread(widths)

    def moments(self, values: Floats, degree: int) -> Floats:
        """The sums of ``values * position^i`` in each cell, shape (cells, degree + 1)."""
        sums = np.zeros((degree + 1, len(self.cells)))
        if self.on_knots:
            sums[0] = values
            return sums.T
        for power in range(degree + 1):
            np.add.reduceat(values, self.starts, out=sums[power])
            if power < degree:
                values = np.multiply(values, self.position, out=values if power else None)
        return sums.T

    def values(self, polynomials: Floats) -> Floats:
        """The curve at the data (m,), given its powers (cells, degree + 1)."""
        if self.on_knots:
            return polynomials[:, 0].copy()
        values = self._spread(polynomials[:, -1])
        for power in range(polynomials.shape[1] - 2, -1, -1):
            values *= self.position
            values += self._spread(polynomials[:, power])
        return values

    def staircase_energy(self, forces: Floats) -> Floats:
        """The integral over each cell of R(s)^2, R(s) being the sum of its forces beyond s."""
        beyond = np.cumsum(forces[::-1])[::-1]
        steps = self._spread(np.append(beyond[self.starts[1:]], 0.0))
        beyond -= steps
        np.subtract(self.position[1:], self.position[:-1], out=steps[1:])
        steps[self.starts] = self.position[self.starts]
        steps *= beyond
        steps *= beyond
        return np.add.reduceat(steps, self.starts)

    def _spread(self, per_cell: Floats) -> Floats:
        return np.repeat(per_cell, self.counts)
