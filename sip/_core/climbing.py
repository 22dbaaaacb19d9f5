"""Local maximisation from many starts at once, with few calls of the function."""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple, TypeAlias

import numpy as np

from .linalg import Array
from .tolerances import ROUNDING, TINY

Function: TypeAlias = Callable[[Array], Array]  # points (k, d) to values (k,)

_MAX_STEPS = 70  # enough to halve a bracket down to rounding, as a jump requires
_AROUND_VERTEX = np.array([0, -1, 1, -1 / 16, 1 / 16, -1 / 256, 1 / 256]) / 16
_NEIGHBOURS = np.arange(-1, 2)[:, None]
_MOST_HALLEY_STEPS = 6
_SHORT_STEP = 2e-2  # of a bracket; the error that it leaves is its cube
_NEWTON_LENGTHS = np.array([1, 1 / 4, 1 / 16])
_TOO_CLOSE = 1e-4  # of a bracket: rounding would decide which of two such neighbours is higher


class Precision(NamedTuple):
    """How exactly the highest peak is wanted, or ``every`` one: by its height, and at best."""

    relative: float
    noise: float
    every: bool = False

    def wants(self, value: Array, gain: Array, best: float) -> Array:
        """Tell which peaks could still rise by enough to matter."""
        if self.every:
            return gain > max(self.relative * abs(best), self.noise)
        share = np.where(value + 4 * gain >= best, self.relative, np.where(value > 0, 0.01, 0.1))
        return gain > np.maximum(share * np.abs(value), self.noise)


def climb_brackets(
    function: Function, x: Array, g: Array, precision: Precision, best: float
) -> tuple[Array, Array]:
    """Maximise in brackets ``x`` of shape (k, 3), whose middle values ``g[:, 1]`` are highest.

    Points around the vertex of a parabola close in fast on a smooth peak; two midpoints make sure
    that the bracket shrinks around a kink too.
    """
    peak_x, peak_g, live = x[:, 1].copy(), g[:, 1].copy(), np.arange(len(x))
    for _ in range(_MAX_STEPS):
        left, right = x[:, 1] - x[:, 0], x[:, 2] - x[:, 1]
        rise, fall = g[:, 1] - g[:, 0], g[:, 1] - g[:, 2]
        room = np.minimum(left, right) > 0
        ratio = np.divide(right, left, out=np.ones(live.size), where=room)
        gain = np.maximum(rise * ratio, fall / ratio)  # the most there is, if g is concave
        again = precision.wants(g[:, 1], gain, best) & (np.maximum(rise, fall) > precision.noise)
        # Far from zero, g at a kink changes by more than rounding from one float to the next.
        has_floats = left + right > 2 * np.spacing(np.minimum(abs(x[:, 0]), abs(x[:, 2])))
        again = np.flatnonzero(again & room & has_floats)
        if not again.size:
            break
        live, x, g, width = live[again], x[again], g[again], (left + right)[again, None]
        pull = (rise * ratio)[again].clip(0) / (rise * ratio + fall)[again].clip(gain[again])
        vertex = (x[:, :1] + x[:, 1:2]) / 2 + pull[:, None] * width / 2
        trials = np.hstack([vertex + width * _AROUND_VERTEX, (x[:, 1:] + x[:, :-1]) / 2])
        trials = trials.clip(x[:, :1], x[:, 2:])
        fresh = function(trials.reshape(-1, 1)).reshape(trials.shape)
        points, values = np.hstack([x[:, [1, 0, 2]], trials]), np.hstack([g[:, [1, 0, 2]], fresh])
        row, top = np.arange(live.size)[:, None], values.argmax(axis=1)
        offset = (points - points[row, top[:, None]]) / width
        before = np.where(offset < -_TOO_CLOSE, offset, -np.inf)
        after = np.where(offset > _TOO_CLOSE, offset, np.inf)
        before[:, 1], after[:, 2] = np.maximum(before[:, 1], -2), np.minimum(after[:, 2], 2)
        chosen = np.array([before.argmax(axis=1), top, after.argmin(axis=1)]).T
        x, g = points[row, chosen], values[row, chosen]
        peak_x[live], peak_g[live] = x[:, 1], g[:, 1]
        best = max(best, g[:, 1].max())
    return peak_x, peak_g


def climb_smoothly(derivatives: Function, t: Array, g: Array) -> tuple[Array, Array]:
    """Return all the local maxima of a function with values g on a fine, increasing grid t.

    ``derivatives`` gives it and its first three derivatives, (k,) to (k, 4), to Halley's method.
    """
    rises = np.concatenate([[np.inf], g[1:] - g[:-1], [-np.inf]])
    (tops,) = ((rises[:-1] > 0) & (rises[1:] <= 0)).nonzero()
    low, x, high = t.take(tops + _NEIGHBOURS, mode="clip")
    width, rise, fall = high - low, rises[tops], rises[tops + 1]
    with np.errstate(all="ignore"):
        vertex = x + width / 4 * (rise + fall) / (rise - fall)
        x = np.where(np.isnan(vertex), x, vertex)
        for _ in range(_MOST_HALLEY_STEPS):
            value, slope, bend, third = derivatives(x).T
            pull = slope * third / 2 - bend * bend
            step = np.where(np.maximum(bend, pull) < 0, slope * bend / pull, 0.0)
            before, x = x, np.minimum(np.maximum(x + step, low), high)
            step = x - before
            if (np.abs(step) <= _SHORT_STEP * width).all():
                break
    return x, value + step * (slope + step * (bend / 2 + step * third / 6))


def climb_in_cube(
    function: Function, x: Array, g: Array, steps: Array, precision: Precision
) -> tuple[Array, Array]:
    """Maximise over the unit cube from starts ``x`` of shape (k, d) with values ``g``.

    Each step tries a stencil and the projected Newton step that it suggests, and keeps the best.
    """
    x, g = x.copy(), g.copy()
    d = x.shape[1]
    stencil = _stencil(d)
    longest, steps, live = steps.max(), steps.copy(), np.arange(len(x))
    for _ in range(_MAX_STEPS):
        here, h = x[live], steps[live, None]
        centre = here.clip(h, 1 - h)
        around = (centre[:, None] + h[:, None] * stencil).clip(0, 1)
        sampled = function(around.reshape(-1, d)).reshape(len(live), -1)
        newton = h * _newton_step(sampled, (here - centre) / h, here)
        trials = (here[:, None] + _NEWTON_LENGTHS[:, None] * newton[:, None]).clip(0, 1)
        tried = function(trials.reshape(-1, d)).reshape(len(live), -1)
        points = np.concatenate([here[:, None], trials, around], axis=1)
        values = np.hstack([g[live, None], tried, sampled])
        row, top = np.arange(live.size), values.argmax(axis=1)
        x[live], g[live] = points[row, top], values[row, top]
        moved = np.abs(x[live] - here).max(axis=1)
        rose = g[live] - values[:, 0]
        moved[rose <= precision.noise] = 0
        steps[live] = np.clip(moved, steps[live] / 8, np.minimum(2 * steps[live], longest))
        gain = np.maximum(g[live] - sampled.min(axis=1), rose)
        live = live[precision.wants(g[live], gain, g.max()) & (steps[live] > ROUNDING)]
        if not live.size:
            break
    return x, g


def _stencil(d: int) -> Array:
    """Return the centre, the steps forward and back, then four corners for each pair of axes."""
    unit = np.eye(d)
    corners = [
        first * unit[i] + second * unit[j]
        for i, j in combinations(range(d), 2)
        for first, second in ((1, 1), (-1, -1), (1, -1), (-1, 1))
    ]
    return np.vstack([np.zeros(d), unit, -unit, *corners])


def _newton_step(values: Array, offset: Array, x: Array) -> Array:
    """Return an uphill step from ``offset``, in stencil units, that respects the cube's faces."""
    k, d = x.shape
    centre, forward, back = values[:, :1], values[:, 1 : d + 1], values[:, d + 1 : 2 * d + 1]
    hessian = (forward - 2 * centre + back)[:, :, None] * np.eye(d)
    mixed = values[:, 2 * d + 1 :].reshape(k, -1, 4) @ np.array([1, 1, -1, -1]) / 4
    i, j = np.triu_indices(d, 1)
    hessian[:, i, j] = hessian[:, j, i] = mixed
    slope = (forward - back) / 2 + np.einsum("kij,kj->ki", hessian, offset)
    free = ~(((x == 0) & (slope < 0)) | ((x == 1) & (slope > 0)))
    bends, axes = np.linalg.eigh(hessian * free[:, :, None] * free[:, None, :])
    along = np.einsum("kij,ki->kj", axes, slope * free)
    bends = np.maximum(-bends, np.abs(along) / 16 + TINY)  # at most 16 stencils along each axis
    return np.einsum("kij,kj->ki", axes, along / bends) * free
