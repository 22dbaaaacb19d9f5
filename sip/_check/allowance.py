"""How far above zero a constraint may be and still count as rounding.

Only the constraint's own limit and terms enter. The allowance at t is the rounding of the terms
summed there, plus the least of: 1e-9 of those terms, 1e-9 of the limit (of the signal, if the limit
is zero), and 1e-13 of the family's largest terms. A huge theta excuses nothing: with a limit that
is not zero, the allowance and the rounding together are at most 1e-9 of it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._core.linalg import Array, largest
from .._core.scaling import linked_sizes
from .._core.tolerances import BACKEND_ROUNDING, EPS, FEASIBILITY, ROUNDING, TINY
from .._problem.family import Extent, Family
from .._problem.program import Block

_PROOF_FACTOR = 3  # a bound on a cell holds up to this many times the rounding of g
_NOISE_STEP = 3e-7  # of the domain: a smooth g has no fourth difference over such steps


@dataclass(frozen=True, eq=False)
class Allowance:
    """For one family at one theta. ``far`` out on a ray, the limit is lost beside the terms."""

    family: Family
    theta: Array
    far: bool = False

    @cached_property
    def extent(self) -> Extent:
        return self.family._extent(self.theta)

    @cached_property
    def _share(self) -> float:
        terms, limit, signal = self.extent
        return min(ROUNDING * terms, np.inf if self.far else FEASIBILITY * (limit or signal))

    @cached_property
    def most(self) -> float:
        """No t has more, and a g below minus this is feasible whatever the rounding."""
        terms = self.extent.terms
        rounding = 4 * EPS * terms + self.family._rounding(self.theta)
        return self._share + _PROOF_FACTOR * rounding + TINY

    def at(self, t: Array, *, measured: bool = True) -> Array:
        """Return the allowance at points (k, d); a little less unless noise is ``measured``."""
        terms = self.family._terms(self.theta, t)
        allowed = np.minimum(self._share, FEASIBILITY * terms) + TINY
        allowed += _PROOF_FACTOR * self.family._roundings(self.theta, t, terms)
        if measured and (small := allowed < self.most / 2).any():
            allowed[small] += self.noise(t[small])
        if self.extent.limit and not self.far:
            allowed = np.minimum(allowed, FEASIBILITY * self.extent.limit - EPS * terms)
        return np.minimum(allowed, self.most)

    def floor(self, t: Array) -> float:
        """Return a lower bound on `at` for these points, without evaluating any terms."""
        floor = _PROOF_FACTOR * self.family._roundings(self.theta, t, np.zeros(len(t))).min()
        return floor if floor < FEASIBILITY * (self.extent.limit or np.inf) / 2 else 0.0

    def noise(self, t: Array) -> Array:
        """Measure the rounding of g near each point by fourth differences (Moré and Wild, 2011).

        It shows cancellation inside a black box, as in ``sin(pi t)`` at t = 1.
        """
        points = self.family._domain.inward_steps(t, _NOISE_STEP, 12)
        sides = self.family._sides(self.theta, np.concatenate(points)).reshape(
            len(points), len(t), -1
        )
        g = sides[:, np.arange(len(t)), sides[0].argmax(axis=1)]
        noise = np.abs(np.diff(g, 4, axis=0)).max(axis=0)
        # Where a weight vanishes, even a true fourth difference is large beside g.
        return noise.clip(0, ROUNDING * self.extent.terms * self.family._domain.weights(t))


def ordinary_excess(block: Block, theta: Array) -> tuple[Array, Array]:
    """Return by how much theta misses each ordinary row, and whether that is beyond rounding."""
    excess, sizes = block.rows @ theta - block.limits, abs(block.rows)
    excess = np.abs(excess) if block.equal else excess
    terms, limits = sizes @ np.abs(theta), np.abs(block.limits)
    rounding = EPS * terms * (block.name in ("G", "A"))  # a bound is compared without arithmetic
    allowed = BACKEND_ROUNDING * terms
    vanishing = limits <= allowed  # a limit as small as the terms' rounding is as good as zero
    allowed = np.where(vanishing, allowed, np.minimum(allowed, FEASIBILITY * limits - rounding))
    if (excess > allowed)[vanishing].any() and largest(rounding):
        # With a limit of zero, the signal is all the unknowns that the block's rows tie together.
        allowed += vanishing * ROUNDING * (sizes @ linked_sizes(block.rows, theta))
    return excess, excess > allowed
