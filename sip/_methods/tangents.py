"""The rows of nonlinear families: tangents that follow the iterate, and cuts that stay."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from .._core.arguments import NotFiniteError, show_point
from .._core.linalg import Array, largest, reciprocal, row_norms
from .._core.tolerances import BACKEND_ROUNDING, FEASIBILITY
from .._problem.derivatives import Derivatives
from .._problem.family import Atoms, Family
from .._search.coordinates import Coordinates
from .._search.survey import Survey
from .curvature import Hessian
from .relaxation import NO_LIMIT, WorkingSet
from .rows import Anchor, Rows

_CONVEXITY_SLACK = 1e-6  # a tangent this far above g is worth a test of convexity


@dataclass(frozen=True, eq=False)
class Tangents:
    survey: Survey
    coordinates: Coordinates
    margin: float

    @property
    def have_jacobians(self) -> bool:
        return all(chart.family._has_jacobian for chart in self.survey.nonlinear.values())

    def each(self, rows: Rows, among: Array) -> Iterator[tuple[Derivatives, Array, Array]]:
        """Yield each nonlinear family with the positions and points of its rows among those."""
        for index, chart in self.survey.nonlinear.items():
            chosen = np.flatnonzero((rows.family == index) & among)
            if chosen.size:
                t = rows.t[chosen, : chart.family._domain.dimension]
                yield chart.family._derivatives(), chosen, t

    def _at(self, rows: Rows, among: Array, u: Array, rough: bool = False) -> Rows:
        """Return the rows, with new tangents at u for some."""
        theta, origin = self.coordinates.theta(u), self.coordinates.origin
        for derivatives, chosen, t in self.each(rows, among):
            family, steps = derivatives.family, self.survey.steps(theta)
            if rough or family._has_jacobian:
                g, jacobian, error = derivatives.rough_jacobian(theta, t, steps)
            else:  # as the checker will take them
                steps = family._suited_steps(theta, t, steps)
                g, jacobian, error = derivatives.jacobian(theta, t, steps, self.margin)
            anchor = Anchor(u, theta, steps, rough)
            G, h = self.coordinates.rows(jacobian), jacobian @ (theta - origin) - g - self.margin
            rows = rows.with_entries(chosen, G=G, h=h, error=error, anchor=anchor)
        return rows

    def moved(self, working: WorkingSet, rough: bool) -> WorkingSet:
        """Return the working set with its moving rows at its own u.

        Accurate differences are dear, so a row that is out of a step's reach keeps its slope.
        """
        rows, u, near = working.rows, working.u, working.rows.moving
        if not (rough or self.have_jacobians):
            excess = self.excess(working, u)
            far = excess < -working.sqp.last_step * row_norms(rows.G)
            far &= rows.moving & rows.anchor.astype(bool) & (working.z == 0)
            rows, near = rows.with_entries(far, h=(rows.G @ u - excess)[far]), near & ~far
        return replace(working, rows=self._at(rows, near, u, rough))

    def hessians(self, working: WorkingSet, known: Mapping[int, Hessian]) -> dict[int, Hessian]:
        """Add to the known Hessians that of any other family with multipliers, weighted by them."""
        basis, sampled = self.coordinates.basis, self.sampled_hessians(working, known)
        return dict(known) | {i: Hessian(basis.T @ one @ basis) for i, _, one in sampled}

    def sampled_hessians(
        self, working: WorkingSet, known: Iterable[int] = ()
    ) -> Iterator[tuple[int, float, Array | float]]:
        """Yield each family's index, the sum of its multipliers, and its mean Hessian in theta."""
        rows, theta = working.rows, self.coordinates.theta(working.u)
        wanted = (working.z > 0) & rows.moving & ~np.isin(rows.family, list(known))
        for derivatives, chosen, t in self.each(rows, wanted):
            index, z = int(rows.family[chosen[0]]), working.z[chosen]
            atoms = Atoms(index, t, rows.side[chosen], z / z.sum(), steps=self.survey.steps(theta))
            yield index, z.sum(), derivatives.family._hessian(atoms, theta)

    def excess(self, working: WorkingSet, u: Array) -> Array:
        """Return every row's true excess at u; infinite where g is undefined."""
        rows, theta = working.rows, self.coordinates.theta(u)
        linear = rows.G @ u - rows.h
        excess = linear.copy()
        for derivatives, chosen, t in self.each(rows, rows.moving):
            family = derivatives.family
            try:
                excess[chosen] = family._values(theta, t) + self.margin
            except NotFiniteError:
                excess[chosen] = np.inf
            is_above = (linear - excess)[chosen].max() > _CONVEXITY_SLACK * largest(linear[chosen])
            if is_above and family.convex and not family._convexity_is_derived:
                terms = largest(rows.G[chosen]) * max(working.radius, largest(u))
                _check_convexity(family, self.coordinates.theta(working.u), theta, t, terms)
        return excess

    def with_cuts(self, working: WorkingSet, u: Array, wanted: Array) -> WorkingSet:
        """Keep the tangents at u of the convex rows for which ``wanted`` is most positive."""
        rows = working.rows
        convex = [i for i, chart in self.survey.nonlinear.items() if chart.family.convex]
        usable = np.isin(rows.family, convex) & rows.moving & (wanted > 0) & (wanted < NO_LIMIT)
        chosen = np.flatnonzero(usable)
        worst = rows[chosen[np.argsort(-wanted[chosen])[: u.size + 1]]]
        try:
            cuts = self._at(worst, worst.moving, u)
        except NotFiniteError:
            return working
        # A cut is used far from where it was made, so the error of its slope counts too.
        h = cuts.h + cuts.error + BACKEND_ROUNDING * row_norms(cuts.G) * largest(u - working.u)
        return working.with_rows(replace(cuts, h=h, moving=~cuts.moving, error=0 * h))

    def check_jacobians(self, u: Array) -> None:
        theta = self.coordinates.theta(u)
        for chart in self.survey.nonlinear.values():
            t = chart.family._domain.lattice(9)
            chart.family._derivatives().check_jacobian(theta, t, self.survey.steps(theta))


def family_weights(rows: Rows) -> Array:
    """Return for each row the reciprocal of the longest row of its family."""
    longest = np.zeros(rows.family.max(initial=0) + 2)  # the last is for ordinary rows
    np.maximum.at(longest, rows.family, row_norms(rows.G) * ~rows.cut)
    return reciprocal(longest)[rows.family]


def _check_convexity(family: Family, start: Array, end: Array, t: Array, terms: float) -> None:
    """Raise if g rises above its chord between two values of theta."""
    first, last = family._values(start, t), family._values(end, t)
    for share in (0.5, 0.05):
        with suppress(NotFiniteError):
            theta = start + share * (end - start)
            bulge = family._values(theta, t) - (first + share * (last - first))
            if bulge.max() > FEASIBILITY * (terms + largest(first) + largest(last)):
                raise ValueError(
                    f"{family.name} has convex=True, but at t = {show_point(t[bulge.argmax()])} "
                    "g is not convex in theta. Pass convex=False."
                )
