"""Small operations that treat dense and sparse matrices alike."""

from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any  # an Array or a SciPy sparse array

EPS = float(np.finfo(float).eps)


def largest(values: Matrix) -> float:
    """Return the largest absolute entry: 0 if there is none, NaN if one is NaN."""
    entries = values.data if sp.issparse(values) else values
    return float(np.abs(entries).max(initial=0.0))


def row_sizes(matrix: Matrix) -> Array:
    """Return the largest absolute entry of each row."""
    if not sp.issparse(matrix):
        return np.abs(matrix).max(axis=1, initial=0.0)
    if 0 in matrix.shape:
        return np.zeros(matrix.shape[0])
    return abs(matrix).max(axis=1).toarray().ravel()


def scale_rows(matrix: Matrix, factors: Array) -> Matrix:
    """Return ``diag(factors) @ matrix``."""
    if not sp.issparse(matrix):
        return matrix * factors[:, None]
    scaled = sp.csr_array(matrix, copy=True)
    scaled.data *= np.repeat(factors, np.diff(scaled.indptr))
    return scaled
