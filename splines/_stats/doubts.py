"""How well a curve fits its data, and the reasons to doubt it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._base.arrays import Floats
from .._base.words import Words, words
from .._curve.curve import Curve
from .._engine.scaled import Scaled
from .noise import PLAUSIBLE, Pilot, pilot, weighted_means
from .rules import limited_fit
from .spectrum import correlated
from .targets import freedom_of
from .warp import crowded_end

_LEAST_SPARE = 0.5  # degrees of freedom
_STIFF = 0.05  # degrees of freedom beyond those of a free response
_CLEAN = 1e-6  # of the data's spread squared: a misfit that nobody would ask about
_SLIGHT = 1e-2  # the same: one that is no sign of a wrong shape
_UNLIKELY = 1e-3
_CONTRADICTED = 1.2  # the misfit with the limits over that without
_CORRELATED = 0.5  # between neighbouring residuals
_SATURATED = 1e-4  # the miss of a datum at an end of y's range
_DECADES = 100  # the range of t over which a log scale starts to pay
_UNEQUAL = 3.0  # the ratio of the errors' sizes, from the smallest tenth to the largest


class Quality(NamedTuple):
    """``noise`` is the size of the error in a reading of weight 1; NaN if nothing shows it."""

    freedom: float
    r_squared: float
    noise: float


def quality(curve: Curve, lam: Floats) -> Quality:
    """For several outputs, R squared is about each one's own mean."""
    problem, misfit = curve.problem, curve.misfit()
    freedom = freedom_of(Scaled.of(problem), lam)
    spare, total = problem.data.count - freedom, _total_squares(curve)
    noise = np.sqrt(misfit / spare) if spare >= _LEAST_SPARE else np.nan
    return Quality(freedom, 1 - misfit / total if total else np.nan, float(noise))


def precision_factors(curve: Curve, lam: Floats) -> Floats:
    """Factors (m, q) on the weights, against the relative variance that the errors show."""
    data = curve.problem.data
    factors = 1 / pilot(Scaled.of(curve.problem), PLAUSIBLE, lam / lam.max()).best.variances(data.t)
    return factors / weighted_means(factors, data.weights)


def _total_squares(curve: Curve) -> float:
    series = (curve.problem.data.observed(j) for j in range(curve.problem.system.outputs))
    return float(sum(w @ (y - np.average(y, weights=w)) ** 2 for _, y, w in series if y.size))


def separation(curve: Curve) -> Words | None:
    """The note for data that a curve fits ever better as it nears the ends of y's range."""
    data, link = curve.problem.data, curve.problem.data.link
    if link is None:
        return None
    seen = data.weights > 0
    at_end = seen & ((data.y == 0) | (data.y == link.top))
    misses = np.abs(link.outward(curve.fitted()) - data.y)
    elsewhere = np.unique(data.t[(seen & ~(at_end & (misses < _SATURATED))).any(axis=1)])
    if not at_end.any() or len(elsewhere) >= curve.problem.system.states:
        return None
    return words(
        "The data are separated or all zero, so a steeper or lower curve would fit a shade better "
        "and none is best. Keep y off the ends of its range with a <<Bound>>, or add data."
    )


def doubts(curve: Curve, lam: Floats, freedom: float, restated: bool) -> Iterator[Words]:
    """One line for each thing that the user may want to change, with the remedy."""
    problem = curve.problem
    scaled, count = Scaled.of(problem).as_stated, problem.data.count
    found = pilot(scaled, ratios=lam / lam.max())
    best, trend = found.best, correlated(found.best)
    noisy = curve.misfit() > _CLEAN * _total_squares(curve)
    if noisy and problem.cones and _is_contradicted(curve, found, lam, trend is None):
        yield words(
            "The data contradict the shape or the limits: a free curve fits far better. Check "
            "<<shape>> and the bounds, or keep them to a window."
        )
    elif noisy and found.rounded and freedom < 2 * best.choice.freedom:
        yield words(
            "The readings climb in the steps of their scale, so their errors are correlated. The "
            "curve takes the steps for rounding; if they are real, pass <<lam='gcv'>>."
        )
    elif trend and not trend.is_nearer(freedom, best):
        yield words(
            "The curve follows fine detail, which may be signal or correlated errors; the data "
            "cannot tell. For the smoother reading, of about {:.0f} df, pass <<lam='correlated'>>.",
            trend.freedom,
        )
    elif noisy and (trend or (problem.data.is_direct and _is_correlated(curve))):
        yield words(
            "Neighbouring residuals are strongly correlated. If that is detail of the true curve, "
            "lower <<lam>> or raise <<df>>; if it is noise, take bands as too narrow."
        )
    if noisy and best.scatter is not None and not restated:
        sizes = np.sqrt(best.variances(problem.data.t))
        low, high = np.quantile(sizes[problem.data.weights > 0], [0.1, 0.9])
        if high > _UNEQUAL * low:
            yield words(
                "The errors are unequal, about {:.0f} times as large in some places as in others. "
                "Pass <<weights>> in inverse proportion to their variance.",
                high / low,
            )
    if count - freedom < _LEAST_SPARE:
        yield words(
            "Lambda is at the low edge of its range: the curve follows every point. If the data "
            "are noisy, give <<df>> or <<rms>>."
        )
    elif noisy and freedom < best.model.free_states + _STIFF:
        yield words(
            "Lambda is at the high edge of its range: the curve is as stiff as it can be. If it "
            "should bend, give <<df>>."
        )
    if problem.data.is_direct and _suits_a_log_scale(scaled):
        yield words("Most of t crowds near zero, over several decades. Try <<t_scale='log'>>.")


def _is_contradicted(curve: Curve, found: Pilot, lam: Floats, independent: bool) -> bool:
    """An F test of what the limits add to the misfit, at a lambda small enough to show it."""
    from scipy.special import fdtrc

    model, log_lam = found.plain.model, float(np.log(lam.max()))
    free, limited = model.at(log_lam), curve.misfit()
    best, trusted = found.plain.choice.fit, found.best.scatter is None and independent
    if (
        trusted
        and best.log_lam < log_lam
        and (z := limited_fit(model, best.log_lam)[0]) is not None
    ):
        free, limited = best, model.curve(z).misfit()
    freedom, misfit = max(model.freedom(free.log_lam), 1.0), model.curve(free.z).misfit()
    spare = model.scaled.problem.data.count - freedom
    if limited < _CONTRADICTED * misfit or limited < _SLIGHT * _total_squares(curve):
        return False
    if spare < _LEAST_SPARE or not misfit:
        return True
    return bool(fdtrc(freedom, spare, (limited / misfit - 1) * spare / freedom) < _UNLIKELY)


def _is_correlated(curve: Curve) -> bool:
    data = curve.problem.data
    residuals = (data.y - curve.fitted()) * data.weights**0.5
    correlation = np.vdot(residuals[1:], residuals[:-1]) / np.vdot(residuals, residuals)
    return bool(correlation > max(_CORRELATED, 3 / np.sqrt(data.count)))


def _suits_a_log_scale(scaled: Scaled) -> bool:
    axis, t = scaled.problem.axis, scaled.problem.data.t
    if axis.kind != "number" or axis.scale != "linear" or t[0] < 0 or not t[-1]:
        return False
    return bool(crowded_end(np.unique(t)) > 0 and t[-1] > _DECADES * t[t > 0][0])
