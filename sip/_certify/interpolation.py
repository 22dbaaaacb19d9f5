"""Bounds on a smooth g over intervals, from a polynomial through a few of its values.

A bound from the curvature needs cells as narrow as the root of the room that g leaves. This one
needs the ninth root, so it proves a ripple that is as small as rounding.
"""

from math import comb, factorial

import numpy as np

from .._base.bernstein import upper_bound
from .._base.linalg import Array
from .._base.tolerances import EPS
from .._model.families import Family

ORDER = 9  # points in a cell, and the derivative that bounds the error between them

_NODES = (1 - np.cos(np.pi * (np.arange(ORDER) + 0.5) / ORDER)) / 2  # Chebyshev's
_LEBESGUE = 2.4  # the most by which interpolation in them magnifies an error
_TO_BERNSTEIN = np.linalg.inv(
    [comb(ORDER - 1, i) * _NODES**i * (1 - _NODES) ** (ORDER - 1 - i) for i in range(ORDER)]
)
_CONVERSION = 4 * ORDER * EPS * np.abs(_TO_BERNSTEIN).sum(axis=0).max()


def widest_cell(derivative: float, error: float) -> float:
    """Return the width at which interpolation is off by ``error``, given that derivative's size."""
    return 4 * (error * factorial(ORDER) / 2 / derivative) ** (1 / ORDER) if derivative else np.inf


def interpolated_bounds(
    family: Family, theta: Array, low: Array, high: Array, target: float
) -> Array:
    """Bound g on cells with corners (k, 1), as tightly as ``target`` calls for."""
    widths, t = (high - low)[:, 0], low + (high - low) * _NODES
    sides = family._sides(theta, t.reshape(-1, 1)).reshape(len(low), ORDER, -1)
    # Each node is rounded to a float, which moves its value along the slope of g.
    moved = EPS * (np.abs(t).max(axis=1) + widths) * family._smoothness(theta, 1)
    error = _LEBESGUE * (family._rounding(theta) + moved)
    error += family._smoothness(theta, ORDER) * 2 * (widths / 4) ** ORDER / factorial(ORDER)
    bounds = []
    for values in sides.transpose(2, 0, 1):
        own = error + _CONVERSION * np.abs(values).max(axis=1)
        bounds.append(upper_bound(values @ _TO_BERNSTEIN, target - own) + own)
    return np.max(bounds, axis=0)
