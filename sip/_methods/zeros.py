"""Points where a constraint reads 0 <= 0 whatever theta is.

Beside such a zero a violation is only the square of the error in theta, so a search would stop
with half the digits. Rows placed ever closer to it impose the limiting constraint from the start.
"""

from collections.abc import Iterable

import numpy as np

from .._core.climbing import Precision
from .._core.linalg import Array
from .._core.regions import Lattice, Line
from .._core.tolerances import BACKEND_ROUNDING, EPS, FEASIBILITY
from .._problem.affine import Sample
from .._search.charts import AffineChart
from .._search.coordinates import Coordinates

_DISTANCES = 10.0 ** -np.arange(2, 8.1, 0.5)
_SHARES = 10.0 ** -np.arange(1, 9)  # of the way from a zero to a peak
_DIP = 0.05  # of the longest row: a grid without a shorter one has passed no zero
_MOST_ZEROS = 50


def beside_zeros(chart: AffineChart, index: int, line: Line, coordinates: Coordinates) -> Array:
    """Return points beside the isolated zeros of a family's rows."""
    family, n = chart.family, coordinates.units.size

    on_grid = _sizes(chart.samples_on(index), coordinates)
    top, (low, high) = on_grid.max(), line.box
    if not on_grid.min() < _DIP * top:
        return np.zeros((0, 1))

    def relative(t: Array) -> Array:
        return _sizes(family._samples(t, n), coordinates) / top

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


def zeros_on_boxes(chart: AffineChart, coordinates: Coordinates) -> Array:
    """Return the points (k, d) at which a family's rows vanish."""
    family, n = chart.family, coordinates.units.size
    zeros = [np.zeros((0, family._domain.dimension))]
    for index, region in enumerate(chart.regions):
        on_grid = _sizes(chart.samples_on(index), coordinates)
        if isinstance(region, Lattice) and on_grid.min() < _DIP * (top := on_grid.max()):

            def depth(t: Array, top: float = top) -> Array:
                return -_sizes(family._samples(t, n), coordinates) / top

            dips = region.peaks(depth, -on_grid / top, Precision(0.1, EPS), _MOST_ZEROS)
            zeros.append(dips.t[dips.value > -BACKEND_ROUNDING])
    return np.concatenate(zeros)


def towards_zeros(chart: AffineChart, zeros: Array, t: Array, coordinates: Coordinates) -> Array:
    """Return points ever closer to the nearest zero, from each of the points t.

    On a box the limiting constraint depends on the direction, which only the peaks reveal.
    """
    domain = chart.family._domain
    if not (len(zeros) and len(t)):
        return t[:0]
    nearest = zeros[np.abs((t[:, None] - zeros) / domain.widths).sum(axis=2).argmin(axis=1)]
    points = domain.inside(np.concatenate(nearest + _SHARES[:, None, None] * (t - nearest)))
    if not len(points):
        return points
    sizes = _sizes(chart.family._samples(points, coordinates.units.size), coordinates)
    return points[sizes > FEASIBILITY * np.linalg.norm(chart.columns * coordinates.units)]


def _sizes(samples: Iterable[Sample], coordinates: Coordinates) -> Array:
    return np.concatenate([coordinates.free_sizes(sample.a) for sample in samples])
