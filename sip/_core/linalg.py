"""Small operations that treat dense and sparse matrices alike."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.linalg import lapack, qr

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any  # an Array or a SciPy sparse array


def largest(values: Matrix) -> float:
    """Return the largest absolute entry: 0 if there is none, NaN if one is NaN."""
    entries = values if isinstance(values, np.ndarray) or not sp.issparse(values) else values.data
    return float(np.maximum.reduce(np.abs(entries), axis=None, initial=0.0))


def row_sizes(matrix: Matrix) -> Array:
    """Return the largest absolute entry of each row."""
    if not sp.issparse(matrix):
        return np.abs(matrix).max(axis=1, initial=0.0)
    matrix, sizes = matrix.tocsr(), np.zeros(matrix.shape[0])
    filled = np.diff(matrix.indptr) > 0
    sizes[filled] = np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[:-1][filled])
    return sizes


def scale_rows(matrix: Matrix, factors: Array) -> Matrix:
    """Return ``diag(factors) @ matrix``."""
    if not sp.issparse(matrix):
        return matrix * factors[:, None]
    scaled = sp.csr_array(matrix, copy=True)
    scaled.data *= np.repeat(factors, np.diff(scaled.indptr))
    return scaled


def row_norms(matrix: Matrix) -> Array:
    """Return the Euclidean norm of each row."""
    if sp.issparse(matrix):
        return np.sqrt(np.asarray(matrix.multiply(matrix).sum(axis=1)).ravel())
    return np.sqrt(np.einsum("ij,ij->i", matrix, matrix))


def dense(matrix: Matrix) -> Array:
    """Return ``matrix`` as an ndarray."""
    if isinstance(matrix, np.ndarray) or not sp.issparse(matrix):
        return matrix
    return matrix.toarray()


def stack(blocks: Sequence[Matrix]) -> Matrix:
    """Stack blocks of rows, sparsely if any block is sparse."""
    if len(blocks) == 1:
        return blocks[0]
    if any(not isinstance(block, np.ndarray) and sp.issparse(block) for block in blocks):
        return sp.vstack([sp.csr_array(block) for block in blocks], format="csr")
    return np.concatenate(blocks)


def reciprocal(sizes: Array) -> Array:
    """Return ``1 / sizes``, with 1 where a size is zero."""
    return 1 / np.where(sizes > 0, sizes, 1.0)


def cluster_means(points: Array, weights: Array, labels: Array) -> tuple[Array, Array, Array]:
    """Return for each distinct label its first position, its total weight and its mean point.

    The mean is taken about that first point, which keeps its digits far from zero.
    """
    _, first, cluster = np.unique(labels, return_index=True, return_inverse=True)
    totals, origins = np.bincount(cluster, weights), points[first]
    moments = [np.bincount(cluster, weights * x) for x in (points - origins[cluster]).T]
    return first, totals, origins + np.transpose(moments) / totals[:, None]


def product(axes: Sequence[Array]) -> Array:
    """Return every combination of one value from each axis, shape (k, len(axes))."""
    if len(axes) == 1:
        return axes[0][:, None]
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def unit_block(block: Array) -> Array:
    """Return a dense block scaled so that its longest column has length 1."""
    return block / (np.linalg.norm(block, axis=0).max(initial=0.0) or 1.0)


def whitener(matrix: Array, most_condition: float) -> Array | None:
    """Return a W that makes the columns of ``matrix @ W`` orthonormal, if they are far from alike.

    This takes a fraction of the time of an SVD.
    """
    m, n = matrix.shape
    if not 0 < n <= m:
        return None
    R = qr(matrix, mode="r", check_finite=False)[0][:n]
    inverse, singular = lapack.dtrtri(R)
    with np.errstate(over="ignore", invalid="ignore"):
        condition = np.linalg.norm(R) * np.linalg.norm(inverse)
    return inverse if not singular and condition < most_condition else None


def full_svd(matrix: Array) -> tuple[Array, Array]:
    """Return a singular value for every column, and the right singular vectors as rows."""
    m, n = matrix.shape
    if m > 2 * n:
        matrix = qr(matrix, mode="r", check_finite=False)[0][:n]
    padding = np.zeros((max(n - m, 0), n))
    return np.linalg.svd(np.vstack([matrix, padding]), full_matrices=False)[1:]


def with_column(rows: Matrix, value: float) -> Matrix:
    """Return the rows with one more column, which holds ``value``."""
    column = np.full((rows.shape[0], 1), value)
    if sp.issparse(rows):
        return sp.hstack([rows, column], format="csr")
    return np.hstack([rows, column])
