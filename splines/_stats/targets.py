"""Lambda for a wanted number of degrees of freedom, or a wanted misfit."""

from collections.abc import Callable
from functools import cache

import numpy as np

from .._base.arrays import Floats
from .._base.words import refusal, term
from .._engine import mesh
from .._engine.scaled import Scaled
from .._engine.settings import Settings
from .._engine.solver import solve
from .linear import LinearModel

_FIRST_KNOTS = 2400
_CELLS_PER_FREEDOM = 12  # at which a thinned mesh has the trace to about five digits
_STIFFER = np.log(1e6)  # than a search needs, so that the freedom is that of a free response
_REACHED = 1e-4  # of the target
_LOG_LAM_TOL = 1e-6
_STRIDE = np.log(100)


def freedom_of(scaled: Scaled, lam: Floats) -> float:
    """The trace of the smoother matrix of the fit without its limits."""
    knots, ratios, log_lam = _FIRST_KNOTS, lam / lam.max(), float(np.log(lam.max()))
    while True:
        freedom = _model(scaled, knots, ratios).freedom(log_lam)
        if knots >= min(len(scaled.data_times), _CELLS_PER_FREEDOM * freedom):
            return freedom
        knots *= 8


def _model(scaled: Scaled, knots: int, ratios: Floats | float = 1.0) -> LinearModel:
    scaled = scaled.as_stated
    return LinearModel.on(scaled, mesh.first_knots(scaled, knots, 16), ratios)


def lam_for_freedom(scaled: Scaled, df: float, clipped: bool = False) -> float:
    """If ``clipped``, a df that is out of reach gives way to one well within it."""
    model = _model(scaled, _FIRST_KNOTS)
    least, most = model.free_states, model.most_freedom
    if clipped:
        df = min(max(df, least + 1), (least + most) / 2)
    if not least <= df <= most:
        raise _out_of_reach("df", df, least, most)
    if (knots := int(_CELLS_PER_FREEDOM * df)) > _FIRST_KNOTS:
        model = _model(scaled, knots)
    low, high = model.log_lam_range
    return _root("df", df, model.freedom, low - _STRIDE, high + _STIFFER, rises=False)


def lam_for_misfit(scaled: Scaled, rms: float, settings: Settings) -> float:
    """The misfit is that of the fit with its limits."""
    total = scaled.problem.data.weights.sum()

    def misfit(log_lam: float) -> float:
        curve = solve(scaled.with_lam(np.exp(log_lam)), settings).curve
        return float(np.sqrt(curve.misfit() / total))

    low, high = _model(scaled, _FIRST_KNOTS).log_lam_range
    return _root("rms", rms, misfit, low, high + _STIFFER, rises=True)


def _root(
    name: str,
    target: float,
    function: Callable[[float], float],
    low: float,
    high: float,
    rises: bool,
) -> float:
    """Walk down from the stiffest fit, since the loosest cost the most and are seldom needed."""
    from scipy.optimize import brentq

    function, sign = cache(function), 1.0 if rises else -1.0
    tolerance = _REACHED * (target or function(high))
    upper = high
    for log_lam in [high, *np.arange(high - _STIFFER, low, -_STRIDE).tolist(), low]:
        excess = sign * (function(log_lam) - target)
        if excess < 0 and log_lam < high:
            root = brentq(lambda x: function(x) - target, log_lam, upper, xtol=_LOG_LAM_TOL)
            return float(np.exp(root))
        if abs(excess) <= tolerance:
            return float(np.exp(log_lam))
        if excess < 0:
            break
        upper = log_lam
    raise _out_of_reach(name, target, *sorted((function(low), function(high))))


def _out_of_reach(name: str, target: float, least: float, most: float) -> ValueError:
    return refusal(
        "{} = {:g} is out of reach: here it can be from {:.6g} to {:.6g}.",
        term(name),
        target,
        least,
        most,
    )
