"""Candidates for a fall without limit: a feasible point, and a ray or a curve from it."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .._check.feasible import Verdict
from .._check.ray import Path, unbounded
from .._core.arguments import NotFiniteError
from .._core.linalg import Array, Matrix, dense, full_svd, largest, reciprocal, row_norms, stack
from .._core.tolerances import ROUNDING
from .._problem.affine import restated
from .._problem.objective import Objective
from .._problem.program import Program
from .._search.coordinates import NoCommonPoint
from .._search.survey import Survey
from .exchange import AuxiliaryExchange, relax
from .phase_one import raise_if_infeasible
from .relaxation import Settings
from .run import Run
from .state import InfeasibleRelaxation

_LOOSE_GAP = 0.1  # only feasibility matters here, and a wide gap buys a wide margin
_EXACT_GAP = 1e-12  # no margin at all, since one could cost more than a shallow ray gains
_CURVED = 1e-7  # of the largest change in a gradient: a smaller one is the error of differences
# Of a ray's largest entry: the rest may be rounding, the error of differences, or needless. A ray
# with exact zeros stays exact however far it is followed.
_NOISE_LEVELS = ROUNDING, 1e-6, 1.0


@dataclass(eq=False)
class RaySearch:
    """The search in one program. ``words`` open the message if it is unbounded."""

    survey: Survey
    run: Run
    words: str
    _tried_steepest: bool = field(default=False, init=False)

    def raise_if_unbounded(self, far_points: Sequence[Array]) -> None:
        """Raise UnboundedError if the checker accepts some path."""
        program = self.survey.program
        for path in self._paths(far_points) if program.convex else ():
            self.run.check_stop()
            if error := unbounded(program, path, self.words, self.run.deadline):
                raise error

    @cached_property
    def _start(self) -> Verdict | None:
        """A feasible point near zero. Far out, rounding could hide a conflict."""
        program = self.survey.program
        # If zero is on the boundary, no margin is bought there, so aim beside it as well.
        for aim in (np.zeros(program.size), self.survey.units):
            if (theta := self._nearest(program, aim, _LOOSE_GAP)) is None:
                theta = raise_if_infeasible(self.survey, program.start(), self.run)
            if (found := Verdict(program, theta, constants="optional")).feasible:
                return found
        return None

    def _paths(self, far_points: Sequence[Array]) -> Iterator[Path]:
        """Yield the steepest ray, rays towards the last far point, and then curves beside those."""
        if not self._tried_steepest:
            self._tried_steepest = True
            slope = -self.survey.program.objective.q * self.survey.units**2
            for ray in self._rays(far_points[-1], slope, self._curved_rows, _LOOSE_GAP):
                if self._start is not None and self.survey.program.objective.q @ ray < 0:
                    yield Path(self._start, ray)
        if len(far_points) < 2 or self._start is None:
            return
        start, units, rays = self._start, self.survey.units, []
        for held in ([], self._affine_rows) if self._affine_rows else ([],):
            for ray in self._rays(far_points[-1], far_points[-1] - start.theta, held, _EXACT_GAP):
                rays.append(ray)
                yield Path(start, ray)
        move = far_points[1] - start.theta
        for ray in rays:
            ray = ray * (move @ (ray / units**2)) / (ray @ (ray / units**2))
            yield Path(start, ray, (move - ray) / 2)

    @cached_property
    def _curved_rows(self) -> list[Array]:
        """Rows that a ray must leave alone if no g is to curve upwards along it."""
        if not self.survey.nonlinear:
            return []
        return [self._curved_directions(self.survey.program.start(self.run.theta))]

    @cached_property
    def _affine_rows(self) -> list[Array]:
        """Rows of the affine families. Along a line that none of them sees, they are all noise."""
        if self.survey.program.large:
            return []
        return [chart.spread(2 * self.survey.units.size) for chart in self.survey.affine.values()]

    @cached_property
    def _exact_rows(self) -> list[Matrix]:
        """The rows of the cost's curvature and of the equalities, which a ray must not change."""
        program = self.survey.program
        blocks = program.objective.curved_rows, program.A
        return [rows for rows in blocks if rows is not None and largest(rows)]

    def _curved_directions(self, start: Array) -> Array:
        """Return rows that span the changes in each nonlinear family's gradients."""
        program, units = self.survey.program, self.survey.units
        steps = np.maximum(np.abs(start), 10 * units)  # long, so that the change outweighs rounding
        moves = np.random.default_rng(0).normal(size=(program.size + 2, program.size)) * steps
        changes = [np.zeros((1, program.size))]
        for chart in self.survey.nonlinear.values():
            t, derivatives = chart.family._domain.lattice(5), chart.family._derivatives()
            with suppress(NotFiniteError):
                points = [program.start(start + move) for move in moves]
                slopes = (
                    np.array([derivatives.rough_jacobian(x, t, steps)[1] for x in points]) * units
                )
                changes.append(np.vstack(np.diff(slopes, axis=0)) / (largest(slopes) or 1.0))
        # What the exact rows hold already would come back with the error of the differences.
        exact = dense(stack(self._exact_rows or [changes[0]])) * units
        sizes, axes = full_svd(exact * reciprocal(row_norms(exact))[:, None])
        free = axes[sizes <= _CURVED]
        sizes, axes = full_svd(np.vstack(changes) @ free.T @ free)
        return axes[sizes > _CURVED] / units

    def _rays(self, theta: Array, aim: Array, held: list[Matrix], gap: float) -> list[Array]:
        """Return forms of the ray nearest to ``aim`` that keeps the tangents at theta."""
        program, units = self.survey.program, self.survey.units
        held = [rows for rows in held if len(rows)] + self._exact_rows
        cone = program.with_families(
            [restated(f, *f._recession(theta, self.survey.steps(theta))) for f in program.families],
            lb=_zeroed(program.lb),
            ub=_zeroed(program.ub),
            h=None if program.G is None else _zeroed(program.h),
            A=stack(held) if held else None,
            b=np.zeros(sum(rows.shape[0] for rows in held)),
        )
        ray = self._nearest(cone, aim / (largest(aim / units) or 1.0), gap)
        if ray is None or largest(ray / units) < ROUNDING**0.5:
            return []
        rays: list[Array] = []
        for level in _NOISE_LEVELS:
            kept = np.abs(ray / units) >= level * largest(ray / units)
            if not rays or (kept != (rays[-1] != 0)).any():
                rays.append(ray * kept)
        return [ray for ray in rays if ray.any()]

    def _nearest(self, program: Program, aim: Array, gap: float) -> Array | None:
        """Return the feasible point nearest to ``aim``, to within a relative ``gap``."""
        weights = self.survey.units**-2.0
        P = sp.diags_array(weights, format="csr")
        program = replace(program, objective=Objective(P, -aim * weights))
        theta, settings = (
            program.start(),
            Settings(gap, self.run.settings.backend, uses_backend=False),
        )
        try:
            exchange = AuxiliaryExchange(relax(Survey.of(program, theta), settings, theta))
            state = self.run.refine_auxiliary(exchange, exchange.start(theta))
        except (NoCommonPoint, InfeasibleRelaxation):
            return None
        iterate = state.best or state.latest
        return None if iterate is None else iterate.theta.copy()


def _zeroed(limits: Array) -> Array:
    return np.where(np.isfinite(limits), 0.0, limits)
