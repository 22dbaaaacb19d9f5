"""From an objective and requirements to a `Program`, and the values of formulas at a solution."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from .._core.arguments import NotFiniteError
from .._core.errors import ConvergenceError, InfeasibleError, SIPError
from .._core.linalg import Array, dense, reciprocal
from .._formula.graph import (
    Constant,
    Integral,
    Node,
    Supremum,
    Unknown,
    fold,
    rebuilt,
    totals,
)
from .._formula.intervals import Interval
from .._formula.powers import SQUARE
from .._formula.structure import Layout, unknowns_of, with_values
from .._methods.solve import solve_program
from .._problem.family import Family
from .._problem.objective import Objective
from .._problem.program import Program
from .bounded import Bounded
from .cost import Cost
from .families import AffineFormula, NormFormula, SmoothFormula
from .integrals import Integrals
from .lowering import Lowering, Requirement
from .rows import Rows
from .series import as_series

OBJECTIVE = "the objective"
_SUPREMUM_TOL = 1e-11
_LOOSE_GAP = 1e-2  # where any feasible point will do
_DEPTHS = 1.0, 1e-2, 1e-4, 1e-8  # inside the functions' domains, at which a start is sought


@dataclass(frozen=True, eq=False)
class Compiled:
    """A program, and what each of its parts stands for.

    The user's unknowns come first in theta, and then the ``auxiliary`` ones. ``level`` is the one
    that is at least the part of the objective which is not quadratic.
    """

    program: Program
    layout: Layout
    auxiliary: Mapping[Unknown, Node]
    families: Sequence[Requirement]
    rows: Rows
    level: Unknown | None
    integrals: Integrals

    def fresh_program(self) -> Program:
        """Return the program without anything that an earlier solve has measured."""
        return replace(self.program)

    def raise_if_rows_conflict(self) -> None:
        """Raise InfeasibleError if the affine constraints alone cannot hold."""
        program, n = self.program, self.program.size
        affine = [family for family in program.stated if family._affine]
        with suppress(ConvergenceError):
            solve_program(
                program.with_families(affine, objective=Objective(np.eye(n), np.zeros(n))),
                _LOOSE_GAP,
            )

    def completed(self, theta: Array) -> Array:
        """Return theta for values of the user's own unknowns."""
        theta = np.append(theta, np.zeros(self.program.auxiliary))
        for unknown, node in self.auxiliary.items():
            value = resolved(with_values(node, self.layout.split(theta)), Integrals()).value()
            theta[self.layout.places[unknown]] = np.nan_to_num(value, posinf=1e100, neginf=-1e100)
        return theta


@np.errstate(all="ignore")
def resolved(
    node: Node, integrals: Integrals, doubts: list[str] | None = None, is_cost: bool = False
) -> Node:
    """Return a formula with sums for its integrals, and numbers for suprema without unknowns.

    The reason for any of those that is not proved is added to ``doubts``.
    """
    reasons = [] if doubts is None else doubts

    def rule(a: Node, *args: Node) -> Node:
        if not isinstance(a, Integral | Supremum):
            return rebuilt(a, *args)
        parts = [resolved(part, integrals, reasons, is_cost) for part in a.parts]
        if isinstance(a, Integral):
            found, doubt = integrals.summed(a, parts[0]), integrals.doubt(a, is_cost)
        elif any(part.degree for part in parts):
            found, doubt = a.on(*parts), None
        else:
            found, doubt = _greatest(parts, a.labels)
        reasons.extend(filter(None, [doubt]))
        return found

    return fold([node], rule)[node]


def _greatest(parts: Sequence[Node], labels: Sequence[str]) -> tuple[Node, str | None]:
    """Return the least number above formulas without unknowns, and why it is not proved."""
    numbers, level = [part.value().max() for part in parts if not part.indices], Unknown(1)
    pairs = zip(parts, labels, strict=True)
    needs = [Requirement(a - level, f"sup({words})", None) for a, words in pairs if a.indices]
    if not needs:
        return Constant(max(numbers)), None
    try:
        result = solve_program(compiled(level, needs, [level]).program, _SUPREMUM_TOL)
    except InfeasibleError:
        return Constant(np.inf), None
    return Constant(max([result.objective, *numbers])), result.reason


@np.errstate(all="ignore")  # formulas are probed where they may overflow
def compiled(
    objective: Node,
    needs: Sequence[Requirement],
    unknowns: Sequence[Unknown],
    integrals: Integrals | None = None,
) -> Compiled:
    """Translate an objective and requirements. ``integrals`` has any rules that are known."""
    integrals, doubts = integrals or Integrals(), list[str]()
    objective = resolved(objective, integrals, doubts, is_cost=True)
    needs = [
        replace(
            need,
            g=resolved(need.g, integrals, doubts),
            conditions=need.conditions and resolved(need.conditions, integrals, doubts),
        )
        for need in needs
    ]
    own = Layout(unknowns)
    first = Rows.of([need for need in needs if _is_plain(need)], own)
    bounds = {x: Interval(first.lb[place], first.ub[place]) for x, place in own.places.items()}
    lowering = Lowering(bounds, _typical_sizes(objective, own), doubts=doubts)
    lowering.add(*needs)
    for part in integrals.open_ended:  # which must be defined between the rule's points too
        whole = Requirement(part.integrand, part.label, None, region=part.region)
        lowering.add(*lowering.domain_of(whole))
    cost, level = Cost.of(lowering.objective(Requirement(objective, OBJECTIVE, None))), None
    if not cost.rest.is_zero:
        level = Unknown(1)
        lowering.auxiliary[level] = cost.rest
        lowering.add(Requirement(cost.rest - level, OBJECTIVE, None))
        cost = cost._replace(affine=cost.affine + level)

    layout = Layout([*unknowns, *lowering.auxiliary]) if lowering.auxiliary else own
    is_same = layout is own and len(lowering.rows) == len(first.needs)
    rows = first if is_same else Rows.of(lowering.rows, layout)
    lb = _with_floors(rows.lb, lowering, layout)
    lowering.bounds = {x: Interval(lb[place], rows.ub[place]) for x, place in layout.places.items()}
    program = Program(
        cost.objective(layout),
        tuple(_family(need, layout, lowering) for need in lowering.families),
        lb,
        rows.ub,
        **rows.blocks,
        auxiliary=layout.size - own.size,
        row_name=rows.name,
        doubt=next(iter(doubts), None),
    )
    if not program.affine:
        program = replace(program, first=_first_point(program, lowering, rows, layout))
    return Compiled(program, layout, lowering.auxiliary, lowering.families, rows, level, integrals)


def _with_floors(lb: Array, lowering: Lowering, layout: Layout) -> Array:
    """Return lower bounds with the least value of each new unknown that a smooth family has.

    It is above that value only where the constraints hold, and convexity must hold everywhere.
    """
    lb, smooth = (
        lb.copy(),
        [need.g for need in lowering.families if need.g.degree > 1 and not need.cone],
    )
    for unknown in lowering.auxiliary.keys() & unknowns_of(smooth) & lowering.bounds.keys():
        place = layout.places[unknown]
        lb[place] = np.maximum(lb[place], lowering.bounds[unknown].low)
    return lb


def _is_plain(need: Requirement) -> bool:
    return need.g.degree <= 1 and not need.g.indices and need.conditions is None and not need.region


def _typical_sizes(objective: Node, layout: Layout) -> dict[Unknown, Array]:
    """Return values at which each unknown adds alike to a linear objective; 0 if it never does."""
    if objective.degree != 1:
        return {}
    slopes = np.abs(dense(layout.form(objective)[0])[0])
    return layout.split(reciprocal(slopes) * (slopes > 0))


def _family(need: Requirement, layout: Layout, lowering: Lowering) -> Family:
    assert need.region is not None
    sides = layout.on_theta([need.g, *filter(None, [need.opposite]), *(need.cone or ())])
    formula = Bounded(
        tuple(sides[: 1 + bool(need.opposite)]), layout.theta, need.region, need.is_defined
    )
    if need.g.degree <= 1:
        return as_series(formula, need.label) or AffineFormula(formula, need.label)
    if need.cone:
        return NormFormula(formula, need.label, *sides[1:])
    return SmoothFormula(formula, need.label, lowering.analysis(need.g, need.region).is_convex)


def _first_point(program: Program, lowering: Lowering, rows: Rows, layout: Layout) -> Array:
    """Return a start at which every function is defined, as near to zero as is easily found."""

    def is_finite(theta: Array) -> bool:
        try:
            for family in (family for family in program.families if not family._affine):
                family._terms(theta, family._reference_points)
        except NotFiniteError:
            return False
        return True

    start = program.start()
    limits = [
        need
        for need in [*lowering.rows, *lowering.families]
        if need.is_domain and need.g.degree == 1
    ]
    in_rows = rows.origins["G"].need.tolist() if "G" in rows.origins else []
    simple = all(need.region is None for need in limits)  # bounds alone, which a start is inside
    simple &= not any(rows.needs[number].is_domain for number in set(in_rows))
    if simple and is_finite(start):
        return start
    nearness = totals(SQUARE(layout.theta - Constant(start)))
    for depth in () if simple else _DEPTHS:
        inside = [
            replace(need, g=side + depth, opposite=None)
            for need in limits
            for side in layout.on_theta([need.g, *filter(None, [need.opposite])])
        ]
        own = compiled(nearness, inside, [layout.theta]).program
        try:
            bounded = replace(
                own, lb=np.maximum(own.lb, program.lb), ub=np.minimum(own.ub, program.ub)
            )
            return solve_program(bounded, _LOOSE_GAP).theta
        except SIPError:
            continue
    ones = program.start(np.ones(start.size))
    return ones if is_finite(ones) and not is_finite(start) else start
