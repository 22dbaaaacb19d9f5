"""A fit or a plan over all square-integrable inputs."""

from sip import SIPError

from .._base.arrays import Floats
from .._engine.problem import Problem
from .._engine.settings import Settings
from .._spline.spline import Spline
from .by_parts import solve


def fit_in_full(problem: Problem, lam: Floats, settings: Settings) -> Spline:
    """Solve, and wrap the checker's verdict or that on an error's best iterate."""
    try:
        return Spline._of(solve(problem, lam, settings).whole, lam)
    except SIPError as error:
        error.best = None if error.best is None else Spline._of(error.best, lam)
        raise
