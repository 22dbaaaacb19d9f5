"""How the size of the errors varies along a curve: as a power of its level or of t, or freely."""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from .._base.arrays import Floats
from .._curve.curve import Curve

_MOST_SAMPLED = 1000
_LEAST_POINTS = 8
_PLACES = np.linspace(0, 1, 129) ** 2  # the laws change fastest near one end of their range
# The size of an error is (x + offset) ** power, where x runs from 0 to 1.
# Errors in proportion to the level, or those of counts, are the most usual.
_ODDS = {0.25: 0.05, 0.5: 0.2, 0.75: 0.1, 1.0: 0.55, 1.4: 0.1}
_OFFSETS, _POWERS = np.transpose(list(product((0.003, 0.01, 0.03, 0.1, 0.3, 1.0), _ODDS)))
_PRIOR = np.outer(
    [2, 1, 2, 1], [_ODDS[power] for power in _POWERS]
)  # by level, t, and from the top
_NEIGHBOURS = 3 * 2.0 ** np.arange(7)  # the reach of a running mean of the errors, in rows
_LEAST_REACHES = 8  # in the data
_QUIETEST = 3e-3  # of the mean size
_MOST_DOUBT = 0.5  # the variance of a log size
_OVERLAP = 2  # rows to each side whose errors share a reading
_LAWS = _POWERS[:, None] * np.log(_PLACES + _OFFSETS[:, None])
_SQUARES = _LAWS**2


class _Law(NamedTuple):
    """For one output: the ranges of level and t, and the log size along each from both ends."""

    ranges: Floats  # (2, 2)
    moments: Floats  # the first and the second of the log size, (2, 4, len(_PLACES))
    t: Floats
    course: Floats  # the same two of the running means at those times, (2, len(t))

    def __call__(self, level: Floats, t: Floats, caution: float) -> Floats:
        """The mean of the log size, and ``caution`` times its variance over the laws."""
        places = _places(level, t, self.ranges)
        mean, square = (
            sum(np.interp(x, _PLACES, own) for x, own in zip(places, tables, strict=True))
            + np.interp(t, self.t, course)
            for tables, course in zip(self.moments, self.course, strict=True)
        )
        return np.asarray(mean + caution * (square - mean**2).clip(0, _MOST_DOUBT))


@dataclass(frozen=True, eq=False)
class Scatter:
    """The errors' relative variance. ``doubt`` is the probability that it is not constant."""

    curve: Curve
    laws: list[_Law | None]
    doubt: float

    @staticmethod
    def around(curve: Curve, any_course: bool = False) -> "Scatter":
        """Average all laws by their likelihood, with even odds on a constant size.

        With ``any_course``, running means of the errors along t are among the laws.
        """
        found = [_averaged(curve, j, any_course) for j in range(curve.problem.system.outputs)]
        return Scatter(curve, [law for law, _ in found], max(doubt for _, doubt in found))

    def variances(self, t: Floats, caution: float = 1.0) -> Floats:
        """At times (m,), for each output (m, q), up to a factor for each.

        With a ``caution`` of 1 they are expected values. With more they err high if in doubt.
        """
        levels = self.curve.evaluate(self.curve.output_polynomials(), t)
        logs = [
            0 * t if law is None else law(levels[:, j], t, caution)
            for j, law in enumerate(self.laws)
        ]
        return np.exp(2 * np.column_stack(logs))


def _places(level: Floats, t: Floats, ranges: Floats) -> Floats:
    x = (np.array([level, t]) - ranges[:, :1]) / np.diff(ranges)
    return np.vstack([x, 1 - x]).clip(0, 1)


def _averaged(curve: Curve, output: int, any_course: bool) -> tuple[_Law | None, float]:
    t, y, weights = curve.problem.data.observed(output)
    if len(t) < _LEAST_POINTS:
        return None, 0.0
    inner = np.linspace(1, len(t) - 2, min(len(t) - 2, _MOST_SAMPLED)).round().astype(int)
    errors = roughness(t, y, weights, inner).min(axis=0)
    at = np.concatenate([t[:1], t[inner], t[-1:]])
    level = curve.evaluate(curve.output_polynomials(), at)[:, output]
    ranges = np.array([[level.min(), level.max()], [t[0], t[-1]]])
    if not (errors.any() and np.diff(ranges).all()):
        return None, 0.0
    places = _places(level[1:-1], at[1:-1], ranges)
    bases = np.log(places[:, None] + _OFFSETS[:: len(_ODDS), None])
    logs = (_POWERS[: len(_ODDS), None] * bases[:, :, None]).reshape(len(places), len(_POWERS), -1)
    courses, unseen = _running_means(errors, _NEIGHBOURS[: None if any_course else 0])
    gains = _gains(logs, errors) + np.log(_PRIOR / _PRIOR.sum())
    own = _gains(unseen, errors) - np.log(len(_NEIGHBOURS))
    top = max(gains.max(), own.max(initial=0.0))
    shares, weights = np.exp(gains - top), np.exp(own - top)
    total = shares.sum() + weights.sum() + np.exp(-top)
    means = logs.sum(axis=2) / len(errors)  # about which each law is centred
    pulls = shares * means
    moments = [
        shares @ _LAWS - pulls.sum(axis=1, keepdims=True),
        shares @ _SQUARES - 2 * pulls @ _LAWS + (pulls * means).sum(axis=1, keepdims=True),
    ]
    courses -= courses.mean(axis=1, keepdims=True)
    course = np.array([weights @ courses**power for power in (1, 2)])
    law = _Law(ranges, np.array(moments) / total, at[1:-1], course / total)
    return law, float(1 - np.exp(-top) / total)


def _gains(logs: Floats, errors: Floats) -> Floats:
    """The log likelihood of each law of log sizes (..., m), over that of a constant size.

    Laplace's law of errors is robust, and about as sure as overlapping differences warrant.
    """
    return np.asarray(-len(errors) * np.log(np.exp(-logs) @ errors / errors.sum()) - logs.sum(-1))


def _running_means(errors: Floats, reaches: Floats) -> tuple[Floats, Floats]:
    """The logs (r, m) of Gaussian means of the errors, and of those without each one's readings."""
    reaches, count = reaches[_LEAST_REACHES * reaches <= len(errors)], len(errors)
    lags, means = np.abs(np.arange(1 - count, count)), np.empty((2, len(reaches), count))
    for i, reach in enumerate(reaches):
        kernel = np.exp(-((lags / reach) ** 2) / 2)
        for own, used in zip(means, (kernel, kernel * (lags > _OVERLAP)), strict=True):
            own[i] = np.convolve(used, errors, "valid") / np.convolve(used, np.ones(count), "valid")
    logs = np.log(means + _QUIETEST * errors.mean())
    return logs[0], logs[1]


def roughness(t: Floats, y: Floats, weights: Floats, inner: np.ndarray) -> Floats:
    """How far each point lies from the chord of its neighbours, for a weight of 1.

    The two rows have the chord against t and against rank; the curve may be straight in either.
    """
    span = t[inner + 1] - t[inner - 1]
    along = np.divide(t[inner] - t[inner - 1], span, out=np.full(span.size, 0.5), where=span > 0)
    shares = np.array([along, np.where((along > 0) & (along < 1), 0.5, along)])
    errors = y[inner] - y[inner - 1] - shares * (y[inner + 1] - y[inner - 1])
    sizes = 1 / weights[inner] + (1 - shares) ** 2 / weights[inner - 1]
    return np.abs(errors) / np.sqrt(sizes + shares**2 / weights[inner + 1])
