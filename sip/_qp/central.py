"""A point on the central path of a dense QP whose rows lie in second-order cones.

Where the optimum is not unique, an active-set method ends at a vertex of the optimal face, and
another at each solve. The central path leads to the middle of that face. The method is Mehrotra's
predictor and corrector, aimed at a given gap instead of at zero.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from .._core.clock import check_time
from .._core.linalg import Array, largest
from .._core.tolerances import NOISE, ROUNDING
from . import cones

_MOST_STEPS = 60
_TO_THE_BOUNDARY = 0.98
_WELL_CONDITIONED = 1e3  # the ratio of Cholesky's pivots beyond which the unknowns are changed
_FULL_STEPS = 2  # at the wanted gap: the first removes the residuals, the second their rounding


class Cones(NamedTuple):
    """Each ``limits[i] - rows[i] @ x`` lies in a cone, for rows (k, d, n) and limits (k, d)."""

    rows: Array
    limits: Array

    @staticmethod
    def linear(G: Array, h: Array) -> "Cones":
        return Cones(G[:, None], h[:, None])


class Centre(NamedTuple):
    """A point strictly inside, and multipliers shaped like each block's limits."""

    x: Array
    duals: list[Array]
    leverages: list[Array]  # how much each cone holds the point; they sum to its dimension


def central_point(
    curvature: Array, q: Array, blocks: list[Cones], start: Array, size: float, gap: float
) -> Centre | None:
    """Minimise ``x @ (curvature * x) / 2 + q @ x`` until the duality gap is about ``gap``.

    ``size`` is that of x, roughly. Returns None if the method does not arrive, as when the cones
    have no common interior.
    """
    with np.errstate(all="ignore"):
        path, finished = _Path(curvature, q, blocks, start, size, gap), 0
        for _ in range(_MOST_STEPS):
            check_time()
            length = path.advance()
            if not length > NOISE:
                break
            finished += length == 1 and path.gap < 1.5 * gap
            if finished == _FULL_STEPS:
                return Centre(path.x, path.duals, path.leverages())
    return None


class _Step(NamedTuple):
    """Of the unknowns, and of each block's scaled slacks and multipliers."""

    move: Array
    slacks: list[Array]
    duals: list[Array]


class _Path:
    """The iterate. Unknowns are counted from x along the columns of ``basis``.

    The weights of rows come to differ by the square of the gap, which normal equations cannot
    hold. So whenever they grow ill-conditioned, their factor becomes the new basis.
    """

    def __init__(
        self, curvature: Array, q: Array, blocks: list[Cones], start: Array, size: float, gap: float
    ) -> None:
        self.x, self.basis, self.wanted = start, np.eye(start.size), gap
        self.root = np.diag(np.sqrt(curvature))[curvature > 0]  # of the Hessian
        self.gradient = curvature * start + q
        self.rows = [block.rows for block in blocks]
        self.count = sum(len(rows) for rows in self.rows)
        rooms = [block.limits - block.rows @ start for block in blocks]
        force = largest(self.gradient) + largest(np.sqrt(gap * curvature))
        # It holds each step, and so the point, in directions that nothing else sees.
        self.damping = np.sqrt(ROUNDING * force / size) * np.eye(start.size)
        push = max(10 * max(-cones.depth(room).min(initial=0.0) for room in rooms), gap / force)
        push = max(push, 0.01 * float(np.median(np.abs(np.concatenate([r[:, 0] for r in rooms])))))
        self.slacks = [room + push * cones.identity(room) for room in rooms]
        self.residuals = [slack - room for slack, room in zip(self.slacks, rooms, strict=True)]
        self.duals = [cones.quotient(cones.identity(s), s) * (force * push) for s in self.slacks]

    @property
    def gap(self) -> float:
        return float(sum(map(np.vdot, self.slacks, self.duals)))

    def advance(self) -> float:
        """Take one step, and return its length: 1 removes all the residuals."""
        gap, self.scalings = self.gap, list(map(cones.Scaling.of, self.slacks, self.duals))
        if not self._factorise():
            return 0.0
        points = [scaling.point for scaling in self.scalings]
        step, target = None, self.wanted
        if gap > 1.5 * self.wanted:
            step = self._solve([-point for point in points])
            target = max(gap * (1 - self._longest(step, 1.0)) ** 3, target)
        aims = []
        for i, point in enumerate(points):
            aim = cones.identity(point) * (target / self.count)
            if step is not None:
                aim -= cones.product(step.slacks[i], step.duals[i])
            aims.append(cones.quotient(aim, point) - point)
        step = self._solve(aims)
        self._take(step, length := self._longest(step, _TO_THE_BOUNDARY))
        return length

    def leverages(self) -> list[Array]:
        return [
            (self._rebased(scaled).reshape(len(rows), -1) ** 2).sum(axis=1)
            for scaled, rows in zip(self.scaled, self.rows, strict=True)
        ]

    def _factorise(self) -> bool:
        n = self.x.size
        self.scaled = [
            scaling(rows).reshape(-1, n)
            for scaling, rows in zip(self.scalings, self.rows, strict=True)
        ]
        normal = self.damping.T @ self.damping
        for rows in (self.root, *self.scaled):
            normal += rows.T @ rows
        normal[np.diag_indices(n)] += NOISE * normal.diagonal().max()
        self.factor, failed = lapack.dpotrf(normal)
        pivots = self.factor.diagonal()
        if failed or not np.isfinite(pivots).all():
            return False
        self.ill_conditioned = pivots.max() > _WELL_CONDITIONED * pivots.min()
        return True

    def _solve(self, aims: list[Array]) -> _Step:
        """Return the Newton step in which each scaled slack and multiplier sum to an aim."""
        misses = [scale(miss) for scale, miss in zip(self.scalings, self.residuals, strict=True)]
        force = self.gradient.copy()
        for i, rows in enumerate(self.rows):
            force += self.duals[i].ravel() @ rows.reshape(-1, force.size)
            force += (aims[i] + misses[i]).ravel() @ self.scaled[i]
        move = -lapack.dpotrs(self.factor, force)[0]
        slacks = [
            -miss - (rows @ move).reshape(miss.shape)
            for miss, rows in zip(misses, self.scaled, strict=True)
        ]
        return _Step(move, slacks, list(map(np.subtract, aims, slacks)))

    def _longest(self, step: _Step, share: float) -> float:
        rate = min(
            cones.least_rate(np.vstack([one.point, one.point]), np.vstack([slack, dual]))
            for one, slack, dual in zip(self.scalings, step.slacks, step.duals, strict=True)
        )
        return share / max(-rate, share)

    def _take(self, step: _Step, length: float) -> None:
        move = length * step.move
        self.x = self.x + self.basis @ move
        self.gradient = self.gradient + (self.root @ move) @ self.root
        for i, scale in enumerate(self.scalings):
            self.slacks[i] = self.slacks[i] - length * self.residuals[i] - self.rows[i] @ move
            self.duals[i] = self.duals[i] + length * scale(step.duals[i])
            self.residuals[i] = (1 - length) * self.residuals[i]
        if self.ill_conditioned:
            self.basis, self.root, self.damping, self.gradient, *self.rows = map(
                self._rebased, [self.basis, self.root, self.damping, self.gradient, *self.rows]
            )

    def _rebased(self, rows: Array) -> Array:
        flat = rows.reshape(-1, self.x.size)
        return np.asarray(blas.dtrsm(1.0, self.factor, flat.T, trans_a=1).T.reshape(rows.shape))
