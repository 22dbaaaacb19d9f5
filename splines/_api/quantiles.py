"""A growth chart: the curves of several quantiles, which never cross."""

from itertools import pairwise
from typing import Any

import numpy as np

from .._base.arrays import as_finite
from .._base.words import refusal
from .._engine.settings import Settings
from .._methods.ordered import fit_ordered
from .._model.losses import as_loss
from .._stats.smoothing import Smoothing, lam_for
from .fit import stated
from .groups import Curves


def fit_quantiles(
    t: Any,
    y: Any,
    levels: Any,
    *,
    shape: str | list[str] | tuple[str, ...] | None = None,
    system: Any = None,
    lam: Any = None,
    df: float | None = None,
    t_scale: str = "linear",
    periodic: bool = False,
    weights: Any = None,
    domain: Any = None,
    constraints: Any = (),
    missing: str = "raise",
    backend: str | None = None,
    tol: float = 1e-6,
    time_limit: float | None = None,
) -> Curves:
    """Fit a curve for each quantile, such that each keeps the shape and no two cross at any t.

    Parameters
    ----------
    t, y : array_like, shape (m,)
    levels : array_like, shape (k,)
        Between 0 and 1.
    lam, df
        As in `fit`. Unless ``lam`` is given, each level has its own, found without the others.
    shape, system, t_scale, periodic, weights, domain, constraints, missing
        As in `fit`, for every level.
    backend, tol, time_limit
        As in `fit`.

    Returns
    -------
    Curves
        Keyed by level, from the lowest up. Its ``cost`` and ``lower_bound`` are for all together.

    Raises
    ------
    ValueError, sip.InfeasibleError, sip.ConvergenceError
        As `fit` does.

    Examples
    --------
    >>> age = np.repeat([1, 2, 3, 4], 5)
    >>> chart = fit_quantiles(age, age * np.tile([8, 9, 10, 11, 12], 4), [0.1, 0.5, 0.9], lam=1)
    >>> [round(float(curve(3))) for curve in chart.values()]
    [24, 30, 36]
    """
    settings, smoothing = (
        Settings.checked(backend, tol, time_limit),
        Smoothing.checked(lam, df, None),
    )
    given = np.atleast_1d(as_finite(levels, "levels"))
    if given.ndim > 1 or not given.size or not ((given > 0) & (given < 1)).all():
        raise refusal("<<levels>> must be a list of numbers between 0 and 1, not {!r}.", levels)
    if len(np.unique(given)) < given.size:
        raise refusal("<<levels>> holds a level twice: {!r}.", levels)
    options = {"shape": shape, "domain": domain, "constraints": constraints, "periodic": periodic}
    problems = {
        level: stated(
            t, y, weights, missing, system, t_scale, as_loss("quantile", level), **options
        )
        for level in np.sort(given).tolist()
    }
    lams: dict[Any, Any] = {
        level: lam_for(one, smoothing, settings) for level, one in problems.items()
    }
    statements: dict[Any, Any] = {level: one.statement for level, one in problems.items()}
    splines, gap = fit_ordered(statements, lams, list(pairwise(problems)), settings, strict=True)
    return Curves(splines, {}, gap)
