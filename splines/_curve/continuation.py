"""The curve beyond its ends: the tangent, held within the bounds, where that keeps the shape."""

import numpy as np

from .._base.arrays import Floats
from .._base.tolerances import FEASIBILITY
from .._base.words import refusal
from .._model.requirements import Limit, NormLimit
from .curve import Curve
from .inverse import FLAT


def hold_outputs(curve: Curve, t: Floats, nu: int, side: int) -> Floats:
    """The same as `continue_outputs`, for a curve that stays at its end values."""
    return np.repeat(curve.outputs(curve.knots[[-side]]) * (nu == 0), len(t), axis=0) + 0.0


def continue_outputs(curve: Curve, t: Floats, nu: int, side: int) -> Floats:
    """Derivative nu (m, q) at times (m,) all before (side 0) or after (side 1) the span."""
    end = curve.knots[[-side]]
    limits = [
        limit
        for limit in curve.problem.limits
        if limit.outputs is not None and limit.window[side] == curve.problem.span[side]
    ]
    value, slope = (curve.outputs(end, order) for order in (0, 1))
    slope = _held(slope, limits, 1)  # or a rounding error would grow with the distance
    tangent = value + slope * (t - end)[:, None]
    values = _held(tangent, limits, 0)
    slopes = np.where(values == tangent, slope, 0.0)
    derivatives = [values, slopes, np.zeros_like(values)]
    bends = (slopes - slope) * (1 if side else -1)
    spread = float(np.ptp(curve.output_polynomials()[:, 0], axis=0).max())
    for limit in limits:
        assert limit.outputs is not None
        level = limit.level.coefficients[0, 0]
        excess = limit.sign * (derivatives[min(limit.nu, 2)] @ limit.outputs - level)
        broken = excess > FEASIBILITY * (spread / curve.frame.length**limit.nu + abs(level))
        if limit.nu >= 2:
            kinks = limit.sign * bends @ limit.outputs * curve.frame.length
            broken |= (kinks if limit.nu == 2 else np.abs(kinks)) > FLAT * spread
        if broken.any() or not limit.level.is_constant:
            raise _cannot_keep(curve, t[broken.argmax()], limit.name)
    for norm in (x for x in curve.problem.cones if isinstance(x, NormLimit)):
        if norm.outputs is not None and norm.window[side] == curve.problem.span[side]:
            lengths = np.linalg.norm(
                derivatives[min(norm.nu, 2)] @ norm.outputs.T - norm.origin, axis=1
            )
            upper = norm.level.coefficients[0, 0] * (1 + FEASIBILITY)
            if lengths.max() > upper or not norm.level.is_constant:
                raise _cannot_keep(curve, t[lengths.argmax()], norm.name)
    return derivatives[min(nu, 2)]


def _cannot_keep(curve: Curve, t: float, name: str) -> ValueError:
    return refusal(
        "The curve cannot be continued to t = {} and keep {}. Fit again with a <<domain>> that "
        "includes that t.",
        curve.problem.axis.show(t),
        name,
    )


def _held(values: Floats, limits: list[Limit], nu: int) -> Floats:
    """Clip each output (m, q) to the constant limits on its own derivative of order nu."""
    values = values.copy()
    for limit in limits:
        assert limit.outputs is not None
        if limit.nu == nu and limit.level.is_constant and np.count_nonzero(limit.outputs) == 1:
            j = limit.outputs.nonzero()[0][0]
            clip = np.minimum if limit.sign * limit.outputs[j] > 0 else np.maximum
            values[:, j] = clip(values[:, j], limit.level.coefficients[0, 0] / limit.outputs[j])
    return values
