"""Answers that floats or inputs can only come near, and the warnings that say so."""

import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from sip import ConvergenceError

from .._base.polynomials import power_to_bernstein
from .._base.tolerances import EPS
from .._base.words import words
from .._check.verdict import Verdict
from .._engine.settings import Settings

Answer = TypeVar("Answer")

_PROVABLE = 1e-10  # a gap that this rounding leaves room for, but for extreme data
_IMPULSE = 1e4  # an input's peak over its mean
_RESOLVED = 1e-6  # of a verdict's floor: the input moves the curve by about 1e-10 of its size


def as_fine_as_floats_allow(solve: Callable[[Settings], Answer], settings: Settings) -> Answer:
    """Solve to ``tol``. If that is below 1e-10 and out of reach, warn and solve to 1e-10."""
    try:
        return solve(replace(settings, tol=max(settings.tol, EPS)))
    except ConvergenceError:
        if settings.tol >= _PROVABLE or time.perf_counter() > settings.deadline:
            raise
    answer = solve(replace(settings, tol=_PROVABLE))
    message = words(
        "<<tol>> = {:g} is finer than floats can prove here; the gap is within {:g}.",
        settings.tol,
        _PROVABLE,
    )
    warnings.warn(message, stacklevel=2)
    return answer


def warn_of_a_wide_gap(found: Verdict, tol: float) -> None:
    """A plan that costs next to nothing is accepted with any gap, but its bound may show a cost."""
    if found.curve.problem.data.count or found.lower_bound <= _RESOLVED * found.floor:
        return
    if found.gap > (max(tol, _PROVABLE) + EPS) * found.cost:
        message = words(
            "<<tol>> = {:g} is finer than floats can prove here, since the free response is so "
            "large beside what the input adds; the gap is {:.2g}.",
            tol,
            found.gap / found.cost,
        )
        warnings.warn(message, stacklevel=5)


def warn_of_an_impulse(found: Verdict) -> None:
    """With fuel alone, an input that nothing limits is best as an impulse, which no input is."""
    path, lam = found.curve.trajectory, found.curve.problem.energy.lam
    if lam.all():
        return
    sizes = np.abs(power_to_bernstein(path.inputs.shape[1] - 1) @ path.inputs).max(axis=1)
    for j in np.flatnonzero((lam == 0) & (sizes.max(axis=0) > _IMPULSE * (path.widths @ sizes))):
        peak = sizes[:, j].max() * found.curve.frame.scale[path.system.states + j]
        if (
            peak * found.curve.problem.fuel[j] * found.curve.frame.length
            > _IMPULSE * found.cost / 100
        ):
            message = words(
                "With <<fuel>> alone u[{}] is best as an impulse, and this plan comes near one "
                "with a pulse of about {:.2g}. Limit that input, or give it a weight in <<R>>.",
                j,
                peak,
            )
            warnings.warn(message, stacklevel=5)
