"""A loss that is not a square, as a series of quadratic models on one mesh.

Nothing here is trusted: the checker prices the last model's curve and forces by the loss itself.
"""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base.arrays import Floats
from .._certify.channel import Channel
from .._stage.backends import StageSolution
from .._stage.stage_qp import RowBlock
from .discretization import Discretization, Quadratic
from .finite import FiniteProblem

_MOST_STEPS = 150
_MOST_IDLE = 25
_MOST_HALVINGS = 30
_REMEMBERED = 4  # a step need only beat the worst of so many, since a rise often pays
_FIRST_WIDTH = 0.1  # of a corner's rounding, in the range of the data
_NARROWING = 8.0
_LEAST_WIDTH = 1e-12
_LEAST_CURVATURE = 1e-14  # of the greatest, so that no free response is left without any


class Estimate(NamedTuple):
    """The output and the force at every datum, channel after channel."""

    values: Floats
    forces: Floats
    width: float = _FIRST_WIDTH

    @staticmethod
    def first(channels: list[Channel]) -> "Estimate":
        values = np.concatenate([channel.start for channel in channels])
        return Estimate(values, np.zeros(values.size))


class Settled(NamedTuple):
    finite: FiniteProblem
    solution: StageSolution
    estimate: Estimate | None


def settle(
    mesh: Discretization,
    rows: list[RowBlock],
    estimate: Estimate | None,
    finite_of: Callable[[Discretization], FiniteProblem],
    tol: float,
) -> Settled:
    """Minimise under the rows, until the model's forces would leave a relative gap of ``tol``."""
    if mesh.problem.is_quadratic:
        return Settled(finite := finite_of(mesh), finite.solve(rows), None)
    data = _Data(mesh)
    estimate = estimate or Estimate.first(mesh.problem.channels)
    costs: list[float] = []
    z, best, least, idle = None, None, np.inf, 0
    for _ in range(_MOST_STEPS):
        finite = finite_of(mesh.around(data.quadratics(estimate)))
        solution, width = finite.solve(rows), estimate.width
        if not solution.solved:
            break
        values, forces = (
            mesh.values(solution.z),
            np.concatenate(finite.mesh.data_forces(solution.z)),
        )
        kept = data.admissible(forces)
        outside, energy = 2 * np.abs(forces - kept).sum(), mesh.energy(solution.z, finite.penalty)
        cost, error = data.gap(values, kept, 0.0)
        idle = 0 if error + outside < 0.9 * least else idle + 1
        if error + outside < least:
            best, least = Settled(finite, solution, Estimate(values, kept, width)), error + outside
        if least <= tol * max(cost + energy, mesh.problem.cost_floor) or idle > _MOST_IDLE:
            break
        if time.perf_counter() > finite.aim.deadline:
            break
        cost, own = data.gap(values, kept, width) if data.has_corners else (cost, error)
        step, cost = solution.z, cost + energy
        for _ in range(_MOST_HALVINGS):
            if z is None or cost <= max(costs[-_REMEMBERED:]):
                break
            step, values = (step + z) / 2, (values + estimate.values) / 2
            cost = data.cost(values, width) + mesh.energy(step, finite.penalty)
        z, costs = step, [*costs, cost]
        if own + outside < error and width > _LEAST_WIDTH:  # the rounding is what is left
            width /= _NARROWING
            costs = [data.cost(values, width) + mesh.energy(z, finite.penalty)]
        estimate = Estimate(values, kept, width)
    return best or Settled(finite, solution, estimate)


class _Data:
    """The bins of a mesh, for arrays that hold all of them end to end."""

    def __init__(self, mesh: Discretization) -> None:
        self.channels = [binned.channel for binned in mesh.bins]
        ends = np.cumsum([0, *(len(channel.tau) for channel in self.channels)])
        self.parts = list(zip(self.channels, map(slice, ends[:-1], ends[1:]), strict=True))
        self.has_corners = any(one.loss.rounded(_FIRST_WIDTH) != one.loss for one in self.channels)

    def quadratics(self, at: Estimate) -> list[Quadratic]:
        models = []
        for channel, own in self.parts:
            channel, values = channel.rounded(at.width), at.values[own]
            slope, curvature = channel.local(values, at.forces[own])
            np.maximum(curvature, _LEAST_CURVATURE * curvature.max(), out=curvature)
            models.append(Quadratic(values, curvature / 2, slope, channel.cost(values)))
        return models

    def admissible(self, forces: Floats) -> Floats:
        return np.concatenate([channel.admissible(forces[own]) for channel, own in self.parts])

    def cost(self, values: Floats, width: float) -> float:
        return sum(channel.rounded(width).cost(values[own]) for channel, own in self.parts)

    def gap(self, values: Floats, forces: Floats, width: float) -> tuple[float, float]:
        """The cost, and by how much the forces are not its slopes: Fenchel's gap."""
        cost = self.cost(values, width)
        dual = sum(c.rounded(width).conjugate(forces[own])[0] for c, own in self.parts)
        return cost, max(cost + dual - float(forces @ values), 0.0)
