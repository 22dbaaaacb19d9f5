"""What the exchange method carries from one round to the next."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._check.bound import Bound
from .._core.linalg import Array
from .._search.inspection import Inspection
from .relaxation import WorkingSet


class Progress(NamedTuple):
    """Whether rounds still help. It steers the search, and has no say in what is accepted."""

    cost: float = -np.inf  # of the relaxation
    rose: bool = False  # whether that cost rose by more than tol in the last round
    least_error: float = np.inf  # the least violation or, once feasible, gap
    idle: int = 0  # rounds since the cost rose or the error halved
    box_dominates: bool = False  # whether the box lowers the cost far more than new rows raise it


@dataclass(frozen=True, eq=False)
class State:
    """The working set, the best bound and the iterates after some rounds."""

    working: WorkingSet
    bound: Bound
    round: int = 0
    vanishing: frozenset[int] = frozenset()  # families that read 0 <= 0 somewhere, for every theta
    zeros: tuple[tuple[int, Array], ...] = ()  # such points of families on boxes, once sought
    progress: Progress = Progress()  # noqa: RUF009
    inner: Array | None = None  # the last point inside the rows, in the relaxation's coordinates
    latest: Inspection | None = None
    best: Inspection | None = None  # the best iterate that seemed feasible
    nearest: Inspection | None = None  # the least violated of those whose gap was closed
    far_points: tuple[Array, ...] = ()  # one for each size of the box that held the solution
    converged: bool = False
    sought_conflict: bool = False
    sought_ray: bool = False  # at the present size of the box

    @property
    def last(self) -> Inspection:
        """The latest iterate, once there has been a round."""
        assert self.latest is not None
        return self.latest


class InfeasibleRelaxation(Exception):
    """The finite QP had no solution; the one argument is the state before it."""
