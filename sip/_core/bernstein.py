"""Bounds on polynomials over [0, 1] from their Bernstein coefficients.

A polynomial lies between its least and greatest coefficient and takes the first and last at the
ends. Coefficients run along the last axis; leading axes are a batch.
"""

from functools import cache
from math import comb

import numpy as np

from .linalg import Array
from .tolerances import EPS

_MOST_HALVINGS, _FEW_COEFFICIENTS = 4, 1000
_BITS = 53  # of a float


@cache
def _power_to_bernstein(degree: int) -> Array:
    orders = range(degree + 1)
    return np.array([[comb(i, j) / comb(degree, j) for j in orders] for i in orders])


def from_power(coefficients: Array) -> Array:
    """Convert coefficients of ascending powers on [0, 1] to Bernstein coefficients.

    Parameters
    ----------
    coefficients : ndarray, shape (..., degree + 1)

    Examples
    --------
    >>> toolkit.from_power(np.array([0.0, 1.0, -1.0]))  # t (1 - t)
    array([0. , 0.5, 0. ])
    """
    return coefficients @ _power_to_bernstein(coefficients.shape[-1] - 1).T


@cache
def _left_half(degree: int) -> Array:
    orders = range(degree + 1)
    return np.array([[comb(i, j) / 2**i for i in orders] for j in orders])


def split(coefficients: Array) -> tuple[Array, Array]:
    """Return the coefficients on [0, 1/2] and on [1/2, 1], by de Casteljau's averages.

    Parameters
    ----------
    coefficients : ndarray, shape (..., degree + 1)

    Examples
    --------
    >>> toolkit.split(np.array([0.0, 1.0]))
    (array([0. , 0.5]), array([0.5, 1. ]))
    """
    left = _left_half(coefficients.shape[-1] - 1)
    return coefficients @ left, coefficients @ left[::-1, ::-1]


@cache
def _parts(degree: int, halvings: int) -> Array:
    """Return the weighted averages that give the coefficients on each part, side by side."""
    left = _left_half(degree)
    if halvings == 1:
        return np.hstack([left, left[::-1, ::-1]])
    return np.hstack([half @ _parts(degree, halvings - 1) for half in (left, left[::-1, ::-1])])


def upper_bound(coefficients: Array, target: float | Array, *, max_depth: int = 30) -> Array:
    """Bound each polynomial from above on [0, 1], as tightly as ``target`` calls for.

    A polynomial is subdivided until its bound is at most its target, or it is seen to exceed the
    target, or ``max_depth`` is reached. The bound allows for the rounding of the subdivision.

    Parameters
    ----------
    coefficients : ndarray, shape (k, degree + 1)
    target : float or ndarray, shape (k,)

    Returns
    -------
    ndarray, shape (k,)

    Examples
    --------
    >>> toolkit.upper_bound(np.array([[0.0, 0.5, 0.0]]), target=0.3).round(6)  # t (1 - t)
    array([0.25])
    """
    bound = np.ascontiguousarray(coefficients.T).max(axis=0)  # far quicker than along short rows
    if not (bound > target).any():
        return bound
    target = np.broadcast_to(target, bound.shape)
    owner = np.flatnonzero((bound > target) & (coefficients[:, [0, -1]].max(axis=1) <= target))
    pieces = coefficients[owner]
    bound[owner] = -np.inf
    rounding = np.zeros(owner.size)
    exceeds = np.zeros(bound.size, bool)
    depth, count = 0, pieces.shape[1]
    while owner.size:
        top = pieces.max(axis=1)
        ends = np.maximum(pieces[:, 0], pieces[:, -1])
        exceeds[owner[ends > target[owner]]] = True
        # Once a piece is as flat as its rounding, halving it again cannot help.
        again = (top + rounding > target[owner]) & (top - ends > rounding) & ~exceeds[owner]
        again &= depth < max_depth
        np.maximum.at(bound, owner[~again], (top + rounding)[~again])
        pieces = pieces[again]
        # Few pieces are halved several times at once, as long as the averages are exact floats.
        most = min(_MOST_HALVINGS, _BITS // count) if pieces.size < _FEW_COEFFICIENTS else 1
        halvings = max(min(most, max_depth - depth), 1)
        rounding = rounding[again] + count * EPS * np.abs(pieces).max(axis=1)
        pieces, depth = (pieces @ _parts(count - 1, halvings)).reshape(-1, count), depth + halvings
        owner, rounding = owner[again].repeat(2**halvings), rounding.repeat(2**halvings)
    return bound
