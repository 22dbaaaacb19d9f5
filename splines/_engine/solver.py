"""The state-space spline as a subproblem of the refinement loop.

On each mesh, restricted rows give a feasible curve and relaxed rows a lower bound. Cells are
split where the two differ, so the problem gains unknowns as well as rows.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from sip import ConvergenceError, SIPError
from sip._methods.refinement import Assessment, Iteration, refine_to_tolerance

from .._base.arrays import Floats
from .._certify.duality import dual_bound
from .._certify.proof import Proof, prove
from .._curve.trajectory import Trajectory
from .._stage.backends import COST_FLOOR, RICCATI, choose_backends, with_fallback
from .._stage.stage_qp import RowBlock
from . import mesh
from .conflict import find_conflict
from .discretization import Discretization, Tables
from .finite import FiniteProblem
from .problem import FEASIBILITY, Problem

_MOST_ROUNDS = 40
_MOST_REPAIRS = 4
_SETBACKS_BEFORE_SWITCH = 2  # rounds without progress
_MOST_SETBACKS = 4
_CHEAP_TO_DIAGNOSE = 500  # cells
_KNOT_PER_DATUM = 300  # up to this many data; without limits, up to the next
_KNOT_PER_FREE_DATUM = 200_000


@dataclass(frozen=True, eq=False)
class Solution:
    """A trajectory, with its cost and lower bound in the user's units."""

    trajectory: Trajectory
    cost: float
    lower_bound: float
    proved: bool


def solve(problem: Problem, lam: Floats, backend: str | None, tol: float) -> Solution:
    """Refine until the relative gap is at most ``tol``. An error's ``best`` is a `Solution`."""
    if not problem.may_release:
        return _refined(problem, lam, backend, tol)
    # A limit sees a mode that costs nothing. Only the problem with that mode free gives a true
    # bound, but its size is then arbitrary, so a curve without it is preferred if it is as good.
    released = _refined(Problem(problem.statement, release=True), lam, backend, tol / 2)
    with suppress(SIPError):
        calm = _refined(problem, lam, backend, tol / 4)
        if calm.cost - released.lower_bound <= tol * max(
            calm.cost, COST_FLOOR * problem.cost_scale
        ):
            return replace(calm, lower_bound=min(released.lower_bound, calm.cost))
    return released


def _refined(problem: Problem, lam: Floats, backend: str | None, tol: float) -> Solution:
    subproblem = _Sandwich(problem, lam * problem.penalty_per_lam, backend, tol)
    solution = refine_to_tolerance(subproblem, tol=tol, max_rounds=_MOST_ROUNDS)
    assert solution is not None
    return solution


@dataclass(eq=False)
class _Candidate:
    """A restricted solution. Its proof waits until the gap makes it worth having."""

    cells: Discretization
    z: Floats
    cost: float
    proof: Proof | None = None

    def checked(self) -> Proof:
        if self.proof is None:
            self.trajectory = self.cells.trajectory(self.z)
            self.proof = prove(self.cells.problem, self.trajectory)
        return self.proof


class _Sandwich:
    def __init__(self, problem: Problem, penalty: Floats, backend: str | None, tol: float) -> None:
        self.problem, self.penalty, self.tol = problem, penalty, tol
        self.backends = [backend] if backend else []
        self.times = mesh.data_times(problem)
        few = len(self.times) <= (_KNOT_PER_DATUM if problem.limits else _KNOT_PER_FREE_DATUM)
        self.knots = mesh.first_knots(problem, len(self.times) if few else 128, 16)
        self.tables = Tables(problem, self.knots)
        self.best: _Candidate | None = None
        self.lower_bound = 0.0
        self.shortfalls: list[float] = []
        self.setbacks, self.last_gap, self.last_violation = 0, np.inf, np.inf

    def solve(self, seconds_left: float) -> None:
        self.cells = Discretization(self.tables, self.knots)
        backends = self.backends or choose_backends(self.cells, len(self.times))
        self.finite = FiniteProblem(
            self.cells,
            self.penalty,
            # Until a curve is known, a failure more likely means infeasible than too hard.
            backends if self.best or self.backends else backends[:1],
            tol=self.tol / 1000,
            cost=None if self.best is None else self.best.cost,
        )
        self.restricted, self.relaxed = self.cells.rows()
        self.below = self.finite.solve(self.relaxed)
        # A backend can seem to succeed on a problem that is infeasible by very little.
        suspect = self.setbacks or self.shortfalls or len(self.knots) < _CHEAP_TO_DIAGNOSE
        doubtful = suspect and self._violations(self.relaxed, self.below.z).max() > FEASIBILITY
        self.conflict = None
        if doubtful or not self.below.solved:
            self.conflict = find_conflict(self.cells, self.finite.qp, self.relaxed)
            self.below = self.below._replace(solved=self.below.solved and not self.conflict)
        self.above = self.finite.solve(self.restricted) if self.below.solved else self.below

    def assess(self) -> Assessment:
        rows = sum(block.limit.size for block in self.restricted)
        if not self.below.solved:
            self.pieces = np.where(self._cells_in_conflict(), 3, 1)
            return Assessment(np.inf, self._user_cost(self.lower_bound), np.inf, np.inf, rows)
        bound = dual_bound(self.finite, self.relaxed, self.below)
        self.lower_bound = max(self.lower_bound, bound.value)
        if not self.above.solved:
            self._aim_at(self._violations(self.restricted, self.below.z))
            return Assessment(np.inf, self._user_cost(self.lower_bound), np.inf, np.inf, rows)
        self.best = self._candidate(self.above.z)
        if self._gap() <= self.tol:
            self._make_provable()
        if self._gap() < -1000 * self.tol and self.best.checked().holds:
            self.lower_bound = 0.0  # a feasible curve refutes it, so rounding has ruined it
        gap, proof = self._gap(), self.best.proof
        if proof is not None and not proof.holds:
            gap = np.inf
            self._aim_at(self._violations(self.restricted, self.best.z))
        elif gap > self.tol:
            self.setbacks += 0.9 * self.last_gap < gap < 0.5
            self.last_gap = gap
            rest = max(self.best.cost - bound.value - bound.unresolved.sum(), 0.0)
            gaps = bound.unresolved + rest * self._disagreement(bound.minimiser)
            budget = min(0.2 * self.tol * max(self.best.cost, COST_FLOOR), gaps.sum() / 4)
            self.pieces = mesh.pieces_for(gaps, max(budget, 1e-300), 3 if self.setbacks else 8)
        cost, lower_bound = self._user_cost(self.best.cost), self._user_cost(self.lower_bound)
        return Assessment(cost, lower_bound, gap, max(proof.worst, 0.0) if proof else 0.0, rows)

    def refine(self) -> bool:
        knots = mesh.split(self.knots, self.pieces, self.times)
        grows = len(self.knots) < len(knots) <= self.tables.most_cells
        if not self.backends and (self.setbacks >= _SETBACKS_BEFORE_SWITCH or not grows):
            self.backends = with_fallback(RICCATI, self.cells)  # ours keeps more digits
            return True
        if len(knots) > self.tables.most_cells:
            raise ConvergenceError(
                f"Closing the gap needs more than the {self.tables.most_cells:,} cells that fit "
                "in memory; raise tol or lam. The best iterate is in this error's `best`.",
                self.answer(),
            )
        self.knots = knots
        return grows and self.setbacks < _MOST_SETBACKS

    def answer(self, history: tuple[Iteration, ...] = ()) -> Solution | None:
        if self.best is None:
            return None
        proved = self.best.checked().holds
        # The room that limits are given can leave the cost a rounding error below the bound.
        lower_bound = self._user_cost(min(self.lower_bound, self.best.cost))
        return Solution(self.best.trajectory, self._user_cost(self.best.cost), lower_bound, proved)

    def _user_cost(self, cost: float) -> float:
        return self.problem.cost_scale * cost + self.problem.tie_cost

    def _gap(self) -> float:
        assert self.best is not None
        return (self.best.cost - self.lower_bound) / max(self.best.cost, COST_FLOOR)

    def _candidate(self, z: Floats) -> _Candidate:
        return _Candidate(self.cells, z, self.cells.cost(z, self.penalty)[0])

    def _make_provable(self) -> None:
        """Solve again from the answer, with a margin wherever rounding spoils the proof."""
        assert self.best is not None
        margins = [np.zeros((len(block.limit), 1)) for block in self.restricted]
        for attempt in range(_MOST_REPAIRS + 1):
            proof = self.best.checked()
            if proof.holds or attempt == _MOST_REPAIRS:
                return
            for margin, excess, rounding in zip(margins, proof.excess, proof.rounding, strict=True):
                extra = np.where((excess > 0) & (rounding > FEASIBILITY / 2), 2 * rounding, 0.0)
                if attempt and excess.any():  # a second look did not help: the backend is inexact
                    extra += 2 * (excess.max() + FEASIBILITY)
                margin[:, 0] += np.append(extra, extra[-1])[: len(margin)]
            blocks = [
                replace(block, limit=block.limit - margin)
                for block, margin in zip(self.restricted, margins, strict=True)
            ]
            again = self.finite.solve(blocks, near=self.best.z)
            if not again.solved:
                return
            self.best = self._candidate(again.z)

    def _disagreement(self, minimiser: Floats) -> Floats:
        """Each cell's share of the gap: one solution's multipliers on the other's slack."""
        shares = np.zeros(len(self.knots) + 1)
        for blocks, own, other, sign in (
            (self.relaxed, self.below, self.above.z, 0.5),
            (self.restricted, self.above, minimiser, -0.5),
        ):
            for limit, block, weights in zip(
                self.problem.limits, blocks, own.multipliers, strict=True
            ):
                work = sign * weights * block.slack(other)
                if not limit.may_jump:  # a knot belongs to the cells on both sides
                    work[:, 0] /= 2
                    shares[block.stages] += work[:, 0]
                shares[1:][block.stages] += work.sum(axis=1)
        shares = np.maximum(shares[1:-1], 0.0)
        return shares / max(shares.sum(), 1e-300)

    def _aim_at(self, violations: Floats) -> None:
        """Split the cells whose restricted rows cannot be met."""
        self.pieces = np.where(violations > max(1e-3 * violations.max(), FEASIBILITY / 10), 3, 1)
        self.setbacks += violations.max() > 0.9 * self.last_violation
        self.last_violation = violations.max()

    def _violations(self, blocks: list[RowBlock], z: Floats) -> Floats:
        """By how much z breaks these rows in each cell."""
        worst = np.zeros(len(self.knots))
        for block in blocks:
            worst[block.stages] += np.maximum(-block.slack(z).min(axis=1), 0.0)
        worst[-2] += worst[-1]
        return worst[:-1]

    def _cells_in_conflict(self) -> Floats:
        """A conflict may be the coarse mesh's alone; one that outlasts two refinements is real."""
        conflict = self.conflict
        if conflict is None and not self.backends:
            return np.zeros(len(self.knots) - 1)  # nothing to split, so the backend changes
        if conflict is None:
            raise ConvergenceError(
                f"The QP on {len(self.knots) - 1} cells has a solution, or very nearly, but "
                f"{' and '.join(self.finite.backends)} did not find it. Try another backend or a "
                "larger lam, or loosen limits that leave no room.",
                self.answer(),
            )
        self.shortfalls.append(conflict.shortfall)
        if len(self.shortfalls) >= 3 and conflict.shortfall > 0.9 * self.shortfalls[-3]:
            raise conflict.error()
        return conflict.weights
