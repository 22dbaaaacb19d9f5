"""From a constraint to pieces that the core takes: affine rows, norms and smooth functions.

A maximum that is bounded from above is replaced by each of its pieces in turn. One without an index
may instead become a new unknown that is at least every piece, as in an epigraph.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._core.linalg import Array
from .._formula.convexity import Analysis
from .._formula.elementary import ABS
from .._formula.graph import (
    Add,
    Apply,
    Constant,
    Maximum,
    Multiply,
    Node,
    Supremum,
    Unknown,
    greatest,
    in_order,
    joined,
    ordered,
    stretched,
    substituted,
)
from .._formula.intervals import Interval
from .._formula.powers import SQRT
from .._formula.structure import entry, is_linear_step, nonlinear_terms, squared, without_suprema
from .._problem.domain import MAX_DIMENSION
from .infinity import regions
from .landmarks import landmarks
from .region import Region
from .signs import domain_limits, is_defined, is_provable, positive

_MOST_KINKS = 5  # in one sum: each doubles the number of families
_MOST_NORMS = 64  # that each get an unknown and a family of their own
MOST_FAMILIES = 2000


@dataclass(frozen=True, eq=False)
class Requirement:
    """No entry of g is positive where no entry of ``conditions`` is. An ``equal`` one is zero.

    ``source`` is the position of the user's constraint, or None for the objective. ``entries``
    are those of that constraint which g has, unless it only serves it.
    """

    g: Node
    label: str
    source: int | None
    entries: Array | None = None
    shape: tuple[int, ...] = ()
    conditions: Node | None = None
    equal: bool = False
    lower: bool = False  # whether the user sees it as a lower limit
    imaginary: bool = False  # whether it is that part of a complex equality
    is_domain: bool = False  # whether it keeps an argument inside a function's domain
    region: Region | None = None
    is_defined: bool = True
    opposite: Node | None = None  # a second side, with the same rows negated
    cone: tuple[Node, Node] | None = None  # g is the norm of the first plus the second

    def entry(self, i: int) -> "Requirement":
        if self.entries is None:
            return replace(self, g=entry(self.g, i))
        place = ", ".join(map(str, np.unravel_index(self.entries[i], self.shape)))
        label = f"entry {place} of {self.label}" if self.shape else self.label
        return replace(
            self, g=entry(self.g, i), label=label, entries=self.entries[i : i + 1], shape=()
        )

    def part(self, g: Node) -> "Requirement":
        """Return a vector whose every entry has a share in this requirement of one entry."""
        entries = None if self.entries is None else self.entries.repeat(g.size)
        return replace(self, g=g, entries=entries, region=None)

    def serving(self, g: Node, label: str = "") -> "Requirement":
        return Requirement(g, label or self.label, self.source)


@dataclass(eq=False)
class Lowering:
    """Collects the pieces. ``bounds`` are the ranges of the unknowns, ``sizes`` typical values."""

    bounds: Mapping[Any, Interval]
    sizes: Mapping[Any, Array]
    rows: list[Requirement] = field(default_factory=list)  # affine, without an index
    families: list[Requirement] = field(default_factory=list)  # one number each, with a region
    auxiliary: dict[Unknown, Node] = field(default_factory=dict)  # and what each stands for
    doubts: list[str] = field(default_factory=list)  # why no proof can be complete

    def analysis(self, g: Node, region: Region | None) -> Analysis:
        def is_nonnegative(factor: Node) -> bool:
            return region is not None and positive(factor, region, or_zero=True).holds

        return Analysis(g, self.bounds, is_nonnegative)

    def add(self, *requirements: Requirement) -> None:
        waiting = list(requirements)[::-1]
        while waiting:
            waiting += list(self._step(waiting.pop()))[::-1]
            if len(self.families) + len(waiting) > MOST_FAMILIES + len(requirements):
                raise ValueError(
                    f"The model needs more than {MOST_FAMILIES:,} families: one for each entry of "
                    "a constraint that has an index or is not affine. Use an index for a grid."
                )

    def _step(self, need: Requirement) -> Iterator[Requirement]:
        """Keep a requirement that is ready, or yield simpler ones that say the same."""
        g, axes = need.g, need.region.axes if need.region else ()
        has_index = bool(g.indices or need.conditions or axes)
        if need.equal and g.degree > 1:
            yield from (replace(need, g=g * sign, equal=False, lower=sign < 0) for sign in (1, -1))
        elif not has_index and g.degree <= 1:
            self.rows.append(need)
        elif has_index and g.size > 1:
            yield from map(need.entry, range(g.size))
        elif has_index and need.region is None:
            yield from self._on_regions(need)
        elif g.degree > 1 and (simpler := self._without_kinks(need)) is not None:
            yield from simpler
        elif g.size > 1:
            yield from map(need.entry, range(g.size))
        else:
            self.families.append(replace(need, region=need.region or Region(())))
            yield from self.domain_of(need)

    def _on_regions(self, need: Requirement) -> Iterator[Requirement]:
        indices = ordered(need.g.indices | (need.conditions or need.g).indices)
        if len(indices) > MAX_DIMENSION:
            raise ValueError(
                f"{need.label} has {len(indices)} indices; the limit is {MAX_DIMENSION}."
            )
        parts = list(regions(need.g, need.conditions, indices, self.sizes))
        if need.conditions is not None:
            parts = [
                (g, own) for g, region in parts if (own := self._inhabited(region, need.label))
            ]
            if not parts:
                raise ValueError(f"No point was found that keeps the conditions of {need.label}.")
        for g, region in parts:
            defined = is_defined([g], region, need.label)
            yield replace(
                need, g=g, region=region.with_landmarks(landmarks(g, region)), is_defined=defined
            )

    def _inhabited(self, region: Region, label: str) -> Region | None:
        """Return a region with some point known, or None if none is found."""
        assert region.conditions is not None
        box, excess = replace(region, conditions=None), greatest(region.conditions)
        is_defined([excess], box, label)
        if len(region.anchors):
            return region
        is_empty, where = positive(excess, box, or_zero=False)
        if where is not None and len((region := region.with_landmarks(where[None])).anchors):
            return region
        if not (is_empty and is_provable([excess])):
            self.doubts.append(f"a part of the range of {label} seems empty, and was left out")
        return None

    def domain_of(
        self, need: Requirement, around: set[Node] | None = None
    ) -> Iterator[Requirement]:
        """Yield what keeps its functions defined, or only those that are around some nodes."""
        analysis = self.analysis(need.g, need.region)
        for node in in_order([need.g]):
            if not (isinstance(node, Apply) and node.degree):
                continue
            for limit in domain_limits(node.function, node.args[0]):
                # A pole keeps a solver inside by itself, where no point goes untested.
                is_barrier = node.function.pole and limit.degree > 1 and not limit.indices
                is_wanted = not (around.isdisjoint(in_order([limit])) if around else is_barrier)
                if is_wanted and analysis.signs(limit).negative.any():
                    own = need.serving(
                        -limit, f"the domain of {node.function.name} in {need.label}"
                    )
                    region = need.region if limit.indices else None
                    yield replace(own, is_domain=True, region=region, is_defined=need.is_defined)

    def _without_kinks(self, need: Requirement) -> list[Requirement] | None:
        """Return requirements with fewer kinks, or a cone; None if it has to stay as it is."""
        g, analysis = need.g, self.analysis(need.g, need.region)
        kinks = _outermost(g, _is_kink)
        if not kinks:
            return None
        directions = analysis.directions(set(kinks))
        rising = [kink for kink in kinks if directions[kink] == 1]
        summands, entrywise = _reached(g, is_linear_step), _reached(g, _is_entrywise_linear)
        if len(kinks) == 1 and rising and (kink := kinks[0]) in summands:
            if _is_norm(kink):
                if g.size > 1 and kink in entrywise:
                    return None
                if g.size == 1 and (cone := _cone(g, analysis)) is not None:
                    self.families.append(replace(need, cone=cone, region=need.region or Region(())))
                    return []
            elif isinstance(kink, Supremum):
                if g.size == 1 and kink in entrywise and not (need.region and need.region.axes):
                    return [need.part(substituted(g, {kink: part})) for part in kink.parts]
            elif kink.size == 1 or kink in entrywise:
                return _branches(need, kink)
        if lifted := [kink for kink in rising if _may_lift(kink)]:
            g, definitions = self._lifted(need, lifted, kinks)
            return [replace(need, g=g), *definitions]
        sums = [kink for kink in rising if kink in summands and kink.indices and not _is_norm(kink)]
        if sums and sum(kink.size for kink in sums) <= _MOST_KINKS:
            if (kink := sums[0]).size == 1:
                return _branches(need, kink)
            entries = joined([entry(kink, i) for i in range(kink.size)])
            return [replace(need, g=substituted(g, {kink: entries}))]
        # A supremum may be inside a kink that has to stay.
        inner = _outermost(g, lambda node: isinstance(node, Supremum))
        directions = analysis.directions(set(inner)) if inner else {}
        if lifted := [a for a in inner if directions[a] == 1]:
            g, definitions = self._lifted(need, lifted, inner)
            return [replace(need, g=g), *definitions]
        plain = _without_suprema(need)
        return None if plain is g else [replace(need, g=plain)]

    def objective(self, need: Requirement) -> Node:
        """Return the objective with new unknowns for the kinks that it rises with."""
        while kinks := _outermost(need.g, _is_kink):
            directions = self.analysis(need.g, None).directions(set(kinks))
            if not (
                lifted := [kink for kink in kinks if directions[kink] == 1 and _may_lift(kink)]
            ):
                break
            g, definitions = self._lifted(need, lifted, kinks)
            self.add(*definitions)
            need = replace(need, g=g)
        return _without_suprema(need)

    def new_unknown(self, node: Node) -> Unknown:
        """Return an unknown that will be at least this formula, and so within its range."""
        unknown = Unknown(node.size)
        least = self.analysis(node, None).range(node).low
        self.auxiliary[unknown] = node
        self.bounds = {**self.bounds, unknown: Interval(least, np.full(node.size, np.inf))}
        return unknown

    def _lifted(
        self, need: Requirement, kinks: Sequence[Node], ends: Sequence[Node]
    ) -> tuple[Node, list[Requirement]]:
        """Give unknowns to some ``kinks``, of the ``ends`` whose direction was found."""
        unknowns, definitions = {kink: self.new_unknown(kink) for kink in kinks}, []
        for kink, unknown in unknowns.items():
            if isinstance(kink, Supremum):
                for part, words in zip(kink.parts, kink.labels, strict=True):
                    own = words and need.source is None
                    definitions.append(need.serving(part - unknown, f"sup({words})" if own else ""))
            else:
                pieces = [kink] if _is_norm(kink) else _pieces(kink)
                definitions += [need.serving(piece - unknown) for piece in pieces]
        # Only the kinks themselves are known to be where a function around them is defined.
        definitions += self.domain_of(need, around=set(kinks))
        others = {kink: kink for kink in ends}  # whose insides stay as they are
        return substituted(need.g, others | unknowns), definitions


def _without_suprema(need: Requirement) -> Node:
    """Return g without the suprema that could not be given an unknown."""
    return without_suprema(
        need.g,
        f"In {need.label}, a larger sup could be better. A sup can only be minimised or bounded "
        "from above; for the least value of e, use -sup(-e).",
    )


def _is_norm(node: Node) -> bool:
    """Tell whether a node is the root of a quadratic."""
    return isinstance(node, Apply) and node.function.undoes == 2 and node.args[0].degree == 2


def _pieces(node: Node) -> list[Node]:
    """Return the formulas of which a node is the greatest."""
    if isinstance(node, Apply):
        return [node.args[0] * factor for factor in node.function.pieces]
    return [stretched(a, node.size) for a in node.args] if isinstance(node, Maximum) else []


def _is_kink(node: Node) -> bool:
    has_pieces = isinstance(node, Apply) and bool(node.function.pieces)
    return isinstance(node, Supremum | Maximum) or _is_norm(node) or has_pieces


def _outermost(g: Node, is_wanted: Callable[[Node], bool]) -> list[Node]:
    """Return the wanted nodes with unknowns that g reaches without passing another."""
    wanted = {node for node in in_order([g]) if node.degree and is_wanted(node)}
    return [node for node in in_order([g], wanted) if node in wanted]


def _may_lift(kink: Node) -> bool:
    if not _is_norm(kink):
        return not kink.indices
    if kink.indices or kink.size > _MOST_NORMS:
        return False
    entries = (entry(kink, i) for i in range(kink.size))
    return all(_cone(one, Analysis(one, {}, lambda _: False)) is not None for one in entries)


def _is_entrywise_linear(node: Node) -> bool:
    return isinstance(node, Add | Multiply) and is_linear_step(node)


def _reached(g: Node, passes: Any) -> set[Node]:
    """Return the nodes that every path from g reaches through steps of one kind."""
    blocked: set[Node] = set()
    every = in_order([g])
    for node in reversed(every):
        if node in blocked or not passes(node):
            blocked.update(node.args)
    return set(every) - blocked


def _branches(need: Requirement, kink: Node) -> list[Requirement]:
    """Put each piece in the place of a kink. The two sides of a modulus share one family."""
    sides = [substituted(need.g, {kink: piece}) for piece in _pieces(kink)]
    if not isinstance(kink, Apply):
        return [replace(need, g=side) for side in sides]
    rest = substituted(need.g, {kink: kink * 0.0})
    if need.region and need.region.axes and sides[0].degree == 1 and not rest.degree:
        return [replace(need, g=sides[0], opposite=sides[1], lower=False)]
    return [replace(need, g=side, lower=bool(i)) for i, side in enumerate(sides)]


def _cone(g: Node, analysis: Analysis) -> tuple[Node, Node] | None:
    """Write one number as the norm of an affine vector, plus an affine rest."""
    rest, terms = nonlinear_terms(g)
    if len(terms) != 1 or not _is_norm(norm := terms[0][1]) or norm.size > 1:
        return None
    constant, squares = nonlinear_terms(norm.args[0])
    weights = [constant, *(weight for weight, _ in squares)]
    bases = [Constant(1.0), *(squared(term) for _, term in squares)]
    if constant.degree or None in bases or any(analysis.signs(w).sign != 1 for w in weights):
        return None
    parts = [SQRT(ABS(w)) * base for w, base in zip(weights, bases, strict=True) if not w.is_zero]
    return (joined(parts) * terms[0][0], rest) if parts else None
