"""From the user's ``lam`` to the energy term."""

from typing import Any

import numpy as np

from .._base.arrays import Floats, as_finite
from .._base.polynomials import least_values
from .._base.words import refusal
from .moving_limits import as_level
from .problem import Problem
from .terms import Energy


def as_lam(given: Any, inputs: int) -> Floats:
    lam = as_finite(given, "lam")
    if lam.shape not in ((), (inputs,)) or not (lam > 0).all():
        raise refusal(
            "<<lam>> must be a positive number, not {!r}; leave it out to have it chosen.", given
        )
    return np.full(inputs, lam)


def as_energy(given: Any, problem: Problem) -> Energy:
    """Read a number, one for each input, or a ``PPoly`` of the user's t on the problem's span."""
    if not callable(given):
        return Energy(as_lam(given, problem.system.inputs))
    from scipy.interpolate import PPoly

    if not isinstance(given, PPoly):
        raise refusal(
            "A <<lam>> that varies with t must be a scipy PPoly, not {}; PPoly.from_spline "
            "converts a BSpline.",
            type(given).__name__,
        )
    level = as_level(given, problem.span, problem.axis, "lam")
    assert level is not None
    least = least_values(
        level.on_cells(level.starts, np.diff(level.starts, append=problem.span[1]))
    )
    if not (least > 0).all():
        raise refusal(
            "<<lam>> must be positive at every t, but falls to zero or below in its piece from "
            "t = {}.",
            problem.axis.show(level.starts[np.argmin(least > 0)]),
        )
    size = float(level.samples(problem.span[1]).max())
    return Energy(
        np.full(problem.system.inputs, size),
        level.rescaled(0.0, 1.0, 0.0, 1 / size),
        PPoly(given.c.astype(float), given.x.copy()),
    )
