"""The exchange method restricted to a uniform grid."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._base.linalg import Array
from .._certify.feasibility import Finding, Inspection, examine, search
from .._certify.grid import Grid, scan, search_grids
from .._certify.measure import Atoms
from .._model.result import ActivePoint
from .._relax.relaxation import WorkingSet
from .._relax.working_set import active_points, first_points, next_points
from .exchange import Exchange, State

WHOLE_GRID_POINTS = 1100  # up to this many go to the backend at once


@dataclass(frozen=True, eq=False)
class GridExchange(Exchange):
    """The solution on a whole grid, from a QP that holds only the rows that bind.

    The grid points beside the peaks of g serve until none is violated. Only then is every point
    checked, so one full pass is the rule.
    """

    grids: Sequence[Grid] = ()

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
        return State(working)

    def final_inspection(self, state: State, deadline: float) -> Inspection:
        """Look between the grid points as well."""
        seen = state.best or state.latest
        assert seen is not None
        solved = seen.examined and self.relaxation.settings.shift > 0
        return examine(search(seen.survey, seen.theta), deadline, constants=solved)

    def _with_pins(self, working: WorkingSet) -> tuple[WorkingSet, frozenset[int]]:
        return working, frozenset()

    def _inner_point(self, working: WorkingSet, deadline: float) -> Array | None:
        return None

    def _aim(self, finding: Finding, has_room: bool) -> float:
        return np.inf

    def _search(self, theta: Array, state: State) -> Inspection:
        relaxation = self.relaxation
        return search_grids(relaxation.survey, self.grids, theta, relaxation.settings.shift)

    def _examine(self, seen: Inspection, deadline: float, boxed: bool) -> Inspection:
        return scan(seen, self.grids, self.relaxation.settings.shift, deadline)

    def _next_points(self, working: WorkingSet, index: int, finding: Finding) -> Array:
        violated = finding.peaks.t[finding.peaks.value > 0]
        closing_in = next_points(working, index, finding)[len(violated) :]
        return np.concatenate([violated, self.grids[index].around(closing_in)])

    def _admissible(self, atoms: Atoms) -> Array:
        return atoms.t[:0]

    def _active_points(self, working: WorkingSet, seen: Inspection) -> list[ActivePoint]:
        return active_points(working, seen, merged=False)
