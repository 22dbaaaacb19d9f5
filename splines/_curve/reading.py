"""A curve on the user's scales: through any link, logarithm of t and period."""

import numpy as np

from .._base.arrays import Floats
from .continuation import continue_outputs, hold_outputs
from .curve import Curve

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_WIDEST = 2.0  # change of ln t or of a latent value, over which those nodes integrate to rounding
_MOST_PIECES = 64  # of a cell


def values(curve: Curve, t: Floats, nu: int, extrapolate: bool | str) -> Floats:
    """Derivative nu (m, q) of y by the user's t, at times (m,) of the system."""
    problem, link = curve.problem, curve.problem.data.link
    t, orders = problem.wrapped(t), problem.axis.orders_for(nu)
    if link is None:
        own = [_outputs(curve, t, order, extrapolate) for order in orders]
    else:
        own = link.derivatives([_outputs(curve, t, order, extrapolate) for order in range(nu + 1)])
        own = own[orders.start :]
    return problem.axis.derivative(own, t)


def _outputs(curve: Curve, t: Floats, nu: int, extrapolate: bool | str) -> Floats:
    outputs = curve.outputs(t, nu)
    if extrapolate:
        beyond = hold_outputs if extrapolate == "hold" else continue_outputs
        for side, outside in enumerate((t < curve.knots[0], t > curve.knots[-1])):
            if outside.any():
                outputs[outside] = beyond(curve, t[outside], nu, side)
    return outputs


def antiderivative(curve: Curve, t: Floats, given: Floats) -> Floats:
    """The integral (m, q) of y by the user's t, up to times (m,) that the user has ``given``."""
    problem, (start, end) = curve.problem, curve.knots[[0, -1]]
    curved = problem.axis.scale != "linear"
    plain = not curved and problem.data.link is None
    inside = np.append(problem.wrapped(t), end)
    areas = curve.antiderivative(inside) if plain else _by_quadrature(curve, inside, curved)
    areas, whole = areas[:-1], areas[-1]
    if curved:  # the curve is constant from its start down to 0, and on scores from its end to 1
        past = given[:, None] - problem.axis.to_plot(curve.knots[[0, -1]])
        ends = values(curve, curve.knots[[0, -1]], 0, False)
        return np.asarray(areas + past.clip([-np.inf, 0], [0, np.inf]) @ ends)
    return areas + np.round((t - inside[:-1]) / (end - start))[:, None] * whole


def _by_quadrature(curve: Curve, t: Floats, curved: bool) -> Floats:
    link = curve.problem.data.link
    powers = curve.output_polynomials()
    widths = np.diff(curve.knots)
    change = widths * curved + (link is not None) * np.abs(powers[:, 1:]).sum(axis=1).max(axis=1)
    counts = np.ceil(change / _WIDEST).clip(1, _MOST_PIECES)
    ranks = np.append(0, counts.cumsum())
    knots = np.interp(np.arange(ranks[-1] + 1), ranks, curve.knots)

    def between(left: Floats, right: Floats) -> Floats:
        half = (right - left)[:, None] / 2
        nodes = left[:, None] + half * (_NODES + 1)
        y = curve.evaluate(powers, nodes.ravel()).reshape(*nodes.shape, powers.shape[2])
        weights = half * _WEIGHTS * curve.problem.axis.stretch(nodes)
        return np.einsum("kn,knq->kq", weights, y if link is None else link.outward(y))

    pieces, t = between(knots[:-1], knots[1:]), t.clip(knots[0], knots[-1])
    piece = np.searchsorted(knots[1:-1], t)
    return (pieces.cumsum(axis=0) - pieces)[piece] + between(knots[piece], t)
