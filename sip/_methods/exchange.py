"""The exchange method, as a subproblem of the refinement loop."""

import time
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._base.linalg import Array, largest, row_norms
from .._certify.verify import Finding, Inspector
from .._model.problem import SemiInfiniteQP
from .._model.result import ActivePoint, Result
from .._relax.coordinates import Coordinates, WhitenedCoordinates
from .._relax.finite import DenseRelaxation, SparseRelaxation
from .._relax.relaxation import Relaxation, Settings
from .._relax.sqp import NonlinearRelaxation
from .._relax.working_set import active_points, add_pins, around, first_points, next_points
from .refinement import Assessment, Iteration

_ROUNDS_KEPT = 2  # how long a slack row stays
_GIVE_UP = 20  # rounds without progress
_FARTHEST_REACH = 1e9


class KeepsFalling(Exception):
    """The objective falls with every widening of the artificial box."""


class Iterate(NamedTuple):
    theta: Array
    objective: float
    findings: list[Finding]
    examined: bool


def _relax(problem: SemiInfiniteQP, settings: Settings, theta: Array) -> Relaxation:
    inspector, n = Inspector(problem, theta), theta.size
    if problem._nonlinear:
        coordinates = WhitenedCoordinates(problem, inspector)
        return NonlinearRelaxation(inspector, coordinates, settings, theta)
    sparse_rows = all(watch.sparse for watch in inspector.watches)
    if sp.issparse(problem.P) and n > (300 if sparse_rows else 1000):
        return SparseRelaxation(inspector, Coordinates(problem, inspector), settings)
    return DenseRelaxation(inspector, WhitenedCoordinates(problem, inspector), settings)


class Exchange:
    """Solve on a few points, search for violations, and exchange slack points for those."""

    # Set afresh in each round.
    findings: list[Finding]
    latest: Iterate
    acceptable: bool  # whether the latest theta is as feasible as promised
    doubt: float  # the effect of rounding on the objective
    _u: Array  # theta in the relaxation's coordinates
    _scales: Array  # of each family's terms in those coordinates
    _rose: bool  # whether the relaxation's optimum did

    def __init__(self, problem: SemiInfiniteQP, settings: Settings, theta: Array | None) -> None:
        start = problem._start(theta)
        self.problem, self.tol = problem, settings.tol
        self.relaxation = _relax(problem, settings, start)
        self.inspector = self.relaxation.inspector
        self.round, self.lower_bound, self.deadline = 0, -np.inf, np.inf
        self.theta = start
        self._inside = False  # whether theta keeps a margin from the rows
        self._pinned: list[bool] = []
        self._best: Iterate | None = None
        self._least_error, self._stalls = np.inf, 0
        self._values = [-np.inf, -np.inf]  # of the last two relaxations
        self._boxed_values: list[float] = []

    def seed(self, warm: bool, active: tuple[ActivePoint, ...]) -> None:
        """Choose the first points: a coarse grid, and what an earlier solution suggests."""
        for index, watch in enumerate(self.inspector.watches):
            self.relaxation.add(index, first_points(self.relaxation, index), np.inf)
            if warm:
                peaks = watch.search(self.theta, self.inspector.typical(self.theta)).peaks.t
                earlier = around([p.t for p in active if p.family == index], watch.family._domain)
                self.relaxation.add(index, np.vstack([peaks, earlier]), _ROUNDS_KEPT, self.theta)

    def solve(self, seconds_left: float) -> None:
        relaxation = self.relaxation
        self.round, self.deadline = self.round + 1, time.perf_counter() + seconds_left
        relaxation.minimise(self.deadline)
        if self.round == 1 and self._find_pins():
            relaxation.minimise(self.deadline)
        bound = relaxation.lower_bound()
        self.lower_bound = max(bound, self.lower_bound) if self.problem._convex else bound
        self._values = [self._values[1], relaxation.coordinates.value(relaxation.u)]
        inner = self._inner_point()
        self._inside, self._u = inner is not None, relaxation.u if inner is None else inner
        self.theta = relaxation.coordinates.theta(self._u)
        self._scales = relaxation.usual_lengths() * relaxation.radius
        blur = np.zeros(self.theta.size)
        if not self._inside or any(self._pinned):
            blur += 1e-13 * relaxation.radius * row_norms(relaxation.coordinates.basis)
            if (np.abs(self.theta) > blur).any():  # skewed units must not inflate it
                blur = blur.clip(0, 1e-13 * largest(self.theta))
        for watch, scale in zip(self.inspector.watches, self._scales, strict=True):
            watch.least_terms = 0.0 if self.problem._nonlinear else scale
            watch.blur = blur

    def _find_pins(self) -> bool:
        self._pinned = [add_pins(self.relaxation, i) for i in range(len(self.inspector.watches))]
        return any(self._pinned)

    def _inner_point(self) -> Array | None:
        return None if self.relaxation.boxed else self.relaxation.inner_point(self.deadline)

    def _search(self) -> list[Finding]:
        typical = self.inspector.typical(self.theta)
        return [watch.search(self.theta, typical) for watch in self.inspector.watches]

    def _examine(self) -> list[Finding]:
        self.inspector.use_constants(not self.relaxation.boxed)
        return self.inspector.examine(self.theta, self.deadline, self.findings)

    def assess(self) -> Assessment:
        objective = self.problem.objective(self.theta)
        # What rounding does to the objective, it may have done to the bound, in either direction.
        model = self.relaxation.coordinates.value(self._u)
        self.doubt = abs(objective - model) + max(model - objective, 0.0)
        if self.doubt > self.tol / 4 * self.relaxation.reference(objective):
            self.relaxation.counts_constant = False
        self.findings, examined = self._search(), False
        below = self.lower_bound - objective - self.doubt
        feasible = self._inside and all(finding.worst <= 0 for finding in self.findings)
        if (
            feasible
            and self.problem._convex
            and below > self.tol * self.relaxation.reference(model)
        ):
            self.lower_bound = -np.inf  # refuted: g is not convex after all, or jac is wrong
        gap = self._gap(objective)
        if self._acceptable() and (gap <= self.tol or self.relaxation.boxed):
            self.findings, examined = self._examine(), True
        self.acceptable = self._acceptable()
        self.latest = Iterate(self.theta, objective, self.findings, examined)
        lowest = self._best is None or objective < self._best.objective
        if self.acceptable and (gap <= self.tol or lowest):
            self._best = self.latest
        self._note_progress(gap)
        return Assessment(
            objective,
            self._reported_bound(objective),
            gap if self.acceptable else np.inf,
            max([0.0, *(finding.worst for finding in self.findings)]),
            len(self.relaxation.rows),
        )

    def _gap(self, objective: float) -> float:
        distance = objective - self.lower_bound + self.doubt
        return max(distance, 0) / self.relaxation.reference(objective)

    def _reported_bound(self, objective: float) -> float:
        return min(self.lower_bound - self.doubt, objective) if self.problem._convex else -np.inf

    def _acceptable(self) -> bool:
        """Ask for g <= 0, and settle for what the promise allows only once progress has stopped."""
        for index, finding in enumerate(self.findings):
            scale = max(finding.size, self._scales[index])
            if self.relaxation.boxed:
                limit = max(finding.allowance, 1e-11 * scale)
            elif self._stalls >= 6 and not (self._inside and self.problem._convex):
                limit = max(finding.allowance, self.tol * finding.size)
            elif self._stalls >= 2:
                limit = finding.allowance
            else:
                limit = self._strict_limit(index, finding)
            if finding.worst > (min(limit, max(self.tol, 1e-11) * scale) if scale else limit):
                return False
        return not any(self.inspector.broken_rows(self.theta))

    def _strict_limit(self, index: int, finding: Finding) -> float:
        return 0.0 if self._inside and not self._pinned[index] else finding.noise

    def _note_progress(self, gap: float) -> None:
        error = max([0.0, *(f.worst / (f.size or 1.0) for f in self.findings)])
        if self.acceptable:
            error = min(gap, 1.0)
        before, now = self._values
        self._rose = now - before > self.tol * self.relaxation.reference(now)
        improved = error < self._least_error / 2
        self._stalls = 0 if improved or (self._rose and error > 1e-9) else self._stalls + 1
        self._least_error = error if improved else self._least_error

    def refine(self) -> bool:
        relaxation = self.relaxation
        if relaxation.boxed and self.acceptable:
            self._widen_box()
            return relaxation.reach <= _FARTHEST_REACH**2
        binding = relaxation.binding()
        expiry = relaxation.rows.expiry
        expiry[binding] = np.maximum(expiry[binding], self.round + _ROUNDS_KEPT)
        points = [self._next_points(index, finding) for index, finding in enumerate(self.findings)]
        if self._rose:  # otherwise dropped rows could come back in a cycle
            relaxation.forget(self.round + 1)
        added = sum(
            relaxation.add(index, t, self.round + _ROUNDS_KEPT, self.theta)
            for index, t in enumerate(points)
        )
        if not added and (self._stalls or not self.problem._nonlinear):
            self._stalls += 3
        return not self.stalled

    @property
    def stalled(self) -> bool:
        return self._stalls >= _GIVE_UP

    def _next_points(self, index: int, finding: Finding) -> Array:
        return next_points(self.relaxation, index, finding)

    def _widen_box(self) -> None:
        values = self._boxed_values
        values.append(self._values[1])
        if (
            self.relaxation.reach >= _FARTHEST_REACH
            and values[-2] - values[-1] > 2 * (values[-3] - values[-2]) > 0
        ):
            raise KeepsFalling
        self.relaxation.reach *= 1e3
        self._least_error, self._stalls = np.inf, 0

    def answer(self, history: tuple[Iteration, ...]) -> Result:
        iterate = self._best or self.latest
        theta, objective, findings = iterate.theta, iterate.objective, self._final_findings(iterate)
        verdict = self.inspector.conclude(theta, findings)
        bound = self._reported_bound(objective)
        return Result(
            theta,
            objective,
            bound,
            (objective - bound) / self.relaxation.reference(objective),
            verdict.max_violation,
            verdict.violation_bound,
            verdict.guarantee,
            tuple(self._active_points(findings)),
            history,
            _backend_failures=self.relaxation.backend_failures,
        )

    def _final_findings(self, iterate: Iterate) -> list[Finding]:
        if iterate.examined:
            return iterate.findings
        self.inspector.use_constants(False)
        return self.inspector.examine(iterate.theta, self.deadline)

    def _active_points(self, findings: list[Finding]) -> list[ActivePoint]:
        return active_points(self.relaxation, findings)
