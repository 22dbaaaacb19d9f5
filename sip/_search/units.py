"""A natural unit for each unknown, so that nothing depends on the user's units."""

import numpy as np
import scipy.sparse as sp

from .._core.linalg import Array, dense, reciprocal, row_sizes, scale_rows, stack
from .._core.scaling import fit_logs, is_small
from .._core.tolerances import BACKEND_ROUNDING, NOISE
from .._problem.program import Program

_SIDE_WEIGHT = 1e-2  # the cost and the limits settle only what the rows leave open
_MOST_UNITS = 1e4  # that a bound may force an unknown to have


def column_units(program: Program, families: Array) -> Array:
    """Return units in which the entries of the problem are as near to 1 as they can be.

    ``families`` has a row for each family: the size of each column, then of the limit.
    """
    root = np.sqrt(program.objective.diagonal.clip(0))
    pull = np.abs(program.objective.q[root > 0] / root[root > 0]).max(initial=0)
    blocks = [np.array([[*root, pull], [*np.abs(program.objective.q), 0]]), families]
    for rows, limits in ((program.G, program.h), (program.A, program.b)):
        if rows is not None:
            limits = np.nan_to_num(limits, posinf=0)[:, None]
            joined = sp.hstack([rows, limits]) if sp.issparse(rows) else np.hstack([rows, limits])
            blocks.append(abs(joined))
    sizes = stack(blocks)
    sizes = dense(sizes) if is_small(sizes.shape) else sp.csr_array(sizes)
    sizes = scale_rows(sizes, reciprocal(row_sizes(sizes[:, :-1])))
    row, column = sizes.nonzero()
    value = np.asarray(sizes[row, column]).ravel() if row.size else np.zeros(0)
    # Ordinary rows may come from a factorisation, which leaves more than one rounding for a zero.
    noise = np.where(row < 2 + len(families), NOISE, BACKEND_ROUNDING)
    real = value > noise * np.minimum(row_sizes(sizes.T)[column], 1)

    weight = np.where(row < 2, _SIDE_WEIGHT, 1) * np.where(column == root.size, _SIDE_WEIGHT, 1)
    weight[~real] *= _SIDE_WEIGHT**2  # probably rounding, but perhaps the only link there is
    logs = fit_logs(row, column, weight, np.log(value), sizes.shape)
    forced = np.maximum(program.lb, -program.ub)  # the least size that the bounds allow
    return np.maximum(np.exp(logs[:-1] - logs[-1]), forced / _MOST_UNITS)
