"""What counts as an arrival, and the argument that no earlier one was skipped.

A conflict at one time excludes all earlier ones if the system can rest at an end of its journey.
Otherwise it excludes the stretch before it that shortening.py finds. Stretches that join up from 0
give a lower bound on the time.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sip import InfeasibleError

from .._base.arrays import Floats
from .._base.tolerances import FEASIBILITY, NOISE
from .._model.journey import Journey
from .._model.levels import Level
from .._model.problem import Problem
from .._model.requirements import Cone, Limit, NormLimit, multiple_of
from .conflict import Refutation
from .shortening import spare_share
from .verdict import Verdict, with_cost

_MOST_MISSED = 1e-6  # of the journey


def arrives(journey: Journey, plan: Verdict) -> bool:
    """Over an astronomical time, the whole journey is lost in the rounding of the states."""
    curve, rows, n = plan.curve, journey.rows, len(journey.start)
    if not (curve.proved and curve.problem is journey.problem(curve.problem.domain[1])):
        return False
    reached = curve.trajectory.states[[0, -1]] * curve.frame.scale[:n] + curve.frame.offset[:n]
    ends = np.array([rows @ journey.start, journey.values])
    ways = np.abs(ends[1] - ends[0])
    most = ways.max(initial=0.0)
    allowed = _MOST_MISSED * most + FEASIBILITY * np.abs(ends)
    return bool((np.abs(reached @ rows.T - ends) <= allowed)[:, ways > most / 2].all())


def excess_at(problem: Problem, point: Floats) -> dict[Cone, float]:
    """By how much (x, u) breaks each limit, as a share of its terms."""
    excess: dict[Cone, float] = {}
    for x in problem.cones:
        level = float(x.level.coefficients[0, 0])
        if isinstance(x, NormLimit):
            excess[x] = float(np.linalg.norm(x.signals @ point - x.origin)) / level - 1
        else:
            terms = np.abs(x.signal) @ np.abs(point) + abs(level)
            excess[x] = float(x.sign * (x.signal @ point - level) / (terms or 1.0))
    return excess


def is_blind(rows: Floats, directions: Floats) -> bool:
    """Whether rows (k, n) on the state see none of these directions (n, f)."""
    return bool((np.abs(rows @ directions) <= NOISE * np.abs(rows) @ np.abs(directions)).all())


def can_rest(journey: Journey) -> bool:
    """Whether it can stay at its start, or at its goal whatever the free states are there.

    Limits on the state alone hold there already, since the journey passes through that state.
    """
    system, n = journey.limits.system, len(journey.start)
    for state, free in ((journey.start, journey.free[:, :0]), (journey.end, journey.free)):
        point = np.append(state, np.linalg.lstsq(system.B, -system.A @ state)[0])
        excess = {
            x: y for x, y in excess_at(journey.limits, point).items() if x.signals[:, n:].any()
        }
        rows = np.vstack([system.A, *(x.signals[:, :n] for x in excess)])
        is_still = is_blind(system.dynamics, point) and is_blind(rows, free)
        if is_still and max(excess.values(), default=0.0) <= NOISE:
            return True
    return False


def cannot_rise(problem: Problem, row: Floats) -> bool:
    """Whether a limit says that the rate of ``row @ x`` is at most zero."""
    rate = row @ problem.system.dynamics
    closed = (x for x in problem.limits if x.sign * x.level.coefficients[0, 0] <= 0)
    return bool(rate.any()) and any(multiple_of(rate, x.sign * x.signal) > 0 for x in closed)


@dataclass(frozen=True, eq=False)
class Endurance:
    """Keeping the limits for some time after the start, or else before the goal."""

    journey: Journey
    from_start: bool
    time: float

    @cached_property
    def problem(self) -> Problem:
        """It has a solution if any arrival takes that long or longer."""
        if self.from_start:
            own = self.journey.until(self.time)
            return own.requiring([*own.requirements, *self._short_of_the_goal()])
        whole, first = self.journey.problem(self.time), self.journey.limits.pins
        drift = first[self.journey.limits.system.own_states :]
        return whole.requiring(x for x in whole.requirements if x not in first or x in drift)

    def _short_of_the_goal(self) -> Iterator[Limit]:
        """A state that cannot turn back must never pass its goal."""
        for pin, row in zip(self.journey.goal, self.journey.rows, strict=True):
            for sign, side in (1.0, "<="), (-1.0, ">="):
                if cannot_rise(self.journey.limits, -sign * row):
                    name = f"{pin.name} {side} {pin.value[0]:.10g} (its goal)"
                    level, window = Level.constant(pin.value[0], 0.0), (0.0, self.time)
                    yield Limit(name, pin.signal, pin.nu, pin.outputs, level, window, sign)


class Excluded:
    """The times at which no input that keeps the limits arrives. Only evidence adds to them."""

    def __init__(self, journey: Journey) -> None:
        self._journey, self._stretches = journey, [(0.0, 0.0)]

    @property
    def time(self) -> float:
        """All times up to this one are excluded."""
        return self._stretches[0][1]

    @property
    def next_start(self) -> float:
        """Where the first later stretch starts, if there is one."""
        return self._stretches[1][0] if len(self._stretches) > 1 else np.inf

    def extended(self, journey: Journey, conflict: Refutation) -> "Excluded":
        """The same with what follows from a conflict at some end time, of the journey or a part."""
        measure, end = conflict.measure, conflict.problem.domain[1]
        _require(conflict.problem is journey.problem(end) and self._covers(journey))
        since, frame = end, measure.reading.frame
        if can_rest(journey):
            since = 0.0
        elif not measure.reading.implied.requirements and (frame.start, frame.length) == (0, end):
            since = end * (1 - spare_share(measure, journey.start, conflict.margin))
        joined: list[tuple[float, float]] = []
        for first, last in sorted([*self._stretches, (since, end)]):
            if joined and first <= joined[-1][1]:
                first, before = joined.pop()
                last = max(last, before)
            joined.append((first, last))
        more = Excluded(self._journey)
        more._stretches = joined
        return more

    def for_ever(
        self, endurance: Endurance, conflict: Refutation, why: InfeasibleError
    ) -> InfeasibleError:
        """The error, if the limits cannot be kept for as long as any arrival would take."""
        in_time = endurance.time <= self.time and self._covers(endurance.journey)
        _require(in_time and conflict.problem is endurance.problem)
        where = "after x0" if endurance.from_start else "before x_end"
        return InfeasibleError(
            f"No input reaches x_end at any time: none arrives by t = {self.time:.6g}, and none "
            f"keeps the limits for that long {where}. {why}",
            conflict=why.conflict,
            relaxation=why.relaxation,
        )

    def with_plan(self, plan: Verdict) -> Verdict:
        """A plan with its duration as its cost, and this time as its lower bound."""
        _require(arrives(self._journey, plan))
        return with_cost(plan, plan.curve.problem.domain[1], self.time)

    def _covers(self, journey: Journey) -> bool:
        """Whether each of our arrivals is one of that journey: ours, or a part that runs alone."""
        if journey is self._journey or journey.whole is None:
            return journey is self._journey
        whole, part = journey.whole
        return whole is self._journey and part.holds(whole.limits.system.dynamics[part.states])


def _require(premise: bool) -> None:
    if not premise:
        raise RuntimeError("A fault in the library: a time was excluded without evidence.")
