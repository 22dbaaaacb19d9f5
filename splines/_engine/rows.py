"""Requirements on a mesh: rows that imply them, and rows that follow from them."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Floats, Ints, apply, less_product
from .._base.polynomials import legendre, power_to_bernstein, power_to_legendre, readings
from .._base.tolerances import EPS, FEASIBILITY, ROUNDING
from .._model.envelope import Cover
from .._model.requirements import Range
from .._native.tables import CellTable, SparseTable
from .._stage.balls import Balls
from .._stage.stage_qp import BorderRows, RowBlock, Tabled, TabledRows
from .accumulators import Accumulators, Readout
from .expansion import Expansion, on_cells
from .scaled import Scaled, ScaledCone

ROOM = 10 * ROUNDING  # lets limits that meet, or that an equality touches, keep an interior

_HELD_ROWS = 9  # relaxed ones in each cell, whose number a held input does not limit
_CLEAR = FEASIBILITY / 2  # of a strict limit: more than rounding, and too little to cost anything


class ConeRows(NamedTuple):
    """The two blocks of an envelope. The cell of a stage that is not ``inside`` has no rows."""

    restricted: RowBlock
    relaxed: RowBlock
    stages: Ints
    inside: np.ndarray
    used: np.ndarray  # marks the relaxed rows that are not padding
    room: float


class ConeTables:
    """Two sets of rows for an envelope, each a linear map of its polynomials on a cell.

    Bernstein coefficients imply the limit. Means under nonnegative bumps follow from it. For
    signals that cannot jump, the first row of both sets is their value at the knot. With held
    inputs, values at points take the place of the means.

    For a soft limit, the mean excess of the first set is at least the polynomial's, and that of the
    second at most.
    """

    def __init__(self, cone: ScaledCone, scaled: Scaled, expansion: Expansion) -> None:
        self.cone, self.expansion, smooth = cone, expansion, cone.has_atoms
        table = expansion.table_of_all(cone.rows, max(cone.envelope.degree, int(smooth)))
        degree = table.shape[1] - 1
        # More bumps would call for inputs of a higher degree than the mesh has.
        reached = np.flatnonzero(expansion.responses(cone.rows)[1].any(axis=(0, 2)))
        is_exact = not scaled.rate and scaled.penalty.all()
        folds = reached.max(initial=0) if is_exact else reached.min(initial=expansion.terms)
        bumps = max(expansion.input_degree + 1 - int(folds), int(not smooth))
        is_held, is_soft = scaled.problem.sample_times is not None, cone.envelope.is_soft
        if is_held:
            bumps = min(degree + 1, _HELD_ROWS)
        bernstein = _leading_bernstein(table, cone) if is_soft else power_to_bernstein(degree)
        means = readings(bumps, degree, is_held and not is_soft)
        if smooth:
            bernstein, means = bernstein[:-1], np.vstack([bernstein[:1], means])
        self.split, self.maps = len(bernstein), np.vstack([bernstein, means])
        self._powers = table
        self.sparse = None if cone.envelope.is_norm else SparseTable(table[:, :, 0])
        self.pins = scaled.pins
        self.settling = self.pins.settling(cone.rows) if smooth and self.pins.tau.size else None

    def _settled(self) -> tuple[Floats, Floats]:
        """The times at which equalities fix the signal, or its norm, and the values there."""
        assert self.settling is not None
        fixed, mix = self.settling
        values = apply(mix, self.pins.values[fixed])
        if self.sparse is None:
            return self.pins.tau[fixed], np.linalg.norm(values + self.cone.centre, axis=1)
        return self.pins.tau[fixed], values[:, 0]

    def is_settled_inside(self) -> bool:
        """Whether what the equalities fix is well inside, and so has no bearing on the rows."""
        if not self.settling:
            return True
        cone = self.cone
        least = cone.envelope.coefficients.min() / cone.unit - (
            cone.centre[0] if self.sparse else 0
        )
        return bool((self._settled()[1] < least - FEASIBILITY * (1 + abs(least))).all())

    def formed(self, ratios: Floats, maps: Floats) -> Floats:
        """The dense rows (k, len(maps), r, size) on cells of these widths, over the widest."""
        table = np.einsum("pi,eirj->eprj", maps, self._powers)
        return on_cells(self.expansion.powers(ratios), table)

    def rows(self, cover: Cover, knots: Floats, ratios: Floats) -> ConeRows:
        cone, split = self.cone, self.split
        stages, inside, limit, used, room = self._limits(cover, knots)
        own, sides = _as_slice(stages), (slice(split), slice(split, None))
        blocks: list[RowBlock] = []
        if self.sparse is None:
            matrix = self.formed(ratios[stages], self.maps) * used[:, :, None, None]
            centre = cone.centre * used[:, :, None]
            blocks += [
                Balls(own, matrix[:, i], limit[:, i], centre[:, i], not i.start) for i in sides
            ]
        else:
            table = CellTable(self.sparse, stages, ratios)
            for i in sides:
                formed = partial(self._single, ratios, stages, self.maps[i])
                clear = 0.0 if i.start else cone.envelope.sources[0].strict * _CLEAR
                rows = Tabled(table, self.maps[i], used[:, i].copy(), formed)
                caps = None
                if cone.envelope.is_soft:
                    caps = ratios[stages] * (cone.price * self.expansion.widest / len(rows.maps))
                blocks.append(TabledRows(own, rows, limit[:, i] - clear, caps=caps))
        return ConeRows(blocks[0], blocks[1], stages, inside, used[:, split:], room)

    def _single(self, ratios: Floats, stages: Ints, maps: Floats) -> Floats:
        return self.formed(ratios[stages], maps)[:, :, 0]

    def _limits(self, cover: Cover, knots: Floats) -> tuple[Ints, Any, Floats, Any, float]:
        """The stages and those with a cell, both sets' limits and those in use, and the room."""
        cone, split, is_norm = self.cone, self.split, self.sparse is None
        stages, origin = (
            (cover.knots if cone.has_atoms else cover.cells),
            cone.centre[0] * cone.unit,
        )
        inside = np.zeros(len(stages), bool)
        inside[stages.searchsorted(cover.cells)] = True
        levels, origin = cover.levels.copy(), 0.0 if is_norm else origin
        levels[:, 0] -= origin
        limit = np.ones((len(stages), len(self.maps)))
        limit[inside] = levels @ self.maps[:, : levels.shape[1]].T / cone.unit
        used, room = inside.repeat(len(self.maps)).reshape(limit.shape), ROOM
        if cone.has_atoms:
            used[:, 0] = used[:, split] = True
            limit[:, 0] = limit[:, split] = (cover.values - origin) / cone.unit
        if self.settling:  # a row that equalities decide would leave the QP no interior
            times, settled = self._settled()
            pinned = knots.searchsorted(times)
            at = np.minimum(stages.searchsorted(pinned), len(stages) - 1)
            past = np.where(stages[at] == pinned, settled - limit[at, 0], np.inf)
            # A state handed on from an earlier solution may be past the limit by a rounding error.
            kept = past < FEASIBILITY / 2 + 4 * EPS * np.abs(limit[at, 0])
            room += past[kept].max(initial=0.0)
            used[at[kept], 0] = used[at[kept], split] = False
        if is_norm or cone.envelope.is_soft:
            room = 0.0
        else:
            limit += room + 4 * EPS * np.abs(limit)
        return stages, inside, np.where(used, limit, 1.0), used, room


def _leading_bernstein(table: Floats, cone: ScaledCone) -> Floats:
    """The map to the Bernstein coefficients of the Legendre terms that a soft limit can feel.

    Its rows need imply nothing, and about half as many then do.
    """
    degree = table.shape[1] - 1
    sizes = np.abs(power_to_legendre(degree).T @ table.sum(axis=0)[:, 0]).sum(axis=1)
    felt = np.flatnonzero(sizes * max(cone.price, 1.0) > FEASIBILITY * sizes.max())
    if (kept := max(felt.max(initial=0), cone.envelope.degree)) == degree:
        return power_to_bernstein(degree)
    return power_to_bernstein(kept) @ legendre(kept).T @ power_to_legendre(degree)[:, : kept + 1].T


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
