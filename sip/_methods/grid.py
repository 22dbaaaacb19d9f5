"""A uniform grid that is never held in memory, and the exchange method restricted to it."""

import math
import time
from collections.abc import Iterator

import numpy as np

from .._base.linalg import Array, product, reciprocal
from .._certify.proof import CellBound, cell_bound
from .._certify.search import Peaks, local_maxima
from .._certify.verify import Finding, Watch
from .._model.domain import Box
from .._model.problem import SemiInfiniteQP
from .._model.result import ActivePoint
from .._relax.relaxation import Settings
from .._relax.working_set import active_points, first_points
from .exchange import Exchange, Iterate

_POINTS_PER_CHUNK = 1 << 15
_WHOLE_GRID_POINTS = 1100  # up to this many go to the backend at once


class Grid:
    """Equal intervals along each axis of each box of one family's domain."""

    def __init__(self, boxes: list[Box], intervals: list[list[int]]) -> None:
        self.parts = list(zip(boxes, intervals, strict=True))
        self.size = sum(math.prod(m + 1 for m in counts) for counts in intervals)

    @property
    def cover(self) -> float:
        """The farthest that any point of the domain is from the grid."""
        cells = [(box.high - box.low) / np.maximum(counts, 1) for box, counts in self.parts]
        return max(float(np.linalg.norm(cell)) for cell in cells) / 2

    def chunks(self) -> Iterator[Array]:
        """Yield every point, in runs that take little memory."""
        for box, counts in self.parts:
            shape = tuple(m + 1 for m in counts)
            for start in range(0, math.prod(shape), _POINTS_PER_CHUNK):
                flat = np.arange(start, min(start + _POINTS_PER_CHUNK, math.prod(shape)))
                index = (
                    flat[:, None]
                    if len(shape) == 1
                    else np.column_stack(np.unravel_index(flat, shape))
                )
                yield box.at(index / np.maximum(counts, 1))

    def doubtful_chunks(
        self, bound_cells: CellBound, level: float, breaks: Array
    ) -> Iterator[Array]:
        """Yield the points of a grid on intervals, except runs on which g is at most ``level``."""
        for box, (count,) in self.parts:
            run = max(64, math.isqrt(count))
            first = np.arange(0, max(count, 1), run)
            low, high = (
                box.at(i[:, None] / max(count, 1)) for i in (first, (first + run).clip(0, count))
            )
            whole = np.searchsorted(breaks, low[:, 0], "right") >= np.searchsorted(
                breaks, high[:, 0]
            )
            cleared = np.zeros(first.size, bool)
            if whole.any():
                cleared[whole] = bound_cells(low[whole], high[whole])[0] <= level
            left, step = first[~cleared], max(1, _POINTS_PER_CHUNK // run)
            for start in range(0, left.size, step):
                index = (left[start : start + step, None] + np.arange(run + 1)).clip(0, count)
                yield box.at(index.reshape(-1, 1) / max(count, 1))

    def around(self, t: Array) -> Array:
        """Return the corners of the cells that hold the points."""
        corners = []
        for box, counts in self.parts:
            inside = t[((box.low <= t) & (t <= box.high)).all(axis=1)]
            cell = np.floor((inside - box.low) * reciprocal(box.high - box.low) * counts)
            index = (cell[:, None] + product([np.arange(2)] * len(counts))).reshape(-1, len(counts))
            corners.append(box.at(np.minimum(index, counts) / np.maximum(counts, 1)))
        return np.unique(np.concatenate(corners), axis=0)


class GridExchange(Exchange):
    """The solution on a whole grid, from a QP that holds only the rows that bind.

    The grid points beside the peaks of g serve until none is violated. Only then is every point
    checked, so one full pass is the rule.
    """

    # Set by answer(): for each family, a bound on g over the grid, and what lies between.
    grid_maxima: list[float]
    between: list[Finding]

    def __init__(
        self, problem: SemiInfiniteQP, settings: Settings, theta: Array | None, grids: list[Grid]
    ) -> None:
        super().__init__(problem, settings, theta)
        self.grids, self.shift = grids, settings.shift
        whole = sum(grid.size for grid in grids) <= _WHOLE_GRID_POINTS
        for index, grid in enumerate(grids):
            if whole:
                points = np.concatenate(list(grid.chunks()))
            else:
                points = grid.around(first_points(self.relaxation, index))
                points = points[:: 2 if len(points) > 2 * self.relaxation.u.size + 4 else 1]
            self.relaxation.add(index, points, np.inf)

    def _find_pins(self) -> bool:
        return False

    def _strict_limit(self, index: int, finding: Finding) -> float:
        return finding.allowance

    def _inner_point(self) -> Array | None:
        return None

    def _search(self) -> list[Finding]:
        typical, findings = self.inspector.typical(self.theta), []
        for watch, grid in zip(self.inspector.watches, self.grids, strict=True):
            finding = watch.survey(self.theta, typical, shift=self.shift)
            t = grid.around(finding.peaks.t)
            values = watch.family._values(self.theta, t) + self.shift
            peaks = Peaks.highest([Peaks(t, values)], len(t) if finding.uneven else watch.limit)
            findings.append(watch.localise(self.theta, finding._replace(peaks=peaks)))
        return findings

    def _examine(self) -> list[Finding]:
        return [
            watch.localise(self.theta, finding._replace(peaks=self._scan(watch, grid, finding)))
            for watch, grid, finding in zip(
                self.inspector.watches, self.grids, self.findings, strict=True
            )
        ]

    def _scan(self, watch: Watch, grid: Grid, finding: Finding) -> Peaks:
        """Return the worst grid points, passing over stretches that the family's bound clears."""
        family, found, chunks = watch.family, finding.peaks, grid.chunks()
        if family._self_proving and family._domain.dimension == 1 and grid.size > _POINTS_PER_CHUNK:
            bound_cells = cell_bound(family, self.theta, finding.noise)
            assert bound_cells is not None
            chunks = grid.doubtful_chunks(bound_cells, -self.shift, np.sort(family._breaks))
        for number, t in enumerate(chunks):
            values = family._values(self.theta, t) + self.shift
            if number and time.perf_counter() > self.deadline:
                return Peaks(t[:1], np.array([np.inf]))  # unfinished, so not acceptable
            tops = local_maxima(values)
            found = Peaks.highest([found, Peaks(t[tops], values[tops])], watch.limit)
        return found

    def _next_points(self, index: int, finding: Finding) -> Array:
        closing_in = super()._next_points(index, finding)
        violated = finding.peaks.t[finding.peaks.value > 0]
        return np.concatenate([violated, self.grids[index].around(closing_in[len(violated) :])])

    def _final_findings(self, iterate: Iterate) -> list[Finding]:
        """Look between the grid points as well, and note what was seen on them."""
        self.grid_maxima = [
            max(f.worst, 0) - self.shift if iterate.examined else np.inf for f in iterate.findings
        ]
        self.inspector.use_constants(iterate.examined and self.shift > 0)
        self.between = self.inspector.examine(iterate.theta, self.deadline)
        return self.between

    def _reported_bound(self, objective: float) -> float:
        # A margin restricts the problem, so the bound on the grid is none for the problem.
        return -np.inf if self.shift else super()._reported_bound(objective)

    def _active_points(self, findings: list[Finding]) -> list[ActivePoint]:
        return active_points(self.relaxation, None)
