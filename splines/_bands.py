"""Bands around a curve that keep its monotonicity and bounds, and the intervals read from them."""

import numpy as np

from ._arrays import Floats
from ._curve import Curve
from ._posterior import Uncertainty
from ._statement import Limit, Pin


def band(curve: Curve, spread: Uncertainty, t: Floats) -> tuple[Floats, Floats]:
    """The lower and upper edges (m, q) at times (m,)."""
    grid = _grid(curve, spread, t)
    fitted = curve.evaluate(curve.output_polynomials(), grid)
    edges = np.empty((2, *fitted.shape))
    for output in range(fitted.shape[1]):
        trends = _trends(curve, output, grid)
        for side, sign in enumerate((-1.0, 1.0)):
            # With this sign, both edges are upper ones.
            centre = sign * fitted[:, output]
            edge = centre + _half_width(spread, output, grid)
            cap = _caps(curve, output, grid, sign)
            for window, direction in trends:
                edge[window] = _monotone(edge[window], sign * direction)
                cap[window] = _least_ahead(cap[window], sign * direction)
            edges[side, :, output] = sign * np.maximum(np.minimum(edge, cap), centre)
    wanted = np.searchsorted(grid, t)
    return edges[0, wanted], edges[1, wanted]


def times_in_band(
    curve: Curve,
    spread: Uncertainty,
    y: Floats,
    output: int,
    direction: float,
    weight: float | None,
) -> tuple[Floats, Floats]:
    """The first and last t (m,) at which each y lies in the band; infinite past the domain."""
    start, end = curve.statement.domain
    grid = _grid(curve, spread, np.array([start, end]))
    grid = grid[(grid >= start) & (grid <= end)]
    centre = direction * curve.evaluate(curve.output_polynomials(), grid)[:, output]
    half = _half_width(spread, output, grid, 0.0 if weight is None else 1 / weight)
    above, below, y = _monotone(centre + half, 1.0), _monotone(centre - half, 1.0), direction * y
    first = -np.interp(-y, -above[::-1], -grid[::-1], left=-end, right=np.inf)
    return first, np.interp(y, below, grid, left=start, right=np.inf)


def _grid(curve: Curve, spread: Uncertainty, t: Floats) -> Floats:
    statement = curve.statement
    marks = [*(pin.t for pin in statement.pins), *(limit.window for limit in statement.limits)]
    return np.unique(np.concatenate([t, spread.t, *marks]))


def _half_width(spread: Uncertainty, output: int, t: Floats, extra: float = 0.0) -> Floats:
    deviation = np.interp(t, spread.t, np.sqrt(spread.variance[:, output] + extra))
    return spread.factor * deviation


def _coefficient(constraint: Limit | Pin, output: int, nu: int) -> float:
    """The output's weight in a constraint on its derivative nu alone; otherwise 0."""
    weights = constraint.outputs
    alone = weights is not None and constraint.nu == nu and np.count_nonzero(weights) == 1
    return float(weights[output]) if weights is not None and alone else 0.0


def _window(limit: Limit, grid: Floats) -> slice:
    return slice(
        np.searchsorted(grid, limit.window[0]), np.searchsorted(grid, limit.window[1], "right")
    )


def _trends(curve: Curve, output: int, grid: Floats) -> list[tuple[slice, float]]:
    """The parts of the grid on which the output must rise (1) or fall (-1)."""
    return [
        (_window(limit, grid), -limit.sign * np.sign(weight))
        for limit in curve.statement.limits
        if (weight := _coefficient(limit, output, 1))
        and limit.level.is_constant
        and limit.sign * limit.level.coefficients[0, 0] <= 0
    ]


def _caps(curve: Curve, output: int, grid: Floats, sign: float) -> Floats:
    """The most that ``sign * output`` may be at each time, by the bounds and equalities on it."""
    caps = np.full(len(grid), np.inf)
    for limit in curve.statement.limits:
        weight, window = _coefficient(limit, output, 0), _window(limit, grid)
        if weight * limit.sign * sign > 0:
            level = limit.level.on_cells(grid[window], np.zeros_like(grid[window]))[:, 0]
            caps[window] = np.minimum(caps[window], sign * level / weight)
    for pin in curve.statement.pins:
        if weight := _coefficient(pin, output, 0):
            caps[np.searchsorted(grid, pin.t)] = sign * pin.value / weight
    return caps


def _least_ahead(values: Floats, direction: float) -> Floats:
    """The greatest monotone function below the values."""
    step = -int(direction)
    return np.minimum.accumulate(values[::step])[::step]


def _monotone(values: Floats, direction: float) -> Floats:
    """Midway between the monotone functions just below and just above the values."""
    return (_least_ahead(values, direction) - _least_ahead(-values, -direction)) / 2
