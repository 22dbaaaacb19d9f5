"""Functionals on a mesh, as linear maps of its unknowns.

A functional that spans several cells is summed up in an *accumulator*: one more state of the QP,
which is cleared where the functional starts and read where it ends. Functionals that do not
overlap share one, so the QP grows with the depth of their overlap and not with their number.
Beyond a small depth they are rows of the QP's border, which join distant cells directly.
"""

import heapq
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._base.arrays import Floats, Ints, ranges
from .._base.polynomials import power_products
from .._curve.frame import Frame
from .._model.functionals import Functionals
from .expansion import Expansion, on_cells

_MOST_ACCUMULATORS = 4  # the time of a stage grows as the cube of their number


@dataclass(frozen=True, eq=False)
class Readout:
    """Each functional over its size, as a map of z. It ends at its one of ``stages``.

    Either ``rows`` (m, size) act on those stages alone, or ``border`` acts on ``z.ravel()``.
    """

    stages: Ints
    knots: int
    rows: Floats | None = None
    border: Any = None

    @cached_property
    def matrix(self) -> Any:
        """Sparse rows on ``z.ravel()``, in either case."""
        if self.rows is None:
            return self.border
        count, size = self.rows.shape
        each, shape = np.arange(count), (count, self.knots, size)
        return _sparse(each, self.stages, np.ones(count), self.rows, shape)

    def take(self, chosen: Ints, factors: Floats) -> "Readout":
        """Some of them, each times a factor."""
        if self.rows is not None:
            return Readout(self.stages[chosen], self.knots, self.rows[chosen] * factors[:, None])
        border = sp.csr_array(sp.diags_array(factors) @ self.border[chosen])
        return Readout(self.stages[chosen], self.knots, border=border)


class Accumulators:
    """How the functionals of one scaled signal are summed, on any mesh."""

    def __init__(self, functionals: Functionals, signal: Floats, frame: Frame) -> None:
        self.functionals, self.signal, self.frame = functionals, signal, frame
        self.sizes = np.where(functionals.sizes > 0, functionals.sizes, 1.0)
        first, last = frame.scaled_time(functionals.extents)
        # Integrals from one start are readings of the longest of them.
        self.leader = np.arange(functionals.count)
        plain = functionals.summed(np.abs(functionals.values) + np.abs(functionals.areas)) == 2
        (windows,) = (plain & (functionals.summed(functionals.values != 0) == 0)).nonzero()
        windows = windows[np.lexsort((last[windows], first[windows]))]
        self.leader[windows] = windows[first[windows].searchsorted(first[windows], "right") - 1]
        self.leads = (self.leader == np.arange(functionals.count)) & (first < last)
        self.lane = _first_free(first, last, self.leads)
        self.depth = int(self.lane.max(initial=-1)) + 1

    @cached_property
    def anchor(self) -> float:
        """Where the border's running total is held at zero: the time that most windows share."""
        times, counts = np.unique(self.functionals.t, return_counts=True)
        return float(times[counts.argmax()])

    def count(self, in_border: bool) -> int:
        """How many states it takes."""
        return int(self.functionals.has_areas) if in_border else self.depth

    def on(
        self, expansion: Expansion, column: int, knots: Floats, powers: Floats, in_border: bool
    ) -> tuple[Floats, Readout]:
        """The steps (K, count, size) of the accumulators from that column on, and the readout."""
        own, cells = self.functionals, len(knots) - 1
        table = expansion.table(self.signal)
        point, areas = table[0, 0], np.zeros((cells, expansion.size))
        if own.has_areas:
            widths = self.frame.length * np.diff(knots)
            density = own.density(self.frame.user_time(knots[:-1]), widths)
            means = density @ power_products(density.shape[1] - 1, table.shape[1] - 1)
            areas = np.einsum("ki,kis->ks", means, on_cells(powers[:-1], table))
        at = knots.searchsorted(self.frame.scaled_time(own.t))
        first, last = knots.searchsorted(self.frame.scaled_time(own.extents))
        values, rises = own.values / self.sizes[own.rows], own.areas / self.sizes[own.rows]
        lanes = np.eye(self.count(in_border), expansion.size, column)
        shape = own.count, len(knots), expansion.size
        if in_border:  # an integral is the difference of two values of one running total
            # Its unit lies midway between the total of a window and that of a cell.
            typical = np.median(self.sizes) / np.sqrt(self.depth)
            rises = rises * (own.t != self.anchor)
            matrix = _sparse(own.rows, at, values, point, shape)
            for lane in lanes:
                matrix = matrix + _sparse(own.rows, at, typical * rises, lane, shape)
            return (lanes + areas[:, None] / typical), Readout(last, len(knots), border=matrix)

        kept, of_values, of_areas = np.zeros((3, cells, self.depth))
        owner, inner = ranges(first[self.leads] + 1, last[self.leads])
        kept[inner, self.lane[self.leads][owner]] = 1.0
        (early,) = (self.leads[own.rows] & (at < last[own.rows])).nonzero()
        lane = self.lane[own.rows[early]]
        np.add.at(of_values, (at[early], lane), values[early])
        owner, inner = ranges(at[early], at[early + 1])
        of_areas[inner, lane[owner]] = (
            -own.areas.cumsum()[early[owner]] / self.sizes[own.rows[early[owner]]]
        )
        steps = kept[:, :, None] * lanes + of_values[:, :, None] * point
        rows = own.summed(values * (at == last[own.rows]))[:, None] * point
        (spanning,) = (first < last).nonzero()
        leader = self.leader[spanning]
        rows[spanning, column + self.lane[leader]] = self.sizes[leader] / self.sizes[spanning]
        return steps + of_areas[:, :, None] * areas[:, None], Readout(last, len(knots), rows)


def for_the_border(every: list[Accumulators]) -> list[bool]:
    """Which go to the border: the deepest, until few accumulators are left."""
    depths = np.array([x.depth for x in every], np.intp)
    order, taken = np.argsort(depths, kind="stable"), np.zeros(len(every), np.intp)
    taken[order] = depths[order].cumsum()
    return [
        total > _MOST_ACCUMULATORS and x.count(True) < x.depth
        for x, total in zip(every, taken.tolist(), strict=True)
    ]


def _first_free(first: Floats, last: Floats, used: np.ndarray) -> Ints:
    """Give each interval the first lane that is free where it starts; -1 if it is not used."""
    lanes, busy = np.full(len(first), -1), list[tuple[float, int]]()
    for i in np.flatnonzero(used)[np.argsort(first[used], kind="stable")].tolist():
        lanes[i] = heapq.heappop(busy)[1] if busy and busy[0][0] <= first[i] else len(busy)
        heapq.heappush(busy, (last[i], lanes[i]))
    return lanes


def _sparse(
    owners: Ints, stages: Ints, weights: Floats, rows: Floats, shape: tuple[int, ...]
) -> Any:
    """Add ``weights * rows`` (e, size) to each owner's row, at the columns of a stage."""
    columns = np.flatnonzero(np.atleast_2d(rows).any(axis=0))
    entries = weights[:, None] * rows[..., columns]
    places = owners.repeat(len(columns)), (stages[:, None] * shape[2] + columns).ravel()
    matrix = sp.csr_array((entries.ravel(), places), shape=(shape[0], shape[1] * shape[2]))
    matrix.eliminate_zeros()
    return matrix
