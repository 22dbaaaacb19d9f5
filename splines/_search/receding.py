"""A series of plans that differ in their first state and their time, each warm from the last.

Three things carry over: the tables, the mesh, and a working set of limits. The other limits are
left out of the solve, which only lowers its bound, and the checker then shows that the answer is
clear of them. A step that all this does not serve is solved from nothing, as a plan is.
"""

import time
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sip import ConvergenceError, SIPError

from .._base.arrays import Floats
from .._check.verdict import Verdict, extended
from .._engine import mesh as meshes
from .._engine.discretization import Tables
from .._engine.method import Lesson, MeshMethod
from .._engine.scaled import Scaled
from .._engine.settings import Settings
from .._engine.solver import refined_from
from .._model.horizon import Step
from .._model.requirements import Limit, SoftLimit
from .._spline.spline import Spline
from .full import solved_in_full

Limits = tuple[Limit | SoftLimit, ...]

_LINGERS = 5  # steps for which a limit stays in the working set after it last acted
_DRIFT = 30.0  # the factor by which a plan's size may change before other units are chosen
_LEAST_CELLS = 8
_SPARE_CELLS = 4  # so many more than the least are not worth a look at their gaps
_AMPLE = 0.5  # of tol: a gap below this calls for no finer cells


class _Prepared(NamedTuple):
    """The tables of a problem without some of its limits."""

    tables: Tables
    left_out: Limits
    cells: int  # the least that a mesh has
    size: float = 0.0  # in these units, of the first plan that was found with them

    @staticmethod
    def of(step: Step, left_out: Limits, like: "_Prepared | None") -> "_Prepared":
        """In the units of ``like``, if any."""
        own = step.problem.requiring(x for x in step.problem.requirements if x not in left_out)
        scaled = like.tables.scaled if like else Scaled.unchecked(step.problem)
        scaled = replace(scaled, problem=own, literal=True)
        knots = meshes.first_knots(scaled, 0, _LEAST_CELLS)
        return _Prepared(Tables(scaled, knots), left_out, len(knots) - 1, like.size if like else 0)


@dataclass(frozen=True, eq=False)
class Memory:
    """What a step leaves for the next."""

    step: Step
    knots: Floats
    gaps: Floats | None  # each cell's, over the wanted gap
    idle: dict[Limit | SoftLimit, int]  # for how many steps each limit has not acted
    prepared: _Prepared | None = None


def solve_step(step: Step, memory: Memory | None, settings: Settings) -> tuple[Verdict, Memory]:
    """The plan, and what to remember. No argument is changed, so a failure spoils nothing."""
    try:
        if found := _warm(step, memory, replace(settings, thorough=False)):
            return found
    except ConvergenceError:
        if time.perf_counter() > settings.deadline:
            raise
    verdict = solved_in_full(Scaled.of(step.problem), settings)
    idle = dict.fromkeys(step.optional_limits, 0)
    return verdict, Memory(step, verdict.curve.trajectory.knots, None, idle)


def _warm(step: Step, memory: Memory | None, settings: Settings) -> tuple[Verdict, Memory] | None:
    idle = memory.idle if memory else dict.fromkeys(step.optional_limits, _LINGERS)
    prepared = _prepared(step, memory, tuple(x for x, steps in idle.items() if steps >= _LINGERS))
    knots = _first_knots(step, memory, prepared.tables)
    while True:
        tables, left_out, cells, size = prepared
        try:
            own, state = refined_from(MeshMethod(tables, settings, keeps_lesson=True), knots)
        except SIPError as error:
            error.best = error.best and _judged_in_full(error.best, tables.scaled, left_out)
            raise
        assert state.best is not None
        verdict, near = extended(own, state.best.checked()[2], left_out)
        if not near:
            break
        idle = idle | dict.fromkeys(near, 0)
        prepared = _Prepared.of(step, tuple(x for x in left_out if x not in near), prepared)
        knots = meshes.narrowed(state.knots, prepared.tables.expansion.widest)
    # Units that were chosen for another state must not excuse a gap as rounding.
    wanted = settings.tol * max(verdict.cost, 0.0 if size else verdict.floor)
    if state.lesson is None or verdict.gap > wanted:
        return None
    now = _size(verdict)
    size = size or now
    kept = prepared._replace(size=size) if size / _DRIFT < now < size * _DRIFT else None
    suits = verdict.gap <= _AMPLE * wanted and len(state.knots) <= cells + _SPARE_CELLS
    gaps = None if suits else state.lesson.gaps()
    return verdict, Memory(step, state.knots, gaps, _aged(idle, tables.scaled, state.lesson), kept)


def _prepared(step: Step, memory: Memory | None, left_out: Limits) -> _Prepared:
    """As much of the last step's preparation as suits this one."""
    if memory is None or (last := memory.prepared) is None:
        return _Prepared.of(step, left_out, None)
    scaled, n = last.tables.scaled, len(step.state)
    far = np.abs(step.state - scaled.frame.offset[:n]) / scaled.frame.scale[:n]
    if far.max() > _DRIFT * max(last.size, 1.0):
        return _Prepared.of(step, left_out, None)
    if left_out != last.left_out or not step.is_like(memory.step):
        return _Prepared.of(step, left_out, last)
    scaled = scaled.restarted(step.state, step.terms, step.axis)
    return last._replace(tables=last.tables.restarted(scaled))


def _first_knots(step: Step, memory: Memory | None, tables: Tables) -> Floats:
    needed, widest = tables.scaled.needed_knots, tables.expansion.widest
    elapsed = (step.axis.shift - memory.step.axis.shift) / step.bare.domain[1] if memory else 1.0
    if memory is None or not 0 <= elapsed < 1:
        return meshes.narrowed(needed, widest)
    return meshes.carried_on(memory.knots, memory.gaps, elapsed, needed, widest)


def _judged_in_full(best: Verdict, scaled: Scaled, left_out: Limits) -> Spline:
    """An unfinished plan, held against the limits that were left out too."""
    whole = replace(scaled, problem=scaled.problem.requiring(scaled.problem.requirements + left_out))
    return Spline._of(whole.judged(best.curve.trajectory, best.bound))


def _size(plan: Verdict) -> float:
    """How much the plan moves, in the units in which it was found."""
    path = plan.curve.trajectory
    return float(max(np.abs(path.inputs[:, 0]).max(), np.abs(path.states - path.states[0]).max()))


def _aged(
    idle: dict[Limit | SoftLimit, int], scaled: Scaled, lesson: Lesson
) -> dict[Limit | SoftLimit, int]:
    """Count one more step for each limit, unless it acted."""
    pairs = zip(scaled.reading.envelopes, lesson.acting, strict=True)
    acted = {x for envelope, acts in pairs if acts for x in envelope.sources}
    return {x: 0 if x in acted else steps + 1 for x, steps in idle.items()}
