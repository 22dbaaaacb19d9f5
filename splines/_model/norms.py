"""From the user's `Norm` to the signals that it bounds together."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.arrays import Floats, as_finite
from .._base.tolerances import ROUNDING
from .._base.words import refusal, term
from .constraints import Bound, Norm
from .problem import Problem
from .requirements import NormLimit
from .signals import levels_of, signals_of, sizes_of


def norm_limits(norm: Norm, problem: Problem) -> list[NormLimit | tuple[Bound, float]]:
    """A norm of one signal, or with a limit of zero, is said by bounds, each with its shift."""
    if not (levels := levels_of(norm.upper, 1.0, norm, problem, "Norm")):
        return []
    (rows, centre), (level, window) = _norm_rows(norm, problem), levels[0]
    bounds = [Bound(None, norm.upper, norm.nu, norm.on, **row) for row in rows]
    labels, signals, outputs = zip(
        *(signals_of(x, problem, term("Norm"))[0] for x in bounds), strict=True
    )
    if problem.data.link and not norm.nu and any(x.output is not None for x in bounds):
        raise refusal("A <<Norm>> of y does not go with <<loss>> {!r}.", problem.data.loss(0).name)
    if (radii := level.samples(window[1])).min() < -ROUNDING * radii.max():
        raise refusal("<<Norm>>: upper falls to {:.3g}, and no norm is negative.", radii.min())
    centred = list(zip(bounds, centre.tolist(), strict=True))
    if not callable(norm.upper) and (len(rows) == 1 or not norm.upper):
        return [(replace(x, lower=-norm.upper), shift) for x, shift in centred]
    if len(rows) == 1 or not radii.any():
        turned = ({key: -x for key, x in row.items()} for row in rows)
        below = (Bound(None, norm.upper, norm.nu, norm.on, **row) for row in turned)
        return [*centred, *zip(below, (-centre).tolist(), strict=True)]
    if window[0] == window[1] and np.any([x[problem.system.states :] for x in signals]):
        raise refusal("<<Norm>>: an input may jump, so on must be a window of some length.")
    whole = re.fullmatch(r"([xyu])\[0\]('*)(, \1\[\d+\]\2)*", name := ", ".join(labels))
    if whole and len(labels) == sizes_of(problem)["yxu".index(whole[1])]:
        name = whole[1] + whole[2]
    own = None if any(x is None for x in outputs) else np.array(outputs)
    if centre.any():
        name = f"({name})" if ", " in name else name
        name += " - (" + ", ".join(f"{x:.6g}" for x in centre + 0.0) + ")"
    fields = f"|{name}| <= {level}", np.array(signals), norm.nu, own
    return [NormLimit(*fields, *x, centre if centre.any() else None) for x in levels]


def _norm_rows(norm: Norm, problem: Problem) -> tuple[list[dict[str, Any]], Floats]:
    """For each signal of the norm, the arguments of a bound that name it; and the centre."""
    matrices = {}
    for key, size in zip(("output", "state", "input"), sizes_of(problem), strict=True):
        if (given := getattr(norm, key)) is None:
            continue
        matrix = as_finite(given, f"Norm: {key}")
        if matrix.ndim < 2 and np.asarray(given).dtype.kind in "iu":
            indices = np.ravel(given)
            if len(set(indices % size)) == len(indices) and (np.abs(indices + 0.5) < size).all():
                matrix = np.eye(size)[indices]
        if matrix.ndim != 2 or matrix.shape[1] != size or not matrix.any():
            raise refusal(
                "<<Norm>>: {} must be a matrix of shape (r, {}) that is not zero, or distinct "
                "indices below {}, not {!r}.",
                key,
                size,
                size,
                given,
            )
        matrices[key] = matrix
    matrices = matrices or {"output": np.eye(problem.system.outputs)}
    if len(counts := {len(matrix) for matrix in matrices.values()}) > 1:
        raise refusal("<<Norm>>: {} must have as many rows each.", " and ".join(matrices))
    rows = [{key: x[i] for key, x in matrices.items() if x[i].any()} for i in range(counts.pop())]
    used = np.array([bool(row) for row in rows])
    centre = (
        np.zeros(len(rows)) if norm.center is None else np.atleast_1d(as_finite(norm.center, ""))
    )
    if centre.shape != used.shape:
        raise refusal(
            "<<Norm>>: center must have shape ({},), an entry for each signal, not {}.",
            len(rows),
            centre.shape,
        )
    if centre[~used].any():
        raise refusal("<<Norm>>: center must be zero where a row of the matrix is; drop that row.")
    return [row for row in rows if row], centre[used]
