"""An interval or a box, and the cells that it is cut into."""

from typing import NamedTuple

import numpy as np

from .linalg import Array, product


class Box(NamedTuple):
    """Corners of shape (d,)."""

    low: Array
    high: Array

    def at(self, fractions: Array) -> Array:
        """Map points of the unit cube into the box, corners exactly."""
        return np.minimum(
            np.maximum(self.low * (1 - fractions) + self.high * fractions, self.low), self.high
        )

    def lattice(self, points: int) -> Array:
        """Return about that many points, shape (k, d), closer at the ends as polynomials need."""
        per_axis = max(2, round(points ** (1 / self.low.size)))
        angles = np.pi * (np.arange(per_axis) / (per_axis - 1))
        return self.at(product([(1 - np.cos(angles)) / 2] * self.low.size))

    def cells(self, count: int, breaks: Array) -> tuple[Array, Array]:
        """Return the corners (k, d) of about that many cells; an interval is cut at ``breaks``."""
        if self.low.size == 1 and self.low < self.high:
            inner = breaks[(self.low < breaks) & (breaks < self.high)]
            edges = np.union1d(self.at(np.linspace(0, 1, count + 1)), inner)[:, None]
            return edges[:-1], edges[1:]
        return split_cells(self.low[None], self.high[None], round(count ** (1 / self.low.size)))


def split_cells(low: Array, high: Array, parts: int) -> tuple[Array, Array]:
    """Cut each cell into ``parts`` along every axis that has any width, leaving no gaps."""
    counts = np.where((high > low).any(axis=0), parts, 1)
    index = product([np.arange(count) for count in counts])
    low, high = low[:, None], high[:, None]

    def edge(fraction: Array) -> Array:
        inner = np.minimum(low + (high - low) * fraction, high)
        return np.where(fraction == 1, high, inner).reshape(-1, counts.size)

    return edge(index / counts), edge((index + 1) / counts)
