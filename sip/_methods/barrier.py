"""The relaxation of a convex problem with known curvature, by an interior-point method."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._core.arguments import NotFiniteError
from .._core.linalg import Array, largest, reciprocal, row_norms
from .._core.tolerances import NOISE, ROUNDING
from .._qp.central import Cones, central_point
from .._qp.interior import ConvexProgram, Iterate, interior_minimum
from .._qp.journal import note_qp
from .._qp.problem import FiniteQP
from .._search.survey import Survey
from .relaxation import WorkingSet
from .rows import ORDINARY
from .sqp import NonlinearRelaxation

_FARTHEST = 1e8  # of the data: a point beyond it has run off along a ray
_FIRST_SLACK = 0.1  # of the radius
_INSIDE = 1e-4  # of the radius: so far from the rows, a start needs no centring


@dataclass(frozen=True, eq=False)
class BarrierRelaxation(NonlinearRelaxation):
    """Each solution keeps the margin that ``tol`` affords. On a failure the SQP takes over."""

    @staticmethod
    def suits(survey: Survey) -> bool:
        families = [chart.family for chart in survey.nonlinear.values()]
        known = all(family._exact_curvature or family._conic for family in families)
        return survey.program.convex and known and any(f._exact_curvature for f in families)

    def minimise(self, working: WorkingSet, deadline: float) -> WorkingSet:
        working = self._guarded(working)
        # Cuts that an SQP left are implied by the rows themselves.
        found = _Solve(self, working.keeping(~working.rows.cut)).solution()
        return super().minimise(_flagged(working, False), deadline) if found is None else found

    def _guarded(self, working: WorkingSet) -> WorkingSet:
        """Add, at each smooth row's point, the affine rows that keep its functions defined.

        Those families share one domain with it.
        """
        rows = working.rows
        for derivatives, _, t in self.tangents.each(rows, rows.moving):
            for index, chart in self.survey.affine.items():
                if chart.family._domain is derivatives.family._domain:
                    working = self.add(working, index, t, 0)
        return working

    def inner_point(self, working: WorkingSet, deadline: float) -> Array | None:
        return working.u if working.sqp.interior else super().inner_point(working, deadline)

    def projection(self, working: WorkingSet, last: Array, share: float) -> Array | None:
        return None if working.sqp.interior else super().projection(working, last, share)


def _flagged(working: WorkingSet, interior: bool) -> WorkingSet:
    return replace(working, sqp=working.sqp._replace(interior=interior))


@dataclass(frozen=True, eq=False)
class _Solve:
    """One working set as a convex program, with its affine rows first and at unit length."""

    relaxation: BarrierRelaxation
    working: WorkingSet

    @cached_property
    def _linear(self) -> Array:
        return np.flatnonzero(~self.working.rows.moving)

    @cached_property
    def _curved(self) -> list[tuple]:
        rows = self.working.rows
        return list(self.relaxation.tangents.each(rows, rows.moving))

    def _tangents(self, u: Array) -> tuple[Array, Array] | None:
        coordinates = self.relaxation.coordinates
        theta = coordinates.theta(u)
        try:
            parts = [one.jacobian(theta, t, theta)[:2] for one, _, t in self._curved]
        except NotFiniteError:
            return None
        values, slopes = map(np.concatenate, zip(*parts, strict=True))
        return values + self.relaxation.settings.margin, coordinates.rows(slopes)

    def _hessian(self, u: Array, z: Array) -> Array:
        basis, theta = self.relaxation.coordinates.basis, self.relaxation.coordinates.theta(u)
        total, start = 0.0, 0
        for one, _, t in self._curved:
            total = total + one.hessian(theta, t, z[start : start + len(t)], theta)
            start += len(t)
        return basis.T @ total @ basis

    def solution(self) -> WorkingSet | None:
        relaxation, working, linear = self.relaxation, self.working, self._linear
        coordinates, rows, tol = relaxation.coordinates, working.rows, relaxation.settings.tol
        factors = reciprocal(row_norms(rows.G[linear]))
        G, h = rows.G[linear] * factors[:, None], rows.h[linear] * factors
        order = np.concatenate([linear, *(own for _, own, _ in self._curved)])
        ordinary = rows.family[order] == ORDINARY
        if (u := self._inside(G, h, ordinary[: h.size])) is None or (
            at := self._tangents(u)
        ) is None:
            return None
        lengths = np.append(np.ones(h.size), np.maximum(row_norms(at[1]), 0.0))
        lengths[lengths == 0] = lengths[h.size :].max() or 1.0
        size = max(largest(u), working.scale) or self._size
        budgets: dict[float, float] = {}

        def room(x: Array, z: Array) -> tuple[Array, float]:
            """The families share a quarter of the tolerance. Ordinary rows stay above rounding."""
            radius, level = max(largest(x), ROUNDING * size), float(f"{coordinates.value(x):.2g}")
            if level not in budgets:
                budgets[level] = (
                    tol / 4 * relaxation.survey.gap_scale(coordinates.theta(x), tol, ROUNDING)
                )
            prices = z * lengths
            margin = min(tol / 4 * radius, budgets[level] / prices.sum())
            return lengths * np.where(ordinary, min(NOISE * radius, margin), margin), budgets[level]

        reach = _FARTHEST * max(size, relaxation.data_size)
        program = ConvexProgram(
            coordinates.hessian, coordinates.q, G, h, self._tangents, self._hessian, room, reach
        )
        scales = np.append(factors, np.ones(at[0].size))
        c = np.append(G @ u - h, at[0])
        for warm in (True, False) if working.sqp.interior else (False,):
            z = working.z[order] / scales * warm
            slack = max((c / lengths).max(), (tol if warm else _FIRST_SLACK) * size)
            inside = np.maximum(-c - NOISE * size, -c / 2)
            s = np.where(ordinary, inside, np.maximum(-c, slack * lengths))
            force = largest(z * lengths) or largest(coordinates.gradient(u)) or 1.0
            z = np.maximum(
                z,
                slack
                * force
                / (np.maximum(s, slack * lengths) if warm else s)
                * (0.1 if warm else 1),
            )
            with np.errstate(all="ignore"):
                if (found := interior_minimum(program, Iterate(u, s, z))) is not None:
                    return self._recorded(found, order, scales)
        return None

    @cached_property
    def _size(self) -> float:
        coordinates = self.relaxation.coordinates
        return largest(coordinates.nearest(coordinates.origin + coordinates.units)) or 1.0

    def _inside(self, G: Array, h: Array, ordinary: Array) -> Array | None:
        """Return a point near the last, inside the ordinary rows and where every g is defined."""
        u, is_warm = self.working.u, self.working.sqp.interior
        size = largest(u) or self._size
        clear = (h - G @ u)[ordinary].min(initial=np.inf) > (0.0 if is_warm else _INSIDE * size)
        if clear and self._tangents(u) is not None:
            return u
        for own in ([] if clear else [ordinary]) + [np.ones(h.size, bool)]:
            rows = [Cones.linear(G[own], h[own])] if own.any() else None
            gap = (_FIRST_SLACK * size) ** 2
            found = rows and central_point(np.ones(u.size), -u, rows, u, size, gap)
            if found and (G @ found.x < h)[ordinary].all() and self._tangents(found.x) is not None:
                return found.x
        return None

    def _recorded(self, found: Iterate, order: Array, scales: Array) -> WorkingSet:
        relaxation, z = self.relaxation, np.zeros(order.size)
        z[order] = found.z * scales
        working = replace(self.working, u=found.x, z=z, boxed=False, paused=False)
        working = relaxation.sized(relaxation.tangents.moved(working, False))
        note_qp(lambda: self._newton_qp(working, found.z[self._linear.size :]))
        return _flagged(working, True)

    def _newton_qp(self, working: WorkingSet, z: Array) -> FiniteQP:
        """Return the QP that has the same solution, for a recording."""
        coordinates, bend = self.relaxation.coordinates, self._hessian(working.u, z)
        P, q = (bend + bend.T) / 2 + np.diag(coordinates.hessian), coordinates.q - bend @ working.u
        return FiniteQP(P, q, working.rows.G, working.rows.h)
