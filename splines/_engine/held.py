"""Inputs that are held over sample periods, on a mesh that may cut a period into several cells.

Each cell has a constant input of its own. Two more states for each input tie them: the input of the
cell before, and by how much that differed from the one before it. Within a period the difference is
pinned to zero.
"""

from typing import NamedTuple

import numpy as np

from .._base.arrays import Floats, Ints
from .expansion import Expansion


class HeldInputs(NamedTuple):
    """Its 2 p states are the last of a stage's unknowns, as the p inputs are the first."""

    leaders: Ints  # for each cell, the first of its period
    step: Floats  # the rows (K, 2 p, size) of the dynamics for those states

    @staticmethod
    def of(periods: Ints, stages: int, expansion: Expansion) -> "HeldInputs":
        """``periods`` holds the first cell of each."""
        p, unknowns = expansion.controls, np.eye(expansion.size)
        step = np.vstack([unknowns[:p], unknowns[:p] - unknowns[-2 * p : -p]])
        leaders = periods.repeat(np.diff(periods, append=stages - 1))
        return HeldInputs(leaders, np.broadcast_to(step, (stages - 1, *step.shape)))

    @property
    def inputs(self) -> int:
        return self.step.shape[1] // 2

    def with_pins(self, pins: Floats, values: Floats) -> tuple[Floats, Floats]:
        """A QP's pins and their values, followed by those that keep the inputs constant."""
        p, (stages, _, states) = self.inputs, pins.shape
        own = np.zeros((stages, p, states))
        own[1:][self.leaders != np.arange(stages - 1), :, -p:] = np.eye(p)
        return np.concatenate([pins, own], axis=1), np.hstack([values, np.zeros((stages, p))])

    def fill(self, z: Floats) -> None:
        """Set those states from the inputs."""
        p = self.inputs
        z[1:, -2 * p : -p] = z[:-1, :p]
        z[1:, -p:] = z[:-1, :p] - z[:-1, -2 * p : -p]
