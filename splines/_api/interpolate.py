"""The smoothest curve through some points that keeps a shape."""

from typing import Any

import numpy as np

from .._base.arrays import Floats
from .._base.tolerances import EPS
from .._base.words import refusal
from .._engine.problem import Problem
from .._engine.settings import Settings
from .._methods.full import fit_in_full
from .._model.axis import Axis, length_of
from .._model.constraints import TURNS, as_shapes
from .._model.data import Data, as_data
from .._model.staircase import in_staircase_form
from .._model.stating import state_problem
from .._model.system import as_system
from .._spline.spline import Spline

_SIGNS = {"increasing": (1, 1), "decreasing": (1, -1), "convex": (2, 1), "concave": (2, -1)}


def interpolate(
    t: Any,
    y: Any,
    shape: str | list[str] | tuple[str, ...] | None = None,
    system: Any = None,
    constraints: Any = (),
    *,
    tol: float = 1e-6,
    time_limit: float | None = None,
) -> Spline:
    """Pass through the points with the least input, keeping the shape at every instant.

    Parameters
    ----------
    t : array_like, shape (m,)
    y : array_like, shape (m,) or (m, q)
    shape, system, constraints, tol, time_limit
        As in `fit`.

    Returns
    -------
    Spline
        Its ``cost`` is the integral of ``|u|^2``.

    Raises
    ------
    ValueError
        If the points themselves contradict the shape; it names the row.
    sip.InfeasibleError
        If no curve of the system can keep the constraints through them.

    Examples
    --------
    >>> curve = interpolate([0, 1, 2, 3, 4], [0, 1, 1, 1, 5], shape="increasing")
    >>> round(float(curve(1.5)), 9)
    1.0
    """
    settings, axis = Settings.checked(None, tol, time_limit), Axis.of(t)
    points = as_data(t, y, None, "raise", axis)
    length, rows = (
        length_of(points.t),
        np.arange(len(points.t)) if points.rows is None else points.rows,
    )
    for j, seen in enumerate(points.weights.T > 0):
        _check(points.t[seen], points.y[seen, j], rows[seen], as_shapes(shape))
    system = in_staircase_form(as_system(system, points.y.shape[1], length), length)
    options = {"shape": shape, "constraints": constraints, "through": points}
    extent = float(points.t[0]), float(points.t[-1])
    statement = state_problem(system, Data.none(points.y.shape[1]), axis, extent=extent, **options)
    return fit_in_full(Problem.of(statement), np.ones(system.inputs), settings)


def _check(t: Floats, y: Floats, rows: np.ndarray, shapes: tuple[str, ...]) -> None:
    fresh = np.append(True, t[1:] > t[:-1])
    if (clash := ~fresh[1:] & (y[1:] != y[:-1])).any():
        first, second = sorted(rows[clash.argmax() :][:2])
        raise refusal(
            "Rows {} and {} have one t and two y; use fit, or average them.", first, second
        )
    t, y, rows = t[fresh], y[fresh], rows[fresh]
    widths = np.diff(t)
    slopes = np.diff(y) / widths
    blur = (
        4
        * EPS
        * (np.abs(y[1:]) + np.abs(y[:-1]) + np.abs(slopes * t[1:]) + np.abs(slopes * t[:-1]))
        / widths
    )
    changes = {1: (np.diff(y), 0 * widths), 2: (np.diff(slopes), blur[1:] + blur[:-1])}
    for name in shapes:
        nu, sign = (_SIGNS | TURNS)[name]
        change, rounding = sign * changes[nu][0], changes[nu][1]
        wrong = change < -rounding
        if name in TURNS:  # once it has turned, it may not turn back
            wrong = np.maximum.accumulate(wrong) & (change > rounding)
        if name == "sigmoid":
            _check(t, y, rows, ("increasing",))
        if wrong.any():
            raise refusal(
                "The point at row {} contradicts <<shape>> {!r}; use fit, or correct that point.",
                rows[wrong.argmax() + 1],
                name,
            )
