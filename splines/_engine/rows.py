"""Requirements on a mesh: rows that imply them, and rows that follow from them."""

from typing import NamedTuple

import numpy as np

from .._base.arrays import Floats, Ints, less_product
from .._base.polynomials import bump_means, power_to_bernstein
from .._base.tolerances import EPS, FEASIBILITY, ROUNDING
from .._model.requirements import Range
from .._stage.balls import Balls
from .._stage.stage_qp import BorderRows, RowBlock
from .accumulators import Accumulators, Readout
from .expansion import Expansion, on_cells
from .scaled import Scaled, ScaledCone

ROOM = 10 * ROUNDING  # lets limits that meet, or that an equality touches, keep an interior

_CLEAR = FEASIBILITY / 2  # of a strict limit: more than rounding, and too little to cost anything


class ConeRows(NamedTuple):
    """The two blocks of an envelope. The cell of a stage that is not ``inside`` has no rows."""

    restricted: RowBlock
    relaxed: RowBlock
    stages: Ints
    inside: np.ndarray
    room: float


class ConeTables:
    """Two sets of rows for an envelope, each a linear map of its polynomials on a cell.

    Bernstein coefficients imply the limit. Means under nonnegative bumps follow from it. For
    signals that cannot jump, the first row of both sets is their value at the knot.
    """

    def __init__(self, cone: ScaledCone, scaled: Scaled, expansion: Expansion) -> None:
        self.cone, self.frame, smooth = cone, scaled.frame, not cone.may_jump
        table = expansion.table_of_all(cone.rows, max(cone.envelope.degree, int(smooth)))
        degree = table.shape[1] - 1
        # More bumps would call for inputs of a higher degree than the mesh has.
        reached = np.flatnonzero(expansion.responses(cone.rows)[1].any(axis=(0, 2)))
        folds = reached.min(initial=expansion.terms) if scaled.rate else reached.max(initial=0)
        bumps = max(expansion.input_degree + 1 - int(folds), int(cone.may_jump))
        bernstein, means = power_to_bernstein(degree), bump_means(bumps, degree)
        if smooth:
            bernstein, means = bernstein[:-1], np.vstack([bernstein[:1], means])
        self.split, self.maps = len(bernstein), np.vstack([bernstein, means])
        self.table = np.einsum("pi,eirj->eprj", self.maps, table)
        self.settled, self.settled_values = np.empty(0), np.empty(0)
        if smooth and scaled.pins.tau.size:
            fixed, values = zip(*map(scaled.pins.settle, cone.rows), strict=True)
            if cone.envelope.is_norm:
                values = (np.linalg.norm(np.transpose(values) + cone.centre, axis=1),)
            everything = np.all(fixed, axis=0)
            self.settled, self.settled_values = scaled.pins.tau[everything], values[0][everything]

    def rows(self, knots: Floats, powers: Floats) -> ConeRows:
        cone, split, is_norm = self.cone, self.split, self.cone.envelope.is_norm
        cover = cone.envelope.on(knots, self.frame.start, self.frame.length)
        stages, origin = (cover.cells if cone.may_jump else cover.knots), cone.centre[0] * cone.unit
        inside = np.zeros(len(stages), bool)
        inside[stages.searchsorted(cover.cells)] = True
        if not is_norm:
            cover.levels[:, 0] -= origin
            cover.values[:] -= origin
        limit = np.ones((len(stages), len(self.maps)))
        limit[inside] = cover.levels @ self.maps[:, : cover.levels.shape[1]].T / cone.unit
        matrix = on_cells(powers[stages], self.table)
        unused = np.zeros(limit.shape, bool)
        room = ROOM
        if not cone.may_jump:
            unused[~inside] = True
            unused[:, 0] = unused[:, split] = False
            limit[:, 0] = limit[:, split] = cover.values / cone.unit
        if self.settled.size:  # a row that equalities decide would leave the QP no interior
            pinned = knots.searchsorted(self.settled)
            at = stages.searchsorted(pinned).clip(0, len(stages) - 1)
            past = np.where(stages[at] == pinned, self.settled_values - limit[at, 0], np.inf)
            # A state handed on from an earlier solution may be past the limit by a rounding error.
            kept = past < FEASIBILITY / 2 + 4 * EPS * np.abs(limit[at, 0])
            room += past[kept].max(initial=0.0)
            unused[at[kept], 0] = unused[at[kept], split] = True
        limit += 0.0 if is_norm else room + 4 * EPS * np.abs(limit)
        matrix[unused], limit[unused] = 0.0, 1.0
        own = _as_slice(stages)
        if is_norm:
            centre = cone.centre * ~unused[:, :, None]
            restricted: RowBlock = Balls(
                own, matrix[:, :split], limit[:, :split], centre[:, :split], True
            )
            relaxed: RowBlock = Balls(
                own, matrix[:, split:], limit[:, split:], centre[:, split:], False
            )
        else:
            clear = cone.envelope.sources[0].strict * _CLEAR
            restricted = RowBlock(own, matrix[:, :split, 0], limit[:, :split] - clear)
            relaxed = RowBlock(own, matrix[:, split:, 0], limit[:, split:])
        return ConeRows(restricted, relaxed, stages, inside, 0.0 if is_norm else room)


def _as_slice(stages: Ints) -> slice | Ints:
    if len(stages) and stages[-1] - stages[0] + 1 == len(stages):
        return slice(int(stages[0]), int(stages[-1]) + 1)
    return stages


class RangeTables:
    """A range of functionals, which a mesh holds exactly. Each is taken as a mean of its signal."""

    def __init__(self, limits: Range, scaled: Scaled) -> None:
        own, row = limits.functionals, limits.signal * scaled.frame.scale
        self.gain, self.unit = float(np.abs(row).max()) or 1.0, scaled.natural_scale(limits)
        self.accumulators = Accumulators(own, row / self.gain, scaled.frame)
        origin = limits.signal @ scaled.frame.offset
        lower, upper = less_product([limits.lower, limits.upper], own.masses, origin) / own.sizes
        equal = limits.lower == limits.upper
        (self.equal,), self.values = equal.nonzero(), upper[equal] / self.gain
        sides = np.array([-lower, upper])
        which, self.bounded = (np.isfinite(sides) & ~equal).nonzero()
        self.signs, self.limits = 2.0 * which - 1, sides[which, self.bounded] / self.unit

    def equalities(self, readout: Readout) -> Readout:
        return readout.take(self.equal, np.ones(len(self.equal)))

    def rows(self, readout: Readout) -> RowBlock:
        own = readout.take(self.bounded, self.signs * (self.gain / self.unit))
        limit = (self.limits + ROOM + 4 * EPS * np.abs(self.limits))[:, None]
        if own.rows is None:
            return BorderRows(own.stages, own.matrix, limit)
        return RowBlock(own.stages, own.rows[:, None], limit)

    def forces(self, of_equalities: Floats, of_rows: Floats) -> Floats:
        """The multiplier of each functional, in the user's units."""
        sizes = self.accumulators.functionals.sizes
        forces = np.asarray(
            np.bincount(self.bounded, self.signs * of_rows / self.unit, len(sizes)), float
        )
        forces[self.equal] = of_equalities / self.gain
        return forces / sizes
