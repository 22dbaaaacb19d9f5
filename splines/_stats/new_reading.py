"""Where a new reading may fall around the true curve, under each loss.

A law takes the curve's values (m,) at times (m,), and how far its band reaches to one side. It
returns the edge for a reading on that side: the two errors are added as independent ones are.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._base.arrays import Floats
from .._curve.curve import Curve
from .posterior import Uncertainty
from .quantile import Spread

Law = Callable[[Floats, Floats, Floats, int, float], Floats]  # t, values, reach, output, side

_HALVINGS = 50
_FARTHEST = 40  # standard deviations of a count


def law_of(curve: Curve, spread: Uncertainty, weight: float) -> Law:
    data = curve.problem.data
    if data.is_quadratic:
        return partial(_gaussian, spread, weight)
    if data.link is None:
        return partial(_empirical, curve, Spread.of(curve.problem), spread.tail, weight)
    means = data.link.outward(curve.fitted())
    counts = data.loss(0).least_noise > 0
    variances = means * (1 - means / data.link.top) if counts else means**2
    squares = data.weights * (data.y - means) ** 2
    pearson = np.divide(squares, variances, np.zeros(means.shape), where=variances > 0)
    if counts:
        dispersion = max(float(pearson.sum()) / spread.spare, 1.0)
        return partial(_of_counts, data.link.top, spread.tail, weight, dispersion)
    dispersion = float((pearson / spread.pilot.variances(data.t)).sum()) / spread.spare
    return partial(_gamma, spread, weight / (dispersion or np.finfo(float).eps))


def _gaussian(
    spread: Uncertainty,
    weight: float,
    t: Floats,
    y: Floats,
    reach: Floats,
    output: int,
    side: float,
) -> Floats:
    variances = spread.pilot.of_readings(t)[:, output] / weight
    return np.asarray(y + side * np.hypot(reach, spread.reading * np.sqrt(variances)))


def _empirical(
    curve: Curve, law: Spread, tail: float, weight: float,
    t: Floats, y: Floats, reach: Floats, output: int, side: float,
) -> Floats:  # fmt: skip
    """A robust loss has no law of its own, so the residuals supply one, outliers and all."""
    from scipy.special import ndtri

    data = curve.problem.data
    own = data.weights[:, output] > 0
    sizes, errors = law.sizes[own, output], side * law.errors[own, output]
    size = np.interp(t, data.t[own], sizes * np.sqrt(data.weights[own, output]))
    lift = np.median((curve.fitted() - law.centre)[own, output] / sizes)  # of an outer quantile
    seen = min(tail, len(errors) / (len(errors) + 1))  # beyond the last row, go on as a Gaussian
    far = np.quantile(errors, seen, method="weibull") * ndtri(tail) / (ndtri(seen) or 1.0)
    return np.asarray(
        y - lift * size + side * np.hypot(reach, max(far, 0) * size / np.sqrt(weight))
    )


def _gamma(
    spread: Uncertainty, shape: float, t: Floats, y: Floats, reach: Floats, output: int, side: float
) -> Floats:
    from scipy.special import gammaincinv, ndtr, stdtrit

    shapes = shape / spread.pilot.of_readings(t)[:, output]
    ratios = gammaincinv(shapes, ndtr(side * stdtrit(spread.spare, spread.tail))) / shapes
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        logs = np.log(ratios), np.log(np.nan_to_num(1 + side * reach / y, nan=1.0).clip(0))
        return np.asarray(y * np.exp(side * np.hypot(*logs)))


def _of_counts(
    top: float, tail: float, weight: float, dispersion: float,
    t: Floats, y: Floats, reach: Floats, output: int, side: float,
) -> Floats:  # fmt: skip
    """A reading is a count over its weight. Overdispersed, it varies as one of less weight does."""
    from scipy.special import betainc, gammaincc

    size, chance = weight / dispersion, tail if side > 0 else 1 - tail
    low, high = np.full(len(y), -1.0), size * y + _FARTHEST * (np.sqrt(size * y) + 1)
    high = np.minimum(high, size * top)
    for _ in range(_HALVINGS):  # on the distribution function, continued between the counts
        count = (low + high) / 2
        below = (
            gammaincc(count + 1, size * y) if top > 1 else betainc(size - count, count + 1, 1 - y)
        )
        low, high = np.where(below < chance, (count, high), (low, count))
    far = (side * ((high + 0.5) / size - y)).clip(0)
    return np.asarray((np.round(weight * (y + side * np.hypot(reach, far))) / weight).clip(0, top))
