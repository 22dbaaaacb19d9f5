"""Integrals as weighted sums, which have no index."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from math import prod
from typing import Any

import numpy as np

from .._core.linalg import Array
from .._core.linalg import product as grid
from .._formula.calculus import derivative
from .._formula.elementary import ABS
from .._formula.graph import (
    MOST_ENTRIES,
    Constant,
    Integral,
    Node,
    product,
    substituted,
)
from .._formula.sampling import at_points
from .._formula.structure import Layout, has_kinks, unknowns_of, without_suprema
from .infinity import half_lines
from .quadrature import Quadrature
from .region import Axis, Region
from .signs import is_defined, is_provable


@dataclass(frozen=True, eq=False)
class Integrals:
    """The rules for the integrals of a model, each chosen when it is first met."""

    known: dict[Integral, list[Quadrature]] = field(default_factory=dict)

    def summed(self, integral: Integral, integrand: Node) -> Node:
        """Return an integral as a sum. ``integrand`` is its own, with no integral left inside."""
        if integral not in self.known:
            self.known[integral] = [one.with_first_rules() for one in _parts(integral, integrand)]
        sums = [_weighted_sum(part) for part in self.known[integral]]
        return sum(sums[1:], sums[0])

    def doubt(self, integral: Integral, in_objective: bool) -> str | None:
        """Return why what uses an integral is only checked. A cost may be an estimate."""
        parts = self.known[integral]
        if not is_provable([part.integrand for part in parts]):
            return f"{integral.label} has a black box from map, which can only be sampled"
        is_estimate = not in_objective and any(part.is_estimate for part in parts)
        return f"the error of {integral.label} could only be estimated" if is_estimate else None

    @property
    def open_ended(self) -> list[Quadrature]:
        """The integrands that no one rule integrates exactly for all unknowns."""
        return [part for parts in self.known.values() for part in parts if part.is_open_ended]

    def refined_at(self, values: Mapping[Any, Array]) -> "Integrals | None":
        """Return rules that are exact at these values of the unknowns; None if these are."""
        finer = self._changed(
            lambda part: part.refined_at(np.concatenate([values[x] for x in part.layout.places]))
        )
        return None if finer.open_ended == self.open_ended else finer

    def halved(self) -> "Integrals":
        """Return rules with twice the cells, where they are not known to be exact."""
        return self._changed(
            lambda part: replace(part, rules=tuple(r.halved() for r in part.rules))
        )

    def _changed(self, change: Callable[[Quadrature], Quadrature]) -> "Integrals":
        return Integrals(
            {
                integral: [change(part) if part.is_open_ended else part for part in parts]
                for integral, parts in self.known.items()
            }
        )


def _parts(integral: Integral, integrand: Node) -> Iterator[Quadrature]:
    """Yield the integrand on bounded boxes. It must be defined, and smooth in the unknowns."""
    if has_kinks(integrand, moving=True):
        raise ValueError(
            f"{integral.label} has a kink that moves with the variables, which no fixed rule "
            "integrates exactly. Square it, or sum over a grid of your own."
        )
    integrand = without_suprema(integrand, f"{integral.label} holds a sup; take that out of it.")
    parts: list[tuple[Node, tuple[Axis, ...]]] = [(integrand, ())]
    for index in integral.over:
        if np.isfinite(index.upper - index.lower):
            parts = [(node, (*axes, Axis.of(index))) for node, axes in parts]
            continue
        parts = [
            (
                substituted(node, {index: x.original}) * ABS(derivative(x.original, x.index)),
                (*axes, x),
            )
            for node, axes in parts
            for x in (line.axis for line in half_lines(index, [node], {}))
        ]
    for node, axes in parts:
        is_defined([node], region := Region(axes), integral.label, poles_at_ends=True)
        yield Quadrature(node, region, integral.label, Layout(unknowns_of([node])))


def _weighted_sum(part: Quadrature) -> Node:
    count, size = prod(rule.size for rule in part.rules), part.integrand.size
    if count * size * max(part.layout.size, 1) > MOST_ENTRIES:
        raise ValueError(
            f"{part.label} needs {count:,} points for {part.layout.size:,} unknowns, and their "
            f"product may be at most {MOST_ENTRIES:,}."
        )
    points, weights = zip(*(r.on(r.edges[:-1], r.edges[1:]) for r in part.rules), strict=True)
    t, weight = (grid([one.ravel() for one in axes]) for axes in (points, weights))
    return product(
        Constant(weight.prod(axis=1)),
        at_points(part.integrand, part.region.given(t)),
        (1, count, size),
    )
