"""Points of an interval where a constraint reads 0 <= 0 whatever theta is.

Beside such a pin a violation is only the square of the error in theta, so a search would stop
with half the digits. Rows placed ever closer to it impose the limiting constraint from the start.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._core.climbing import Precision
from .._core.linalg import Array
from .._core.regions import Line
from .._core.tolerances import BACKEND_ROUNDING, EPS, FEASIBILITY
from .._problem.affine import Sample
from .._search.charts import AffineChart
from .._search.coordinates import Coordinates

_DISTANCES = 10.0 ** -np.arange(2, 8.1, 0.5)
_MOST_PINS = 50


class Pins(NamedTuple):
    """Points beside the pins, and the rounding error of rows there, relative to the largest."""

    t: Array
    blur: Array


def find_pins(chart: AffineChart, index: int, line: Line, coordinates: Coordinates) -> Pins:
    """Locate the isolated zeros of an affine family's rows."""
    family, n = chart.family, coordinates.units.size

    def sizes(samples: Iterable[Sample]) -> Array:
        return np.concatenate([coordinates.free_sizes(sample.a) for sample in samples])

    on_grid = sizes(chart.samples_on(index))
    top, (low, high) = on_grid.max(), line.box
    if not on_grid.min() < 0.05 * top:
        return Pins(np.zeros((0, 1)), np.zeros(0))

    def relative(t: Array) -> Array:
        return sizes(family._samples(t, n)) / top

    precision = Precision(0.1, EPS**2)
    dips = line.peaks(lambda t: -(relative(t) ** 2), -((on_grid / top) ** 2), precision, 0)
    points, blurs = [np.zeros((0, 1))], [np.zeros(0)]
    for pin in dips.t[dips.value > -(BACKEND_ROUNDING**2)][:_MOST_PINS]:
        # The search has found where rounding happens to be least, so look at the floats around.
        around = (pin + EPS * max(abs(low), abs(high)) * np.arange(-4, 5)).clip(low, high)
        depth = relative(around[:, None]).max()
        beside = pin + (high - low) * np.concatenate([_DISTANCES, -_DISTANCES])
        beside = beside[(low <= beside) & (beside <= high), None]
        size = relative(beside)
        if size.max() > 1e4 * max(depth, EPS):  # an isolated zero, not a stretch of them
            # Rows on opposite sides are nearly opposite, so rounding could make them conflict.
            two_sided = beside.min() < pin < beside.max()
            points.append(beside[size > FEASIBILITY])
            blurs.append(np.full(len(points[-1]), 2 * depth + 2 * EPS * two_sided))
    return Pins(np.concatenate(points), np.concatenate(blurs))
