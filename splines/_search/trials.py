"""Trials of an end time: whether any plan keeps the limits, for a problem or one of its parts."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from sip import ConvergenceError, InfeasibleError

from .._base.arrays import Floats
from .._check.reading import Reading
from .._check.verdict import Verdict, examined
from .._curve.curve import Curve
from .._curve.parts import joined, uncoupled
from .._engine.feasible import any_trajectory
from .._engine.scaled import Scaled
from .._engine.settings import Settings
from .._engine.solver import solve
from .._model.problem import Problem
from .._model.system import Part

_ANY_GAP = 0.5  # of the energy, which is not the cost here
_NEAR = 0.01  # the ratio of two end times, less 1, at which one's mesh suits the other
_FEW_ROUNDS, _FEW_CELLS = 3, 200

Trial = Verdict | InfeasibleError | None  # a proved plan, a proved conflict, or neither


@dataclass(eq=False)
class Trials:
    """Of problems that differ in their end time. Each starts from the last one's mesh if near."""

    settings: Settings
    last: tuple[float, Floats] | None = None  # an end time, and the knots as shares of it
    shortfall: float = 0.0  # by about how much the limits had to give in the last trial

    def __call__(self, problem: Problem, hasty: bool = False, firmly: bool = False) -> Trial:
        """A ``hasty`` trial gives up after a few rounds, as it must very near the least time."""
        end, start, self.shortfall = problem.domain[1], None, 0.0
        if self.last is not None and abs(end / self.last[0] - 1) < _NEAR:
            start = self.last[1]
        try:
            # What the limits imply holds for one end time only, so a conflict must do without it.
            rounds = any_trajectory(Scaled.of(problem, literal=True), self.settings, start, firmly)
            for number, (knots, self.shortfall, plan) in enumerate(rounds):
                self.last = (end, knots) if len(knots) <= _FEW_CELLS else self.last
                if plan or (hasty and number == _FEW_ROUNDS):
                    return plan
            return _gentlest(problem, self.settings)
        except InfeasibleError as error:
            return error


def smoothed(found: Verdict, settings: Settings) -> Verdict:
    """The optimum of the linear program is not unique. A small energy picks a smooth one."""
    problem = found.curve.problem
    if len(problem.cones) > len(problem.limits):  # with norms it was no LP
        return found
    with suppress(InfeasibleError):
        return _gentlest(problem, replace(settings, start=found.curve.knots)) or found
    return found


def independent(problem: Problem) -> list[Part]:
    """The uncoupled parts, or their union if some requirement links them."""
    parts = uncoupled(problem)
    apart = all(any(part.holds(x.signal) for part in parts) for x in problem.requirements)
    return parts if apart else [Part.union(parts)]


def as_one_plan(problem: Problem, plans: Sequence[tuple[Part, Curve]]) -> Verdict | None:
    """The plans of all the parts together, if the checker proves that."""
    curve = joined(problem, plans)
    claim, _ = examined(Reading(curve.problem, curve.frame, literal=True), curve.trajectory, 0.0)
    return claim if claim.curve.proved else None


def _gentlest(problem: Problem, settings: Settings) -> Verdict | None:
    try:
        return solve(Scaled.of(problem), replace(settings, tol=_ANY_GAP, thorough=False))
    except ConvergenceError as error:
        return error.best if error.best is not None and error.best.curve.proved else None
