"""Which cells of a mesh are at fault for a violation or a gap."""

import numpy as np

from .._base.arrays import Floats
from .._base.tolerances import TINY
from .._stage.backends import StageSolution
from .._stage.stage_qp import RowBlock
from .discretization import Discretization


def violations(blocks: list[RowBlock], z: Floats) -> Floats:
    """By how much z breaks these rows in each cell."""
    worst = np.zeros(len(z))
    for block in blocks:
        block.add_by_stage(worst, np.maximum(-block.slack(z).min(axis=1), 0.0))
    worst[-2] += worst[-1]
    return worst[:-1]


def disagreement(mesh: Discretization, below: StageSolution, above: StageSolution) -> Floats:
    """Each cell's share of the gap: one solution's multipliers on the other's slack."""
    shares = np.zeros(len(mesh.knots))
    for i, (cone, rows) in enumerate(zip(mesh.scaled.cones, mesh.cones, strict=True)):
        for block, own, other, sign in (
            (rows.relaxed, below, above, 0.5),
            (rows.restricted, above, below, -0.5),
        ):
            slack, weights = sign * block.slack(other.z), block.masses(own.multipliers[i])
            work = weights * slack
            if not cone.may_jump and len(work) > 1:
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
