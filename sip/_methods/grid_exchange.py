"""The exchange method restricted to a uniform grid."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._check.bound import Bound
from .._core.linalg import Array
from .._problem.grid import Grid
from .._problem.result import ActivePoint
from .._search.inspection import Inspection, Probe, inspect
from .exchange import Exchange
from .relaxation import WorkingSet
from .state import State
from .working_set import active_points, first_points, next_points

WHOLE_GRID_POINTS = 1100  # up to this many go to the backend at once


@dataclass(frozen=True, eq=False)
class GridExchange(Exchange):
    """The solution on a whole grid, from a QP that holds only the rows that bind.

    The grid points beside the peaks of g serve until none is violated. Only then is every point
    checked, so one full pass is the rule.
    """

    grids: Sequence[Grid] = ()
    share_of_margin = 1e-3  # nothing lies between the rows, so a point on them will do

    def start(self, theta: Array, warm: bool = False, active: Sequence[ActivePoint] = ()) -> State:
        relaxation, working = self.relaxation, self.relaxation.start(theta)
        whole = sum(grid.size for grid in self.grids) <= WHOLE_GRID_POINTS
        for index, grid in enumerate(self.grids):
            if whole:
                points = np.concatenate(list(grid.chunks()))
            else:
                points = grid.around(first_points(relaxation, index))
                points = points[:: 2 if len(points) > 2 * working.u.size + 4 else 1]
            working = relaxation.add(working, index, points, np.inf)
        return State(working, Bound(relaxation.survey.program))

    def _with_zeros(self, working: WorkingSet) -> tuple[WorkingSet, frozenset[int]]:
        return working, frozenset()

    def _with_zeros_on_boxes(self, state: State) -> State:
        return state

    def _inner_point(self, state: State, deadline: float) -> Array | None:
        return None

    def _aim(self, probe: Probe, has_room: bool) -> float:
        return np.inf

    def _search(self, theta: Array, state: State) -> Inspection:
        margin = self.relaxation.settings.margin
        return inspect(self.relaxation.survey, theta, margin=margin).on_grids(self.grids, margin)

    def _examine(self, iterate: Inspection, deadline: float, boxed: bool) -> Inspection:
        return iterate.scanned(self.grids, self.relaxation.settings.margin, deadline)

    def _next_points(self, working: WorkingSet, index: int, probe: Probe) -> Array:
        violated = probe.peaks.t[probe.peaks.value > 0]
        closing_in = next_points(working, index, probe)[len(violated) :]
        return np.concatenate([violated, self.grids[index].around(closing_in)])

    def active_points(self, working: WorkingSet, iterate: Inspection) -> list[ActivePoint]:
        return active_points(working, iterate, merged=False)
