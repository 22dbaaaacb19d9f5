"""What lambda, df and bands need to know of a quantile, from the centre and spread of all rows.

A quantile's own residuals would mislead: its curve passes through some rows, and few lie beyond.
"""

from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from .._base.arrays import Floats
from .._engine.scaled import Scaled
from .._model.data import Data
from .._model.problem import Problem
from .noise import pilot
from .scatter import Scatter

_WINDOW = 7  # rows in a running median
_FAR, _OUTLYING = 8.0, 4.0  # median sizes of a residual, from that median and from the first fit
_NEAR = 2.0  # times m ** (2/3): the rows around a median that show its density
_LEAST_NEAR = 24
_EXACT = 1e-6  # of the range of y: the least size of the errors
_ON_THE_CURVE = 1e-3  # of probability: a row this near is neither above nor below
_NORMAL = NormalDist()


@dataclass(frozen=True, eq=False)
class Spread:
    """Each row is ``centre + sizes * error``, all (m, q), for errors of one law in each column."""

    centre: Floats
    sizes: Floats
    errors: Floats

    @staticmethod
    def of(problem: Problem, deadline: float = np.inf) -> "Spread":
        """By least squares, with outliers drawn in towards the others."""
        data, problem = problem.data, problem.relaxed
        sizes = np.divide(1, np.sqrt(data.weights), np.ones(data.y.shape), where=data.weights > 0)
        y = _drawn_in(data, _running_median(data), sizes, _FAR) if data.is_direct else data.y
        given = sizes
        for _ in range(2):
            tamed = problem.with_term(replace(data, y=y, losses=()))
            best = pilot(Scaled.of(tamed), deadline=deadline).best
            curve = best.model.curve(best.choice.fit.z)
            if data.is_direct:
                centre = best.model.values(best.choice.fit.z, t := best.warp(data.t))
                sizes = given * np.sqrt(Scatter.around(curve, any_course=True).variances(t))
            else:
                centre = curve.fitted()
            y = _drawn_in(data, centre, sizes, _OUTLYING)
        shrunk = np.sqrt(max(1 - best.choice.freedom / data.count, 1 / data.count))
        return Spread(centre, sizes, (data.y - centre) / (sizes * shrunk))

    def proxy(self, problem: Problem) -> Problem:
        """Data for least squares, whose mean follows both parts of the problem's quantile."""
        data = problem.data
        near = _drawn_in(data, self.centre, self.sizes, _OUTLYING) - self.centre
        y = self.centre + near
        for j, own in _columns(data):
            usual = np.abs(near[own, j] / self.sizes[own, j]).mean() or 1.0
            y[:, j] += (
                np.abs(near[:, j]) * np.quantile(self.errors[own, j], level_of(data, j)) / usual
            )
        return problem.with_term(replace(data, y=y, losses=()))

    def restated(self, problem: Problem, fitted: Floats | None = None) -> Problem:
        """Data for least squares that resist the curve as the problem's loss does on average.

        Around ``fitted`` values (m, q), they pull on it as that loss does too.
        """
        data, densities = problem.data, self.densities(problem.data)
        y, levels = data.y, np.array([level_of(data, j) for j in range(data.y.shape[1])])
        if fitted is not None:
            below = (levels + (fitted - y) * densities / _ON_THE_CURVE).clip(0, 1)
            y = fitted + (levels - below) / densities
        weights = data.weights * densities / 2
        return problem.with_term(replace(data, y=y, weights=weights, losses=()))

    def densities(self, data: Data) -> Floats:
        """Of each row's law at the data's quantile, (m, q).

        It is read from the slope of a normal probability plot, which bends little in the tails.
        """
        densities = np.ones(data.y.shape)
        for j, own in _columns(data):
            level, errors = level_of(data, j), np.sort(self.errors[own, j])
            count = len(errors)
            near = _NEAR * (2 * min(level, 1 - level) * count) ** (2 / 3)
            width = min(max(near, _LEAST_NEAR), count - 1.0)
            first = float(np.clip(level * count - (width + 1) / 2, 0, count - 1 - width))
            slope = _slope(errors, np.linspace(first, first + width, 25))
            # Where y is so coarse that all those rows tie, the others show its scale.
            slope = max(slope, _slope(errors, np.linspace(0, count - 1, 25)) / 10)
            least = _EXACT * (np.ptp(data.y[own, j]) or 1.0) / np.median(self.sizes[own, j])
            peak = _NORMAL.pdf(_NORMAL.inv_cdf(level))
            densities[:, j] = peak / (max(slope, least) * self.sizes[:, j])
        return densities


def level_of(data: Data, output: int) -> float:
    return float(-data.loss(output).forces(data.y)[0])


def _columns(data: Data) -> list[tuple[int, np.ndarray]]:
    return [(j, own) for j, own in enumerate(data.weights.T > 0) if own.any()]


def _slope(errors: Floats, ranks: Floats) -> float:
    """Of sorted errors against their normal scores, by least squares at these ranks."""
    scores = np.array([_NORMAL.inv_cdf((x + 0.625) / (len(errors) + 0.25)) for x in ranks])
    scores -= scores.mean()
    values = np.interp(ranks, np.arange(len(errors)), errors)
    return float(scores @ values / (scores @ scores or 1.0))


def _running_median(data: Data) -> Floats:
    medians = data.y.copy()
    for j, own in _columns(data):
        padded = np.pad(data.y[own, j], _WINDOW // 2, "reflect")
        windows = np.lib.stride_tricks.sliding_window_view(padded, _WINDOW)
        medians[own, j] = np.partition(windows, _WINDOW // 2)[:, _WINDOW // 2]
    return medians


def _drawn_in(data: Data, centre: Floats, sizes: Floats, most: float) -> Floats:
    """y, held within so many usual distances of the centre."""
    y = data.y.copy()
    for j, own in _columns(data):
        distances = np.abs(y[own, j] - centre[own, j]) / sizes[own, j]
        if distances.any():
            reach = most * np.median(distances[distances > 0]) * sizes[:, j]
            y[:, j] = y[:, j].clip(centre[:, j] - reach, centre[:, j] + reach)
    return y
