"""The exchange method: solve on a few points, and exchange slack ones for the worst violations."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._check.bound import Bound
from .._check.claims import relative_gap
from .._check.feasible import Verdict
from .._core.linalg import Array, largest
from .._core.loop import Assessment
from .._core.tolerances import EPS, FEASIBILITY
from .._problem.family import Atoms
from .._problem.result import ActivePoint
from .._search.coordinates import NoCommonPoint, in_units, whitened
from .._search.inspection import Inspection, Probe, inspect
from .._search.survey import MOST_GROWTH, TIGHTEST_GAP, Survey
from .finite import DenseRelaxation, SparseRelaxation
from .multipliers import measures, poorly_scaled
from .relaxation import Relaxation, Settings, WorkingSet
from .sqp import NonlinearRelaxation
from .working_set import active_points, around, brackets, first_points, next_points, with_pins

_ROUNDS_KEPT = 2  # how long a slack row stays
_PATIENCE = 2  # idle rounds before g <= 0 gives way to the checker's allowance
_GIVE_UP = 12  # idle rounds; one that adds no row counts four times
_LONG = 20  # rounds; most solves take under ten
_WIDENING = 1e3  # of the artificial box
_FARTHEST_REACH = 1e18  # of the data: beyond this a float cannot hold them beside theta
_LEVEL = 20
_NEARLY = 1e-6  # of g's terms: feasible enough to widen the box, where more rounds gain little


class Progress(NamedTuple):
    """Whether rounds still help. It steers the search, and has no say in what is accepted."""

    cost: float = -np.inf  # the highest of any relaxation; the last, if g is nonlinear
    rose: bool = False
    least_error: float = np.inf
    idle: int = 0
    level: bool = False  # whether the box takes far more off the cost than the last round put on


@dataclass(frozen=True, eq=False)
class State:
    working: WorkingSet
    bound: Bound
    round: int = 0
    pinned: frozenset[int] = frozenset()  # families that vanish somewhere, whatever theta is
    progress: Progress = Progress()  # noqa: RUF009
    inner: Array | None = None  # the last point inside the rows, in the relaxation's coordinates
    latest: Inspection | None = None
    best: Inspection | None = None
    far_points: tuple[Array, ...] = ()  # one for each size of the box that held the solution
    converged: bool = False
    stalled: bool = False
    projected: bool = False
    tried_zero: bool = False
    sought_ray: bool = False  # at the present size of the box

    @property
    def last(self) -> Inspection:
        """The latest iterate, once there has been a round."""
        assert self.latest is not None
        return self.latest


class Stuck(Exception):
    """The finite QP had no solution; the one argument is the state before it."""


def _allows_widening(probe: Probe, exact_rows: bool, stalling: bool) -> bool:
    """Tell whether a point on the artificial box keeps a family well enough to look farther out."""
    allowance = replace(probe.allowance, far=True)
    if probe.worst <= allowance.at(probe.peaks.t[[probe.worst_peak]])[0]:
        return True
    return (stalling or not exact_rows) and probe.worst <= _NEARLY * allowance.extent.terms


def _violated_by_rounding(seen: Inspection) -> bool:
    """Tell whether the rounding of g, as at a huge theta, has used up the margin that tol buys."""
    if not seen.kept and any((probe.allowed < 0).any() for probe in seen.probes):
        return True
    return seen.max_violation > 0 and all(p.worst <= 2 * p.allowance.most for p in seen.probes)


def relax(survey: Survey, settings: Settings, theta: Array) -> Relaxation:
    """Return the relaxation that suits a problem."""
    if survey.program.large:
        return SparseRelaxation(survey, in_units(survey), settings)
    coordinates = whitened(survey)
    if not survey.program.affine:
        return NonlinearRelaxation(survey, coordinates, settings, coordinates.nearest(theta))
    return DenseRelaxation(survey, coordinates, settings)


@dataclass(frozen=True, eq=False)
class Exchange:
    """A `Method` whose state is a working set of rows.

    ``diagnose`` sees the state whenever the box is widened, and once if many rounds bring no
    feasible point. It may raise, or return points of a family to add. Unless ``patient``, the
    method stops as soon as its coordinates prove to be poorly scaled.
    """

    relaxation: Relaxation
    diagnose: Callable[[State], tuple[int, Array] | None] = lambda _: None
    patient: bool = True

    def start(self, theta: Array, warm: bool = False, active: Sequence[ActivePoint] = ()) -> State:
        """Choose the first points: a coarse grid, and what an earlier solution suggests."""
        relaxation, survey = self.relaxation, self.relaxation.survey
        working, seen = relaxation.start(theta), inspect(survey, theta) if warm else None
        for index, chart in enumerate(survey.charts):
            working = relaxation.add(working, index, first_points(relaxation, index), np.inf)
            if seen is not None:
                earlier = around([p.t for p in active if p.family == index], chart.family._domain)
                t = np.vstack([seen.probes[index].peaks.t, earlier])
                working = relaxation.add(working, index, t, _ROUNDS_KEPT, theta)
        return State(working, Bound(survey.program))

    def solve(self, state: State, deadline: float) -> tuple[State, Assessment]:
        """Propose a measure and a theta, and let the checker say what they are worth."""
        try:
            if (inner := self._projection(state)) is None:
                state = replace(self.proposed(state, deadline), projected=False)
            else:
                state = replace(state, round=state.round + 1, projected=True)
        except Stuck:
            if state.best is None or not self.relaxation.survey.program.convex:
                raise
            # A feasible point is known, so the rows miss each other only by rounding.
            return replace(state, stalled=True), self._assessment(state, np.inf, converged=False)
        relaxation, working, tol = self.relaxation, state.working, self.relaxation.settings.tol
        if working.paused:
            state = replace(
                state, latest=self._search(relaxation.coordinates.theta(working.u), state)
            )
            return state, self._assessment(state, np.inf, converged=False)
        if inner is None and not working.boxed:
            inner = self._inner_point(working, deadline)
        seen = self._search(
            relaxation.coordinates.theta(working.u if inner is None else inner), state
        )
        if not state.tried_zero and self._suits_zero(state, seen):
            state, at_zero = replace(state, tried_zero=True), self._search(0 * seen.theta, state)
            if at_zero.kept and (at_zero := self._examine(at_zero, deadline, False)).kept:
                state = replace(state, latest=at_zero, best=at_zero)
                gap = relative_gap(at_zero.survey.program, at_zero.theta, state.bound.value)
                return state, self._assessment(state, gap, converged=True)
        gap, ready = self.gap(state, seen), self._is_ready(state, seen, inner is not None)
        # A box that goes on binding may be holding what a violation unseen so far would stop.
        if ready and (bool(state.far_points) if working.boxed else gap <= tol):
            seen = self._examine(seen, deadline, working.boxed)
            ready = self._is_ready(state, seen, inner is not None)
        program, value = seen.survey.program, seen.survey.program.objective.value
        cheaper = state.best is None or value(seen.theta) < value(state.best.theta)
        closed = state.best is not None and self.gap(state, state.best) <= tol
        better = gap <= tol or ((ready or not working.boxed) and cheaper and not closed)
        best = seen if seen.kept and better else state.best
        error = min(gap, 1.0) if ready else max([0.0, *(p.relative_excess for p in seen.probes)])
        progress = self._progress(state, error)
        state = replace(state, inner=inner, latest=seen, best=best, progress=progress)
        accepted = ready and seen.kept and not working.boxed
        shown = relative_gap(program, seen.theta, state.bound.value) if program.convex else gap
        return state, self._assessment(
            state, shown if accepted else np.inf, accepted and gap <= tol
        )

    def _assessment(self, state: State, gap: float, converged: bool) -> Assessment:
        seen, rows = state.last, len(state.working.rows)
        objective = seen.survey.program.objective.value(seen.theta)
        bound = -np.inf if self.relaxation.settings.margin else min(state.bound.value, objective)
        return Assessment(objective, bound, gap, seen.max_violation, rows, converged)

    def _suits_zero(self, state: State, seen: Inspection) -> bool:
        """Tell whether theta = 0 would be optimal. Unlike any other theta, it is exact."""
        program, tol = seen.survey.program, self.relaxation.settings.tol
        zero = replace(seen, theta=0 * seen.theta)
        if not (program.convex and state.bound.value <= 0 and zero.keeps_rows):
            return False
        return bool(program.objective.value(seen.theta) and self.gap(state, zero) <= tol)

    def refine(self, state: State) -> State | None:
        """Drop the rows whose time is up, and add the violated peaks."""
        working, seen, progress = state.working, state.last, state.progress
        if state.stalled:
            return None
        if working.paused:
            return replace(state, working=self._with_peaks(state, working))
        if state.round == _LONG and state.best is None and seen.huge and not working.boxed:
            self.diagnose(state)  # huge values of theta can hide a conflict for ever
        if working.boxed and not state.sought_ray and self._falls_to_the_box(state):
            state = replace(state, sought_ray=True)
            if blocked := self.diagnose(state):
                return replace(state, working=self.relaxation.add(working, *blocked, np.inf))
        refused = state.round > 1 and state.bound.value == -np.inf
        if refused and not self.patient and poorly_scaled(self.relaxation, working):
            return None
        if working.boxed and self._is_ready(state, seen, False):
            return self._widened(state)
        expiry, binding = state.round + _ROUNDS_KEPT, working.binding
        rows = working.rows.with_entries(binding, expiry=working.rows.expiry[binding].clip(expiry))
        noisy = working.noisy or bool(progress.idle and _violated_by_rounding(seen))
        working = replace(working, rows=rows, noisy=noisy)
        if progress.rose:  # otherwise dropped rows could come back in a cycle
            working = working.keeping(rows.expiry > state.round)
        if progress.idle and self._is_optimal(working, state.bound.value):
            # Among many optima a solution jumps about; short steps close in on a feasible one.
            tol = self.relaxation.settings.tol
            enough = state.bound.value + tol / 4 * seen.survey.gap_scale(seen.theta, tol)
            working = replace(
                working, steering=working.steering._replace(enough=enough, damping=1.0)
            )
        kept, working = len(working.rows), self._with_peaks(state, working)
        if len(working.rows) == kept and (progress.idle or seen.survey.program.affine):
            progress = progress._replace(idle=progress.idle + 3)
        if progress.idle >= _GIVE_UP and state.progress.idle >= _PATIENCE:
            return None
        return replace(state, working=working, progress=progress)

    def _with_peaks(self, state: State, kept: WorkingSet) -> WorkingSet:
        """Add the rows that the last solution calls for to those that are kept."""
        working, seen = state.working, state.last
        points = [self._next_points(working, i, probe) for i, probe in enumerate(seen.probes)]
        if state.projected:
            for index, probe in enumerate(seen.probes):
                points[index] = np.vstack([points[index], brackets(working, index, probe)])
        for index in state.pinned:  # at a pin a peak is rounding, and so would its row be
            probe = seen.probes[index]
            noise = probe.peaks.t[probe.peaks.value <= probe.allowed.clip(0, probe.noise), 0]
            points[index] = points[index][~np.isin(points[index][:, 0], noise)]
        flat = not self.relaxation.coordinates.curvature.all() and not seen.survey.program.large
        for atoms in state.bound.measure.atoms if flat and state.bound.measure else ():
            t = self._admissible(atoms)
            fresh = ~(t[:, :1] == working.rows.t[:, 0]).any(axis=1)
            points[atoms.family] = np.vstack([points[atoms.family], t[fresh]])
        before = len(kept.rows)
        for index, t in enumerate(points):
            kept = self.relaxation.add(kept, index, t, state.round + _ROUNDS_KEPT, seen.theta)
        return replace(kept, steering=kept.steering._replace(may_pause=len(kept.rows) > before))

    def examined(self, seen: Inspection, deadline: float) -> Inspection:
        """Return an iterate that the checker has looked at."""
        return seen if seen.verdict or seen.scan else self._examine(seen, deadline, False)

    def verdict(self, seen: Inspection, deadline: float) -> Verdict:
        """Return what the checker says of an iterate, on the whole of every domain."""
        return seen.verdict or Verdict(
            seen.survey.program, seen.theta, [p.peaks.t for p in seen.probes], deadline, "ignored"
        )

    def gap(self, state: State, seen: Inspection) -> float:
        """Return the gap that steers the method. It is a local one if some g is not convex."""
        relaxation, objective = self.relaxation, seen.survey.program.objective
        least = state.bound.value
        if not (seen.survey.program.convex or state.working.boxed):
            least = relaxation.local_optimum(state.working)
        rounding = EPS / 4 * float(objective.gradient(seen.theta)[1] @ np.abs(seen.theta))
        scale = seen.survey.gap_scale(seen.theta, relaxation.settings.tol)
        # No gap is finer than the bound's own rounding, unless a huge theta is to blame for that.
        measure, tol = state.bound.measure, max(relaxation.settings.tol, TIGHTEST_GAP)
        if measure is not None and largest(measure.centre / seen.survey.units) <= MOST_GROWTH:
            scale = max(scale, 30 * EPS * state.bound.terms / tol)
        return max(objective.value(seen.theta) - least, rounding) / scale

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
        if working.paused:
            return state
        state = replace(state, bound=self._bound(state, deadline))
        if working.boxed and self._is_optimal(working, state.bound.value):
            state = replace(state, working=replace(working, boxed=False))  # it costs nothing
        return self._regularised(state, deadline)

    def _is_optimal(self, working: WorkingSet, least: float) -> bool:
        """Tell whether a solution's cost is near enough to ``least`` to leave room for a margin."""
        coordinates, tol = self.relaxation.coordinates, self.relaxation.settings.tol
        scale = self.relaxation.survey.gap_scale(coordinates.theta(working.u), tol)
        return coordinates.value(working.u) <= least + tol / 4 * scale

    def _regularised(self, state: State, deadline: float) -> State:
        """Exchange a huge solution for a smaller one that is nearly as good, if there is one."""
        relaxation, coordinates, tol = (
            self.relaxation,
            self.relaxation.coordinates,
            self.relaxation.settings.tol,
        )
        is_least = not (state.working.boxed or not relaxation.survey.program.affine)
        least = coordinates.value(state.working.u) if is_least else -np.inf
        scale = relaxation.survey.gap_scale(coordinates.theta(state.working.u), tol)
        short = state.progress.idle > 0 and least - state.bound.value > tol / 2 * scale
        for working in relaxation.regularised(state.working, short, deadline):
            state = replace(state, bound=self._bound(replace(state, working=working), deadline))
            if self._is_optimal(working, max(least, state.bound.value)):
                return replace(state, working=working)
        return state

    def _bound(self, state: State, deadline: float) -> Bound:
        """Offer the checker measures until one proves about as much as the relaxation shows."""
        relaxation, best = self.relaxation, state.bound
        survey, tol, u = relaxation.survey, relaxation.settings.tol, state.working.u
        if not survey.program.convex:
            return best
        scale = survey.gap_scale(relaxation.coordinates.theta(u), tol)
        wanted = relaxation.coordinates.value(u) - tol / 2 * scale
        for measure in (
            ()
            if best.value >= wanted + tol / 4 * scale
            else measures(relaxation, state.working, deadline)
        ):
            bound = Bound(survey.program, measure, relaxation.settings.margin, tol * scale)
            best = bound if bound.value >= best.value else best
            if bound.value >= wanted:
                break
        return best

    def _projection(self, state: State) -> Array | None:
        """Once the bound has settled, return the optimal point of the rows nearest to the last.

        Where the optimum is not unique, the relaxation's solution jumps from vertex to vertex,
        whereas projections converge to a feasible point.
        """
        working = state.working
        if not state.round or state.progress.rose or working.boxed:
            return None
        if not self._is_optimal(working, state.bound.value):
            return None
        last = working.u if state.inner is None else state.inner
        return self.relaxation.projection(working, last)

    def _is_ready(self, state: State, seen: Inspection, inside: bool) -> bool:
        """Tell whether more rows would not improve feasibility. The checker may still say no."""
        if state.working.boxed:  # so far out, nothing is within the checker's ceiling
            stalling = state.progress.idle >= _PATIENCE
            if not stalling and self._falls_by_violation(state.working, seen):
                return False
            exact = seen.survey.affine
            return all(_allows_widening(p, i in exact, stalling) for i, p in enumerate(seen.probes))
        if state.progress.idle >= _PATIENCE:
            return seen.kept
        aims = [self._aim(f, inside and i not in state.pinned) for i, f in enumerate(seen.probes)]
        return seen.kept and all(f.worst <= aim for f, aim in zip(seen.probes, aims, strict=True))

    def _falls_to_the_box(self, state: State) -> bool:
        """Tell whether more rows have stopped lifting a solution off the box."""
        return state.progress.level or self._is_ready(state, state.last, False)

    def _falls_by_violation(self, working: WorkingSet, seen: Inspection) -> bool:
        """Tell whether the violations are worth more than the box, as on a level ray of optima."""
        if seen.survey.program.affine:
            return False
        worth = [
            working.z[working.rows.family == i].sum() * p.worst for i, p in enumerate(seen.probes)
        ]
        return bool(max(worth) > self._box_gain(working) / 2)

    def _box_gain(self, working: WorkingSet) -> float:
        """Return by how much the cost would fall, to first order, in a box twice as large."""
        if not working.boxed:
            return 0.0
        gradient = self.relaxation.coordinates.gradient(working.u)
        return abs(float((gradient + working.z @ working.rows.G) @ working.u))

    def _progress(self, state: State, error: float) -> Progress:
        relaxation, before, tol = self.relaxation, state.progress, self.relaxation.settings.tol
        theta, cost = (
            relaxation.coordinates.theta(state.working.u),
            relaxation.coordinates.value(state.working.u),
        )
        rose = cost - before.cost > tol * relaxation.survey.gap_scale(theta, tol)
        level = self._box_gain(state.working) > _LEVEL * abs(cost - before.cost)
        level = level and self._box_gain(state.working) > _NEARLY**0.5 * abs(cost)
        cost = cost if not relaxation.survey.program.affine else max(cost, before.cost)
        if error < before.least_error / 2:
            return Progress(cost, rose, error, 0, level)
        idle = 0 if rose and error > FEASIBILITY else before.idle + 1
        return Progress(cost, rose, before.least_error, idle, level)

    def _widened(self, state: State) -> State | None:
        working, far_points = state.working, (*state.far_points, state.last.theta)
        if working.reach >= _FARTHEST_REACH:
            return None
        working = replace(working, reach=_WIDENING * working.reach)
        progress = state.progress._replace(cost=-np.inf, least_error=np.inf, idle=0)
        return replace(
            state, working=working, far_points=far_points, progress=progress, sought_ray=False
        )

    # What the same method on a uniform grid does differently.

    def _with_pins(self, working: WorkingSet) -> tuple[WorkingSet, frozenset[int]]:
        return with_pins(self.relaxation, working)

    def _inner_point(self, working: WorkingSet, deadline: float) -> Array | None:
        relaxation = self.relaxation
        theta = relaxation.coordinates.theta(working.u)
        for chart in relaxation.survey.affine.values():
            values, size = chart.values(theta)
            if max(map(np.max, values)) > max(_NEARLY, 100 * relaxation.settings.tol) * size:
                return None  # no margin that tol can buy would cover that
        return relaxation.inner_point(working, deadline)

    def _aim(self, probe: Probe, has_room: bool) -> float:
        return 0.0 if has_room else probe.noise

    def _search(self, theta: Array, state: State) -> Inspection:
        return inspect(self.relaxation.survey, theta, state.latest)

    def _examine(self, seen: Inspection, deadline: float, boxed: bool) -> Inspection:
        return seen.examined(deadline, "optional" if boxed else "required")

    def _next_points(self, working: WorkingSet, index: int, probe: Probe) -> Array:
        return next_points(working, index, probe)

    def _admissible(self, atoms: Atoms) -> Array:
        """The points of the best bound, whose rows keep the relaxation from falling below it."""
        return atoms.t

    def active_points(self, working: WorkingSet, seen: Inspection) -> list[ActivePoint]:
        return active_points(working, seen, merged=True)


class AuxiliaryExchange(Exchange):
    """The method for phase I and for rays, whose iterates the checker need not judge."""

    def _examine(self, seen: Inspection, deadline: float, boxed: bool) -> Inspection:
        return seen
