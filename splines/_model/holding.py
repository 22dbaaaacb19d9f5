"""Inputs that are held over sample periods."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._base.arrays import Floats, as_finite
from .._base.polynomials import shift
from .._base.words import refusal
from .axis import T_ROUNDING
from .levels import Level
from .problem import Problem
from .requirements import Cone, Hold, Pin, Requirement
from .stating import BRIEF_HOLD

_MOST_PERIODS = 100_000
_SLIVER = 1e-6  # of a sample period: a last one so short comes from rounding


def with_hold(problem: Problem, period: Any) -> Problem:
    """Hold every input for periods of this length from the start. The last may be shorter."""
    if period is None:
        return problem
    (start, end), system = problem.domain, problem.system
    if isinstance(period, bool | str) or np.ndim(period) or not as_finite(period, "hold") > 0:
        raise refusal("<<hold>> must be the sample period, a positive number, not {!r}.", period)
    if (count := (end - start) / period) > _MOST_PERIODS:
        raise refusal(
            "<<hold>> = {:g} makes {:.3g} sample periods, and the limit is {:,}; leave it out for "
            "an input that may change at any time.",
            period,
            count,
            _MOST_PERIODS,
        )
    t = start + float(period) * np.arange(max(np.ceil(count - _SLIVER), 1))
    signals = np.eye(system.states + system.inputs)[system.states :]
    holds = [Hold("the held input", signal, 0, None, t) for signal in signals]
    return problem.requiring([*(on_samples(x, t, problem) for x in problem.requirements), *holds])


def on_samples(x: Requirement, samples: Floats, problem: Problem) -> Requirement:
    """The same with each time that is a sample time but for rounding made one.

    A window that reached into a period by a rounding error would bind all of that period.
    """
    (start, end), origin = problem.domain, abs(problem.axis.shift)
    blur = T_ROUNDING * (end - start) + 4 * float(np.spacing(max(abs(start), abs(end)) + origin))

    def snapped(t: Any, blur: float = blur) -> Floats:
        nearest = samples[samples.searchsorted(np.subtract(t, blur)).clip(0, len(samples) - 1)]
        return np.where(np.abs(nearest - t) <= blur, nearest, t)

    if isinstance(x, Pin):
        return replace(x, t=snapped(x.t))
    if not isinstance(x, Cone):
        return x
    (first, last), length = snapped(x.window).tolist(), x.window[1] - x.window[0]
    if 0 < length <= 2 * BRIEF_HOLD * (end - start) + 8 * blur:
        # An equality on an input at a sample time is for the period that starts there.
        first, last = float(snapped(x.window[0], 0.9 * length)), x.window[1]
    starts = np.append(first, snapped(x.level.starts[1:]))
    powers = shift(x.level.coefficients, starts - x.level.starts, np.ones(len(starts)))
    used = (np.diff(starts, append=last) > 0) | (first == last)
    return replace(x, window=(first, last), level=Level(starts[used], powers[used]))
