"""How nearly an SQP's iterate and multipliers meet the optimality conditions."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._core.linalg import Array, largest, row_norms
from .._core.tolerances import EPS
from .._search.coordinates import Coordinates
from .relaxation import WorkingSet
from .tangents import family_weights

SIGNIFICANT = 1e-6  # a violation, or an error of differences, that is more than noise
_LEAST_SLOPE = 1e-3  # of the cost's linear term
_STRAIN = 1e4  # a force so many times the usual one suggests a conflict, as in SNOPT


@dataclass(frozen=True, eq=False)
class Optimality:
    """The measures of one working set, whose moving rows are tangents at its own u."""

    coordinates: Coordinates
    working: WorkingSet

    @cached_property
    def gradient(self) -> Array:
        return self.coordinates.gradient(self.working.u)

    @property
    def slope(self) -> float:
        """The size of the cost's gradient, kept above its rounding at the cost's minimum."""
        return largest(self.gradient) + _LEAST_SLOPE * largest(self.coordinates.q)

    @cached_property
    def cost_terms(self) -> float:
        """The size of the terms whose rounding limits the accuracy of the cost."""
        coordinates, u = self.coordinates, self.working.u
        slopes = np.abs(coordinates.q) + np.abs(coordinates.curved(u))
        own = 2 * slopes.sum() * self.working.radius + abs(coordinates.offset)
        given = np.abs(coordinates.program.objective.q) @ np.abs(coordinates.theta(u))
        return float(max(own, given))

    @property
    def residual(self) -> Array:
        """The gradient of the Lagrangian."""
        return self.gradient + self.working.z @ self.working.rows.G

    @cached_property
    def excess(self) -> Array:
        return self.working.rows.G @ self.working.u - self.working.rows.h

    @property
    def slackness(self) -> float:
        return float(self.working.z @ np.abs(self.excess))

    @cached_property
    def infeasibility(self) -> float:
        """The worst excess of a row, relative to its family's terms."""
        weighted = self.excess * family_weights(self.working.rows)
        return float(weighted.max(initial=0.0)) / self.working.radius

    @cached_property
    def error(self) -> float:
        """The worst relative error in any of the conditions."""
        dual = largest(self.residual) + self.slackness / self.working.radius
        return max(self.infeasibility, dual / (self.slope or 1.0))

    def holds_to(self, accuracy: float) -> bool:
        return self.error <= accuracy and self.slackness <= 10 * EPS * self.cost_terms

    @property
    def kinked(self) -> bool:
        """Whether the differences behind the binding tangents have met a kink."""
        return bool(self.working.z @ self.working.rows.error > SIGNIFICANT * self.cost_terms)

    @property
    def strain(self) -> float:
        """The greatest force of a row, over what the cost could ask of it."""
        working = self.working
        usual = largest(self.gradient) + largest(self.coordinates.curvature) * working.radius
        return largest(working.z * row_norms(working.rows.G)) / usual if usual else 0.0

    @property
    def suggests_conflict(self) -> bool:
        """Whether huge multipliers are failing to remove a plain violation."""
        return self.strain > _STRAIN and self.infeasibility > SIGNIFICANT
