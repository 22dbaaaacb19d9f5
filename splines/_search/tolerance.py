"""A tolerance that is finer than the rounding in a lower bound."""

import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from sip import ConvergenceError

from .._base.tolerances import EPS
from .._base.words import words
from .._check.verdict import Verdict
from .._engine.settings import Settings

Answer = TypeVar("Answer")

_PROVABLE = 1e-10  # a gap that this rounding leaves room for, but for extreme data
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
        warnings.warn(message, stacklevel=4)
