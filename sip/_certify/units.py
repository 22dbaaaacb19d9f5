"""A natural unit for each unknown, so that nothing depends on the user's units."""

import numpy as np
import scipy.sparse as sp

from .._base.linalg import Array, Matrix, dense, reciprocal, row_sizes, scale_rows, stack
from .._base.tolerances import BACKEND_ROUNDING, EPS, NOISE, ROUNDING
from .._model.problem import SemiInfiniteQP

_SIDE_WEIGHT = 1e-2  # the cost and the limits settle only what the rows leave open
_DENSE_ENTRIES = 2_000_000


def column_units(problem: SemiInfiniteQP, families: Array) -> Array:
    """Return units in which the entries of the problem are as near to 1 as they can be.

    ``families`` has a row for each family: the size of each column, then of the limit. The fit is
    Curtis and Reid's least squares on logarithms, which commutes with any rescaling.
    """
    root = np.sqrt(problem.P.diagonal().clip(0))
    pull = np.abs(problem.q[root > 0] / root[root > 0]).max(initial=0)
    blocks = [np.array([[*root, pull], [*np.abs(problem.q), 0]]), families]
    for rows, limits in ((problem.G, problem.h), (problem.A, problem.b)):
        if rows is not None:
            limits = np.nan_to_num(limits, posinf=0)[:, None]
            joined = sp.hstack([rows, limits]) if sp.issparse(rows) else np.hstack([rows, limits])
            blocks.append(abs(joined))
    sizes = stack(blocks)
    small = sizes.shape[1] * max(sizes.shape) <= _DENSE_ENTRIES
    sizes = dense(sizes) if small else sp.csr_array(sizes)
    sizes = scale_rows(sizes, reciprocal(row_sizes(sizes[:, :-1])))
    row, column = sizes.nonzero()
    value = np.asarray(sizes[row, column]).ravel() if row.size else np.zeros(0)
    # Ordinary rows may come from a factorisation, which leaves more than one rounding for a zero.
    noise = np.where(row < 2 + len(families), NOISE, BACKEND_ROUNDING)
    real = value > noise * np.minimum(row_sizes(sizes.T)[column], 1)

    weight = np.where(row < 2, _SIDE_WEIGHT, 1) * np.where(column == root.size, _SIDE_WEIGHT, 1)
    weight[~real] *= _SIDE_WEIGHT**2  # probably rounding, but perhaps the only link there is
    logs = _fit_logs(row, column, weight, np.log(value), sizes.shape, small)
    return np.exp(logs[:-1] - logs[-1])


def _fit_logs(
    row: Array, column: Array, weight: Array, logs: Array, shape: tuple[int, int], small: bool
) -> Array:
    """Return the c that minimises the weighted squares of ``logs + r[row] + c[column]``."""
    m, n = shape
    # The fit leaves a common factor free, and an empty row or column everything: hence a ridge.
    row_weight = np.bincount(row, weight, m) + EPS**2
    column_weight = np.bincount(column, weight, n) * (1 + 10 * ROUNDING) + EPS**2
    row_sum, column_sum = np.bincount(row, weight * logs, m), np.bincount(column, weight * logs, n)
    links: Matrix
    if small:
        links = np.zeros(shape)
        links[row, column] = weight
        shares = links.T / row_weight
        return np.linalg.solve(
            np.diag(column_weight) - shares @ links, shares @ row_sum - column_sum
        )
    from scipy.sparse.linalg import spsolve

    links = sp.coo_array((weight, (row, column)), shape=shape)
    system = sp.block_array(
        [[sp.diags_array(row_weight), links], [links.T, sp.diags_array(column_weight)]]
    )
    right = -np.concatenate([row_sum, column_sum])
    return spsolve(system.tocsc(), right, permc_spec="MMD_AT_PLUS_A")[m:]
