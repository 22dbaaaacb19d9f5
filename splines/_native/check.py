"""The binding of check.c, which only the checker uses."""

import numpy as np

from .._base.arrays import Floats, Ints
from .routines import ADDRESS, COUNT, address, indices, routine

_add_load = routine(
    "check_add_load", None, ADDRESS, COUNT, COUNT, ADDRESS, ADDRESS, COUNT, COUNT, ADDRESS, COUNT, ADDRESS
)
_fold = routine("check_fold", None, ADDRESS, *[COUNT] * 4, *[ADDRESS] * 3)
_costates = routine(
    "check_costates", None, ADDRESS, *[COUNT] * 4, *[ADDRESS] * 3, COUNT, ADDRESS, ADDRESS
)


class Loads:
    """A polynomial on (x, u) in each cell, at first zero: ``powers`` is (cells, count, n + p)."""

    def __init__(self, dynamics: Floats, widths: Floats, count: int) -> None:
        self._arrays = np.ascontiguousarray(dynamics), np.ascontiguousarray(widths)
        (n, width), cells = dynamics.shape, len(widths)
        if not (n <= width and count > 0):
            raise ValueError("dynamics must have a column for each state, and loads a power.")
        self.powers = np.zeros((cells, count, width))
        self._start = address("powers", self.powers, self.powers.shape)
        self._system = (
            n,
            width,
            address("dynamics", self._arrays[0], (n, width)),
            address("widths", self._arrays[1], (cells,)),
        )

    def add(self, cells: Ints, weights: Floats, basis: Floats, row: Floats) -> None:
        """Add the polynomials ``weights @ basis``, (c, j) by (j, used), on a row in those cells."""
        (total, count, width), (j, used) = self.powers.shape, basis.shape
        if used > count:
            raise ValueError(f"basis must have at most {count} powers.")
        weights, basis, row = map(np.ascontiguousarray, (weights, basis, row))
        _add_load(
            self._start,
            count,
            width,
            indices("cells", cells, total),
            address("weights", weights, (len(cells), j)),
            len(cells),
            j,
            address("basis", basis, (j, used)),
            used,
            address("row", row, (width,)),
        )

    def fold(self, costates: Floats) -> None:
        """Add the costates (K, n), and move all loads to the state's first power or the inputs."""
        (cells, count, _), costates = self.powers.shape, np.ascontiguousarray(costates)
        ends = address("costates", costates, (cells - 1, self._system[0]))
        _fold(self._start, cells, count, *self._system, ends)

    def on_inputs(self, costates: Floats, length: int) -> Floats:
        """As densities: the powers (length, K, p) of what they and the costates (K, n) leave."""
        (n, width, *_), costates = self._system, np.ascontiguousarray(costates)
        cells, work = len(self.powers) - 1, np.empty(2 * width)
        gradient = np.empty((length, cells, width - n))
        _costates(
            self._start,
            cells,
            self.powers.shape[1],
            *self._system,
            address("costates", costates, (cells, n)),
            length,
            address("gradient", gradient, gradient.shape),
            address("work", work, work.shape),
        )
        return gradient
