"""Bands around a curve that respect its shape, and the intervals read from them."""

import numpy as np

from .._base.arrays import Floats
from .._curve.curve import Curve
from .._model.statement import Limit, Pin
from .posterior import Uncertainty


def band(curve: Curve, spread: Uncertainty, t: Floats) -> tuple[Floats, Floats]:
    """The lower and upper edges (m, q) at times (m,)."""
    grid = _grid(curve, spread, t)
    outputs, wanted = range(curve.statement.system.outputs), np.searchsorted(grid, t)
    lower, upper = (
        np.column_stack([sign * _ceiling(curve, spread, grid, j, sign)[wanted] for j in outputs])
        for sign in (-1.0, 1.0)
    )
    return lower, upper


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
    inside = (grid >= start) & (grid <= end)
    fitted = curve.outputs(grid)[:, output]
    reading = 0.0 if weight is None else spread.factor / np.sqrt(weight)
    edges = []
    for side in (-1.0, 1.0):
        sign = side * direction
        width = np.hypot(_ceiling(curve, spread, grid, output, sign) - sign * fitted, reading)
        edges.append(_monotone((direction * fitted + side * width)[inside], 1.0))
    (below, above), grid, y = edges, grid[inside], direction * y
    first = -np.interp(-y, -above[::-1], -grid[::-1], left=-end, right=np.inf)
    return first, np.interp(y, below, grid, left=start, right=np.inf)


def _ceiling(curve: Curve, spread: Uncertainty, grid: Floats, output: int, sign: float) -> Floats:
    """The upper edge of ``sign * output`` on the grid."""
    centre = sign * curve.outputs(grid)[:, output]
    edge = centre + spread.factor * np.interp(grid, spread.t, np.sqrt(spread.variance[:, output]))
    caps = _caps(curve, output, grid, sign)
    for window, direction in _signs_kept(curve, output, grid, nu=1):
        edge[window] = _monotone(edge[window], sign * direction)
        caps[window] = _least_ahead(caps[window], sign * direction)
    edge = np.minimum(edge, caps)
    for window, bend in _signs_kept(curve, output, grid, nu=2):
        if sign * bend > 0:  # a convex curve lies below its chords, and so below the edge's
            edge[window] = _convex_minorant(grid[window], edge[window])
    return np.maximum(edge, centre)


def _grid(curve: Curve, spread: Uncertainty, t: Floats) -> Floats:
    statement = curve.statement
    marks = [*(pin.t for pin in statement.pins), *(limit.window for limit in statement.limits)]
    return np.unique(np.concatenate([t, spread.t, *marks]))


def _coefficient(constraint: Limit | Pin, output: int, nu: int) -> float:
    """The output's weight in a constraint on its derivative nu alone; otherwise 0."""
    weights = constraint.outputs
    alone = weights is not None and constraint.nu == nu and np.count_nonzero(weights) == 1
    return float(weights[output]) if weights is not None and alone else 0.0


def _window(limit: Limit, grid: Floats) -> slice:
    return slice(
        np.searchsorted(grid, limit.window[0]), np.searchsorted(grid, limit.window[1], "right")
    )


def _signs_kept(curve: Curve, output: int, grid: Floats, nu: int) -> list[tuple[slice, float]]:
    """The parts of the grid on which derivative nu of the output keeps a sign, and that sign."""
    return [
        (_window(limit, grid), -limit.sign * np.sign(weight))
        for limit in curve.statement.limits
        if (weight := _coefficient(limit, output, nu))
        and limit.level.is_constant
        and limit.sign * limit.level.coefficients[0, 0] <= 0
    ]


def _caps(curve: Curve, output: int, grid: Floats, sign: float) -> Floats:
    """The most that ``sign * output`` may be at each time, by the bounds and equalities on it."""
    caps = np.full(len(grid), np.inf)
    for limit in curve.statement.limits:
        weight, window = _coefficient(limit, output, 0), _window(limit, grid)
        if weight * limit.sign * sign > 0:
            level = limit.level.at(grid[window])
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


def _convex_minorant(t: Floats, values: Floats) -> Floats:
    from scipy.optimize import isotonic_regression

    if len(t) < 3:
        return values
    steps = np.diff(t)
    corners = isotonic_regression(np.diff(values) / steps, weights=steps).blocks
    return np.interp(t, t[corners], values[corners])
