"""A series of plans that differ in their first state and their time, each warm from the last.

The tables, the mesh, the multipliers and a working set of limits carry over. The other limits are
left out of the solve, which only lowers its bound, and the checker then shows that the answer is
clear of them. A step that all this does not serve is solved from nothing, as a plan is.
"""

import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sip import ConvergenceError, SIPError

from .._base.arrays import Floats
from .._base.caches import altered
from .._check.bound import LowerBound
from .._check.verdict import Verdict, extended
from .._engine import mesh as meshes
from .._engine.discretization import Tables
from .._engine.method import Lesson, MeshMethod, State
from .._engine.scaled import Scaled
from .._engine.settings import Settings
from .._engine.solver import refined_from
from .._model.horizon import Step
from .._model.requirements import Limit, SoftLimit
from .._spline.spline import Spline
from .full import solved_in_full

Limits = tuple[Limit | SoftLimit, ...]

_LINGERS = 5  # steps for which a limit stays in the working set after it last acted
_MOST_RESIZE = 30.0  # the factor by which a plan's size may change before other units are chosen
_CELLS = 8, 24  # the fewest and the most of the even mesh
_FREE_WORK = 600  # cells times (states + inputs)^2: so much costs less than the rest of a step
_REVIEW = 4  # steps after which a mesh that serves well is still searched for idle knots
_AMPLE = 0.5  # of tol: with a smaller gap a mesh serves well


class _Prepared(NamedTuple):
    """The tables of a problem without some of its limits, and an even mesh.

    That mesh stays the same from step to step, and so keeps its rows and factors too.
    """

    tables: Tables
    left_out: Limits
    even: Floats
    size: float = 0.0  # in these units, of the first plan that was found with them

    @staticmethod
    def of(step: Step, left_out: Limits, like: "_Prepared | None") -> "_Prepared":
        """In the units of ``like``, if any."""
        own = step.problem.requiring(x for x in step.problem.requirements if x not in left_out)
        scaled = like.tables.scaled if like else Scaled.unchecked(step.problem)
        scaled = replace(scaled, problem=own, literal=True)
        tables = Tables(scaled, meshes.first_knots(scaled, 0, _CELLS[0]))
        even = _even(tables)
        return _Prepared(tables, left_out, even, like.size if like else 0.0)


def _even(tables: Tables) -> Floats:
    scaled, (fewest, most) = tables.scaled, _CELLS
    cells = min(max(_FREE_WORK // len(scaled.frame.scale) ** 2, fewest), most)
    return meshes.narrowed(scaled.needed_knots, min(tables.expansion.widest, 1 / cells))


class Memory(NamedTuple):
    """What a step leaves for the next."""

    step: Step
    idle: dict[Limit | SoftLimit, int]  # for how many steps each limit has not acted
    refined: tuple[Floats, Floats | None] | None  # knots and gaps, unless the even mesh will do
    age: int = _REVIEW  # of those gaps, in steps
    prepared: _Prepared | None = None
    state: State | None = None  # in which its solve ended


def solve_step(step: Step, memory: Memory | None, settings: Settings) -> tuple[Verdict, Memory]:
    """The plan, and what to remember. No argument is changed, so a failure spoils nothing."""
    try:
        if found := _warm(step, memory, altered(settings, "", thorough=False)):
            return found
    except ConvergenceError:
        if time.perf_counter() > settings.deadline:
            raise
    verdict = solved_in_full(Scaled.of(step.problem), settings)
    idle = dict.fromkeys(step.optional_limits, 0)
    return verdict, Memory(step, idle, (verdict.curve.trajectory.knots, None))


def _warm(step: Step, memory: Memory | None, settings: Settings) -> tuple[Verdict, Memory] | None:
    idle = memory.idle if memory else dict.fromkeys(step.optional_limits, _LINGERS)
    prepared = _prepared(step, memory, tuple(x for x, steps in idle.items() if steps >= _LINGERS))
    first = _start(step, memory, prepared)
    while True:
        tables, left_out, _, size = prepared
        try:
            own, state = refined_from(MeshMethod(tables, settings, in_a_loop=True), first)
        except SIPError as error:
            error.best = error.best and _judged_in_full(error.best, tables.scaled, left_out)
            raise
        assert state.best is not None
        verdict, near = extended(own, state.best.checked()[2], left_out, step.places)
        if not near:
            break
        idle = idle | dict.fromkeys(near, 0)
        prepared = _Prepared.of(step, tuple(x for x in left_out if x not in near), prepared)
        knots = meshes.narrowed(state.knots, prepared.tables.expansion.widest)
        first = _after(state, prepared.tables.scaled, knots, 0.0)._replace(guess=None)
    # Units that were chosen for another state must not excuse a gap as rounding.
    wanted = settings.tol * max(verdict.cost, 0.0 if size else verdict.floor)
    if state.lesson is None or verdict.gap > wanted:
        return None
    now = _size(verdict)
    size = size or now
    kept = prepared._replace(size=size) if size / _MOST_RESIZE < now < size * _MOST_RESIZE else None
    age = memory.age + 1 if memory and state.knots is first.knots else _REVIEW
    refined: tuple[Floats, Floats | None] | None = None
    if state.knots is not prepared.even:
        refined = state.knots, None
    if refined and (age >= _REVIEW or verdict.gap > _AMPLE * wanted):
        gaps, age = state.lesson.gaps(), 0
        is_needed = meshes.gap_if_even(state.knots, gaps, float(np.diff(prepared.even).max())) > 1
        refined = (state.knots, gaps) if is_needed else None
    idle = _aged(idle, state.lesson)
    return verdict, Memory(step, idle, refined, age, kept, state)


def _prepared(step: Step, memory: Memory | None, left_out: Limits) -> _Prepared:
    """As much of the last step's preparation as suits this one."""
    if memory is None or (last := memory.prepared) is None or memory.state is None:
        return _Prepared.of(step, left_out, None)
    scaled, n = last.tables.scaled, len(step.state)
    far = np.abs(step.state - scaled.frame.offset[:n]) / scaled.frame.scale[:n]
    if far.max() > _MOST_RESIZE * max(last.size, 1.0):
        return _Prepared.of(step, left_out, None)
    if left_out != last.left_out or not step.is_like(memory.step):
        return _Prepared.of(step, left_out, last)
    scaled = scaled.restarted(step.state, step.terms, step.axis)
    assert memory.state.lesson is not None
    tables = last.tables.restarted(scaled, memory.state.lesson.pair.finite.mesh)
    if step.terms is memory.step.terms:
        return last._replace(tables=tables)
    return last._replace(tables=tables, even=_even(tables))


def _start(step: Step, memory: Memory | None, prepared: _Prepared) -> State:
    """The first mesh, with guesses at the cost and the multipliers."""
    scaled, knots = prepared.tables.scaled, prepared.even
    elapsed = (step.axis.shift - memory.step.axis.shift) / scaled.frame.length if memory else 1.0
    if memory and 0 <= elapsed < 1:
        if memory.refined:
            widest = prepared.tables.expansion.widest
            knots = meshes.carried_on(*memory.refined, elapsed, scaled.needed_knots, widest)
        if memory.state and memory.prepared and memory.prepared.tables.scaled.frame is scaled.frame:
            return _after(memory.state, scaled, knots, elapsed)
    return State(knots, LowerBound(scaled.problem))


def _after(last: State, scaled: Scaled, knots: Floats, elapsed: float) -> State:
    """A first state on these knots, for a problem in the same units that starts so much later."""
    earlier = last.relaxed and last.relaxed.later(elapsed, scaled.reading.envelopes)
    guess = last.best and last.best.cost
    return State(knots, LowerBound(scaled.problem), relaxed=earlier, guess=guess or None)


def _judged_in_full(best: Verdict, scaled: Scaled, left_out: Limits) -> Spline:
    """An unfinished plan, held against the limits that were left out too."""
    whole = replace(
        scaled, problem=scaled.problem.requiring(scaled.problem.requirements + left_out)
    )
    return Spline._of(whole.judged(best.curve.trajectory, best.bound))


def _size(plan: Verdict) -> float:
    """How much the plan moves, in the units in which it was found."""
    path = plan.curve.trajectory
    return float(max(np.abs(path.inputs[:, 0]).max(), np.abs(path.states - path.states[0]).max()))


def _aged(idle: dict[Limit | SoftLimit, int], lesson: Lesson) -> dict[Limit | SoftLimit, int]:
    """Count one more step for each limit, unless it acted."""
    acted = {x for envelope in lesson.acting() for x in envelope.sources}
    return {x: 0 if x in acted else steps + 1 for x, steps in idle.items()}
