"""Limits on one signal and side, as one limit: the tightest of them at each t.

Thousands of windows then cost no more than one moving limit does.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._base.arrays import Floats, Ints, ranges
from .._base.polynomials import horner, shift
from .requirements import Cone, NormLimit


class Cover(NamedTuple):
    """An envelope on a mesh: the cells (c,) and the knots (a,) that lie in its windows."""

    cells: Ints
    levels: Floats  # ascending powers (c, d + 1) of the position in each cell
    terms: Floats  # the size of the terms that add up to the level there
    owners: Ints  # of each cell, among the envelope's sources
    knots: Ints
    values: Floats  # the least level that meets each knot


@dataclass(frozen=True, eq=False)
class Envelope:
    """``signals <= level``, or for a norm its length, on closed pieces (k,) that do not overlap.

    A lower limit is turned into an upper one. A piece may be an instant. ``coefficients`` holds
    ascending powers of t less the piece's start.
    """

    sources: tuple[Cone, ...]
    starts: Floats
    ends: Floats
    coefficients: Floats
    owners: Ints

    @cached_property
    def signals(self) -> Floats:
        return self.sources[0].sign * self.sources[0].signals

    @cached_property
    def centre(self) -> Floats:
        """That of a norm, (r,); or else zero."""
        return self.sources[0].origin

    @cached_property
    def price(self) -> float:
        """That of a soft limit, or else infinity."""
        return self.sources[0].price

    @cached_property
    def is_soft(self) -> bool:
        return self.price < np.inf

    def has_atoms(self, states: int) -> bool:
        """Whether its multiplier may have mass at single instants."""
        return not (self.is_soft or self.may_jump(states))

    @cached_property
    def is_norm(self) -> bool:
        return isinstance(self.sources[0], NormLimit)

    @cached_property
    def is_stepped(self) -> bool:
        """Whether it comes from constant limits."""
        return self.sources[0].level.is_constant

    @cached_property
    def degree(self) -> int:
        return self.coefficients.shape[1] - 1

    def may_jump(self, states: int) -> bool:
        """Whether the signal holds an input."""
        return self._last_column >= states

    @cached_property
    def _last_column(self) -> int:
        return max(self.signals.nonzero()[1].tolist(), default=-1)

    def on(self, knots: Floats, start: float, length: float) -> Cover:
        """On knots in ``(t - start) / length`` that include the ends of every piece."""
        starts = (self.starts - start) / length
        first, last = knots.searchsorted(starts), knots.searchsorted((self.ends - start) / length)
        if self.coefficients.size == 1:  # one constant limit, as most are
            inside = np.arange(first[0], min(last[0] + 1, len(knots)))
            values, cells = self.coefficients[0].repeat(len(inside)), np.arange(first[0], last[0])
            levels, owners = self.coefficients.repeat(len(cells), 0), self.owners.repeat(len(cells))
            return Cover(cells, levels, np.abs(levels[:, 0]), owners, inside, values)
        piece, cells = ranges(first, last)
        levels = self.coefficients[piece]
        terms = np.abs(levels[:, 0])
        if self.degree:
            levels = levels * length ** np.arange(self.degree + 1)
            since, widths = knots[cells] - starts[piece], knots[cells + 1] - knots[cells]
            terms = horner(np.abs(levels), np.arange(len(piece)), since + widths)
            levels = shift(levels, since, widths)
        values = np.full(len(knots), np.inf)
        np.minimum.at(values, first, self.coefficients[:, 0])
        values[cells] = np.minimum(values[cells], levels[:, 0])
        values[cells + 1] = np.minimum(values[cells + 1], levels.sum(axis=1))
        (inside,) = (values < np.inf).nonzero()
        return Cover(cells, levels, terms, self.owners[piece], inside, values[inside])

    def owners_at(self, t: Floats) -> Ints:
        """The source that is tightest at each of some increasing times in the windows."""
        piece, inside = ranges(t.searchsorted(self.starts), t.searchsorted(self.ends, "right"))
        order, owners = np.argsort(-self.coefficients[piece, 0]), np.zeros(len(t), np.intp)
        owners[inside[order]] = self.owners[piece[order]]
        return owners

    def at(self, t: Floats) -> Floats:
        """The level at increasing times, and infinity outside the windows."""
        if not self.is_stepped:
            (source,), inside = self.sources, (self.starts[0] <= t) & (t <= self.ends[-1])
            return np.where(inside, source.sign * source.level.at(t), np.inf)
        piece, inside = ranges(t.searchsorted(self.starts), t.searchsorted(self.ends, "right"))
        values = np.full(len(t), np.inf)
        np.minimum.at(values, inside, self.coefficients[piece, 0])
        return values


def envelopes(cones: Iterable[Cone]) -> list[Envelope]:
    """One for all the constant limits on each side of each signal, and one for each that moves.

    Soft limits add up where they overlap, so they share one only with those that they do not.
    """
    groups: dict[object, list[Cone]] = {}
    for x in cones:
        key = x.signal.tobytes(), x.origin.tobytes(), x.sign, x.strict, x.price
        groups.setdefault(key if x.level.is_constant else x, []).append(x)
    layers = [x for own in groups.values() for x in _layers(own)]
    return [_single(own[0]) if len(own) == 1 else _tightest(own) for own in layers]


def _layers(cones: list[Cone]) -> list[list[Cone]]:
    """Soft limits in the fewest lists whose windows do not overlap; hard ones in one list."""
    if cones[0].price == np.inf:
        return [cones]
    layers: list[list[Cone]] = []
    for x in sorted(cones, key=lambda x: x.window):
        if (own := next((y for y in layers if y[-1].window[1] <= x.window[0]), None)) is None:
            layers.append(own := [])
        own.append(x)
    return layers


def _single(x: Cone) -> Envelope:
    starts = x.level.starts
    ends, owners = np.concatenate([starts[1:], x.window[1:]]), np.zeros(len(starts), np.intp)
    return Envelope((x,), starts, ends, x.sign * x.level.coefficients, owners)


def _tightest(cones: list[Cone]) -> Envelope:
    """Paint the windows on the line, the tightest last. Even places are ends, odd ones between."""
    levels = np.array([x.sign * x.level.coefficients[0, 0] for x in cones])
    edges, places = np.unique([x.window for x in cones], return_inverse=True)
    painted, places = np.full(2 * len(edges) + 1, -1), 2 * places.reshape(-1, 2) + 1
    for index in np.argsort(-levels, kind="stable").tolist():
        painted[places[index, 0] : places[index, 1] + 1] = index
    between, at_edges = painted[::2], painted[1::2]
    (changes,) = (between[1:] != between[:-1]).nonzero()
    first, last = changes[:-1], changes[1:]
    used = between[last] >= 0
    (instants,) = ((at_edges != between[1:]) & (at_edges != between[:-1])).nonzero()
    owners = np.append(between[last[used]], at_edges[instants])
    starts, ends = (edges[np.append(side[used], instants)] for side in (first, last))
    return Envelope(tuple(cones), starts, ends, levels[owners, None], owners)
