"""The state-space spline as a method of the refinement loop.

On each mesh, restricted rows propose a curve and relaxed rows a measure, and the checker says what
they are worth. Cells are split where the two differ, so the problem gains unknowns as well as rows.
"""

import time
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sip import Assessment, ConvergenceError, InfeasibleError, SIPError, refine_to_tolerance

from .._base.arrays import Floats, Ints
from .._base.tolerances import FEASIBILITY, ROUNDING, TINY
from .._base.words import words
from .._certify.conflict import clash_at_an_instant
from .._certify.duality import DualBound
from .._certify.proof import Proof, prove
from .._certify.verdict import Verdict, judged, scaled_cost, verdict
from .._curve.trajectory import Trajectory
from .._stage.backends import RICCATI, StageSolution
from .._stage.balls import Lead
from .._stage.stage_qp import RowBlock
from . import mesh as meshes
from .blame import disagreement, violations
from .conflict import find_conflict
from .discretization import MOST_INPUT_DEGREE, Discretization, Tables
from .finite import FiniteProblem
from .multipliers import best_bound
from .newton import Estimate, settle
from .problem import Problem
from .settings import Settings

_MOST_ROUNDS, _FEW_ROUNDS = 40, 6
_FEW_CELLS = 5000  # a round on so many is quick; a mere try goes no farther
_NEWTON = 0.05  # of the gap, for the last quadratic model of a loss
_MOST_REPAIRS = 4
_MOST_SETBACKS = 4  # rounds without progress
_CHEAP_TO_DIAGNOSE = 500  # cells
_MOST_CELLS_IN_CONFLICT = 1000  # to split at once; more make the linear program too slow
_KNOT_PER_DATUM = 300  # up to this many data
_KNOT_PER_FREE_DATUM = 200_000
_PLAINLY = 3  # times the wanted gap: a first mesh that is off by this is not the last
_WORTH_SPLITTING = 1e-3  # of the worst cell's violation or residue
_NO_PROOF = (
    "floats cannot hold a curve to these limits. Loosen any that leave almost no room, smooth "
    "more, or shorten a domain over which the system grows by many decades"
)


def solve(problem: Problem, lam: Floats, settings: Settings) -> Verdict:
    """Refine until the relative gap is at most ``tol``. An error's ``best`` is a `Verdict`."""
    if (stated := problem.as_stated) is problem:
        return _calmest(problem, lam, settings)
    try:
        if error := clash_at_an_instant(problem):
            raise error
        return _calmest(problem, lam, settings)
    except InfeasibleError as error:
        implied = error
    # As stated, a conflict is named in the user's words, or turns out to be one of rounding.
    with suppress(ConvergenceError):
        return _calmest(stated, lam, settings)
    raise implied


def _calmest(problem: Problem, lam: Floats, settings: Settings) -> Verdict:
    if not problem.unseen.watched_fading.size:
        return _refined(problem, lam, settings)
    # A limit sees a mode that costs nothing. Only the problem with that mode free gives a true
    # bound, but its size is then arbitrary, so a curve without it is preferred if it is as good.
    free = _refined(problem, lam, replace(settings, tol=settings.tol / 2))
    with suppress(SIPError):
        calm = _refined(replace(problem, calm=True), lam, replace(settings, tol=settings.tol / 4))
        if (calm := judged(problem, calm.curve.trajectory, lam, free.lower_bound)).meets(
            settings.tol
        ):
            return calm
    return free


def _refined(problem: Problem, lam: Floats, settings: Settings) -> Verdict:
    times = problem.data_times
    # One linear solve is then the whole fit, and gives the classical spline to rounding.
    linear = problem.is_quadratic and not (problem.requirements or problem.statement.turning)
    few = len(times) <= (_KNOT_PER_FREE_DATUM if linear else _KNOT_PER_DATUM)
    knots = meshes.first_knots(problem, len(times) if few else 128, 16)
    if settings.start is not None:
        knots = meshes.with_hints(knots, problem.frame.scaled_time(settings.start))
    method = _Sandwich(Tables(problem, knots), lam * problem.penalty_per_lam, settings, times)
    outcome = refine_to_tolerance(
        method,
        _State(knots),
        tol=settings.tol,
        max_rounds=_MOST_ROUNDS if settings.patient else _FEW_ROUNDS,
        time_limit=settings.time_limit,
        began=settings.began,
    )
    answer = method.answer(outcome.state)
    if outcome.cause is not None or answer is None:
        hopeless = outcome.stalled and outcome.history[-1].gap == np.inf
        raise outcome.error(settings.tol, answer, _NO_PROOF if hopeless else None)
    return answer


class _Candidate(NamedTuple):
    """A restricted solution. The checker's proof and cost wait until the gap calls for them."""

    mesh: Discretization
    z: Floats
    cost: float
    proof: Proof | None = None

    @staticmethod
    def of(finite: FiniteProblem, z: Floats) -> "_Candidate":
        rough = _Candidate(finite.mesh, z, finite.qp.cost(z))
        has_digits = rough.cost * finite.aim.tol > ROUNDING * finite.qp.constant
        has_digits &= finite.mesh.problem.is_quadratic
        return rough if has_digits else rough._replace(cost=rough._exact(finite.penalty)[0])

    def _exact(self, penalty: Floats) -> tuple[float, Trajectory]:
        trajectory = self.mesh.trajectory(self.z)
        return scaled_cost(self.mesh.cells, trajectory, penalty), trajectory

    def checked(self, penalty: Floats) -> tuple["_Candidate", Proof]:
        if self.proof is not None:
            return self, self.proof
        cost, trajectory = self._exact(penalty)
        proof = prove(self.mesh.problem, trajectory)
        return self._replace(cost=cost, proof=proof), proof


class _Progress(NamedTuple):
    """Whether rounds still help. It steers the search, and has no say in what is accepted."""

    setbacks: int = 0
    gap: float = np.inf
    violation: float = np.inf
    shortfalls: tuple[float, ...] = ()
    repeated: bool = False  # whether a mesh has been solved a second time


class _Relaxed(NamedTuple):
    """A solution, and the mass of its norms' multipliers up to each knot."""

    mesh: Discretization
    z: Floats
    totals: list[Floats]

    @staticmethod
    def of(mesh: Discretization, rows: list[RowBlock], found: StageSolution) -> "_Relaxed | None":
        if not (mesh.problem.norms and found.solved):
            return None
        totals = np.zeros((len(rows), len(mesh.knots) + 1))
        for total, block, weights in zip(totals, rows, found.multipliers, strict=True):
            total[1:][block.stages] = block.masses(weights).sum(axis=1)
        return _Relaxed(mesh, found.z, list(totals[len(mesh.problem.limits) :].cumsum(axis=1)))

    def lead(self, mesh: Discretization, rows: list[RowBlock]) -> Lead:
        """The same on a mesh with the same knots or more."""
        old, new = np.append(self.mesh.knots, 2.0), np.append(mesh.knots, 2.0)
        balls = zip(self.totals, rows[len(mesh.problem.limits) :], strict=True)
        masses = [np.diff(np.interp(new, old, total))[ball.stages] for total, ball in balls]
        return Lead(mesh.unknowns(self.mesh.trajectory(self.z)), masses)


@dataclass(frozen=True, eq=False)
class _State:
    knots: Floats
    pieces: Ints | None = None  # into which to cut each cell next
    best: _Candidate | None = None
    bound: float = 0.0
    progress: _Progress = _Progress()  # noqa: RUF009
    estimate: Estimate | None = None  # where Newton's method for the loss has come to
    relaxed: _Relaxed | None = None  # the last solution, if there are norms


@dataclass(frozen=True, eq=False)
class _Sandwich:
    tables: Tables
    penalty: Floats
    settings: Settings
    times: Floats

    def solve(self, state: _State, deadline: float) -> tuple[_State, Assessment]:
        mesh, tol = Discretization(self.tables, state.knots), self.settings.tol
        (restricted, relaxed), finite_of = mesh.rows(), partial(self._finite, state=state)
        lead = state.relaxed and state.relaxed.lead(mesh, relaxed)
        finite, below, estimate = settle(
            mesh, relaxed, state.estimate, finite_of, _NEWTON * tol, lead
        )
        state = replace(state, estimate=estimate, relaxed=_Relaxed.of(mesh, relaxed, below))
        if (in_conflict := self._conflict(state, finite, relaxed, below)) is not None:
            return self._assessed(in_conflict, restricted, np.inf)
        above = finite.solve(
            restricted, lead=state.relaxed and state.relaxed.lead(mesh, restricted)
        )
        best = _Candidate.of(finite, above.z) if above.solved else state.best
        scale = max(best.cost if best else finite.aim.cost, mesh.problem.cost_floor)
        apart = max(finite.qp.rise(below.z, above.z), 0.0)
        if state.pieces is None and mesh.holds_the_optimum and apart > _PLAINLY * tol * scale:
            bound = DualBound(-np.inf, 0.0, np.zeros(len(mesh.knots) - 1))  # not worth its time yet
        else:
            bound = best_bound(finite, relaxed, below, tol * scale)
        state = replace(state, best=best, bound=max(state.bound, bound.value))
        if best is None or not above.solved:
            return self._assessed(_aimed(state, restricted, below.z), restricted, np.inf)
        if _gap(best, state.bound) <= tol:
            state = replace(state, best=(best := self._provable(finite, restricted, best)))
            if not best.checked(self.penalty)[1].curve.proved:
                return self._assessed(_aimed(state, restricted, best.z), restricted, np.inf)
        if (gap := _gap(best, state.bound)) > tol:
            sides = (relaxed, below, above.z, 0.5), (restricted, above, below.z, -0.5)
            state = self._planned(state, bound, apart * disagreement(mesh, sides))
        return self._assessed(state, restricted, gap)

    def _planned(self, state: _State, bound: DualBound, apart: Floats) -> _State:
        """Mark the cells to split, given each one's share of what parts the two QPs' costs."""
        assert state.best is not None
        cost, before, gaps = state.best.cost, state.progress, bound.unresolved + apart
        floor = self.tables.problem.cost_floor
        # What neither that nor finer inputs explain is the backend's error.
        inexact = bound.hidden > 0 and gaps.sum() < (cost - bound.value) / 4
        gap = _gap(state.best, state.bound)
        setbacks = before.setbacks + (inexact or 0.9 * before.gap < gap < 0.5)
        setbacks *= inexact or gap > before.gap / 2
        budget = max(min(0.2 * self.settings.tol * max(cost, floor), gaps.sum() / 4), TINY)
        pieces = meshes.pieces_for(gaps, budget, 3 if setbacks else 8)
        return replace(state, pieces=pieces, progress=before._replace(setbacks=setbacks, gap=gap))

    def refine(self, state: _State) -> _State | None:
        assert state.pieces is not None
        knots, progress = meshes.split(state.knots, state.pieces, self.times), state.progress
        if len(knots) > _FEW_CELLS and state.best is not None and not self.settings.patient:
            return None
        grows = len(state.knots) < len(knots) <= self.tables.most_cells
        if not (grows or progress.repeated):
            # The first solve had only a guess at the cost, which sets the accuracy of its QPs.
            return replace(state, progress=progress._replace(repeated=True))
        if len(knots) > self.tables.most_cells:
            message = words(
                "Closing the gap needs more than the {:,} cells that fit in memory; raise <<tol>> "
                "or <<lam>>. The best iterate is in this error's `best`.",
                self.tables.most_cells,
            )
            raise ConvergenceError(message, self.answer(state))
        # Where a limit is followed through the zeros, the gap may stand still and then drop.
        patience = _MOST_SETBACKS * (3 if len(knots) < _FEW_CELLS and self.settings.patient else 1)
        return replace(state, knots=knots) if grows and progress.setbacks < patience else None

    def answer(self, state: _State) -> Verdict | None:
        if state.best is None:
            return None
        best, proof = state.best.checked(self.penalty)
        return verdict(self.tables.problem, proof, best.cost, state.bound)

    def _finite(self, mesh: Discretization, state: _State) -> FiniteProblem:
        settings, cost = self.settings, state.best and state.best.cost
        return FiniteProblem.of(
            mesh,
            self.penalty,
            settings.backend,
            tol=settings.tol / 1000,
            cost=cost,
            deadline=settings.deadline,
        )

    def _assessed(
        self, state: _State, rows: list[RowBlock], gap: float
    ) -> tuple[_State, Assessment]:
        cost, count = state.best.cost if state.best else np.inf, sum(b.limit.size for b in rows)
        return state, Assessment(cost, state.bound, gap, 0.0 if gap < np.inf else np.inf, count)

    def _provable(
        self, finite: FiniteProblem, restricted: list[RowBlock], best: _Candidate
    ) -> _Candidate:
        """Solve again from the answer, with a margin wherever rounding spoils the proof."""
        for attempt in range(_MOST_REPAIRS + 1):
            best, proof = best.checked(self.penalty)
            if proof.curve.proved or attempt == _MOST_REPAIRS:
                break
            blocks = []
            for block, excess, rounding in zip(
                restricted, proof.excess, proof.rounding, strict=True
            ):
                extra = np.where((excess > 0) & (rounding > FEASIBILITY / 2), 2 * rounding, 0.0)
                if attempt and excess.any():  # a second look did not help: the backend is inexact
                    extra += 2 * (excess.max() + FEASIBILITY)
                margin = np.append(extra, extra[-1])[: len(block.limit), None]
                blocks.append(replace(block, limit=block.limit - margin))
            restricted, again = blocks, finite.solve(blocks, near=best.z)
            if not again.solved:
                break
            best = _Candidate.of(finite, again.z)
        return best

    def _conflict(
        self, state: _State, finite: FiniteProblem, relaxed: list[RowBlock], below: StageSolution
    ) -> _State | None:
        """Raise if the checker confirms a conflict. If it may be the mesh's, say where to split."""
        progress, knots = state.progress, state.knots
        # A backend can seem to succeed on a problem that is infeasible by very little.
        suspect = progress.setbacks or progress.shortfalls or len(knots) < _CHEAP_TO_DIAGNOSE
        rows = relaxed[: len(self.tables.limits)]  # a norm is only met as closely as the gap needs
        if below.solved and not (suspect and violations(rows, below.z).max() > FEASIBILITY):
            return None
        feasible = state.best is not None or self.tables.problem.may_rest
        if (
            feasible
            or (found := find_conflict(finite.mesh, finite.aim.deadline, below.multipliers)) is None
        ):
            return None if below.solved else self._without_solution(state, finite)
        shortfalls = (*progress.shortfalls, found.shortfall)
        if (
            not found.evidence.error
            and len(shortfalls) > 1
            and found.shortfall > 0.9 * shortfalls[-2]
        ):
            if not self.settings.patient:
                raise ConvergenceError("The constraints seem to conflict.")
            # It lasts, so its measure may need densities that only a high degree can follow.
            rich = Tables(self.tables.problem, knots, MOST_INPUT_DEGREE)
            found = find_conflict(Discretization(rich, knots), finite.aim.deadline, []) or found
        if found.evidence.error:
            raise found.evidence.error
        scores = found.evidence.residue if found.evidence.residue.any() else found.involved
        pieces = np.where(scores > _WORTH_SPLITTING * scores.max(), 3, 1)
        if np.count_nonzero(pieces > 1) > _MOST_CELLS_IN_CONFLICT:
            raise ConvergenceError(
                f"The constraints conflict on a mesh of {len(knots) - 1:,} cells, yet no conflict "
                "could be shown for every input. Loosen the limits, or check the system's zeros.",
                self.answer(state),
            )
        return replace(state, pieces=pieces, progress=progress._replace(shortfalls=shortfalls))

    def _without_solution(self, state: _State, finite: FiniteProblem) -> _State:
        if time.perf_counter() > finite.aim.deadline:  # the loop then reports its time limit
            return replace(state, pieces=np.ones(len(state.knots) - 1, np.intp))
        message = words(
            "The QP on {} cells has a solution, or very nearly, but {} did not find it. Try "
            "another <<backend>> or a larger <<lam>>, or loosen limits that leave no room.",
            len(state.knots) - 1,
            finite.backend.name or RICCATI.name,
        )
        raise ConvergenceError(message, self.answer(state))


def _gap(candidate: _Candidate, bound: float) -> float:
    return (candidate.cost - bound) / max(candidate.cost, candidate.mesh.problem.cost_floor)


def _aimed(state: _State, restricted: list[RowBlock], z: Floats) -> _State:
    """Mark for splitting the cells whose restricted rows cannot be met."""
    excess, progress = violations(restricted, z), state.progress
    worst = float(excess.max())
    pieces = np.where(excess > max(_WORTH_SPLITTING * worst, FEASIBILITY / 10), 3, 1)
    setbacks = progress.setbacks + (worst > 0.9 * progress.violation)
    return replace(
        state, pieces=pieces, progress=progress._replace(setbacks=setbacks, violation=worst)
    )
