"""What a solver reads off a problem before it starts: charts, and a size for each unknown."""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from .._core.linalg import Array, largest, reciprocal, stack
from .._core.tolerances import BACKEND_ROUNDING, EPS, ROUNDING
from .._problem.program import Program
from .charts import AffineChart, Chart, chart_of
from .units import column_units

MOST_GROWTH = 100  # of theta over its natural size, beyond which its terms enlarge no scale
TIGHTEST_GAP = 1e-12  # a smaller tol is held to this near an optimum of zero


@dataclass(frozen=True, eq=False)
class Survey:
    """A program with a chart for each family, and the size that its data give each unknown."""

    program: Program
    charts: tuple[Chart, ...]
    units: Array

    @staticmethod
    def of(program: Program, theta: Array) -> "Survey":
        """Survey a program; ``theta`` is only where nonlinear families are differentiated."""
        charts = tuple(chart_of(f, len(program.families), theta) for f in program.families)
        sizes = [[*chart.columns, chart.limit_sizes[1]] for chart in charts]
        units = column_units(program, np.reshape(sizes, (-1, theta.size + 1)))
        return Survey(program, charts, units)

    @cached_property
    def affine(self) -> dict[int, AffineChart]:
        """The charts whose rows are exact, by the index of their family."""
        return {
            i: cast(AffineChart, chart)
            for i, chart in enumerate(self.charts)
            if chart.family._affine
        }

    @cached_property
    def nonlinear(self) -> dict[int, Chart]:
        """The charts whose rows are tangents."""
        return {i: chart for i, chart in enumerate(self.charts) if i not in self.affine}

    @cached_property
    def distances(self) -> Array:
        """How far from theta = 0, in units, lie the limits and the bottom of the cost."""
        limits = [np.array([chart.limit_sizes[0] for chart in self.charts])]
        rows = [np.array([chart.columns @ self.units for chart in self.charts])]
        for block in self.program.blocks:
            limits.append(np.abs(block.limits))
            rows.append(abs(block.rows) @ self.units)
        objective = self.program.objective
        bends = objective.diagonal * self.units**2
        limits.append(np.array([largest((objective.q * self.units)[bends > 0])]))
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
        return np.maximum(np.abs(theta), 0.3 * np.maximum(self.typical(theta), self.least))

    def gap_scale(self, theta: Array, tol: float, resolution: float | None = None) -> float:
        """Return what a solver holds its gap against: the objective, unless that is nearly zero.

        Then it is the share of the cost's terms that can be resolved, over ``tol``.
        """
        program, objective = self.program, self.program.objective
        # An unknown near zero is still rounded against the others in its rows.
        beside = min(float(np.abs(theta / self.units).sum()), MOST_GROWTH**0.5) * self.units
        sizes = np.abs(theta).clip(np.maximum(self.least, beside), MOST_GROWTH * self.units)
        bends = objective.diagonal * sizes**2
        curved = abs(objective.value(theta) - float(objective.q @ theta))
        terms = float(np.abs(objective.q) @ sizes + curved + EPS * bends.sum())
        if program.large:  # a backend's tolerances are absolute in the cost's largest coefficient
            terms = max(terms, bends.max())
        errors = [family._row_error for family in program.families]
        resolution = resolution or max([BACKEND_ROUNDING if program.large else ROUNDING, *errors])
        size, most_terms = objective.gap_sizes(theta, tol)
        share = min(resolution / max(tol, TIGHTEST_GAP), 1.0)
        return max(size, share * min(terms, most_terms)) or 1.0
