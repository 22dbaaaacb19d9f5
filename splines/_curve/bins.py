"""Points binned into the cells of a mesh, to be summed up by their moments."""

import numpy as np

from .._base.arrays import Floats
from .._native.points import BinnedPoints


class Bins(BinnedPoints):
    """Of increasing points. Results for each cell cover ``cells``, those that hold points.

    The last knot counts as a cell. ``on_knots`` tells that each point starts a cell of its own.
    """

    def __init__(self, tau: Floats, knots: Floats) -> None:
        edges = np.concatenate([knots, [2.0]])
        starts = tau.searchsorted(edges)
        starts[0], starts[-1] = 0, len(tau)
        (self.cells,) = (starts[1:] > starts[:-1]).nonzero()
        left = knots[self.cells]
        self.on_knots = len(left) == len(tau) and bool((left == tau).all())
        starts = np.concatenate([starts[self.cells], starts[-1:]])
        super().__init__(tau, starts, left, edges[self.cells + 1] - left)
