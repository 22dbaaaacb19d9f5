"""A tolerance that is finer than the rounding in a lower bound."""

import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from sip import ConvergenceError

from .._base.tolerances import EPS
from .._base.words import words
from .._engine.settings import Settings

Answer = TypeVar("Answer")

_PROVABLE = 1e-10  # a gap that this rounding leaves room for, but for extreme data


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
