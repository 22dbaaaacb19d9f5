"""A fit without its limits, on a fixed mesh, as a function of lambda.

The input is taken as white noise and the errors as Gaussian. One banded factorisation then gives
the restricted likelihood of one lambda, with the noise level profiled out.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from math import isfinite, log
from typing import NamedTuple

import numpy as np

from .._base.arrays import Floats
from .._curve.curve import Curve
from .._engine.discretization import Discretization, Tables
from .._engine.scaled import Scaled
from .._stage.equalities import PricedQP
from .._stage.stage_qp import RowBlock

FIRST_KNOTS, MOST_KNOTS = 300, 9_600

_CELLS_PER_FREEDOM = 3
_WIDTH_STEP = 1.8  # between the smoothing widths of neighbouring lambdas in a scan
_SATURATED = 0.01  # a smaller gain in degrees of freedom, beside them, ends a scan
_TIE_BREAK = 1e-4  # per e-fold of lambda: far below what data can tell, far above rounding
_LEVEL = 1e-9  # a deviance that bends less is level to rounding
_NOISELESS = 1e-13  # of the data's spread squared: the rounding in a cost taken from moments
_STIFF = 5.0  # e-folds of lambda beyond its range, where only free responses are left
_NUDGE = 0.01  # of the log of lambda or of a weight, for a slope
_LEAST_SPARE = 1e-2  # degrees of freedom; fewer are lost in the rounding of that slope
_CLOSEST = 1e-10  # of the span: data closer than this share a knot


def _exp(x: float) -> float:
    return float(np.exp(x))  # infinite, where math.exp would raise


class Smooth(NamedTuple):
    """The fit at one lambda. ``volume`` is the log determinant in the likelihood."""

    log_lam: float
    z: Floats
    cost: float
    energy: float  # a part of the cost
    volume: float
    deviance: float


@dataclass(frozen=True, eq=False)
class LinearModel:
    """Each input's lambda is the model's one lambda times its entry of ``ratios``."""

    cells: Discretization
    ratios: Floats | float = 1.0

    @staticmethod
    def on(scaled: Scaled, knots: Floats, ratios: Floats | float = 1.0) -> "LinearModel":
        return LinearModel(Discretization(Tables(scaled, knots), knots), ratios)

    @property
    def scaled(self) -> Scaled:
        return self.cells.scaled

    @cached_property
    def _unpinned(self) -> int:
        """The states less the equalities; negative where those tie up inputs too."""
        return self.scaled.system.states - self.cells.equality_count

    @cached_property
    def free_states(self) -> int:
        """How many free responses keep the equalities."""
        if not self.cells.equality_count:
            return self._unpinned
        stiff = self.log_lam_range[1] + _STIFF
        less, more = (self._qps.log_determinant(_exp(stiff + step)) for step in (0.0, 1.0))
        return max(round(self._controls + self._unpinned - (more - less)), self._unpinned, 0)

    @property
    def _controls(self) -> int:
        return len(self.cells.knots) * self.cells.expansion.controls

    @cached_property
    def _qps(self) -> PricedQP:
        return self.cells.priced(self.penalty(0.0))

    @cached_property
    def _priced(self) -> int:
        """How many unknowns have a price that grows with lambda."""
        return self._controls + self._unpinned - self.free_states

    @cached_property
    def contrasts(self) -> int:
        return self.scaled.problem.data.count - self.free_states

    @cached_property
    def rows(self) -> list[RowBlock]:
        """What the limits imply on this mesh."""
        return self.cells.rows[1]

    @property
    def most_freedom(self) -> int:
        """That of a curve through the data at every t."""
        return sum(channel.rank for channel in self.scaled.channels)

    @cached_property
    def unexplained(self) -> float:
        return self.scaled.tie_cost / self.scaled.cost_scale + _NOISELESS

    def penalty(self, log_lam: float) -> Floats:
        return np.exp(log_lam) * self.ratios * self.scaled.penalty_per_lam

    def reweighted(self, factors: Floats) -> "LinearModel":
        """The same model with each weight (m, q) multiplied, and each output's total kept."""
        problem = self.scaled.problem
        data = replace(problem.data, weights=problem.data.weights * factors)
        scaled = replace(self.scaled, problem=problem.with_term(data))
        return LinearModel.on(scaled, self.cells.knots, self.ratios)

    def at(self, log_lam: float) -> Smooth:
        z, cost, energy, log_determinant = self._qps.minimum(_exp(log_lam))
        cost, volume = max(cost, 0.0) + self.unexplained, log_determinant - self._priced * log_lam
        return Smooth(log_lam, z, cost, energy, volume, self.deviance(log_lam, cost, volume))

    def _volume(self, log_lam: float) -> float:
        return self._qps.log_determinant(_exp(log_lam)) - self._priced * log_lam

    def deviance(self, log_lam: float, cost: float, volume: float) -> float:
        """Minus twice the log likelihood. Where the data cannot tell, it prefers the smoother."""
        noise = self.noise(cost)
        return self.contrasts * log(noise) + cost / noise + volume - _TIE_BREAK * log_lam

    def noise(self, cost: float) -> float:
        """The likeliest variance of the errors, in scaled cost for each degree of freedom."""
        return max(cost / max(self.contrasts, 1), self._least_noise)

    @cached_property
    def _least_noise(self) -> float:
        return self.scaled.problem.data.least_noise / self.scaled.cost_scale

    def curve(self, z: Floats) -> Curve:
        return Curve(self.scaled.problem, self.scaled.frame, self.cells.trajectory(z))

    def values(self, z: Floats, t: Floats) -> Floats:
        """The outputs (m, q) of a fit at times (m,)."""
        curve = self.curve(z)
        return curve.evaluate(curve.output_polynomials(), t)

    def freedom(self, log_lam: float) -> float:
        """The trace of the smoother matrix, from the slope of the log determinant."""
        step = 0.02
        less, more = (self._volume(log_lam + s) for s in (-step, step))
        freedom = self.free_states + (less - more) / (2 * step)
        return float(np.clip(freedom, 0, self.most_freedom))

    def freedom_at(self, fit: Smooth) -> float:
        """The same for one more factorisation, to half a percent of what is used or spare."""
        slope = (fit.volume - self._volume(fit.log_lam + _NUDGE)) / _NUDGE
        return self.free_states + max(slope, 0.0)

    def freedom_under(self, variances: Floats) -> Callable[[Smooth, float], float]:
        """From a fit and its freedom to the sum of its leverages, each times its row's variance.

        That is a slope of the log determinant. The variances (m, q) have a weighted mean of 1.
        """
        nudge = _NUDGE / 10 / variances.max()
        less, more = (self.reweighted(1 + s * (variances - 1)) for s in (-nudge, nudge))
        usual = variances[self.scaled.problem.data.weights > 0].mean()

        def weighted(fit: Smooth, freedom: float) -> float:
            slope = (more._volume(fit.log_lam) - less._volume(fit.log_lam)) / (2 * nudge)
            return float((freedom + slope) / usual)

        return weighted

    def cross_validation(self, fit: Smooth, freedom: float) -> float:
        """GCV's error in predicting each row from the others, on the scale of a deviance.

        Where the noise has a known least level, the error is at least that of Mallows' Cp.
        """
        count, least = self.scaled.problem.data.count, self._least_noise
        if not (spare := count - freedom) > _LEAST_SPARE:
            return np.inf
        misfit = fit.cost - fit.energy
        error = max(misfit * (count / spare) ** 2, misfit + 2 * freedom * least, self.unexplained)
        noise = max(error / count, least)
        return count * log(noise) + error / noise - _TIE_BREAK * fit.log_lam

    def freedoms(self, scan: list[Smooth]) -> Floats:
        """Roughly the same for each fit of a scan."""
        log_lams, volumes = [one.log_lam for one in scan], [one.volume for one in scan]
        return self.free_states + np.maximum.accumulate(-np.gradient(volumes, log_lams)).clip(0)

    def resolves(self, freedom: float, data_knots: int) -> bool:
        """Whether a mesh with so many knots at data can hold a fit with that freedom."""
        distinct = len(self.scaled.data_times) * self.scaled.problem.data.is_direct
        return data_knots >= min(distinct, MOST_KNOTS) or _CELLS_PER_FREEDOM * freedom < data_knots

    def log_lam_at(self, width: float) -> float:
        """The lambda that smooths over that share of the span: it is a squared gain."""
        scaled = self.scaled
        gains = scaled.system.resolvent(1 / width)[1] ** 2 / self.penalty(0.0)
        return float(np.log(gains.max() * scaled.total_weights.sum() / scaled.cost_scale))

    @cached_property
    def log_lam_range(self) -> tuple[float, float]:
        """From a curve through the closest knots at data, to a free response."""
        times, knots = self.scaled.data_times, self.cells.knots
        gaps = np.diff(times.take(times.searchsorted(knots), mode="clip"))
        closest = max(float(gaps[gaps > 0].min(initial=1.0)), _CLOSEST)
        low, high = sorted(map(self.log_lam_at, (closest / 5, 1.0)))
        return low - np.log(10 * len(times)), high + np.log(100)

    def log_lam_step(self, factor: float) -> float:
        """The change that widens the smoothing by that factor, or by less for a high order."""
        return 2 * min(max(self.scaled.reach_steps, 1), 3) * log(factor)

    def scan(self) -> list[Smooth]:
        """Fits from the stiffest down, until a smaller lambda could change nothing."""
        low, high = self.log_lam_range
        step = self.log_lam_step(_WIDTH_STEP)
        fits = [self.at(high), self.at(high - step)]
        most = min(self.most_freedom, len(self.cells.knots) * len(self.scaled.channels))
        while fits[-1].log_lam > low and fits[-1].cost > 2 * _NOISELESS:
            fits.append(self.at(fits[-1].log_lam - step))
            freedom = self.free_states + (fits[-1].volume - fits[-2].volume) / step
            if not freedom < (1 - _SATURATED) * most:
                break
        return [one for one in fits if isfinite(one.deviance)]

    def least(self, scan: list[Smooth], score: Callable[[Smooth], float]) -> Smooth:
        """A scan's best, then parabolas of fixed widths, so that rounding cannot steer them."""
        values = [score(one) for one in scan]
        best = int(np.argmin(values))
        if best in (0, len(scan) - 1) or not np.isfinite(values[best - 1 : best + 2]).all():
            return scan[best]
        centre, width = scan[best].log_lam, scan[best - 1].log_lam - scan[best].log_lam
        right, middle, left = values[best - 1 : best + 2]
        for narrower in (width / 3, width / 8, width / 24, None):
            bend = left - 2 * middle + right
            if _LEVEL < bend < np.inf:
                centre += width * float(np.clip((left - right) / (2 * bend), -2, 2))
            if narrower:
                width = narrower
                left, middle, right = (score(self.at(centre + s * width)) for s in (-1, 0, 1))
        return self.at(centre)
