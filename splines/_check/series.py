"""Where the Taylor series of a state may end, and what the terms beyond can add."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.arrays import Floats
from .._curve.trajectory import Trajectory, series_terms


@dataclass(frozen=True, eq=False)
class Series:
    """For the dynamics A, on cells of at most this width."""

    A: Floats
    width: float

    @cached_property
    def terms(self) -> int:
        return series_terms(self.A, self.width)

    def tail_bounds(self, path: Trajectory) -> Floats:
        """How much the terms beyond a trajectory's own series can add to the state, (K, n)."""
        following = np.abs(path.series[-1, :, : len(self.A)] @ self.A.T)
        return following * (path.widths / (path.degree + 1))[:, None] @ self._growth.T

    @cached_property
    def _growth(self) -> Floats:
        """A bound, entry by entry, on the sum of the sizes of (A width)^r / r!."""
        step, identity = self.A * self.width, np.eye(len(self.A))
        term, total, power = identity, np.zeros(step.shape), 0
        while np.abs(term).sum(axis=1).max() > 0.5:
            total, power = total + np.abs(term), power + 1
            term = term @ step / power
        # Later terms are at most those so far, times powers of this one.
        return np.abs(total @ np.linalg.inv(identity - np.abs(term)))
