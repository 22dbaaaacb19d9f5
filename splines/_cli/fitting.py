"""From the options of ``splines fit`` and a file's rows to curves."""

import sys
import warnings
from argparse import Namespace
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._api.fit import fit
from .._api.groups import fit_groups
from .._api.interpolate import interpolate
from .._api.quantiles import fit_quantiles
from .._model.axis import Axis
from .._spline.spline import Spline
from . import notation
from .messages import InputError, Notes
from .reading.observations import Observations

Fits = Mapping[Any, Spline]  # by label, which is None for a lone curve


def fit_curves(
    options: Namespace, data: Observations, notes: Notes
) -> tuple[dict[Any, Spline], dict[Any, Exception]]:
    """The curves, and the error of each group that has none."""
    times = notation.TimeReader(Axis.of(data.t).kind, options.date_format, notes)
    settings: dict[str, Any] = {
        "shape": [name.strip().lower() for text in options.shape for name in text.split(",")],
        "system": None if options.system is None else notation.system(options.system),
        "constraints": [notation.bound(text, times) for text in options.bound]
        + [notation.equality(text, times) for text in options.equal]
        + [notation.integral(text, times) for text in options.integral],
        "tol": options.tol,
        "time_limit": options.time_limit,
    }
    if options.interpolate:
        known = ~(np.isnan(data.t) | np.isnan(data.y))
        return {None: interpolate(data.t[known], data.y[known], **settings)}, {}

    domain = times(options.domain, "--domain") if options.domain else None
    if domain is not None and not (np.isfinite(domain).all() and domain[0] < domain[1]):
        raise InputError(f"--domain {' '.join(options.domain)} must be finite and in order.")
    # The reader has refused any gap that the user did not ask to leave out.
    settings |= {"domain": domain, "weights": data.weights, "missing": "drop"}
    settings |= {
        key: getattr(options, key) for key in ("lam", "df", "t_scale", "periodic", "backend")
    }
    if options.quantiles:
        chart = fit_quantiles(data.t, data.y, options.quantiles, **settings)
        return {str(level): curve for level, curve in chart.items()}, {}

    implied = "quantile" if options.quantile else "huber" if options.delta else "squared_error"
    settings |= {"loss": options.loss or implied, "quantile": options.quantile or 0.5}
    settings |= {key: getattr(options, key) for key in ("rms", "delta", "x0")}
    if data.groups is None:
        return {None: fit(data.t, data.y, basis=options.basis, **settings)}, {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\d+ of \d+ groups failed")  # each is reported later
        curves = fit_groups(
            data.t,
            data.y,
            data.groups,
            order=options.order or None,
            n_jobs=options.jobs,
            progress=shows_progress(options),
            **settings,
        )
    return dict(curves), {x: data.faults.get(x, error) for x, error in curves.failures.items()}


def shows_progress(options: Namespace) -> bool:
    return sys.stderr.isatty() if options.progress is None else options.progress
