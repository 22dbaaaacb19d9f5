"""The public ways to get one curve: `fit`, and `formulate` for the paper's method."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base.words import refusal
from .._engine.settings import Settings
from .._model.axis import Axis, length_of, names_of
from .._model.data import Data, as_data
from .._model.indirect import as_design_data
from .._model.log_axis import axis_for
from .._model.losses import as_loss
from .._model.problem import Problem
from .._model.requirements import Limit, Pin
from .._model.staircase import in_staircase_form
from .._model.stating import state_problem
from .._model.system import as_system
from .._paper.formulation import Formulation, fit_in_subspace
from .._search.full import fit_in_full
from .._spline.spline import Spline
from .._stats.smoothing import ADAPTIVE, Smoothing, smoothed
from .._stats.working import with_delta


def fit(
    t: Any,
    y: Any,
    *,
    shape: str | list[str] | tuple[str, ...] | None = None,
    system: Any = None,
    lam: Any = None,
    df: float | None = None,
    rms: float | None = None,
    t_scale: str = "linear",
    loss: str = "squared_error",
    quantile: float = 0.5,
    delta: float | None = None,
    periodic: bool = False,
    weights: Any = None,
    design: Any = None,
    domain: Any = None,
    constraints: Any = (),
    x0: Any = None,
    missing: str = "raise",
    basis: str = "full",
    backend: str | None = None,
    backend_options: Mapping[str, Any] | None = None,
    tol: float = 1e-6,
    time_limit: float | None = None,
) -> Spline:
    """Fit a smoothing spline whose constraints hold at every instant.

    The curve is the output y of ``x' = A x + B u, y = C x``, and minimises
    ``lam * integral(|u|^2) + sum(weights * loss)``, by default with the loss ``(y(t_i) - y_i)^2``.

    Parameters
    ----------
    t : array_like, shape (m,)
        Numbers, dates or durations, in any order, with or without ties.
    y : array_like, shape (m,) or (m, q)
        With several columns, NaN marks a value that was not observed.
    shape : str or list of str, optional
        Of "increasing", "decreasing", "convex" and "concave"; it applies to each output.
        "peak", "valley" and "sigmoid" find their own turning point. A sigmoid rises, unless it is
        "decreasing" too.
    system : optional
        ``(num, den)``, ``(A, B, C)``, or a scipy.signal or python-control system. The default,
        1/s^2 for each output, gives cubic splines.
    lam : float, array_like of shape (p,), scipy.interpolate.PPoly or str, optional
        The weight of the input's energy. With a ``PPoly``, which must be positive, the energy is
        the integral of ``lam(t) |u|^2``. By default one number is chosen from the data. "reml" and
        "gcv" are the plain rules for independent errors, "correlated" smooths over errors that
        drift, and "adaptive" chooses a lambda that varies with t, for peaks and jumps.
    df, rms : float, optional
        In place of ``lam``: the degrees of freedom, or the weighted root mean square misfit.
    t_scale : {"linear", "log"}
        With "log" the system runs in ln t. A t of 0 sits a factor of 100 below the least other.
    loss : {"squared_error", "huber", "quantile", "binomial", "poisson", "gamma"}
        With the last three, the system's output is the logit or the log of the curve.
    quantile : float
        The level of the quantile loss.
    delta : float, optional
        The residual at which the Huber loss turns linear; by default from a robust scale.
    periodic : bool
        Whether ``domain`` is one period, into which the data are wrapped.
    weights : array_like, shape (m,) or like y, optional
        Nonnegative; in inverse proportion to each point's variance.
    design : array_like or sparse array, shape (m, k), optional
        With it, t has k entries, and ``y[i]`` observes ``design[i] @ f(t)`` of the curve f.
    domain : (start, end), optional
        Where the constraints hold; by default the range of t.
    constraints : list of Bound, Equal, Integral and Norm
    x0 : array_like, shape (n,), optional
        The state at the start; by default it is free.
    missing : {"raise", "drop"}
        What to do with rows that have a missing value. `Spline.dropped` counts them.
    basis : {"full", "representer"}
        All square-integrable inputs, or the subspace of Nagahara and Martin.
    backend : str, optional
        "riccati", the default, or a qpsolvers backend.
    backend_options : dict, optional
        Handed to the qpsolvers backend that is named, in place of ours of the same name.
    tol : float
        The largest relative gap between `Spline.cost` and `Spline.lower_bound`.
    time_limit : float, optional
        In seconds. When it runs out, the error's ``best`` is the last curve.

    Returns
    -------
    Spline

    Raises
    ------
    ValueError
        For bad input.
    sip.InfeasibleError
        If the constraints conflict; it names them.
    sip.ConvergenceError
        If the proof or the gap is out of reach; its ``best`` is the last curve.

    Examples
    --------
    >>> curve = fit([1, 2, 3, 4, 5], [1.0, 2.1, 1.9, 3.5, 3.6], shape="increasing")
    >>> print(curve.guarantee)
    proved
    """
    if basis not in ("full", "representer"):
        raise ValueError(f"basis must be 'full' or 'representer', not {basis!r}.")
    settings = Settings.checked(backend, tol, time_limit, backend_options)
    options = {"shape": shape, "domain": domain, "constraints": constraints, "x0": x0}
    smoothing, options["periodic"] = Smoothing.checked(lam, df, rms), periodic
    chosen, axis = as_loss(loss, quantile, delta), axis_for(t, t_scale, domain)
    if design is None:
        data, options["names"] = as_data(t, y, weights, missing, axis), names_of(t, y)
    else:
        data = as_design_data(t, y, design, weights, missing, axis)
        extent = axis.to_floats(t, "t")  # a column of zeros counts too
        options["extent"] = float(extent.min()), float(extent.max())
    if basis == "full":
        problem = stated(data.under(chosen), axis, system, **options)
        return fit_in_full(smoothed(problem, smoothing, settings), settings)
    problem = _in_subspace(data.under(chosen), axis, system, smoothing, **options)
    return fit_in_subspace(smoothed(problem, smoothing, settings), settings)


def formulate(
    t: Any,
    y: Any,
    *,
    shape: str | list[str] | tuple[str, ...] | None = None,
    system: Any = None,
    lam: Any = None,
    weights: Any = None,
    domain: Any = None,
    constraints: Any = (),
    x0: Any = None,
    missing: str = "raise",
) -> Formulation:
    """State a fit as Problem 2 of Nagahara and Martin, for the solvers of `sip`.

    The parameters are those of `fit`.

    Returns
    -------
    Formulation

    Raises
    ------
    sip.ConvergenceError
        If the basis is too ill-conditioned to use, as happens with many points.

    Examples
    --------
    >>> import sip
    >>> form = formulate([1, 2, 3, 4], [1.0, 2.1, 1.9, 3.5], shape="increasing", lam=0.01)
    >>> print(form.spline(sip.solve_exchange(form.problem)).guarantee)
    proved
    """
    options = {"shape": shape, "domain": domain, "constraints": constraints, "x0": x0}
    axis, smoothing = Axis.of(t), Smoothing.checked(lam, None, None)
    problem = _in_subspace(
        as_data(t, y, weights, missing, axis), axis, system, smoothing, **options
    )
    return Formulation(smoothed(problem, smoothing, Settings.checked(None, 1e-6, None)))


def stated(data: Data, axis: Axis, system: Any, **options: Any) -> Problem:
    """The problem of a fit, in the coordinates that suit its system best."""
    length = length_of(np.array(data.extent))
    system = in_staircase_form(as_system(system, data.y.shape[1], length), length)
    return state_problem(system, with_delta(data), axis, **options)


def _in_subspace(
    data: Data, axis: Axis, system: Any, smoothing: Smoothing, **options: Any
) -> Problem:
    """The paper's method may not turn the state, since its margin and box refer to the user's."""
    system = as_system(system, data.y.shape[1], length_of(np.array(data.extent)))
    problem = state_problem(system, data, axis, **options)
    plain = all(isinstance(x, Limit | Pin) for x in problem.requirements)
    varies = callable(smoothing.lam) or smoothing.rule == ADAPTIVE
    if varies or not (plain and data.is_direct and data.is_quadratic):
        raise refusal(
            "The representer basis takes no other <<loss>>, <<periodic>>, <<Integral>>, <<Norm>>, "
            "soft limit, turning point, <<design>> or <<lam>> that varies; use "
            "<<fit with basis='full'>>."
        )
    return problem
