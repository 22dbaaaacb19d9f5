"""From the user's `Norm` to the signals that it bounds together."""

import re
from typing import Any

import numpy as np

from .._base.arrays import Floats, as_finite
from .._base.words import refusal, term
from .constraints import Bound, Norm
from .signals import signals_of, sizes_of, window_of
from .statement import NormLimit, Statement


def with_norms_apart(
    constraints: list[Any], problem: Statement
) -> tuple[list[Any], tuple[NormLimit, ...]]:
    """A norm of one signal, or with a limit of zero, is said by bounds."""
    rest, norms = [x for x in constraints if not isinstance(x, Norm)], []
    for norm in (x for x in constraints if isinstance(x, Norm) and x.upper < np.inf):
        bounds = [
            Bound(-norm.upper, norm.upper, norm.nu, norm.on, **row)
            for row in _norm_rows(norm, problem)
        ]
        window = window_of(norm.on, problem, "Norm")
        labels, signals, outputs = zip(
            *(signals_of(x, problem, term("Norm"))[0] for x in bounds), strict=True
        )
        if problem.data.link and not norm.nu and any(x.output is not None for x in bounds):
            raise refusal(
                "A <<Norm>> of y does not go with <<loss>> {!r}.", problem.data.loss(0).name
            )
        if len(bounds) == 1 or not norm.upper:
            rest += bounds
            continue
        if window[0] == window[1] and np.any([x[problem.system.states :] for x in signals]):
            raise refusal("<<Norm>>: an input may jump, so on must be a window of some length.")
        whole = re.fullmatch(r"([xyu])\[0\]('*)(, \1\[\d+\]\2)*", name := ", ".join(labels))
        if whole and len(labels) == sizes_of(problem)["yxu".index(whole[1])]:
            name = whole[1] + whole[2]
        own = None if any(x is None for x in outputs) else np.array(outputs)
        name = f"|{name}| <= {norm.upper:.10g}"
        norms.append(NormLimit(name, np.array(signals), float(norm.upper), window, norm.nu, own))
    return rest, tuple(norms)


def _norm_rows(norm: Norm, problem: Statement) -> list[dict[str, Floats]]:
    """For each signal of the norm, the arguments of a bound that name it."""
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
    return [row for row in rows if row]
