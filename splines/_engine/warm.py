"""The solution on one mesh, as a start on another."""

from typing import NamedTuple

import numpy as np

from .._base.arrays import Floats
from .._curve.trajectory import Trajectory
from .._model.envelope import Envelope
from .._stage.balls import WarmStart
from .discretization import Discretization


class Earlier(NamedTuple):
    """Each envelope's multipliers summed up to each knot, those of the ranges, and any trajectory.

    Without the trajectory it is much quicker to carry over, and suits a like problem too.
    """

    knots: Floats
    totals: list[tuple[Envelope, Floats]]
    of_ranges: list[Floats]
    path: Trajectory | None

    @staticmethod
    def of(mesh: Discretization, solution: WarmStart, with_path: bool) -> "Earlier":
        totals = []
        for cone, rows, masses in zip(mesh.scaled.cones, mesh.cones, solution.masses, strict=False):
            total = np.zeros(len(mesh.knots) + 1)
            total[rows.stages + 1] = masses
            totals.append((cone.envelope, total.cumsum()))
        path = mesh.trajectory(solution.z) if with_path else None
        return Earlier(mesh.knots, totals, solution.masses[len(totals) :], path)

    def later(self, elapsed: float, envelopes: list[Envelope]) -> "Earlier":
        """The multipliers for a problem that starts so much later, and has these envelopes."""
        known, none = {_kind(x): total for x, total in self.totals}, np.zeros(len(self.knots) + 1)
        totals = [(x, known.get(_kind(x), none)) for x in envelopes]
        return Earlier(self.knots - elapsed, totals, self.of_ranges, None)

    def on(self, mesh: Discretization) -> WarmStart:
        """With a trajectory, the mesh must have the same knots or more."""
        old, new = np.concatenate([self.knots, [2.0]]), np.concatenate([mesh.knots, [2.0]])
        masses = []
        for (_, total), rows in zip(self.totals, mesh.cones, strict=True):
            total = np.interp(new, old, total)
            masses.append(np.maximum(total[1:] - total[:-1], 0.0)[rows.stages])
        z = np.empty(0) if self.path is None else mesh.unknowns(self.path)
        return WarmStart(z, masses + self.of_ranges)


def _kind(x: Envelope) -> tuple[bytes, float]:
    return x.signals.tobytes(), x.price
