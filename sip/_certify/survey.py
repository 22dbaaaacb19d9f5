"""What the checker reads off a problem before it sees any candidate: grids and natural sizes."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._base.linalg import Array, Matrix, dense, largest, reciprocal, row_sizes, stack
from .._base.tolerances import EPS, TINY
from .._model.derivatives import Derivatives
from .._model.families import AffineFamily, Family, NonlinearFamily, Sample
from .._model.problem import SemiInfiniteQP
from .curvature import Curvature
from .search import Lattice, Line, Region
from .units import column_units

_BLACK_BOX_POINTS = 1024  # in every round; the last look tests as many again
_SELF_PROVING_POINTS = 512
_JACOBIAN_POINTS = 33
_MANY_DECADES = 1e6
_GRAZED = 1e-3  # a sample that sees less of a column than this has missed its support
_MOST_DENSE = {True: 300, False: 3000}  # unknowns, by whether every family's rows are sparse


@dataclass(frozen=True, eq=False)
class Chart:
    """One family, with the grids on which it is searched and the sizes of its terms.

    A nonlinear family has the sizes of its tangents at some theta; see `measured_at`.
    """

    family: Family
    regions: tuple[Region, ...]
    columns: Array  # the largest entry of each column of a(t)
    derivatives: Derivatives | None = None
    small_limit: float = 0.0  # low quantiles, since a limit may be huge where it is not to bind
    usual_limit: float = 0.0
    large_limit: float = 0.0
    demand: float = 0.0  # how far theta = 0 is from feasible
    sparse: bool = False
    least_terms: float = 0.0  # of a nonlinear family, over t

    @property
    def most_peaks(self) -> int:
        return max(100, 3 * self.columns.size)

    @property
    def limit_sizes(self) -> tuple[float, float]:
        """The size of the limits, erring low and high: one may run through many decades."""
        if self.large_limit and not 0 < self.usual_limit <= _MANY_DECADES * self.small_limit:
            return max(self.small_limit, self.demand, TINY), self.large_limit
        return (max(self.usual_limit, self.demand),) * 2

    def measured_at(self, theta: Array, typical: Array) -> "Chart":
        """Return the chart with a nonlinear family's sizes taken at theta."""
        if self.derivatives is None:
            return self
        t = self.family._domain.lattice(_JACOBIAN_POINTS)
        g, jacobian, _ = self.derivatives.jacobian(theta, t, typical)
        columns = self.derivatives.columns(theta, t, typical, g, jacobian)
        small, usual, _ = _quantiles((g - jacobian @ theta)[:, None])
        least = float((abs(jacobian) @ abs(theta) + abs(g)).min())
        return replace(
            self, columns=columns, small_limit=small, usual_limit=usual, least_terms=least
        )

    def with_points(self, t: Array) -> "Chart":
        """Return the chart with more points to search from."""
        return replace(self, regions=tuple(region.with_points(t) for region in self.regions))

    def samples(self) -> list[Sample]:
        """Return an affine family's rows on its search grids."""
        return [sample for region in self.regions for sample in region.sampled.samples()]

    def spread(self, wanted: int) -> Sample:
        """Return some dense rows of an affine family that see theta as all its rows do."""
        family, samples = self.family, self.samples()
        assert isinstance(family, AffineFamily)
        stride = max(1, sum(len(sample.limits) for sample in samples) // wanted)
        if family._domain.dimension > 1:
            stride = max(1, stride // 8) | 1
        parts = [(dense(s.a[::stride]), s.limits[::stride]) for s in samples]
        # An even grid alone misses how polynomials of high degree swing near the ends.
        ends = family._samples(family._domain.lattice(wanted), self.columns.size)
        parts += [(dense(s.a).copy(), s.limits) for s in ends]
        seen = np.max([row_sizes(a.T) for a, _ in parts], axis=0)
        if (missed := np.flatnonzero(seen < _GRAZED * self.columns)).size:
            for s in samples:
                best = np.unique(np.abs(dense(s.a[:, missed])).argmax(axis=0))
                parts.append((dense(s.a[best]), s.limits[best]))
        a, limits = map(np.concatenate, zip(*parts, strict=True))
        return Sample(a, limits, family._signs)


def _quantiles(limits: Array) -> tuple[float, float, float]:
    ordered = np.sort(np.abs(limits), axis=0)
    small = float(ordered[len(ordered) // 16].min())
    return small, float(ordered[len(ordered) // 2].min()), float(ordered[-1].min())


def _chart(family: Family, problem: SemiInfiniteQP, theta: Array) -> Chart:
    n = theta.size
    points = max(_BLACK_BOX_POINTS, 10 * n)
    if family._self_proving:
        points = max(32, max(_SELF_PROVING_POINTS, 10 * n) // -(-len(problem.families) // 4))
    regions = tuple(
        Line.of(family, box, n, points) if box.low.size == 1 else Lattice.of(family, box, n)
        for box in family._domain.boxes
    )
    if isinstance(family, NonlinearFamily):
        chart = Chart(family, regions, np.zeros(n), family._derivatives(*problem._box()))
        return chart.measured_at(theta, np.full(n, largest(theta) or 1.0))
    samples = [sample for region in regions for sample in region.sampled.samples()]
    columns = np.max([row_sizes(sample.a.T) for sample in samples], axis=0)
    limits = np.concatenate([sample.limits for sample in samples])
    demand = max(-float(limits.min()), 0.0)
    return Chart(
        family, regions, columns, None, *_quantiles(limits), demand, sp.issparse(samples[0].a)
    )


class Block(NamedTuple):
    """Ordinary constraints ``rows @ theta <= limits``, or ``==``; a limit may be infinite."""

    name: str
    rows: Matrix
    limits: Array

    @property
    def equal(self) -> bool:
        return self.name == "A"


@dataclass(frozen=True, eq=False)
class Survey:
    """A problem with a chart for each family, and the size that its data give each unknown."""

    problem: SemiInfiniteQP
    charts: tuple[Chart, ...]
    units: Array

    @staticmethod
    def of(problem: SemiInfiniteQP, theta: Array) -> "Survey":
        """Survey a problem; ``theta`` is only where nonlinear families are differentiated."""
        charts = tuple(_chart(family, problem, theta) for family in problem._named_families())
        sizes = [[*chart.columns, chart.limit_sizes[1]] for chart in charts]
        return Survey(
            problem, charts, column_units(problem, np.reshape(sizes, (-1, theta.size + 1)))
        )

    @cached_property
    def large(self) -> bool:
        """Whether the problem is too large for dense algebra, and can do without."""
        sparse_rows = all(chart.sparse for chart in self.charts)
        problem = self.problem
        big = self.units.size > _MOST_DENSE[sparse_rows]
        return big and sp.issparse(problem.P) and not problem._nonlinear

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        """The ordinary constraints that the problem has."""
        problem, n, blocks = self.problem, self.units.size, []
        for name, sign, bound in (("lb", -1.0, problem.lb), ("ub", 1.0, problem.ub)):
            if bound is not None:
                identity = sp.eye_array(n, format="csr") if self.large else np.eye(n)
                blocks.append(Block(name, sign * identity, sign * bound))
        for name, rows, limits in (("G", problem.G, problem.h), ("A", problem.A, problem.b)):
            if rows is not None:
                blocks.append(Block(name, rows if self.large else dense(rows), limits))
        return tuple(blocks)

    @cached_property
    def diagonal(self) -> Array:
        return self.problem.P.diagonal()

    @cached_property
    def curvature(self) -> Curvature:
        return Curvature(self.problem)

    @cached_property
    def scales(self) -> Array:
        """The natural scale of each family's g, which no candidate has a say in."""
        return np.array([self._scale(chart) for chart in self.charts])

    def _scale(self, chart: Chart) -> float:
        if chart.derivatives is not None:
            with suppress(ValueError):  # g need not be defined at the default start
                t = chart.family._domain.lattice(_JACOBIAN_POINTS)
                if at_rest := largest(chart.family._values(self.problem._start(None), t)):
                    return at_rest
        return chart.limit_sizes[1] + float(chart.columns @ self.units)

    @cached_property
    def distances(self) -> Array:
        """How far from theta = 0, in units, lie the limits and the bottom of the cost."""
        limits = [np.array([c.limit_sizes[0] for c in self.charts])]
        rows = [np.array([chart.columns @ self.units for chart in self.charts])]
        for block in self.blocks:
            limits.append(np.abs(block.limits))
            rows.append(abs(block.rows) @ self.units)
        bends = self.diagonal * self.units**2
        limits.append(np.array([largest((self.problem.q * self.units)[bends > 0])]))
        rows.append(np.array([largest(bends)]))
        distances = stack(limits) * reciprocal(stack(rows))
        return distances[(stack(rows) > 0) & (distances > 0) & np.isfinite(distances)]

    @cached_property
    def least(self) -> Array:
        """The size of each unknown, erring low: it stands in where theta itself is zero."""
        return self.units * max(self.distances.min(initial=1.0), EPS**2)

    def typical(self, theta: Array) -> Array:
        """Return the size against which each entry of theta is rounded."""
        return self.units * largest(theta / self.units)

    def steps(self, theta: Array) -> Array:
        """Return a sizeable move of each unknown, which finite differences take a part of."""
        typical = self.typical(theta)
        return np.maximum(np.abs(theta), 0.1 * np.maximum(typical, self.least))
