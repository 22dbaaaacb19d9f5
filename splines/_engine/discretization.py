"""The finite QPs of one mesh: the cost, and the requirements restricted and relaxed."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._base.arrays import Floats, Ints
from .._base.caches import altered
from .._base.polynomials import legendre, legendre_products, power_to_legendre
from .._curve.trajectory import Trajectory
from .._model.system import LinearSystem
from .._native.tables import CellTable, SparseTable
from .._stage.equalities import EqualitySolver, PricedQP
from .._stage.stage_qp import Border, Duals, RowBlock, StageQP
from .accumulators import Accumulators, Readout, for_the_border
from .expansion import Expansion, on_cells
from .held import HeldInputs
from .pins import slots
from .rows import ConeRows, ConeTables, RangeTables
from .scaled import Scaled
from .terms import CostTables, FunctionalData, PointData

MOST_INPUT_DEGREE = 7

_NOWHERE = np.empty(0, np.intp)
_MOST_FLOATS = 5e8
_FIRST_SUMS = 1e-3  # the curvature of an accumulator's first value, which nothing else depends on


class Tables:
    """What every mesh of one problem shares."""

    def __init__(self, scaled: Scaled, knots: Floats, least_degree: int = 0) -> None:
        self.scaled = scaled
        self.ranges = [RangeTables(x, scaled) for x in scaled.problem.ranges]
        self.accumulators = [x.accumulators for x in self.ranges] + [
            Accumulators(x.functionals, x.signal, scaled.frame)
            for x in scaled.channels
            if x.functionals is not None
        ]
        self.in_border = for_the_border(self.accumulators)
        # A chain of n integrators has optimal inputs of degree n - 1, or n under an integral.
        integrals = [x.functionals for x in self.accumulators if x.functionals.has_areas]
        varies = (scaled.profile and scaled.profile.degree) or any(x.logarithmic for x in integrals)
        self.is_polynomial = not (scaled.rate or scaled.costs or varies)
        under_integral = bool(integrals or (scaled.problem.soft_limits and self.is_polynomial))
        degree = max(scaled.longest_chain - 1, 0) + under_integral + 2 * (not self.is_polynomial)
        # Without energy, what a degree leaves of the multipliers lowers the bound in first order.
        if not scaled.penalty.all():
            self.is_polynomial, degree = False, degree + 2
        # An input that follows a moving limit needs that limit's degree, less the integrations.
        moving = [
            x.envelope.degree - _relative_degree(x.rows, scaled.system)
            for x in scaled.cones
            if x.envelope.degree
        ]
        degree = max(degree, min(max(moving, default=0), degree + 2))
        degree = min(max(degree, least_degree), MOST_INPUT_DEGREE)
        is_held = scaled.problem.sample_times is not None
        self.expansion = Expansion(
            scaled.system,
            0 if is_held else degree,
            float(np.diff(knots).max()),
            sum(map(Accumulators.count, self.accumulators, self.in_border))
            + 2 * scaled.system.inputs * is_held,
        )
        self.outputs = [SparseTable(self.expansion.table(x.signal)) for x in scaled.channels]
        self.cones = [ConeTables(x, scaled, self.expansion) for x in scaled.cones]
        self.costs = [CostTables(term, self.expansion, degree) for term in scaled.costs]
        self.kept: Discretization | None = None  # a mesh of an earlier problem that differs in x0
        self.most_cells = int(_MOST_FLOATS / self._floats_per_cell(knots))
        if len(knots) > self.most_cells:
            raise ValueError(
                f"This problem needs {len(knots):,} cells, and {self.most_cells:,} fit in the "
                f"limit of {8 * _MOST_FLOATS / 1e9:g} GB. Use a system with fewer states or slower "
                "poles, a shorter domain, or fewer constraints."
            )

    def restarted(self, scaled: Scaled, last: "Discretization") -> "Tables":
        """The same for a problem from `Scaled.restarted`, whose targets have the same degrees.

        The ``last`` mesh is kept if the first state alone sets the two problems apart.
        """
        cones = [altered(x, "", pins=scaled.pins) for x in self.cones]
        costs = [
            altered(x, "", term=term) for x, term in zip(self.costs, scaled.costs, strict=True)
        ]
        alike = scaled.problem.terms is self.scaled.problem.terms
        alike = alike and all(x.is_settled_inside() for x in (*cones, *self.cones))
        return altered(
            self, "", scaled=scaled, cones=cones, costs=costs, kept=last if alike else None
        )

    def on(self, knots: Floats) -> "Discretization":
        tables = altered(self, "", kept=None)  # or each mesh would keep all those before it alive
        if self.kept is None or self.kept.knots is not knots:
            return Discretization(tables, knots)
        pins, values = self.scaled.pins, self.kept.pin_values.copy()
        values[knots.searchsorted(pins.tau), : pins.values.shape[1]] = pins.values
        return altered(self.kept, "", tables=tables, scaled=self.scaled, pin_values=values)

    def _floats_per_cell(self, knots: Floats) -> float:
        size = self.expansion.size
        width = 2 * size - self.expansion.controls + self.scaled.pins.rows.shape[1]
        floats = 5.0 * width**2 + 4 * size**2
        for x in self.cones:  # a limit has rows only in its windows
            envelope, rows = x.cone.envelope, len(x.maps) * len(x.cone.rows)
            ends = self.scaled.frame.scaled_time(np.array([envelope.starts, envelope.ends]))
            first, last = knots.searchsorted(ends)
            floats += (
                (6 if envelope.is_norm else 2) * rows * size * (last - first).sum() / len(knots)
            )
        return floats


def _relative_degree(rows: Floats, system: LinearSystem) -> int:
    """How many integrations part the input from these signals."""
    n, both = system.states, system.dynamics
    for folds in range(n):
        if rows[:, n:].any():
            return folds
        rows = rows[:, :n] @ both
    return n


class Quadratic(NamedTuple):
    """Some data's cost near ``centre``: ``value + forces @ d + weights @ d**2``, for a step d."""

    centre: Floats
    weights: Floats
    forces: Floats | None = None
    value: float = 0.0

    def slopes(self, values: Floats) -> Floats:
        """At these values, whose array is reused."""
        values -= self.centre
        values *= self.weights
        values *= 2
        return values if self.forces is None else np.add(values, self.forces, out=values)


class Discretization:
    """A problem on one mesh, whose knots include all that the problem needs."""

    def __init__(self, tables: Tables, knots: Floats) -> None:
        self.tables, self.scaled, self.knots = tables, tables.scaled, knots
        self.expansion = expansion = tables.expansion
        self.cells = tables.scaled.reading.on(knots)
        self.widths, self.ratios = self.cells.widths, self.cells.widths / expansion.widest
        self.powers = expansion.powers(self.ratios)
        steps, self.readouts = [on_cells(self.powers[:-1], expansion.step)], []
        self._anchors: dict[int, int] = {}  # the stage at which each running total is zero
        for x, in_border in zip(tables.accumulators, tables.in_border, strict=True):
            column = expansion.controls + sum(step.shape[1] for step in steps)
            step, readout = x.on(expansion, column, knots, self.powers, in_border)
            steps.append(step)
            self.readouts.append(readout)
            if in_border and x.count(True):
                anchor = self.scaled.frame.scaled_time(np.array(x.anchor))
                self._anchors[column] = int(knots.searchsorted(anchor))
        periods = self.cells.periods
        self.held = None if periods is None else HeldInputs.of(periods, len(knots), expansion)
        steps += [self.held.step] if self.held else []
        self.step = np.concatenate(steps, axis=1) if len(steps) > 1 else steps[0]
        self.data = self._data()
        self.costs = [
            term.block(self.scaled.frame, knots, self.widths, self.powers) for term in tables.costs
        ]
        self.pins: Floats
        self.pin_values: Floats
        self._place_equalities()
        if self.held:
            self.pins, self.pin_values = self.held.with_pins(self.pins, self.pin_values)
        squares = [Quadratic(x.channel.y, x.channel.weights) for x in self.data]
        self._take(squares if self.scaled.is_quadratic else [])

    def _data(self) -> list[PointData | FunctionalData]:
        blocks: list[PointData | FunctionalData] = []
        readouts = iter(self.readouts[len(self.tables.ranges) :])
        for i, (channel, table) in enumerate(
            zip(self.scaled.channels, self.tables.outputs, strict=True)
        ):
            if channel.functionals is not None:
                sizes = channel.functionals.sizes * (self.scaled.unit / channel.size)
                blocks.append(
                    FunctionalData(channel, next(readouts).take(np.arange(len(sizes)), sizes))
                )
                continue
            bins = self.cells.bins[i]
            blocks.append(PointData(channel, bins, CellTable(table, bins.cells, self.ratios)))
        return blocks

    def _place_equalities(self) -> None:
        """Pins, and functionals that are read at one stage, go there; the others to the border."""
        pins, controls = self.scaled.pins, self.expansion.controls
        self._equal: list[Readout] = [
            x.equalities(own) for x, own in zip(self.tables.ranges, self.readouts, strict=False)
        ]
        if not (pins.tau.size or self.readouts):
            self.pins = np.zeros((len(self.knots), 0, self.step.shape[1]))
            self.pin_values = np.zeros((len(self.knots), 0))
            return
        local = [i for i, x in enumerate(self._equal) if x.rows is not None]
        self._places: tuple[Ints, Ints] = _NOWHERE, _NOWHERE
        count = pins.rows.shape[1]
        if local:
            stages = np.concatenate([self._equal[i].stages for i in local])
            self._places = stages, count + slots(stages)
            count = self._places[1].max(initial=count - 1) + 1
        shape = len(self.knots), count + len(self._anchors), self.expansion.size - controls
        self.pins = np.zeros(shape)
        for slot, (column, stage) in enumerate(self._anchors.items(), count):
            self.pins[stage, slot, column - controls] = 1.0
        self.pin_values = np.zeros(self.pins.shape[:2])
        pinned, (_, width, n) = self.knots.searchsorted(pins.tau), pins.rows.shape
        self.pins[pinned, :width, :n], self.pin_values[pinned, :width] = pins.rows, pins.values
        if local:
            self.pins[self._places] = np.vstack(
                [np.asarray(self._equal[i].rows)[:, controls:] for i in local]
            )
            self.pin_values[self._places] = np.concatenate(
                [self.tables.ranges[i].values for i in local]
            )

    def equality_forces(self, duals: Duals) -> tuple[Floats, list[Floats]]:
        """The multipliers of the problem's pins, and of the equalities in each range."""
        pins = self.scaled.pins
        if not (pins.tau.size or self.readouts):
            return pins.tau, []
        at = duals.pins[self.knots.searchsorted(pins.tau[pins.group]), : pins.mix.shape[1]]
        waiting, parts = [duals.pins[self._places], duals.border], []
        for x in self._equal:
            own, waiting[x.rows is None] = np.split(waiting[x.rows is None], [len(x.stages)])
            parts.append(own)
        return (pins.mix * at).sum(axis=1), parts

    def around(self, quadratics: list[Quadratic]) -> "Discretization":
        """The same mesh with these models of the data's cost, one for each block."""
        other = altered(self, "")
        other._take(quadratics)
        return other

    def _take(self, quadratics: list[Quadratic]) -> None:
        stages, size = len(self.knots), self.expansion.size
        self.quadratics, self.constant, roots = quadratics, 0.0, []
        self._factored: tuple[Floats, EqualitySolver] | None = None
        sums = [j for j in range(self.expansion.states.stop, size) if j not in self._anchors]
        # A plan that pays for its input alone has only zeros here, which need no memory.
        shape, has_terms = (stages, size, size), sums or self.costs or self.data
        self.hessian = np.zeros(shape) if has_terms else np.broadcast_to(0.0, shape)
        self.gradient = np.zeros((stages, size))
        for j in sums:
            self.hessian[0, j, j] = _FIRST_SUMS
        for block in self.costs:
            self.constant += block.add_to(self.hessian, self.gradient)
        for data, model in zip(self.data, quadratics, strict=False):
            roots.append(data.add_curvature(self.hessian, 2 * model.weights))
            pulls = model.weights * model.centre
            self.constant += float(pulls @ model.centre)
            if model.forces is not None:
                pulls -= model.forces / 2
                self.constant += model.value - float(model.forces @ model.centre)
            pulls *= -2
            data.add_force(self.gradient, pulls)
        self.border = self._border([x for x in roots if x is not None])

    def _border(self, roots: list[sp.csr_array]) -> Border | None:
        far = [i for i, x in enumerate(self._equal) if x.rows is None and len(x.stages)]
        if not (roots or far):
            return None
        none = sp.csr_array((0, self.gradient.size))
        return Border(
            sp.vstack([none, *roots], format="csr"),
            sp.vstack([none, *(self._equal[i].matrix for i in far)], format="csr"),
            np.concatenate([np.empty(0), *(self.tables.ranges[i].values for i in far)]),
        )

    @property
    def equality_count(self) -> int:
        count = int(self.pins.any(axis=2).sum()) - len(self._anchors)
        return count + (len(self.border.values) if self.border else 0)

    @property
    def holds_the_optimum(self) -> bool:
        """Whether no other input could do better under the relaxed rows."""
        between = any(isinstance(x, PointData) and not x.bins.on_knots for x in self.data)
        return self.tables.is_polynomial and not between

    @cached_property
    def cones(self) -> list[ConeRows]:
        pairs = zip(self.tables.cones, self.cells.covers, strict=True)
        return [x.rows(cover, self.knots, self.ratios) for x, cover in pairs]

    @cached_property
    def rows(self) -> tuple[list[RowBlock], list[RowBlock]]:
        """The restricted and the relaxed rows: a block for each envelope, then for some ranges."""
        pairs = zip(self.tables.ranges, self.readouts, strict=False)
        exact = [x.rows(readout) for x, readout in pairs if x.bounded.size]
        return [x.restricted for x in self.cones] + exact, [x.relaxed for x in self.cones] + exact

    @cached_property
    def _grams(self) -> Floats | None:
        """The profile's mean against each two Legendre polynomials, (K + 1, d + 1, d + 1)."""
        if (profile := self.scaled.profile) is None:
            return None
        size = self.expansion.input_degree + 1
        powers = profile.on_cells(self.knots, self.widths)
        return np.asarray(np.tensordot(powers, legendre_products(profile.degree, size, size), 1))

    def _energy_weights(self, penalty: Floats) -> Floats:
        """The cost of the square of each input coefficient, (K + 1, controls), before a profile.

        The penalty is (p,), or without a profile may be (K + 1, p).
        """
        weights = self.widths[:, None] * penalty[..., self.expansion.input_of_control]
        weights[-1] = weights.max()  # the last stage's input acts on nothing
        return weights

    def _energy_slope(self, z: Floats, penalty: Floats) -> Floats:
        inputs = z[:, : self.expansion.controls]
        if self._grams is not None:
            inputs = (self._grams @ inputs.reshape(*self._grams.shape[:2], -1)).reshape(len(z), -1)
        return 2 * self._energy_weights(penalty) * inputs

    def energy(self, z: Floats, penalty: Floats) -> float:
        return float(np.vdot(self._energy_slope(z, penalty), z[:, : self.expansion.controls])) / 2

    def energies(self, z: Floats, penalty: Floats) -> Floats:
        """The same for each stage, (K + 1,)."""
        return np.asarray(
            (self._energy_slope(z, penalty) * z[:, : self.expansion.controls]).sum(1) / 2
        )

    def least_penalty(self, penalty: Floats) -> float:
        return float(penalty.min() * (1.0 if self._grams is None else self._grams[:, 0, 0].min()))

    def values(self, z: Floats) -> Floats:
        """What the data observe, block after block."""
        return np.concatenate([data.values(z) for data in self.data])

    def _energy_hessian(self, penalty: Floats) -> Floats:
        """(K + 1, controls, controls)."""
        weights = 2 * self._energy_weights(penalty)[:, None]
        if self._grams is None:
            return weights * np.eye(self.expansion.controls)
        return np.kron(self._grams, np.eye(len(penalty))) * weights

    def qp(self, penalty: Floats) -> StageQP:
        hessian, controls = self.hessian.copy(), self.expansion.controls
        if self._grams is None:
            diagonals = hessian.reshape(len(hessian), -1)[:, :: self.expansion.size + 1]
            diagonals[:, :controls] += 2 * self._energy_weights(penalty)
        else:
            hessian[:, :controls, :controls] += self._energy_hessian(penalty)
        return self._qp(hessian)

    def equalities(self, penalty: Floats) -> EqualitySolver:
        """That QP, factored. A mesh that was kept from a like problem still has the factors."""
        known = self._factored
        if known is not None and known[0] is penalty:
            solver = known[1].with_pin_values(self.pin_values)
        else:
            solver = EqualitySolver(self.qp(penalty))
        self._factored = (penalty, solver)
        return solver

    def priced(self, penalty: Floats) -> PricedQP:
        """The QPs for all multiples of a penalty."""
        return PricedQP(self._qp(self.hessian), self._energy_hessian(penalty))

    def _qp(self, hessian: Floats) -> StageQP:
        loose = self.scaled.loose
        # Held inputs may be too few to meet later pins, as those of an uncontrollable system may.
        tau = self.scaled.pins.tau
        repeats = (not self.scaled.controllable and tau.size) or (self.held and tau.any())
        return StageQP(
            hessian,
            self.gradient,
            self.constant,
            self.step,
            self.pins,
            self.pin_values,
            np.pad(loose, [(0, 0), (0, self.step.shape[1] - loose.shape[1])])
            if self.readouts or self.held
            else loose,
            bool(repeats or any(x.equal.size for x in self.tables.ranges)),
            self.border,
        )

    def data_forces(self, z: Floats, of_step: bool = False) -> list[Floats]:
        """The slope of each datum's model and then of each cost term at z, or its change over z."""
        forces = []
        for data, model in zip(self.data, self.quadratics, strict=True):
            own = data.values(z)
            forces.append(2 * model.weights * own if of_step else model.slopes(own))
        return forces + [block.forces(z, of_step) for block in self.costs]

    def slope(self, z: Floats, penalty: Floats, forces: list[Floats]) -> Floats:
        """The gradient of the cost, from forces at the data and so without any cancellation."""
        slope = np.zeros(z.shape)
        slope[:, : self.expansion.controls] = self._energy_slope(z, penalty)
        for block, own in zip([*self.data, *self.costs], forces, strict=True):
            block.add_force(slope, own)
        return slope

    def unknowns(self, path: Trajectory) -> Floats:
        """The z of a trajectory whose knots are among these."""
        path, expansion = path.on(self.knots), self.expansion
        inputs = power_to_legendre(expansion.input_degree).T @ path.inputs
        z = np.zeros(self.gradient.shape)
        z[:-1, : expansion.controls], z[:, expansion.states] = (
            inputs.reshape(len(inputs), -1),
            path.states,
        )
        sums = slice(expansion.states.stop, None)
        for k, step in enumerate(
            self.step[:, self.scaled.system.states :] if self.readouts else ()
        ):
            z[k + 1, sums] = step @ z[k]
        for column, stage in self._anchors.items():
            z[:, column] -= z[stage, column]
        if self.held:
            self.held.fill(z)
        return z

    def trajectory(self, z: Floats) -> Trajectory:
        expansion = self.expansion
        shape = len(z) - 1, expansion.input_degree + 1, -1
        inputs = legendre(expansion.input_degree).T @ z[:-1, : expansion.controls].reshape(shape)
        inputs = inputs[self.held.leaders] if self.held else inputs
        states = z[:, expansion.states].copy()
        return Trajectory(self.scaled.system, self.knots, states, inputs, expansion.degree)
