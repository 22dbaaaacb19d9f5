"""The solution on one mesh, as a start on a finer one."""

from typing import NamedTuple

import numpy as np

from .._base.arrays import Floats
from .._curve.trajectory import Trajectory
from .._stage.balls import WarmStart
from .discretization import Discretization


class Earlier(NamedTuple):
    """A trajectory, each envelope's multipliers summed up to each knot, and those of the ranges."""

    path: Trajectory
    totals: list[Floats]
    of_ranges: list[Floats]

    @staticmethod
    def of(mesh: Discretization, solution: WarmStart) -> "Earlier":
        totals = []
        for rows, masses in zip(mesh.cones, solution.masses, strict=False):
            total = np.zeros(len(mesh.knots) + 1)
            total[rows.stages + 1] = masses
            totals.append(total.cumsum())
        return Earlier(mesh.trajectory(solution.z), totals, solution.masses[len(totals) :])

    def on(self, mesh: Discretization) -> WarmStart:
        """The same on a mesh with the same knots or more."""
        old, new = np.append(self.path.knots, 2.0), np.append(mesh.knots, 2.0)
        pairs = zip(self.totals, mesh.cones, strict=True)
        masses = [np.diff(np.interp(new, old, total))[rows.stages].clip(0) for total, rows in pairs]
        return WarmStart(mesh.unknowns(self.path), masses + self.of_ranges)
