"""The algebra of an interior-point method on k second-order cones of one dimension d.

A point (k, d) is inside if each first entry exceeds the norm of the others. With d = 1 these are
plain inequalities. The formulas are those of Alizadeh and Goldfarb (2003).
"""

from typing import NamedTuple

import numpy as np

from .._core.linalg import Array


def _dot(a: Array, b: Array) -> Array:
    return np.asarray(np.einsum("kd,kd->k", a, b))


def _tail(x: Array) -> Array:
    return np.sqrt(_dot(x[:, 1:], x[:, 1:]))


def depth(x: Array) -> Array:
    """Return by how much each first entry could fall before the point leaves its cone, (k,)."""
    return x[:, 0] - _tail(x)


def _determinant(x: Array) -> Array:
    tail = _tail(x)
    return (x[:, 0] - tail) * (x[:, 0] + tail)


def identity(like: Array) -> Array:
    """Return the neutral element of `product`, which is the axis of each cone."""
    axis = np.zeros(like.shape)
    axis[:, 0] = 1.0
    return axis


def product(a: Array, b: Array) -> Array:
    """Return the Jordan product, which is zero for a slack and a multiplier at an optimum."""
    result = a[:, :1] * b
    if a.shape[1] > 1:
        result += b[:, :1] * a
        result[:, 0] = _dot(a, b)
    return result


def quotient(b: Array, a: Array) -> Array:
    """Return the x whose `product` with a is b."""
    if a.shape[1] == 1:
        return b / a
    first = (a[:, 0] * b[:, 0] - _dot(a[:, 1:], b[:, 1:])) / _determinant(a)
    result = (b - first[:, None] * a) / a[:, :1]
    result[:, 0] = first
    return result


def least_rate(x: Array, step: Array) -> float:
    """Return the r for which ``x + step / -r`` reaches a boundary; 0 if it never does."""
    if x.shape[1] == 1:
        return float((step / x).min(initial=0.0))
    size = np.sqrt(_determinant(x))[:, None]
    return float(depth(_turned(x / size, step / size)).min(initial=0.0))


def _turned(axis: Array, x: Array) -> Array:
    """Apply to x (k, d, ...) the hyperbolic rotation that takes ``axis`` to the identity."""
    if x.ndim == 2:
        return _turned(axis, x[:, :, None])[:, :, 0]
    first, rest = axis[:, :1, None], axis[:, 1:, None]
    along = rest.swapaxes(1, 2) @ x[:, 1:]
    result = np.empty(x.shape)
    np.subtract(first * x[:, :1], along, out=result[:, :1])
    np.multiply(rest, along / (1 + first) - x[:, :1], out=result[:, 1:])
    result[:, 1:] += x[:, 1:]
    return result


class Scaling(NamedTuple):
    """Nesterov and Todd's symmetric map, by which the slack shrinks to the ``point``.

    The multiplier is the same map of that point, so in scaled terms the two are equal.
    """

    factor: Array
    axis: Array | None
    point: Array

    @staticmethod
    def of(slack: Array, dual: Array) -> "Scaling":
        if slack.shape[1] == 1:
            return Scaling(np.sqrt(dual / slack), None, np.sqrt(dual * slack))
        sizes = [np.sqrt(_determinant(x))[:, None] for x in (slack, dual)]
        s, z = slack / sizes[0], dual / sizes[1]
        mean = np.sqrt((1 + _dot(s, z)) / 2)[:, None]
        axis = (s - z) / (2 * mean)
        axis[:, 0] = np.hypot(1.0, _tail(axis))
        # Written out, since applying the map would cancel most of its digits near a boundary.
        point = ((mean + z[:, :1]) * s + (mean + s[:, :1]) * z) / (s[:, :1] + z[:, :1] + 2 * mean)
        point[:, :1] = mean
        return Scaling(np.sqrt(sizes[1] / sizes[0]), axis, point * np.sqrt(sizes[0] * sizes[1]))

    def __call__(self, x: Array) -> Array:
        """Apply the map to vectors (k, d) or to rows (k, d, n)."""
        factor = self.factor if x.ndim == 2 else self.factor[:, :, None]
        return factor * (x if self.axis is None else _turned(self.axis, x))
