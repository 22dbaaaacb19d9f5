"""Points of an interval where a constraint reads 0 <= 0 whatever theta is.

Beside such a zero a violation is only the square of the error in theta, so a search would stop
with half the digits. Rows placed ever closer to it impose the limiting constraint from the start.
"""

from collections.abc import Iterable

import numpy as np

from .._core.climbing import Precision
from .._core.linalg import Array
from .._core.regions import Line
from .._core.tolerances import BACKEND_ROUNDING, EPS, FEASIBILITY
from .._problem.affine import Sample
from .._search.charts import AffineChart
from .._search.coordinates import Coordinates

_DISTANCES = 10.0 ** -np.arange(2, 8.1, 0.5)
_MOST_ZEROS = 50


def beside_zeros(chart: AffineChart, index: int, line: Line, coordinates: Coordinates) -> Array:
    """Return points beside the isolated zeros of a family's rows."""
    family, n = chart.family, coordinates.units.size

    def sizes(samples: Iterable[Sample]) -> Array:
        return np.concatenate([coordinates.free_sizes(sample.a) for sample in samples])

    on_grid = sizes(chart.samples_on(index))
    top, (low, high) = on_grid.max(), line.box
    if not on_grid.min() < 0.05 * top:
        return np.zeros((0, 1))

    def relative(t: Array) -> Array:
        return sizes(family._samples(t, n)) / top

    precision = Precision(0.1, EPS**2)
    dips = line.peaks(lambda t: -(relative(t) ** 2), -((on_grid / top) ** 2), precision, 0)
    points = [np.zeros((0, 1))]
    for zero in dips.t[dips.value > -(BACKEND_ROUNDING**2)][:_MOST_ZEROS]:
        # The search has found where rounding happens to be least, so look at the floats around.
        around = (zero + EPS * max(abs(low), abs(high)) * np.arange(-4, 5)).clip(low, high)
        depth = relative(around[:, None]).max()
        beside = zero + (high - low) * np.concatenate([_DISTANCES, -_DISTANCES])
        beside = beside[(low <= beside) & (beside <= high), None]
        size = relative(beside)
        if size.max() > 1e4 * max(depth, EPS):  # an isolated zero, not a stretch of them
            points.append(beside[size > FEASIBILITY])
    return np.concatenate(points)
