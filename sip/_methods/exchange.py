"""The exchange method: solve on a few points, and exchange slack ones for the worst violations."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._base.linalg import Array
from .._base.tolerances import FEASIBILITY
from .._certify import verdicts
from .._certify.duality import gap_scale, lower_bound
from .._certify.feasibility import Finding, Inspection, examine, search
from .._certify.measure import Atoms, Measure
from .._certify.survey import Survey
from .._model.result import ActivePoint, Iteration, Result
from .._relax.coordinates import NoCommonPoint, in_units, whitened
from .._relax.finite import DenseRelaxation, SparseRelaxation
from .._relax.multipliers import measures, poorly_scaled
from .._relax.relaxation import Relaxation, Settings, WorkingSet
from .._relax.rows import Rows
from .._relax.sqp import NonlinearRelaxation
from .._relax.working_set import active_points, around, first_points, next_points, with_pins
from .refinement import Assessment
from .unboundedness import FIRST_SUSPICION

_ROUNDS_KEPT = 2  # how long a slack row stays
_PATIENCE = 2  # idle rounds before g <= 0 gives way to the checker's allowance
_GIVE_UP = 12  # idle rounds; one that adds no row counts four times
_LONG = 20  # rounds; most solves take under ten
_WIDENING = 1e3  # of the artificial box
_FARTHEST_REACH = 1e18  # of the data: beyond this a float cannot hold them beside theta
_WELL_INSIDE = 1e-3  # of a far point's size
_NEARLY = 1e-6  # of g's terms: feasible enough to widen the box, where more rounds gain little


class Bound(NamedTuple):
    """What the checker has made of a measure."""

    value: float = -np.inf
    measure: Measure | None = None


class Progress(NamedTuple):
    """Whether rounds still help. It steers the search, and has no say in what is accepted."""

    cost: float = -np.inf  # the highest of any relaxation; the last, if g is nonlinear
    rose: bool = False
    least_error: float = np.inf
    idle: int = 0


@dataclass(frozen=True, eq=False)
class State:
    working: WorkingSet
    round: int = 0
    pinned: frozenset[int] = frozenset()  # families that vanish somewhere, whatever theta is
    bound: Bound = Bound()  # noqa: RUF009
    progress: Progress = Progress()  # noqa: RUF009
    inner: Array | None = None  # the last point inside the rows, in the relaxation's coordinates
    latest: Inspection | None = None
    best: Inspection | None = None
    far_points: tuple[tuple[Array, ...], ...] = ()  # some for each size of the box


class Stuck(Exception):
    """The finite QP had no solution; the one argument is the state before it."""


def _allows_widening(finding: Finding, stalling: bool) -> bool:
    """Tell whether a point on the artificial box keeps a family well enough to look farther out."""
    allowance = finding.allowance
    if finding.worst <= allowance.parts(finding.peaks.t[[finding.worst_peak]])[0][0]:
        return True
    gains_little = stalling or finding.chart.derivatives is not None
    return gains_little and finding.worst <= _NEARLY * allowance.size


def relax(survey: Survey, settings: Settings, theta: Array) -> Relaxation:
    """Return the relaxation that suits a problem."""
    if survey.large:
        return SparseRelaxation(survey, in_units(survey), settings)
    coordinates = whitened(survey)
    if survey.problem._nonlinear:
        return NonlinearRelaxation(survey, coordinates, settings, coordinates.nearest(theta))
    return DenseRelaxation(survey, coordinates, settings)


@dataclass(frozen=True, eq=False)
class Exchange:
    """``on_falling`` gets the far points each time the box is widened, and ``on_straying``
    the rows, once, if many rounds bring no feasible point. Both may raise.

    Unless ``patient``, the method gives up as soon as its coordinates show themselves poor.
    """

    relaxation: Relaxation
    on_falling: Callable[[Sequence[Sequence[Array]]], None] = lambda _: None
    on_straying: Callable[[Rows], None] = lambda _: None
    patient: bool = True

    def start(self, theta: Array, warm: bool = False, active: Sequence[ActivePoint] = ()) -> State:
        """Choose the first points: a coarse grid, and what an earlier solution suggests."""
        relaxation, survey = self.relaxation, self.relaxation.survey
        working, seen = relaxation.start(theta), search(survey, theta) if warm else None
        for index, chart in enumerate(survey.charts):
            working = relaxation.add(working, index, first_points(relaxation, index), np.inf)
            if seen is not None:
                earlier = around([p.t for p in active if p.family == index], chart.family._domain)
                t = np.vstack([seen.findings[index].peaks.t, earlier])
                working = relaxation.add(working, index, t, _ROUNDS_KEPT, theta)
        return State(working)

    def solve(self, state: State, deadline: float) -> tuple[State, Assessment]:
        """Propose a measure and a theta, and let the checker say what they are worth."""
        state = self.proposed(state, deadline)
        relaxation, working, tol = self.relaxation, state.working, self.relaxation.settings.tol
        inner = None if working.boxed else self._steady_point(state, deadline)
        seen = self._search(
            relaxation.coordinates.theta(working.u if inner is None else inner), state
        )
        objective, bound, gap = self.optimality(state, seen)
        ready = self._is_ready(state, seen, inner is not None)
        # A box that goes on binding may be holding what a violation unseen so far would stop.
        if ready and (len(state.far_points) >= FIRST_SUSPICION if working.boxed else gap <= tol):
            seen = self._examine(seen, deadline, working.boxed)
            ready = self._is_ready(state, seen, inner is not None)
        cheaper = state.best is None or objective < self.optimality(state, state.best)[0]
        best = seen if ready and seen.kept and (gap <= tol or cheaper) else state.best
        error = min(gap, 1.0) if ready else max([0.0, *(f.relative_excess for f in seen.findings)])
        progress = self._progress(state, error)
        state = replace(state, inner=inner, latest=seen, best=best, progress=progress)
        accepted = ready and seen.kept and not working.boxed
        bound = -np.inf if relaxation.settings.shift else bound
        return state, Assessment(
            objective, bound, gap if accepted else np.inf, seen.max_violation, len(working.rows)
        )

    def refine(self, state: State) -> State | None:
        """Drop the rows whose time is up, and add the violated peaks."""
        working, seen, progress = state.working, state.latest, state.progress
        assert seen is not None
        if state.round == _LONG and state.best is None:
            self.on_straying(working.rows)  # huge values of theta can hide a conflict for ever
        refused = state.round > 1 and state.bound.value == -np.inf
        if refused and not self.patient and poorly_scaled(self.relaxation, working):
            return None
        if working.boxed and self._is_ready(state, seen, False):
            return self._widened(state)
        points = [self._next_points(working, i, finding) for i, finding in enumerate(seen.findings)]
        for index in state.pinned:  # at a pin a peak is rounding, and so would its row be
            finding = seen.findings[index]
            noise = finding.peaks.t[
                finding.peaks.value <= finding.allowed.clip(0, finding.allowance.noise), 0
            ]
            points[index] = points[index][~np.isin(points[index][:, 0], noise)]
        flat = not self.relaxation.coordinates.curvature.all() and not seen.survey.large
        for atoms in state.bound.measure.atoms if flat and state.bound.measure else ():
            t = self._admissible(atoms)
            fresh = ~(t[:, :1] == working.rows.t[:, 0]).any(axis=1)
            points[atoms.family] = np.vstack([points[atoms.family], t[fresh]])
        expiry, binding = state.round + _ROUNDS_KEPT, working.binding
        rows = working.rows.with_entries(binding, expiry=working.rows.expiry[binding].clip(expiry))
        working = replace(working, rows=rows)
        if progress.rose:  # otherwise dropped rows could come back in a cycle
            working = working.keeping(rows.expiry > state.round)
        kept = len(working.rows)
        for index, t in enumerate(points):
            working = self.relaxation.add(working, index, t, expiry, seen.theta)
        if len(working.rows) == kept and (progress.idle or not seen.survey.problem._nonlinear):
            progress = progress._replace(idle=progress.idle + 3)
        if progress.idle >= _GIVE_UP and state.progress.idle >= _PATIENCE:
            return None
        return replace(state, working=working, progress=progress)

    def answer(self, state: State, seen: Inspection, history: Sequence[Iteration]) -> Result:
        """Return a final inspection, with what the checker allows to be claimed of it."""
        bound = -np.inf if self.relaxation.settings.shift else state.bound.value
        active, tol = self._active_points(state.working, seen), self.relaxation.settings.tol
        result = verdicts.result(seen, bound, tol, active, history)
        return replace(result, _backend_failures=state.working.backend_failures)

    def final_inspection(self, state: State, deadline: float) -> Inspection:
        """Return the best iterate, examined on the whole of every domain."""
        seen = state.best or state.latest
        assert seen is not None
        return seen if seen.examined else examine(seen, deadline, constants=False)

    def optimality(self, state: State, seen: Inspection) -> tuple[float, float, float]:
        """Return the objective, the bound and the gap, which is a local one if g is not convex."""
        relaxation, tol = self.relaxation, self.relaxation.settings.tol
        objective, bound, gap = verdicts.optimality(seen, state.bound.value, tol)
        if isinstance(relaxation, NonlinearRelaxation) and not seen.survey.problem._convex:
            expected = -np.inf if state.working.boxed else relaxation.local_optimum(state.working)
            gap = max(objective - expected, 0.0) / gap_scale(seen.survey, seen.theta, tol)
        return objective, bound, gap

    def proposed(self, state: State, deadline: float) -> State:
        """Solve the relaxation, and take the bound that the checker grants its multipliers."""
        try:
            working, pinned = self.relaxation.minimise(state.working, deadline), state.pinned
            if not state.round:
                working, pinned = self._with_pins(working)
                working = self.relaxation.minimise(working, deadline) if pinned else working
        except NoCommonPoint:
            raise Stuck(state) from None
        state = replace(state, working=working, pinned=pinned, round=state.round + 1)
        return self._modest(replace(state, bound=self._bound(state, deadline)), deadline)

    def _modest(self, state: State, deadline: float) -> State:
        """Exchange a huge solution for a smaller one that is nearly as good, if there is one."""
        relaxation, coordinates, tol = (
            self.relaxation,
            self.relaxation.coordinates,
            self.relaxation.settings.tol,
        )
        is_least = not (state.working.boxed or relaxation.survey.problem._nonlinear)
        least = coordinates.value(state.working.u) if is_least else -np.inf
        scale = gap_scale(relaxation.survey, coordinates.theta(state.working.u), tol)
        short = state.progress.idle > 0 and least - state.bound.value > tol / 2 * scale
        for working in relaxation.modest(state.working, short, deadline):
            state = replace(state, bound=self._bound(replace(state, working=working), deadline))
            scale = gap_scale(relaxation.survey, coordinates.theta(working.u), tol)
            if coordinates.value(working.u) <= max(least, state.bound.value) + tol / 4 * scale:
                return replace(state, working=working)
        return state

    def _bound(self, state: State, deadline: float) -> Bound:
        """Offer the checker measures until one proves about as much as the relaxation shows."""
        relaxation, best = self.relaxation, state.bound
        survey, (tol, _, shift), u = relaxation.survey, relaxation.settings, state.working.u
        if not survey.problem._convex:
            return best
        scale = gap_scale(survey, relaxation.coordinates.theta(u), tol)
        for measure in measures(relaxation, state.working, deadline):
            value = lower_bound(survey, measure, tol, shift)
            best = Bound(value, measure) if value >= best.value else best
            if value >= relaxation.coordinates.value(u) - tol / 2 * scale:
                break
        return best

    def _steady_point(self, state: State, deadline: float) -> Array | None:
        """Return a point inside the rows; once rounds stop helping, the one nearest to the last.

        Among many optima a solution jumps about, whereas projections close in on a feasible one.
        """
        survey = self.relaxation.survey
        wanders = state.progress.idle and not (survey.large or survey.problem._nonlinear)
        if wanders and state.inner is not None:
            near = self.relaxation.inner_point(state.working, deadline, state.inner)
            if near is not None:
                return near
        return self._inner_point(state.working, deadline)

    def _is_ready(self, state: State, seen: Inspection, inside: bool) -> bool:
        """Tell whether more rows would not improve feasibility. The checker may still say no."""
        if state.working.boxed:  # so far out, nothing is within the checker's ceiling
            stalling = state.progress.idle >= _PATIENCE
            if not stalling and self._falls_by_violation(state.working, seen):
                return False
            return all(_allows_widening(finding, stalling) for finding in seen.findings)
        if state.progress.idle >= _PATIENCE:
            return seen.kept
        aims = [self._aim(f, inside and i not in state.pinned) for i, f in enumerate(seen.findings)]
        return seen.kept and all(f.worst <= aim for f, aim in zip(seen.findings, aims, strict=True))

    def _falls_by_violation(self, working: WorkingSet, seen: Inspection) -> bool:
        """Tell whether the violations are worth more than the box, as on a level ray of optima."""
        if not seen.survey.problem._nonlinear:
            return False
        rows, gradient = working.rows, self.relaxation.coordinates.gradient(working.u)
        worth = [working.z[rows.family == i].sum() * f.worst for i, f in enumerate(seen.findings)]
        return bool(max(worth) > abs((gradient + working.z @ rows.G) @ working.u) / 2)

    def _progress(self, state: State, error: float) -> Progress:
        relaxation, before, tol = self.relaxation, state.progress, self.relaxation.settings.tol
        theta, cost = (
            relaxation.coordinates.theta(state.working.u),
            relaxation.coordinates.value(state.working.u),
        )
        rose = cost - before.cost > tol * gap_scale(relaxation.survey, theta, tol)
        cost = cost if relaxation.survey.problem._nonlinear else max(cost, before.cost)
        if error < before.least_error / 2:
            return Progress(cost, rose, error, 0)
        idle = 0 if rose and error > FEASIBILITY else before.idle + 1
        return Progress(cost, rose, before.least_error, idle)

    def _widened(self, state: State) -> State | None:
        relaxation, working = self.relaxation, state.working
        inner = relaxation.step_inside(working, _WELL_INSIDE * working.radius, np.inf)
        points = [relaxation.coordinates.theta(u) for u in (working.u, inner) if u is not None]
        far_points = (*state.far_points, tuple(points))
        self.on_falling(far_points)
        if working.reach >= _FARTHEST_REACH:
            return None
        working = replace(working, reach=_WIDENING * working.reach)
        progress = state.progress._replace(cost=-np.inf, least_error=np.inf, idle=0)
        return replace(state, working=working, far_points=far_points, progress=progress)

    # What the same method on a uniform grid does differently.

    def _with_pins(self, working: WorkingSet) -> tuple[WorkingSet, frozenset[int]]:
        return with_pins(self.relaxation, working)

    def _inner_point(self, working: WorkingSet, deadline: float) -> Array | None:
        relaxation = self.relaxation
        theta = relaxation.coordinates.theta(working.u)
        for chart in relaxation.survey.charts:
            for region in chart.regions if chart.derivatives is None else ():
                sides, size = region.sampled.sides(theta)
                if sides.max() > max(_NEARLY, 100 * relaxation.settings.tol) * size:
                    return None  # no margin that tol can buy would cover that
        return relaxation.inner_point(working, deadline)

    def _aim(self, finding: Finding, has_room: bool) -> float:
        return 0.0 if has_room else finding.allowance.noise

    def _search(self, theta: Array, state: State) -> Inspection:
        return search(self.relaxation.survey, theta, state.latest)

    def _examine(self, seen: Inspection, deadline: float, boxed: bool) -> Inspection:
        return examine(seen, deadline, constants=not boxed)

    def _next_points(self, working: WorkingSet, index: int, finding: Finding) -> Array:
        return next_points(working, index, finding)

    def _admissible(self, atoms: Atoms) -> Array:
        """The points of the best bound, whose rows keep the relaxation from falling below it."""
        return atoms.t

    def _active_points(self, working: WorkingSet, seen: Inspection) -> list[ActivePoint]:
        return active_points(working, seen, merged=True)
