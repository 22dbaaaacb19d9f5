"""Bounds on a smooth g over intervals, from a polynomial through a few of its values.

A bound from the curvature needs cells as narrow as the square root of the room that g leaves. This
one needs the ninth root, so it proves a ripple that is as small as rounding.
"""

from math import comb, factorial

import numpy as np

from .._core.bernstein import upper_bound
from .._core.linalg import Array
from .._core.tolerances import EPS

ORDER = 9  # points in a cell, and the derivative that bounds the error between them
NODES = (1 - np.cos(np.pi * (np.arange(ORDER) + 0.5) / ORDER)) / 2  # Chebyshev's, in [0, 1]

_LEBESGUE = 2.4  # the most by which interpolation in them magnifies an error
_TO_BERNSTEIN = np.linalg.inv(
    [comb(ORDER - 1, i) * NODES**i * (1 - NODES) ** (ORDER - 1 - i) for i in range(ORDER)]
)
_CONVERSION = 4 * ORDER * EPS * np.abs(_TO_BERNSTEIN).sum(axis=0).max()


def interpolated_bounds(
    sides: Array, widths: Array, derivative: float, rounding: Array | float, target: Array
) -> Array:
    """Bound g on k cells, as tightly as ``target`` calls for.

    ``sides`` (k, ORDER, sides) are its values at the nodes, each within ``rounding``, and
    ``derivative`` bounds its derivative of that order.
    """
    error = _LEBESGUE * rounding + derivative * 2 * (widths / 4) ** ORDER / factorial(ORDER)
    bounds = []
    for values in sides.transpose(2, 0, 1):
        own = error + _CONVERSION * np.abs(values).max(axis=1)
        bounds.append(upper_bound(values @ _TO_BERNSTEIN, target - own) + own)
    return np.max(bounds, axis=0)
