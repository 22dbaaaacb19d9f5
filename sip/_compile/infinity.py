"""An index that runs to infinity, restated on [0, 1] with infinity at zero.

With ``near + far = 1`` the index is ``end + scale * far / near``. Every node is written as a
bounded formula over a power of ``near``, its order of growth. Dropping that power multiplies a
constraint by a positive weight, and makes a rational function smooth up to and at infinity.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product as combinations
from typing import Any

import numpy as np

from .._core.linalg import Array
from .._core.tolerances import FEASIBILITY
from .._formula.elementary import SINH
from .._formula.graph import (
    Apply,
    Constant,
    Coordinate,
    Gather,
    Maximum,
    Multiply,
    Node,
    Product,
    Supremum,
    Unknown,
    fold,
    in_order,
    joined,
    substituted,
    totals,
)
from .._formula.intervals import Interval
from .._formula.powers import RECIPROCAL, SQUARE, power
from .._formula.structure import unknowns_of
from .._formula.tape import Tape
from .region import Axis, Region
from .signs import is_provable

NEAREST = 1e-30  # to infinity that a point comes; there a rational function has reached its limit
_DISTANCES = np.geomspace(1e-24, 1e24, 97)  # from the finite end, at which features are sought
_FAR_OUT = np.array([1e-8, 1e-16])  # two distances from infinity
_KNEE = 0.3  # the change in the slope of a log-log plot, from one distance to the next
_FEW_DECADES, _MARGIN = 3.0, 3.0  # the latter is the logarithm of the room beyond the features
_LARGEST = 1e100
_OUTWARDS = np.append(np.linspace(1, 0.02, 50), np.geomspace(0.019, NEAREST, 300))
_USUAL_POINTS = 30  # the first of those, which are where the features are
_HALVINGS = 0.5 ** np.arange(1, 64)  # of the distance from infinity
_CLEAR, _FALLING = 100.0, 0.9  # a slack this far above rounding, and its ratio over one halving


@dataclass(frozen=True, eq=False)
class HalfLine:
    """The part of an index from ``end`` on: upwards if ``scale`` is positive, else downwards."""

    index: Coordinate
    end: float
    scale: float
    bounded: Coordinate
    near: Node
    far: Node

    @staticmethod
    def of(index: Coordinate, end: float, sign: int, distances: Array) -> "HalfLine":
        """Spread the ``distances`` evenly over [0, 1], by their logarithm if they differ much."""
        least, most = (distances.min(), distances.max()) if distances.size else (1.0, 1.0)
        near = s = Coordinate(0.0, 1.0, index.name)
        far: Node = 1 - s
        if np.log10(most / least) > _FEW_DECADES:
            rate = np.log(most / least) / 2 + _MARGIN
            near, far = SINH(s * rate), SINH(far * rate)
            share = RECIPROCAL(near + far)
            near, far = near * share, far * share
        return HalfLine(index, end, sign * float(np.sqrt(least * most)), s, near, far)

    @property
    def axis(self) -> Axis:
        return Axis(self.bounded, self.far * RECIPROCAL(self.near) * self.scale + self.end, NEAREST)

    @np.errstate(all="ignore")
    def restated(self, outputs: Sequence[Node]) -> list[tuple[Node, Array]]:
        """Return each output times ``near`` to the power of its order, and that order."""
        first = self.near * self.end + self.far * self.scale, np.ones(1)
        found = fold(outputs, self._rule, {self.index: first})
        return [(found[one][0], _finite(found[one][1])) for one in outputs]

    def times_near(self, node: Node, exponents: Array) -> Node:
        exponents = _finite(exponents)
        return node * power(exponents)(self.near) if exponents.any() else node

    def _rule(self, node: Node, *args: tuple[Node, Array]) -> tuple[Node, Array]:
        if self.index not in node.indices:
            vanishes = (
                node.numbers == 0 if isinstance(node, Constant) else np.zeros(node.size, bool)
            )
            return node, np.where(vanishes, -np.inf, 0.0)
        parts, orders = zip(*args, strict=True)
        if isinstance(node, Gather):
            return node.on(*parts), node.value(*orders)
        if isinstance(node, Multiply):
            return self._lowered(node, node.on(*parts), orders[0] + orders[1])
        if isinstance(node, Product):
            m, n, p = node.shape
            table = orders[0].reshape(m, 1, n) + orders[1].reshape(n, p).T
            most = table.max(axis=2, keepdims=True)
            if m * p == 1:  # a sum whose terms can share the weights stays one product
                a, b = parts if parts[0].indices else parts[::-1]
                one = node.on(self.times_near(a, (most - table).ravel()), b)
                return self._lowered(node, one, most.ravel())
            left, right = (a[own] for a, own in zip(parts, node.factors, strict=True))
            left, right = (left, right) if left.indices else (right, left)
            terms = self.times_near(left, (most - table).ravel()) * right
            return self._lowered(node, totals(terms, m * p), most.ravel())
        if not isinstance(node, Apply):

            def at_order(order: Array) -> Node:
                return node.on(*(self.times_near(a, order - own) for a, own in args))

            most = np.maximum(*orders)
            if isinstance(node, Maximum) and not node.degree:  # the slower may be the greater
                most = most - self._excess(at_order(most), most)
            return at_order(most), most
        if node.function.homogeneity is not None:
            return node.on(*parts), _finite(orders[0]) * node.function.homogeneity
        return node.on(self.times_near(parts[0], -orders[0])), np.zeros(node.size)

    def _lowered(self, node: Node, bounded: Node, order: Array) -> tuple[Node, Array]:
        """Take a factor that decays, such as ``exp(-t)``, off the order of a product."""
        if (order <= 0).all() or _is_algebraic(node):
            return bounded, order
        excess = self._excess(bounded, order)
        return self.times_near(bounded, -excess), order - excess

    def _excess(self, bounded: Node, order: Array) -> Array:
        """Return the whole powers by which an order is too high, from values far out.

        Any order is valid. But one that is too high makes a constraint vanish at infinity.
        """
        given = _held(bounded.indices, 2) | {self.bounded: _FAR_OUT[:, None]}
        given |= {x: np.ones(x.size) for x in unknowns_of([bounded])}
        nearer, farther = np.abs(Tape([bounded]).at(given, 2)[0])
        powers = np.log(nearer / farther) / np.log(_FAR_OUT[0] / _FAR_OUT[1])
        powers = np.where(farther == 0, np.inf, np.floor(np.nan_to_num(powers) + _KNEE))
        return np.minimum(powers, order).clip(0)


def _held(indices: Iterable[Coordinate], points: int) -> dict[Any, Array]:
    """Return an ordinary value of each index, for so many points."""
    given = {}
    for index in indices:
        width = index.upper - index.lower
        value = (
            index.lower + 0.7 * width if width < np.inf else np.clip(0.7, index.lower, index.upper)
        )
        given[index] = np.full((points, 1), value)
    return given


def _finite(orders: Array) -> Array:
    """The order of a zero is minus infinity, and any other serves as well."""
    return np.where(np.isfinite(orders), orders, 0.0)


def half_lines(
    index: Coordinate, nodes: Sequence[Node], sizes: Mapping[Any, Array]
) -> list[HalfLine]:
    """Return the parts of an unbounded index, scaled to where the formulas have their features.

    ``sizes`` are typical values of some unknowns.
    """
    if index.lower > -np.inf:
        parts = [(index.lower, 1)]
    else:
        parts = [(index.upper, -1)] if index.upper < np.inf else [(0.0, -1), (0.0, 1)]
    return [HalfLine.of(index, *part, _features(index, *part, nodes, sizes)) for part in parts]


def _features(
    index: Coordinate, end: float, sign: int, nodes: Sequence[Node], sizes: Mapping[Any, Array]
) -> Array:
    """Return the distances at which a rational function bends, or an argument passes 1 in size."""
    distances = _DISTANCES[abs(end) * 1e-12 <= _DISTANCES]
    given: dict[Any, Array] = {x: sizes.get(x, np.zeros(x.size)) for x in unknowns_of(nodes)}
    given |= _held(joined(nodes).indices, distances.size)
    given[index] = (end + sign * distances)[:, None]
    tape, marks, rational = Tape(nodes), np.zeros(distances.size, bool), set()
    values = dict(zip(tape.nodes, tape.every(given), strict=True))
    with np.errstate(all="ignore"):
        for node in (node for node in tape.nodes if index in node.indices):
            if not all(a in rational for a in node.args if index in a.indices):
                continue
            if isinstance(node, Apply) and node.function.homogeneity is None:
                logs = np.log(np.abs(values[node.args[0]]))
                passes = (logs[1:] * logs[:-1] <= 0) & (logs[1:] != logs[:-1])
                marks[1:] |= passes.any(axis=1)
                continue
            rational.add(node)
            logs = np.log(np.abs(values[node]))
            bends = np.abs(
                np.diff(np.where(np.abs(logs) < np.log(_LARGEST), logs, np.nan), 2, axis=0)
            )
            marks[1:-1] |= (bends > _KNEE).any(axis=1) & (node is not index)
    return distances[marks] if marks.any() or not end else np.array([abs(end)])


def regions(
    g: Node, conditions: Node | None, indices: Sequence[Coordinate], sizes: Mapping[Any, Array]
) -> Iterator[tuple[Node, Region]]:
    """Yield one number g on bounded regions that together cover the indices."""
    # A supremum has no index, so an unknown can stand in for it meanwhile.
    suprema = {Unknown(1): node for node in in_order([g]) if isinstance(node, Supremum)}
    g = substituted(g, {node: unknown for unknown, node in suprema.items()})
    nodes = [g] if conditions is None else [g, conditions]
    choices = [
        [None] if np.isfinite(index.upper - index.lower) else half_lines(index, nodes, sizes)
        for index in indices
    ]
    for lines in combinations(*choices):
        own = nodes
        weight: Node | None = None
        for line in filter(None, lines):
            restated = line.restated(own)
            own = [node for node, _ in restated]
            weight = line.times_near(weight or Constant(1.0), restated[0][1])
        axes = [line.axis if line else Axis.of(x) for line, x in zip(lines, indices, strict=True)]
        region = Region(tuple(axes), conditions and own[1], weight)
        whole, region = (
            (own[0], region) if not weight or _is_algebraic(g) else _tamed(own[0], region)
        )
        yield substituted(whole, suprema), region


def _tamed(g: Node, region: Region) -> tuple[Node, Region]:
    """Divide g by its own size if it outgrows every power, and stop where floats overflow."""
    values = [0.0, 1.0] if _is_algebraic(g, in_unknowns=True) else [0.0]
    fixed = [{x: Constant(np.full(x.size, value)) for x in unknowns_of([g])} for value in values]
    size, d = totals(SQUARE(joined([substituted(g, one) for one in fixed]))), len(region.axes)
    axes, usual, last = list(region.axes), 0.0, 0.0
    for i in (i for i, axis in enumerate(axes) if axis.nearest > 0):
        t = np.where(np.arange(d) == i, _OUTWARDS[:, None], region.box.at(np.array(0.7)))
        sizes = region.values(size, t)[:, 0]
        if (fits := np.flatnonzero(sizes < _LARGEST**2)).size and fits[-1] < len(t) - 1:
            axes[i] = replace(axes[i], nearest=float(_OUTWARDS[fits[-1]]))
            usual = max(usual, float(np.median(sizes[fits[:_USUAL_POINTS]])))
            last = region.original(t[fits[-1:]])[0, i]
    if usual:
        weight = power(-0.5)(size * (1 / usual) + 1)
        doubt = f"outgrows every power, so it was searched only as far as floats go, to {last:.3g}"
        tamed = replace(region, axes=tuple(axes), weight=weight * region.weight, doubt=doubt)
        return g * weight, tamed
    if is_provable([g, region.conditions or g]) and not _has_limit(g, region):
        return g, replace(region, doubt="has no known limit at infinity, so it was only searched")
    return g, region


def _is_algebraic(g: Node, *, in_unknowns: bool = False) -> bool:
    """Tell whether g is made of powers, or at least is so wherever it has unknowns."""
    functions = (a for a in in_order([g]) if isinstance(a, Apply) and (a.degree or not in_unknowns))
    return all(a.function.homogeneity is not None for a in functions if a.indices)


def _has_limit(g: Node, region: Region) -> bool:
    """Tell whether an affine g is bounded at infinity. A logarithm is not, and never overflows."""
    unknowns = {x: Interval(-np.ones(x.size), np.ones(x.size)) for x in unknowns_of([g])}
    nearest, inner = np.array([[a.nearest for a in region.axes]]), region.box.at(np.array(0.6))
    low, high = np.where(nearest > 0, 0.0, inner), np.where(nearest > 0, nearest, inner)
    return bool(g.degree > 1 or region.upper_bounds(g, unknowns, low, high, np.zeros(1)) < np.inf)


def rays(region: Region) -> Iterator[tuple[Array, Array]]:
    """Yield points (k, d) towards each infinity at which the weight vanishes, and its values."""
    for i, axis in enumerate(region.axes):
        if region.weight is not None and region.weight.indices and axis.nearest > 0:
            along = np.arange(len(region.axes)) == i
            t = np.where(along, _HALVINGS[:, None], region.box.at(np.array(0.7)))
            weight = region.weights(t)
            if (usable := weight > 1 / _LARGEST).sum() > 1:
                yield t[usable], weight[usable]


def sinks_into_rounding(slacks: Array, blur: Array, terms: Array) -> bool:
    """Tell whether a slack along a ray still falls where a growing rounding starts to hide it.

    All are in the user's terms, without the weight. ``slacks`` has a row for each side.
    """
    for slack in slacks:
        last = np.flatnonzero(slack > _CLEAR * blur).max(initial=0)
        is_hidden = 0 < last < slack.size - 1 and blur[last] > FEASIBILITY * terms[0]
        if is_hidden and slack[last] < _FALLING * slack[last - 1]:
            return True
    return False
