"""Readings that show their errors to be shared: copies of a row, rounded values, and ranks."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._base.arrays import Floats
from .._engine.scaled import Scaled
from .._model.data import Data

_LEAST_LEVELS = 8  # fewer are the steps of the signal itself
_LEAST_REPEATED = 1 / 3  # of the rows; with fewer, the errors are as good as independent
_OFF_THE_SCALE = 1e-2  # of a step
_MOST_SAMPLED = 2000
_MOSTLY = 0.75  # of the rows; the others may be ties
_MEAN_DIFFERENCE = 2 / np.sqrt(np.pi)  # of two standard Gaussians


def without_copies(scaled: Scaled) -> Scaled:
    """The same with one row, of their summed weight, for rows that only repeat each other.

    Rows at one t are copies if they all agree. On a coarse scale they may agree by chance, which
    shows in a neighbour that reads the same, while rows at some other t differ.
    """
    data = scaled.problem.data
    if not data.is_direct or (fresh := data.t[1:] > data.t[:-1]).all():
        return scaled
    starts = np.append(0, np.flatnonzero(fresh) + 1)
    seen = data.weights > 0
    low = np.minimum.reduceat(np.where(seen, data.y, np.inf), starts)
    high = np.maximum.reduceat(np.where(seen, data.y, -np.inf), starts)
    copies = np.asarray((high <= low).all(axis=1))
    if not copies.all():
        shared = np.pad(((low[1:] == low[:-1]) | (high[1:] == high[:-1])).all(axis=1), 1)
        copies &= ~(shared[1:] | shared[:-1])
    group = np.append(0, fresh.cumsum())
    kept = np.flatnonzero(np.append(True, fresh) | ~copies[group])
    if len(kept) == len(data.t):
        return scaled
    y = np.where(copies[group[kept], None], high[group[kept]], data.y[kept])
    weights = np.add.reduceat(data.weights, kept)
    merged = replace(
        data, t=data.t[kept], y=np.where(weights > 0, y, 0.0), weights=weights, rows=None
    )
    return replace(scaled, problem=scaled.problem.with_term(merged))


def resolution(y: Floats) -> float:
    """The step of the scale to which the values were rounded, or 0 if they show none."""
    if (y[1:] == y[:-1]).mean() < _LEAST_REPEATED or len(levels := np.unique(y)) < _LEAST_LEVELS:
        return 0.0
    steps = np.diff(levels) / (step := np.median(np.diff(levels)))
    return float(step) if np.abs(steps - steps.round().clip(1)).max() < _OFF_THE_SCALE else 0.0


def rounding_noise(data: Data, fitted: Callable[[], Floats]) -> float:
    """The variance of independent errors that would mislead a fit as much as the rounding does.

    While a slow signal crosses one step of the scale, its rows share one error, of variance
    step^2 / 12. Noise before the rounding breaks that tie, as dither does.
    """
    variances = []
    for j, own in enumerate(data.weights.T > 0):
        _, y, weights = data.observed(j)
        if not (y.size > _LEAST_LEVELS and (step := resolution(y))):
            return 0.0
        climbed = max(np.abs(np.diff(fitted()[own, j])).sum(), np.ptp(y)) / step
        flicker = max(np.abs(np.diff(y)).sum() / step - climbed, 0.0) / len(y)
        shared = np.exp(-((2 * np.pi * flicker / _MEAN_DIFFERENCE) ** 2))
        variances.append(shared * step**2 / 12 * weights.sum() / climbed)
    return float(min(variances))


def are_ranks(data: Data) -> bool:
    """Whether y counts the rows, as an empirical distribution function does."""
    if not data.is_direct or data.y.shape[1] > 1 or len(data.y) <= _LEAST_LEVELS:
        return False
    steps = np.diff(data.y[:: len(data.y) // _MOST_SAMPLED + 1, 0])
    if not max(np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)) > _MOSTLY * len(steps):
        return False
    usual = np.median(steps)
    return bool(usual and np.mean(np.abs(steps / usual - 1) < _OFF_THE_SCALE**2) > _MOSTLY)
