"""A uniform grid that is never held in memory, and what is true of a theta on it."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from .._base.guarantee import Guarantee
from .._base.linalg import Array, product, reciprocal, stack
from .._model.domain import Box
from .._model.families import AffineFamily
from .._model.problem import SemiInfiniteQP
from .._model.result import Result
from .feasibility import Finding, Inspection, search
from .lipschitz import Slope
from .proof import CellBound, cell_bound
from .search import Peaks, local_maxima
from .survey import Survey

_POINTS_PER_CHUNK = 1 << 15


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


def search_grids(survey: Survey, grids: Sequence[Grid], theta: Array, shift: float) -> Inspection:
    """Return ``g + shift`` at the grid points beside its peaks."""
    findings = []
    for finding, grid in zip(search(survey, theta, shift=shift).findings, grids, strict=True):
        t = grid.around(finding.peaks.t)
        peaks = Peaks(t, finding.chart.family._values(theta, t) + shift)
        most = len(t) if finding.uneven else finding.chart.most_peaks
        findings.append(replace(finding, peaks=Peaks.highest([peaks], most)))
    return Inspection(survey, theta, tuple(findings))


def scan(seen: Inspection, grids: Sequence[Grid], shift: float, deadline: float) -> Inspection:
    """Return the greatest ``g + shift`` over every point of each grid."""
    findings = [
        replace(finding, peaks=_scan(finding, grid, shift, deadline))
        for finding, grid in zip(seen.findings, grids, strict=True)
    ]
    return Inspection(seen.survey, seen.theta, tuple(findings), examined=True)


def _scan(finding: Finding, grid: Grid, shift: float, deadline: float) -> Peaks:
    """Return the worst grid points, passing over stretches that the family's bound clears."""
    family, theta = finding.chart.family, finding.allowance.theta
    found, chunks = finding.peaks, grid.chunks()
    if family._self_proving and family._domain.dimension == 1 and grid.size > _POINTS_PER_CHUNK:
        bound_cells = cell_bound(family, theta, finding.allowance.noise)
        assert bound_cells is not None
        chunks = grid.doubtful_chunks(bound_cells, -shift, np.sort(family._breaks))
    for number, t in enumerate(chunks):
        values = family._values(theta, t) + shift
        if number and time.perf_counter() > deadline:
            return Peaks(t[:1], np.array([np.inf]))  # unfinished, so not acceptable
        tops = local_maxima(values)
        found = Peaks.highest([found, Peaks(t[tops], values[tops])], finding.chart.most_peaks)
    return found


def covered(
    between: Inspection,
    scanned: Inspection,
    grids: Sequence[Grid],
    slopes: Sequence[Slope],
    shift: float,
) -> Inspection:
    """Add Proposition 1 of Nagahara and Martin, from the values that a scan really saw."""
    findings = []
    for finding, on_grid, grid, slope in zip(
        between.findings, scanned.findings, grids, slopes, strict=True
    ):
        bound = max(on_grid.peaks.value[0], 0.0) - shift + slope.value * grid.cover
        bound = bound + finding.allowance.rounding if slope.certain else np.inf
        if finding.worst > bound:
            raise ValueError(
                f"mu or mu_b is too small for {finding.chart.family.name}: they bound g by "
                f"{bound:.6g}, yet it reaches {finding.worst:.6g} between grid points. "
                "Give true bounds."
            )
        proved = finding.proved or bound <= 0
        findings.append(replace(finding, bound=min(finding.bound, bound), proved=proved))
    return replace(between, findings=tuple(findings))


def on_grids(problem: SemiInfiniteQP, grids: Sequence[Grid]) -> SemiInfiniteQP:
    """Return the problem with the constraints of affine families at the grid points only."""
    families, rows, limits = [], [], []
    for family, grid in zip(problem._named_families(), grids, strict=True):
        if not isinstance(family, AffineFamily):
            families.append(family)
            continue
        sample = family._whole_sample(np.concatenate(list(grid.chunks())), problem.q.size)
        rows += [sign * sample.a for sign in sample.signs]
        limits += list(sample.limits.T)
    if problem.G is not None:
        rows, limits = [problem.G, *rows], [problem.h, *limits]
    if not rows:
        return problem
    return problem._replace(families=tuple(families), G=stack(rows), h=np.concatenate(limits))


def on_plain_grid(result: Result) -> Result:
    """Return the result without a label, since only grid points were constrained."""
    return replace(result, guarantee=Guarantee.NONE)
