"""The smoothest curve through some points that keeps a shape."""

from typing import Any

import numpy as np

from .._base.arrays import Floats
from .._base.tolerances import EPS, ROUNDING
from .._base.words import refusal
from .._engine.scaled import Scaled
from .._engine.settings import Settings
from .._model.axis import length_of, names_of
from .._model.constraints import TURNS, as_shapes
from .._model.data import Data, as_data
from .._model.log_axis import axis_for
from .._model.staircase import in_staircase_form
from .._model.stating import passing_through, state_problem
from .._model.system import as_system
from .._search.full import fit_in_full
from .._spline.spline import Spline

_SIGNS = {"increasing": (1, 1), "decreasing": (1, -1), "convex": (2, 1), "concave": (2, -1)}


def interpolate(
    t: Any,
    y: Any,
    shape: str | list[str] | tuple[str, ...] | None = None,
    system: Any = None,
    constraints: Any = (),
    *,
    periodic: bool = False,
    domain: Any = None,
    t_scale: str = "linear",
    tol: float = 1e-6,
    time_limit: float | None = None,
) -> Spline:
    """Pass through the points with the least input, keeping the shape at every instant.

    Parameters
    ----------
    t : array_like, shape (m,)
    y : array_like, shape (m,) or (m, q)
    shape, system, constraints, periodic, domain, t_scale, tol, time_limit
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
    settings, axis = Settings.checked(None, tol, time_limit), axis_for(t, t_scale, domain)
    points = as_data(t, y, None, "raise", axis)
    length, outputs = length_of(points.t), points.y.shape[1]
    system = in_staircase_form(as_system(system, outputs, length), length)
    # Data without weight make the curve reach any points outside the domain.
    ends = Data(points.t[[0, -1]], np.zeros((2, outputs)), np.zeros((2, outputs)))
    reach = Data.none(outputs) if periodic or domain is None else ends
    options = {"shape": shape, "constraints": constraints, "domain": domain, "periodic": periodic}
    problem = state_problem(
        system, reach, axis, extent=points.extent, names=names_of(t, y), **options
    )
    start, end = problem.domain
    if periodic:
        wrapped = problem.wrapped(points.t)
        points = points.at_times(np.where(wrapped == end, start, wrapped))
    rows = np.arange(len(points.t)) if points.rows is None else points.rows
    for j, seen in enumerate(points.weights.T > 0):
        _check_ties(points.t[seen], points.y[seen, j], rows[seen], periodic)
        seen &= (start <= points.t) & (points.t <= end) & (not periodic)
        _check(points.t[seen], points.y[seen, j], rows[seen], as_shapes(shape))
    return fit_in_full(Scaled.of(passing_through(points, problem)), settings)


def _check_ties(t: Floats, y: Floats, rows: np.ndarray, periodic: bool) -> None:
    """The two ends of a cycle are often computed, and then agree only to rounding."""
    rounding = periodic * ROUNDING * np.abs(y).max(initial=0.0)
    if (clash := (t[1:] == t[:-1]) & (np.abs(np.diff(y)) > rounding)).any():
        first, second = sorted(rows[clash.argmax() :][:2])
        place = "one place in the period" if periodic else "one t"
        raise refusal(
            "Rows {} and {} have {} and two y; use fit, or average them.", first, second, place
        )


def _check(t: Floats, y: Floats, rows: np.ndarray, shapes: tuple[str, ...]) -> None:
    fresh = np.diff(t, prepend=-np.inf) > 0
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
        falls = name == "sigmoid" and "decreasing" in shapes
        sign = -sign if falls else sign
        change, rounding = sign * changes[nu][0], changes[nu][1]
        wrong = change < -rounding
        if name in TURNS:  # once it has turned, it may not turn back
            wrong = np.maximum.accumulate(wrong) & (change > rounding)
        if name == "sigmoid" and not falls:
            _check(t, y, rows, ("increasing",))
        if wrong.any():
            raise refusal(
                "The point at row {} contradicts <<shape>> {!r}; use fit, or correct that point.",
                rows[wrong.argmax() + 1],
                name,
            )
