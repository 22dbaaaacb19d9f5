"""What a solver keeps about each family: grids to search, and the sizes of its terms."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self, cast

import numpy as np
import scipy.sparse as sp

from .._check.violations import CLOSELY, most_peaks
from .._core.box import Box
from .._core.climbing import Precision, climb_smoothly
from .._core.linalg import Array, dense, largest, reciprocal, row_sizes
from .._core.regions import Line, Peaks, Region
from .._core.tolerances import EPS, NEARBY, TINY
from .._problem.affine import AffineFamily, Sample, Samples
from .._problem.family import Family, greatest_side
from .._problem.trigonometric import TrigonometricFamily

_SELF_PROVING_POINTS = 512
_JACOBIAN_POINTS = 33
_POINTS_PER_RIPPLE, _RIPPLES_AT_ENDS = 6, 6  # ripples crowd towards the ends of a band
_SMALL_TABLE = 50_000
_MANY_DECADES = 1e6
_DEEPEST_DIP = 1e-10  # a zero of third order falls to this within NEARBY


@dataclass(frozen=True, eq=False)
class Chart:
    """One family. A nonlinear one has the sizes of its tangents at some theta."""

    family: Family
    regions: tuple[Region, ...]
    columns: Array  # the largest entry of each column of its rows
    small_limit: float = 0.0  # low quantiles, since a limit may be huge where it is not to bind
    usual_limit: float = 0.0
    large_limit: float = 0.0
    demand: float = 0.0  # how far theta = 0 is from feasible

    @property
    def limit_sizes(self) -> tuple[float, float]:
        """The size of the limits, erring low and high: one may run through many decades."""
        if self.large_limit and not 0 < self.usual_limit <= _MANY_DECADES * self.small_limit:
            return max(self.small_limit, self.demand, TINY), self.large_limit
        return (max(self.usual_limit, self.demand),) * 2

    def with_points(self, t: Array) -> Self:
        """Return the chart with more points to search from."""
        return replace(self, regions=tuple(region.with_points(t) for region in self.regions))

    def values(self, theta: Array) -> tuple[list[Array], float]:
        """Return g on each region's grid, and the size of its signal, or 0 if that is unknown."""
        values = [self.family._values(theta, region.t) for region in self.regions]
        return values, 0.0

    def peaks(self, theta: Array) -> Peaks:
        """Return every local maximum of g, each about as high as rounding lets it be found."""
        g, most = partial(self.family._values, theta), most_peaks(theta.size)
        precision = Precision(CLOSELY, EPS * float(self.columns @ np.abs(theta)), every=True)
        pairs = zip(self.regions, self.values(theta)[0], strict=True)
        return Peaks.highest([one.peaks(g, values, precision, most) for one, values in pairs], most)

    def spread(self, wanted: int) -> Array:
        """Return about that many dense rows that see theta as the family does."""
        return np.diag(self.columns)

    def first_size(self, unknowns: int, parts: int, well_curved: bool) -> int:
        """Return how many points of each part the first relaxation gets."""
        return max(_JACOBIAN_POINTS, 2 * unknowns)


@dataclass(frozen=True, eq=False)
class AffineChart(Chart):
    """An affine family, whose rows on each grid are cached while they fit in memory."""

    family: AffineFamily
    cached: tuple[Samples, ...] = ()

    @staticmethod
    def of(
        family: AffineFamily, regions: tuple[Region, ...], cached: tuple[Samples, ...]
    ) -> "AffineChart":
        samples = AffineChart(family, regions, np.zeros(0), cached=cached).samples()
        limits = np.concatenate([sample.limits for sample in samples])
        columns = np.max([row_sizes(sample.a.T) for sample in samples], axis=0)
        demand = max(-float(limits.min()), 0.0)
        return AffineChart(family, regions, columns, *_quantiles(limits), demand, cached)

    def with_points(self, t: Array) -> Self:
        chart = super().with_points(t)
        grids = [region.t for region in chart.regions]
        return replace(chart, cached=tuple(map(self.family._keep, grids, self.cached)))

    def samples_on(self, index: int) -> Iterator[Sample]:
        """Yield the rows at all the points of one region, in order."""
        return self.family._continued(self.regions[index].t, self.cached[index])

    def samples(self) -> list[Sample]:
        """Return the rows on all the grids."""
        return [sample for index in range(len(self.regions)) for sample in self.samples_on(index)]

    def values(self, theta: Array) -> tuple[list[Array], float]:
        values, size = [], 0.0
        for index in range(len(self.regions)):
            parts = []
            for sample in self.samples_on(index):
                fitted = sample.a @ theta
                parts.append(greatest_side(sample.sides(fitted)))
                size = max(size, largest(fitted))
            values.append(np.concatenate(parts))
        return values, size

    def spread(self, wanted: int) -> Array:
        family, samples = self.family, self.samples()
        stride = max(1, sum(len(sample.limits) for sample in samples) // wanted)
        if family._domain.dimension > 1:
            stride = max(1, stride // 8) | 1
        parts = [dense(sample.a[::stride]) for sample in samples]
        # An even grid alone misses how polynomials of high degree swing near the ends.
        ends = family._samples(family._domain.lattice(wanted), self.columns.size)
        parts += [dense(sample.a).copy() for sample in ends]
        return np.concatenate(parts)

    def first_size(self, unknowns: int, parts: int, well_curved: bool) -> int:
        if unknowns > 30 and well_curved:
            return 2  # the cost alone keeps the solution near, and the peaks do the rest
        points = max(3, min(2 * unknowns + 15, 4 * unknowns // parts + 15 // parts + 1))
        sparse = self.cached[0] and sp.issparse(self.cached[0][0].a)
        return points if sparse else min(points, 2_000_000 // unknowns)

    def resolving(self) -> Iterator[Sample]:
        """Yield rows at enough points that a fit to them is a fit on the whole domain."""
        n = self.columns.size
        return self.family._samples(self.family._domain.lattice(2 * n), n)

    def lines(self) -> Iterator[tuple[int, Line]]:
        """Yield the regions that are intervals."""
        return ((i, region) for i, region in enumerate(self.regions) if isinstance(region, Line))

    def vanishes(self, t: Array) -> Array:
        """Mark the points at which a tiny row is an isolated zero, and not a small weight."""
        points = self.family._domain.neighbours(t, NEARBY)
        sample = self.family._whole_sample(np.concatenate(points), self.columns.size)
        row = (abs(sample.a) @ reciprocal(self.columns)).reshape(points.shape[:2])
        limit = np.abs(sample.limits).min(axis=1).reshape(points.shape[:2])
        around = row.max(axis=0)
        return (
            (row[0] <= around / 10) & (around > _DEEPEST_DIP) & (limit[0] <= limit.max(axis=0) / 10)
        )


@dataclass(frozen=True, eq=False)
class WaveChart(AffineChart):
    """Many harmonics, whose sum is far cheaper than their rows, so that none are kept."""

    family: TrigonometricFamily

    @staticmethod
    def of_waves(family: TrigonometricFamily) -> "WaveChart":
        regions = tuple(
            Line(box, np.concatenate(box), box.lattice(_POINTS_PER_RIPPLE * _ripples(family, box)))
            for box in family._domain.boxes
        )
        limits, columns = family._reference.limits, family._reference_sizes[0]
        demand, cached = max(-float(limits.min()), 0.0), ((),) * len(regions)
        return WaveChart(family, regions, columns, *_quantiles(limits), demand, cached)

    def with_points(self, t: Array) -> Self:
        return Chart.with_points(self, t)

    def values(self, theta: Array) -> tuple[list[Array], float]:
        return Chart.values(self, theta)[0], largest(self.family._reference.a @ theta)

    def peaks(self, theta: Array) -> Peaks:
        family, found = self.family, []
        series = family._side_series(theta)
        for t, table in self._grids:
            sides = family._summed(series, t) if table is None else table @ series
            for own, values in zip(series.T, sides.T, strict=True):
                x, heights = climb_smoothly(family._with_derivatives(own), t, values)
                found.append(Peaks(x[:, None], heights))
        return Peaks.highest(found, most_peaks(theta.size))

    @cached_property
    def _grids(self) -> list[tuple[Array, Array | None]]:
        """Each grid in order, with the waves on it if a product with them is the quicker sum."""
        count = self.family._frequencies.size
        return [
            (t, self.family._functions(t) if t.size * count < _SMALL_TABLE else None)
            for t in (np.sort(line.t[:, 0]) for line in self.regions)
        ]

    def spread(self, wanted: int) -> Array:
        return np.concatenate([sample.a.copy() for sample in self.resolving()])

    def resolving(self) -> Iterator[Sample]:
        t = [box.lattice(2 * _ripples(self.family, box)) for box in self.family._domain.boxes]
        return self.family._samples(np.concatenate(t), self.columns.size)


def _ripples(family: TrigonometricFamily, box: Box) -> int:
    """Return about the most extrema that the family can have on an interval."""
    return int(family._frequencies.max() * (box.high - box.low)[0] / np.pi) + _RIPPLES_AT_ENDS


def chart_of(family: Family, families: int, theta: Array) -> Chart:
    """Survey one of so many families; ``theta`` is where a nonlinear one is differentiated."""
    if type(family) is TrigonometricFamily and family._many_harmonics and family._self_proving:
        return WaveChart.of_waves(family)
    if family._self_proving:
        points = max(32, max(_SELF_PROVING_POINTS, 6 * theta.size) // -(-families // 4))
        regions = family._domain.regions(points, family._breaks)
    else:
        regions = family._regions
    if family._affine:
        own = cast(AffineFamily, family)
        rows = tuple(own._keep(r.t) for r in regions) if own._self_proving else own._region_rows
        return AffineChart.of(own, regions, rows)
    t, derivatives = family._domain.lattice(_JACOBIAN_POINTS), family._derivatives()
    g, jacobian, _ = derivatives.rough_jacobian(theta, t, family._steps(theta))
    small, usual, _ = _quantiles((g - jacobian @ theta)[:, None])
    return Chart(family, regions, family._columns(theta), small, usual)


def _quantiles(limits: Array) -> tuple[float, float, float]:
    ordered = np.sort(np.abs(limits), axis=0)
    small = float(ordered[len(ordered) // 16].min())
    return small, float(ordered[len(ordered) // 2].min()), float(ordered[-1].min())
