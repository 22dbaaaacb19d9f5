"""A fit or a plan over all square-integrable inputs."""

import time
from contextlib import suppress
from dataclasses import replace
from functools import partial

from sip import ConvergenceError, SIPError
from sip.toolkit import Backend

from .._base.arrays import Floats
from .._base.words import words
from .._certify.verdict import Verdict
from .._engine.problem import Problem
from .._engine.settings import Settings
from .._spline.spline import Spline
from .._stage.backends import RICCATI, is_riccati
from .by_parts import solve
from .tolerance import as_fine_as_floats_allow
from .turning import solve_turning

_NOT_ACCURATE = (
    "The problem has a solution to this tolerance, but {} did not find it: that backend cannot "
    "reach the accuracy. Use another backend; {} does."
)


def fit_in_full(problem: Problem, lam: Floats, settings: Settings) -> Spline:
    """Solve, and wrap the checker's verdict or that on an error's best iterate."""
    try:
        verdict = as_fine_as_floats_allow(partial(_solved, problem, lam), settings)
        return Spline._of(verdict, lam)
    except SIPError as error:
        error.best = None if error.best is None else Spline._of(error.best, lam)
        if isinstance(error, ConvergenceError) and (
            other := _backend_that_succeeds(problem, lam, settings)
        ):
            error.args = (words(_NOT_ACCURATE, settings.backend.name, other),)
        raise


def _solved(problem: Problem, lam: Floats, settings: Settings) -> Verdict:
    if problem.statement.turning:
        return solve_turning(problem, lam, settings)
    return solve(problem, lam, settings).whole


def _backend_that_succeeds(problem: Problem, lam: Floats, settings: Settings) -> str | None:
    """A backend that solves what the one that the user named did not, in the time that is left."""
    if is_riccati(settings.backend) or time.perf_counter() > settings.deadline:
        return None
    for backend in (RICCATI, Backend("piqp")):
        if backend.name != settings.backend.name:
            with suppress(ConvergenceError):
                _solved(problem, lam, replace(settings, backend=backend))
                return backend.name
    return None
