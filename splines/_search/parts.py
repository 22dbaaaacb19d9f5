"""Solve so that the gap holds for every output, however small beside the others.

Uncoupled parts of the system are solved apart, and joined only where a requirement that links them
turns out to bind. A part that is then too small for the joint gap to say anything about is solved
once more, with the larger ones fixed.
"""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from sip import ConvergenceError, InfeasibleError, SIPError

from .._base.tolerances import BACKEND_ROUNDING, FEASIBILITY
from .._check.bound import LowerBound, Subproblem, of_parts
from .._check.price import excess_area
from .._check.proof import prove
from .._check.reading import Reading
from .._check.verdict import Verdict, examined, with_others_fixed
from .._curve.curve import Curve
from .._curve.parts import beside_the_rest, curve_of, joined, uncoupled
from .._engine.scaled import Scaled
from .._engine.settings import Settings
from .._engine.solver import Solve
from .._model.envelope import envelopes
from .._model.requirements import Limit, Requirement, SoftLimit
from .._model.system import Part

_HEADROOM = 10  # on the joint gap, so that parts of like size need no second solve


class Solved(NamedTuple):
    """The whole, and for each output the smallest solve whose gap covers it."""

    whole: Verdict
    within: list[Verdict]


def by_parts(solve: Solve, scaled: Scaled, settings: Settings) -> Solved:
    """An error's ``best`` is a `Verdict` on the whole, or None."""
    problem, atoms = scaled.problem, uncoupled(scaled.problem)
    clusters: list[tuple[int, ...]] = [(index,) for index in range(len(atoms))]
    solved: dict[tuple[int, ...], tuple[Subproblem, Solved | None]] = {}
    while len(clusters) > 1:
        for key in [key for key in clusters if key not in solved]:
            own = Subproblem(problem, Part.union([atoms[index] for index in key]))
            solved[key] = own, _attempt(solve, own, settings)
        pieces = [(own, one) for own, one in map(solved.__getitem__, clusters) if one]
        failed = [own.part for own, one in map(solved.__getitem__, clusters) if not one]
        parts = [solved[key][0].part for key in clusters]
        links = [x for x in problem.requirements if not any(p.holds(x.signal) for p in parts)]
        if failed:
            binding = [x for x in links if any(part.feels(x.signal) for part in failed)]
        else:
            curve = joined(problem, [(own.part, one.whole.curve) for own, one in pieces])
            floor = scaled.cost_floor * scaled.cost_scale
            stated = Reading(curve.problem, curve.frame, literal=True)
            claim, proof = examined(stated, curve.trajectory, floor)
            binding = [x for x in links if x in proof.broken] or _touching(scaled, curve, links)
            binding = binding or _passed(claim.curve, links)
            if proof.curve.proved and not binding:
                return _assembled(scaled, claim, pieces)
        if not binding:
            break
        for link in binding:
            tied = [key for key in clusters if any(atoms[i].feels(link.signal) for i in key)]
            clusters = [key for key in clusters if key not in tied] + [tuple(sorted(sum(tied, ())))]
    return _together(solve, scaled, settings)


def _judged(scaled: Scaled, curve: Curve, bound: LowerBound | None = None) -> Verdict:
    return replace(scaled, problem=curve.problem, frame=curve.frame).judged(curve.trajectory, bound)


def _passed(curve: Curve, links: list[Requirement]) -> list[Requirement]:
    """The soft links that the curve pays for."""
    soft = [x for x in links if isinstance(x, SoftLimit)]
    return [x for x in soft if excess_area(envelopes([x])[0], curve) > 0]


def _touching(scaled: Scaled, curve: Curve, links: list[Requirement]) -> list[Requirement]:
    """The strict links that the curve keeps only to rounding."""
    tighter = {
        replace(
            x, level=x.level.rescaled(0, 1, x.sign * 2 * FEASIBILITY * scaled.natural_scale(x), 1)
        ): x
        for x in links
        if isinstance(x, Limit) and x.strict
    }
    if not tighter:
        return []
    broken = prove(Reading(scaled.problem.requiring(tighter), curve.frame), curve.trajectory).broken
    return [link for x, link in tighter.items() if x in broken]


def _attempt(solve: Solve, own: Subproblem, settings: Settings) -> Solved | None:
    """Solve a part without its links; None if it cannot do without them."""
    try:
        return _together(solve, Scaled.of(own.problem), settings)
    except InfeasibleError as error:
        error.best = None
        raise
    except (ValueError, ConvergenceError):
        return None


def _assembled(
    scaled: Scaled, claim: Verdict, pieces: Sequence[tuple[Subproblem, Solved]]
) -> Solved:
    bound = of_parts(scaled.problem, [(own, one.whole.bound) for own, one in pieces])
    within = {
        j: x for own, one in pieces for j, x in zip(own.part.outputs, one.within, strict=True)
    }
    whole = claim.bounded_by(bound)
    whole = replace(whole, floor=max(whole.floor, sum(one.whole.floor for _, one in pieces)))
    return Solved(whole, [within[j] for j in range(len(within))])


def _together(solve: Solve, scaled: Scaled, settings: Settings) -> Solved:
    """Solve parts together, and then those too small for the joint gap with the rest fixed."""
    problem = scaled.problem
    atoms = uncoupled(scaled.problem)
    outputs = scaled.problem.system.outputs
    if len(atoms) == 1:
        # Outputs that share their dynamics share one gap, which must suit the smallest.
        whole = _as_close_as(solve, scaled, settings, wanted := settings.tol * _least_share(scaled))
        solved = Solved(whole, [whole] * outputs)
        return solved if wanted == settings.tol or whole.meets(wanted) else _warned(solved)
    if not problem.data.count:  # a plan has one cost, in one unit
        return Solved(whole := solve(scaled, settings), [whole] * outputs)
    whole = _as_close_as(solve, scaled, settings, settings.tol / _HEADROOM / len(atoms))
    large: list[Part] = []
    small: list[Part] = []
    for atom in atoms:
        own = Scaled.unchecked(problem.of_part(atom))
        claim = share_of(atom, own, Solved(whole, [whole] * outputs))
        tol = settings.tol * _least_share(own)
        (large if claim.gap <= tol * max(claim.cost, claim.floor) else small).append(atom)
    solved = Solved(whole, [whole] * outputs)
    if not small:
        return solved
    better = large and _with_small_parts_again(
        solve, scaled, whole, Part.union(large), Part.union(small), settings
    )
    return better or _warned(solved)


def _with_small_parts_again(
    solve: Solve, scaled: Scaled, whole: Verdict, fixed: Part, rest: Part, settings: Settings
) -> Solved | None:
    problem = scaled.problem
    try:
        inner = by_parts(solve, Scaled.of(beside_the_rest(rest, problem, whole.curve)), settings)
    except (ValueError, SIPError):  # the others may leave it no room, to their own tolerance
        return None
    kept = curve_of(fixed, whole.curve, problem.of_part(fixed))
    better = _judged(
        scaled, joined(problem, [(fixed, kept), (rest, inner.whole.curve)]), whole.bound
    )
    within = dict(zip(rest.outputs.tolist(), inner.within, strict=True))
    if not better.meets(settings.tol):
        return None
    return Solved(better, [within.get(j, better) for j in range(problem.system.outputs)])


def share_of(part: Part, own: Scaled, solved: Solved) -> Verdict:
    """The verdict on a part of a curve, as an answer to its ``own`` problem."""
    claim = _judged(own, curve_of(part, solved.whole.curve, own.problem))
    around = {solved.within[j] for j in part.outputs}
    return with_others_fixed(claim, [solved.whole] if solved.whole in around else around)


def _least_share(scaled: Scaled) -> float:
    """The size of the smallest output that has data, over that of the largest."""
    sizes = scaled.output_sizes[scaled.output_sizes > 0]
    return float(sizes.min() / sizes.max()) if sizes.size else 1.0


def _as_close_as(solve: Solve, scaled: Scaled, settings: Settings, wanted: float) -> Verdict:
    """Aim at a gap below the user's, and settle for the user's if floats allow no more."""
    tol = min(max(wanted, BACKEND_ROUNDING), settings.tol)
    try:
        return solve(scaled, replace(settings, tol=tol))
    except ConvergenceError as error:
        if tol == settings.tol:
            raise
        if error.best is not None and error.best.meets(settings.tol):
            return error.best
    return solve(scaled, settings)


def _warned(solved: Solved) -> Solved:
    warnings.warn(
        "The gap holds for the total cost, but floats cannot resolve it for the smallest of the "
        "outputs that are tied together. Give them weights that make their sizes alike.",
        stacklevel=2,
    )
    return solved
