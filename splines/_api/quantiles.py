"""A growth chart: the curves of several quantiles, which never cross."""

from itertools import pairwise
from typing import Any

import numpy as np

from .._base.arrays import as_finite
from .._base.words import refusal
from .._engine.settings import Settings
from .._model.axis import names_of
from .._model.data import as_data
from .._model.log_axis import axis_for
from .._model.losses import as_loss
from .._search.ordered import fit_ordered
from .._spline.curves import Curves
from .._stats.smoothing import Smoothing, smoothed_alike
from .fit import stated
from .groups import by_group


def fit_quantiles(
    t: Any,
    y: Any,
    levels: Any,
    *,
    groups: Any = None,
    order: Any = None,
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
    n_jobs: int | None = -1,
) -> Curves:
    """Fit a curve for each quantile, such that each keeps the shape and no two cross at any t.

    Parameters
    ----------
    t, y : array_like, shape (m,)
    levels : array_like, shape (k,)
        Between 0 and 1.
    groups, order, n_jobs
        As in `fit_groups`, for a chart of each group. An order holds between equal levels.
    lam, df
        As in `fit`. Unless ``lam`` is given, the levels share their degrees of freedom.
    shape, system, t_scale, periodic, weights, domain, constraints, missing
        As in `fit`, for every level.
    backend, tol, time_limit
        As in `fit`.

    Returns
    -------
    Curves
        Keyed by level, from the lowest up, or with groups by ``(label, level)``. Its ``cost`` and
        ``lower_bound`` are for all together.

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
    settings = Settings.checked(backend, tol, time_limit)
    smoothing = Smoothing.checked(lam, df, None)
    given = np.atleast_1d(as_finite(levels, "levels"))
    if given.ndim > 1 or not given.size or not ((given > 0) & (given < 1)).all():
        raise refusal("<<levels>> must be a list of numbers between 0 and 1, not {!r}.", levels)
    if len(np.unique(given)) < given.size:
        raise refusal("<<levels>> holds a level twice: {!r}.", levels)
    options = {"shape": shape, "domain": domain, "constraints": constraints, "periodic": periodic}
    losses = {level: as_loss("quantile", level) for level in np.sort(given).tolist()}
    if groups is not None:
        options |= {"system": system, "t_scale": t_scale, "missing": missing}
        table = t, y, weights, groups
        return by_group(table, order, losses, smoothing, settings, n_jobs, False, **options)
    if order is not None:
        raise refusal("<<order>> compares groups; give their labels as <<groups>>.")
    axis = axis_for(t, t_scale, domain)
    data = as_data(t, y, weights, missing, axis)
    each = [
        stated(data.under(loss), axis, system, names=names_of(t, y), **options)
        for loss in losses.values()
    ]
    scaled = smoothed_alike(each, smoothing, settings)
    problems: dict[Any, Any] = {x: one.problem for x, one in zip(losses, scaled, strict=True)}
    splines, gap = fit_ordered(problems, list(pairwise(problems)), settings, strict=True)
    return Curves(splines, {}, gap)
