"""The greatest g on every point of a uniform grid, and what that implies between the points."""

import time
from collections.abc import Sequence
from dataclasses import InitVar, dataclass, field

import numpy as np

from .._core.linalg import Array
from .._core.regions import Peaks, local_maxima
from .._problem.grid import POINTS_PER_CHUNK, Grid
from .._problem.lipschitz import Slope
from .._problem.program import Program
from .allowance import Allowance
from .violations import most_peaks


@dataclass(frozen=True, eq=False)
class Scan:
    """The highest values of ``g + margin`` on each family's grid, found on construction."""

    program: Program
    theta: Array
    grids: Sequence[Grid]
    margin: float
    deadline: InitVar[float]
    peaks: tuple[Peaks, ...] = field(init=False)

    def __post_init__(self, deadline: float) -> None:
        theta = np.array(self.theta, float)
        peaks = tuple(
            _highest(Allowance(family, theta), grid, self.margin, deadline)
            for family, grid in zip(self.program.families, self.grids, strict=True)
        )
        vars(self).update(theta=theta, peaks=peaks)

    def bounds_between(self, slopes: Sequence[Slope]) -> list[float]:
        """Bound each g on its whole domain, by Proposition 1 of Nagahara and Martin."""
        boxed = ((self.program.lb <= self.theta) & (self.theta <= self.program.ub)).all()
        bounds = []
        for family, grid, peaks, slope in zip(
            self.program.families, self.grids, self.peaks, slopes, strict=True
        ):
            bound = max(peaks.value[0], 0.0) - self.margin + slope.value * grid.cover
            bound += Allowance(family, self.theta).most
            bounds.append(float(bound) if slope.certain and boxed else np.inf)
        return bounds


def _highest(allowance: Allowance, grid: Grid, margin: float, deadline: float) -> Peaks:
    """Return the worst grid points, passing over stretches that the family's own bound clears."""
    family, theta, chunks = allowance.family, allowance.theta, grid.chunks()
    if family._self_proving and family._domain.dimension == 1 and grid.size > POINTS_PER_CHUNK:
        method = family._cell_bound(theta, allowance.most)
        assert method is not None

        def is_clear(low: Array, high: Array) -> Array:
            return method.function(low, high, np.full(len(low), -margin))[0] <= -margin

        chunks = grid.doubtful_chunks(is_clear, np.sort(family._breaks))
    corner = family._domain.boxes[0].low[None]
    found = Peaks(corner, family._values(theta, corner) + margin)
    for number, t in enumerate(chunks):
        if number and time.perf_counter() > deadline:
            return Peaks(corner, np.array([np.inf]))  # unfinished, so not acceptable
        values = family._values(theta, t) + margin
        tops = local_maxima(values)
        found = Peaks.highest([found, Peaks(t[tops], values[tops])], most_peaks(theta.size))
    return found
