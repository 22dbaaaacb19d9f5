"""How the size of the errors varies along a curve, as a power of its level or of t."""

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
_OFFSETS, _POWERS = np.transpose(
    list(product((0.003, 0.03, 0.3, 1.0), (0.25, 0.5, 0.75, 1.0, 1.4)))
)
_LAWS = _POWERS[:, None] * np.log(_PLACES + _OFFSETS[:, None])


class _Law(NamedTuple):
    """For one output: the ranges of level and t, and the log size along each from both ends."""

    ranges: Floats  # (2, 2)
    moments: Floats  # the first and the second of the log size, (2, 4, len(_PLACES))

    def __call__(self, level: Floats, t: Floats) -> Floats:
        """The log of the expected size; doubt about the law raises it towards the ends."""
        places = _places(level, t, self.ranges)
        mean, square = (
            sum(np.interp(x, _PLACES, own) for x, own in zip(places, tables, strict=True))
            for tables in self.moments
        )
        return np.asarray(mean + square - mean**2)


@dataclass(frozen=True, eq=False)
class Scatter:
    """The errors' relative variance. ``doubt`` is the probability that it is not constant."""

    curve: Curve
    laws: list[_Law | None]
    doubt: float

    @staticmethod
    def around(curve: Curve) -> "Scatter":
        """Average all laws by their likelihood, with even odds on a constant size."""
        found = [_averaged(curve, j) for j in range(curve.problem.system.outputs)]
        return Scatter(curve, [law for law, _ in found], max(doubt for _, doubt in found))

    def variances(self, t: Floats) -> Floats:
        """At times (m,), for each output (m, q), up to a factor for each."""
        levels = self.curve.evaluate(self.curve.output_polynomials(), t)
        logs = [0 * t if law is None else law(levels[:, j], t) for j, law in enumerate(self.laws)]
        return np.exp(2 * np.column_stack(logs))


def _places(level: Floats, t: Floats, ranges: Floats) -> Floats:
    x = (np.array([level, t]) - ranges[:, :1]) / np.diff(ranges)
    return np.vstack([x, 1 - x]).clip(0, 1)


def _averaged(curve: Curve, output: int) -> tuple[_Law | None, float]:
    t, y, weights = curve.problem.data.observed(output)
    if len(t) < _LEAST_POINTS:
        return None, 0.0
    inner = np.unique(
        np.linspace(1, len(t) - 2, min(len(t) - 2, _MOST_SAMPLED)).round().astype(int)
    )
    errors = roughness(t, y, weights, inner).min(axis=0)
    at = np.concatenate([t[:1], t[inner], t[-1:]])
    level = curve.evaluate(curve.output_polynomials(), at)[:, output]
    ranges = np.array([[level.min(), level.max()], [t[0], t[-1]]])
    if not (errors.any() and np.diff(ranges).all()):
        return None, 0.0
    places = _places(level[1:-1], at[1:-1], ranges)
    logs = _POWERS[:, None] * np.log(places[:, None] + _OFFSETS[:, None])
    # Laplace's law of errors: robust, and about as sure as overlapping differences warrant.
    gains = -len(errors) * np.log(np.exp(-logs) @ errors / errors.sum()) - logs.sum(axis=2)
    odds = np.exp(gains - (top := max(gains.max(), 0.0))) / gains.size
    shares = odds / (odds.sum() + np.exp(-top))
    centred = _LAWS - logs.mean(axis=2, keepdims=True)
    moments = [(shares[:, :, None] * centred**power).sum(axis=1) for power in (1, 2)]
    return _Law(ranges, np.array(moments)), float(shares.sum())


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
