"""Solve so that the gap holds for every output, however small beside the others.

Uncoupled parts of the system are solved apart, and joined only where a constraint that links them
turns out to bind. A part that is then too small for the joint gap to say anything about is solved
once more, with the larger ones fixed.
"""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sip import ConvergenceError, InfeasibleError, SIPError

from .._base.arrays import Floats
from .._base.tolerances import BACKEND_ROUNDING, FEASIBILITY
from .._certify.proof import prove
from .._certify.scaled import Scaled
from .._certify.verdict import Verdict, joint_bound, judged, with_others_fixed
from .._curve.curve import Curve
from .._curve.parts import Part, curve_of, joined, statement_of, uncoupled
from .._engine.problem import Problem
from .._engine.settings import Settings
from .._model.statement import Limit, Pin
from .past_the_data import solve_and_continue

_HEADROOM = 10  # on the joint gap, so that parts of like size need no second solve


class Solved(NamedTuple):
    """The whole, and for each output a bound on what its part could gain with the others fixed."""

    whole: Verdict
    gaps: Floats


def solve(problem: Problem, lam: Floats, settings: Settings) -> Solved:
    """Solve any problem. An error's ``best`` is a `Verdict` on the whole, or None."""
    atoms = uncoupled(problem.statement.system)
    if len(atoms) == 1 or problem.statement.norms or problem.statement.costs:
        return _coupled(problem, lam, settings)
    statement, solved = problem.statement, {}
    clusters: list[tuple[int, ...]] = [(index,) for index in range(len(atoms))]
    while len(clusters) > 1:
        parts = {key: Part.union([atoms[index] for index in key]) for key in clusters}
        for key in [key for key in clusters if key not in solved]:
            solved[key] = _attempt(problem, parts[key], lam, settings)
        links = [
            x
            for x in statement.limits + statement.pins
            if not any(p.holds(x) for p in parts.values())
        ]
        failed = [parts[key] for key in clusters if solved[key] is None]
        if failed:
            binding = [link for link in links if any(part.feels(link) for part in failed)]
        else:
            pieces = [(parts[key], one) for key in clusters if (one := solved[key])]
            curve = joined(statement, [(part, one.whole.curve) for part, one in pieces])
            proof = prove(_reading(problem, curve), curve.trajectory)
            binding = [x for x in links if x in proof.broken] or _touching(problem, curve, links)
            if proof.curve.proved and not binding:
                return _assembled(problem, curve, lam, pieces)
        for link in binding:
            tied = [key for key in clusters if any(atoms[index].feels(link) for index in key)]
            clusters = [key for key in clusters if key not in tied] + [tuple(sorted(sum(tied, ())))]
        if not binding:
            break
    return _linked(problem, lam, settings)


def _reading(problem: Scaled, curve: Curve) -> Scaled:
    return Scaled(problem.statement, curve.frame, problem.unit, problem.spreads)


def _touching(problem: Scaled, curve: Curve, links: list[Limit | Pin]) -> list[Limit | Pin]:
    """The strict links that the curve keeps only to rounding."""
    tighter = {
        replace(
            x, level=x.level.rescaled(0, 1, x.sign * 2 * FEASIBILITY * problem.natural_scale(x), 1)
        ): x
        for x in links
        if isinstance(x, Limit) and x.strict
    }
    if not tighter:
        return []
    alone = replace(problem, statement=replace(problem.statement, limits=(*tighter,), pins=()))
    broken = prove(_reading(alone, curve), curve.trajectory).broken
    return [link for x, link in tighter.items() if x in broken]


def _attempt(problem: Problem, part: Part, lam: Floats, settings: Settings) -> Solved | None:
    """Solve a part without its links; None if it cannot do without them."""
    try:
        return _linked(
            Problem.of(statement_of(part, problem.statement)), lam[part.inputs], settings
        )
    except InfeasibleError as error:
        error.best = None
        raise
    except (ValueError, ConvergenceError):
        return None


def _assembled(
    problem: Problem, curve: Curve, lam: Floats, pieces: Sequence[tuple[Part, Solved]]
) -> Solved:
    gaps = np.zeros(problem.system.outputs)
    for part, one in pieces:
        gaps[part.outputs] = one.gaps
    bound = joint_bound(one.whole for _, one in pieces)
    return Solved(judged(_reading(problem, curve), curve.trajectory, lam, bound), gaps)


def _linked(problem: Problem, lam: Floats, settings: Settings) -> Solved:
    """Solve parts together, and then those too small for the joint gap with the rest fixed."""
    statement, atoms = problem.statement, uncoupled(problem.statement.system)
    if len(atoms) == 1:
        return _coupled(problem, lam, settings)
    whole = _as_close_as(problem, lam, settings, settings.tol / _HEADROOM / len(atoms))
    gaps = np.full(problem.system.outputs, whole.gap)
    large: list[Part] = []
    small: list[Part] = []
    for atom in atoms:
        tol = settings.tol * _least_share(Scaled.of(statement_of(atom, statement)))
        own = share_of(atom, whole, lam, whole.gap)
        (large if own.gap <= tol * max(own.cost, own.floor) else small).append(atom)
    if not (small and statement.data.count):  # a plan has one cost, in one unit
        return Solved(whole, gaps)
    if large:
        rest, fixed = Part.union(small), Part.union(large)
        try:
            inner = solve(
                Problem.of(statement_of(rest, statement, whole.curve)), lam[rest.inputs], settings
            )
        except (ValueError, SIPError):  # the others may leave it no room, to their own tolerance
            return _warned(Solved(whole, gaps))
        kept = curve_of(fixed, whole.curve, statement_of(fixed, statement))
        curve = joined(statement, [(fixed, kept), (rest, inner.whole.curve)])
        better = judged(_reading(problem, curve), curve.trajectory, lam, whole.lower_bound)
        if better.meets(settings.tol):
            gaps = np.full(len(gaps), better.gap)
            gaps[rest.outputs] = inner.gaps
            return Solved(better, gaps)
    return _warned(Solved(whole, gaps))


def share_of(
    part: Part, whole: Verdict, lam: Floats, gap: float, own: Scaled | None = None
) -> Verdict:
    """The verdict on a part of a curve, as an answer to its ``own`` statement."""
    own = own or Scaled.of(statement_of(part, whole.curve.statement))
    curve = curve_of(part, whole.curve, own.statement)
    return with_others_fixed(
        judged(_reading(own, curve), curve.trajectory, lam[part.inputs], 0.0), gap
    )


def _least_share(problem: Scaled) -> float:
    """The size of the smallest output that has data, over that of the largest."""
    sizes = problem.output_sizes[problem.output_sizes > 0]
    return float(sizes.min() / sizes.max()) if sizes.size else 1.0


def _coupled(problem: Problem, lam: Floats, settings: Settings) -> Solved:
    """Outputs that share their dynamics share one gap, so it must suit the smallest."""
    wanted = settings.tol * _least_share(problem)
    whole = _as_close_as(problem, lam, settings, wanted)
    solved = Solved(whole, np.full(problem.system.outputs, whole.gap))
    return solved if whole.meets(wanted) else _warned(solved)


def _as_close_as(problem: Problem, lam: Floats, settings: Settings, wanted: float) -> Verdict:
    """Aim at a gap below the user's, and settle for the user's if floats allow no more."""
    tol = min(max(wanted, BACKEND_ROUNDING), settings.tol)
    try:
        return solve_and_continue(problem, lam, replace(settings, tol=tol))
    except ConvergenceError as error:
        if tol == settings.tol:
            raise
        if error.best is not None and error.best.meets(settings.tol):
            return error.best
    return solve_and_continue(problem, lam, settings)


def _warned(solved: Solved) -> Solved:
    warnings.warn(
        "The gap holds for the total cost, but floats cannot resolve it for the smallest of the "
        "outputs that are tied together. Give them weights that make their sizes alike.",
        stacklevel=2,
    )
    return solved
