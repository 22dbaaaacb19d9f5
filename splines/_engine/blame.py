"""Which cells of a mesh are at fault for a violation or a gap."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.arrays import Floats
from .._base.tolerances import TINY
from .._stage.backends import StageSolution
from .._stage.stage_qp import RowBlock, hard
from .discretization import Discretization
from .finite import FiniteProblem


def violations(blocks: list[RowBlock], z: Floats) -> Floats:
    """By how much z breaks the hard ones of these rows in each cell."""
    worst = np.zeros(len(z))
    for block in hard(blocks):
        block.add_by_stage(worst, np.maximum(-block.slack(z).min(axis=1), 0.0))
    worst[-2] += worst[-1]
    return worst[:-1]


@dataclass(frozen=True, eq=False)
class Disagreement:
    """The relaxed and the restricted solution on one mesh."""

    finite: FiniteProblem
    below: StageSolution
    above: StageSolution

    @cached_property
    def total(self) -> float:
        """By how much their costs differ."""
        return max(self.finite.qp.rise(self.below.z, self.above.z) + self._soft_rise.sum(), 0.0)

    def by_cell(self) -> Floats:
        return self.total * _shares(self.finite.mesh, self.below, self.above, self._soft_rise)

    @cached_property
    def _soft_rise(self) -> Floats:
        """How much more the restricted one pays for soft rows at each stage, (K + 1,)."""
        rise = np.zeros(len(self.below.z))
        for rows in self.finite.mesh.cones:
            if rows.relaxed.caps is not None:
                paid = rows.restricted.excess_costs(self.above.z)
                rise[rows.stages] += paid - rows.relaxed.excess_costs(self.below.z)
        return rise


def _shares(
    mesh: Discretization, below: StageSolution, above: StageSolution, rise: Floats
) -> Floats:
    """Each cell's share of the gap: one solution's multipliers on the other's slack."""
    shares = rise / 2
    for i, (cone, rows) in enumerate(zip(mesh.scaled.cones, mesh.cones, strict=True)):
        for block, own, other, sign in (
            (rows.relaxed, below, above, 0.5),
            (rows.restricted, above, below, -0.5),
        ):
            slack, weights = sign * block.slack(other.z), block.masses(own.multipliers[i])
            work = weights * slack
            if cone.has_atoms and len(work) > 1:
                # A knot's weight continues the density on each side. Only the rest is shared alike.
                left = weights[1:, 0] / 2
                if sign < 0 and work.shape[1] > 1:
                    left += ((weights[:-1, -1] - weights[1:, 1]) / 2).clip(-left, left)
                left = np.where(rows.inside[1:], left, weights[1:, 0]) * rows.inside[:-1]
                shares[rows.stages[:-1]] += left * slack[1:, 0]
                work[1:, 0] -= left * slack[1:, 0]
            shares[rows.stages] += work.sum(axis=1)
    shares = np.maximum(shares[:-1], 0.0)
    return shares / max(shares.sum(), TINY)
