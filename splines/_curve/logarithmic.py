"""Integrals over the user's t of a curve that runs in ln t."""

import numpy as np

from .._base.arrays import Floats
from .curve import Curve

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_WIDEST = 2.0  # in ln t; on such a piece those nodes integrate to rounding


def antiderivative(curve: Curve, t: Floats) -> Floats:
    """The integral (m, q) of the outputs from the start of the span, up to the user's t (m,)."""
    start, end = curve.knots[[0, -1]]
    knots = np.union1d(curve.knots, np.arange(start, end, _WIDEST))

    def between(left: Floats, right: Floats) -> Floats:
        half = (right - left)[:, None] / 2
        nodes = left[:, None] + half * (_NODES + 1)
        values = curve.evaluate(curve.output_polynomials(), nodes.ravel())
        values = values.reshape(*nodes.shape, values.shape[1])
        return np.einsum("kn,knq->kq", half * _WEIGHTS * np.exp(nodes), values)

    pieces = between(knots[:-1], knots[1:])
    logs = np.log(t.clip(np.exp(start))).clip(start, end)
    piece = np.searchsorted(knots[1:-1], logs)
    before = (t - np.exp(start)).clip(None, 0)[:, None] * curve.outputs(knots[:1])
    return (pieces.cumsum(axis=0) - pieces)[piece] + between(knots[piece], logs) + before
