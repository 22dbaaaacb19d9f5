"""Scales for the columns of a matrix that do not depend on its units."""

import numpy as np
import scipy.sparse as sp

from .linalg import Array, Matrix
from .tolerances import EPS, ROUNDING

_DENSE_ENTRIES = 2_000_000


def fit_logs(
    row: Array, column: Array, weight: Array, logs: Array, shape: tuple[int, int]
) -> Array:
    """Return the c that minimises the weighted squares of ``logs + r[row] + c[column]``.

    This is the scaling of Curtis and Reid (1972), which commutes with any change of units.
    """
    m, n = shape
    # The fit leaves a common factor free, and an empty row or column everything: hence a ridge.
    row_weight = np.bincount(row, weight, m) + EPS**2
    column_weight = np.bincount(column, weight, n) * (1 + 10 * ROUNDING) + EPS**2
    row_sum, column_sum = np.bincount(row, weight * logs, m), np.bincount(column, weight * logs, n)
    links: Matrix
    if is_small(shape):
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


def is_small(shape: tuple[int, int]) -> bool:
    """Tell whether a matrix of this shape is best scaled as a dense one."""
    return shape[1] * max(shape) <= _DENSE_ENTRIES


def linked_sizes(rows: Matrix, x: Array) -> Array:
    """Return for each entry of x the largest among those that the rows link it to.

    They are compared both as given and in the units that the rows suggest; the smaller counts.
    """
    from scipy.sparse.csgraph import connected_components

    links = abs(sp.csr_array(rows))
    links.eliminate_zeros()
    entries = links.tocoo()
    logs = fit_logs(
        entries.row, entries.col, np.ones(entries.nnz), np.log(entries.data), links.shape
    )
    count, group = connected_components(links.T @ links)
    sizes = []
    for units in (np.ones(x.size), np.exp(logs)):
        greatest = np.zeros(count)
        np.maximum.at(greatest, group, np.abs(x) / units)
        sizes.append(greatest[group] * units)
    return np.minimum(*sizes)
