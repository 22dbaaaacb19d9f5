"""The curvature that a cost is sure to have, whatever rounding has done to it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack, qr

from .._base.linalg import Array, dense, reciprocal
from .._base.tolerances import EPS, NOISE
from .._model.problem import SemiInfiniteQP

_EIGENVALUE_ERROR = 8 * EPS  # of the largest, for a symmetric matrix with unit diagonal


@dataclass(frozen=True, eq=False)
class Curvature:
    """Dense factors of a problem's Hessian P, each found when first needed."""

    problem: SemiInfiniteQP

    @cached_property
    def factor(self) -> Array:
        """An F with ``F.T @ F <= P``, of shape (rank, N)."""
        if self.problem._factor is not None:
            R = dense(self.problem._factor[0])
            return qr(R, mode="r")[0][: R.shape[1]]
        P = self.problem.P
        curved = np.flatnonzero(P.diagonal() > 0)
        if not curved.size:
            return np.zeros((0, P.shape[0]))
        roots = np.sqrt(P.diagonal()[curved])
        unit = dense(P)[np.ix_(curved, curved)] / np.outer(roots, roots)
        doubt = _EIGENVALUE_ERROR * np.abs(unit).sum(axis=1).max()
        part, failed = lapack.dpotrf(unit - doubt * np.eye(curved.size))
        if failed:
            values, vectors = np.linalg.eigh(unit)
            part = (np.sqrt((values - doubt).clip(0))[:, None] * vectors.T)[values > doubt]
        factor = np.zeros((len(part), P.shape[0]))
        factor[:, curved] = part * roots
        return factor

    @cached_property
    def whitener(self) -> Array | None:
        """A W with ``F @ W`` the identity, if the cost is curved in every direction."""
        F = self.factor
        if F.shape[0] < F.shape[1] or np.tril(F, -1).any():
            return None
        scale = reciprocal(np.linalg.norm(F, axis=0))
        inverse, failed = lapack.dtrtri(F * scale)
        return None if failed or not np.abs(inverse).max() < 1 / NOISE else scale[:, None] * inverse
