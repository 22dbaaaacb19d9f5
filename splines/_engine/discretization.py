"""The finite QPs of one mesh: the cost, and the limits restricted and relaxed."""

import copy
from typing import NamedTuple

import numpy as np

from .._base.arrays import Floats, apply
from .._base.polynomials import bump_means, legendre, power_to_bernstein, power_to_legendre
from .._base.tolerances import FEASIBILITY, ROUNDING
from .._certify.cells import Cells
from .._certify.scaled import ScaledLimit
from .._curve.trajectory import Trajectory
from .._stage.stage_qp import RowBlock, StageQP
from .expansion import Expansion, on_cells
from .problem import Pins, Problem
from .terms import CostTables, NormTables

MOST_INPUT_DEGREE = 7
ROOM = 10 * ROUNDING  # lets limits that meet, or that an equality touches, keep an interior

_CLEAR = FEASIBILITY / 2  # of a strict limit: more than rounding, and too little to cost anything
_MOST_FLOATS = 5e8


class Tables:
    """What every mesh of one problem shares."""

    def __init__(self, problem: Problem, knots: Floats, least_degree: int = 0) -> None:
        self.problem = problem
        # A chain of n integrators has optimal inputs of degree n - 1; other poles need more.
        polynomial = problem.rate == 0
        degree = max(
            max(problem.longest_chain - 1, 0) + (0 if polynomial and not problem.costs else 2),
            least_degree,
        )
        widest = float(np.diff(knots).max())
        self.expansion = Expansion(problem.system, min(degree, MOST_INPUT_DEGREE), widest)
        self.outputs = {c.output: self.expansion.table(c.signal) for c in problem.channels}
        self.limits = [
            _LimitTables(limit, problem.pins, self.expansion, polynomial)
            for limit in problem.limits
        ]
        self.norms = [
            NormTables(
                x,
                problem.pins,
                self.expansion,
                _bumps(x.signals, x.may_jump, self.expansion, polynomial),
            )
            for x in problem.norms
        ]
        self.costs = [CostTables(term, self.expansion) for term in problem.costs]
        size = self.expansion.size
        width = size + problem.system.states + problem.pins.rows.shape[1]
        per_cell = 5 * width**2 + 4 * size**2 + 2 * size * sum(len(x.maps) for x in self.limits)
        per_cell += 6 * sum(table[0].size for x in self.norms for table in x.tables)
        self.most_cells = int(_MOST_FLOATS / per_cell)
        if len(knots) > self.most_cells:
            raise ValueError(
                f"This problem needs {len(knots):,} cells, and {self.most_cells:,} fit in the "
                f"limit of {8 * _MOST_FLOATS / 1e9:g} GB. Use a system with fewer states or slower "
                "poles, a shorter domain, or fewer constraints."
            )


def _bumps(signals: Floats, may_jump: bool, expansion: Expansion, polynomial: bool) -> int:
    """More would call for inputs of a higher degree than the mesh has."""
    reached = np.flatnonzero(expansion.responses(signals)[1].any(axis=(0, 2)))
    integrations = reached.max(initial=0) if polynomial else reached.min(initial=expansion.terms)
    return max(expansion.input_degree + 1 - int(integrations), int(may_jump))


class _LimitTables:
    """Two sets of rows for a limit, each a linear map of its polynomial on a cell.

    Bernstein coefficients imply the limit. Means under nonnegative bumps follow from it. For a
    signal that cannot jump, the first row of both sets is its value at the knot.
    """

    def __init__(
        self, limit: ScaledLimit, pins: Pins, expansion: Expansion, polynomial: bool
    ) -> None:
        table = expansion.table(limit.signal, max(limit.level.degree, int(not limit.may_jump)))
        degree = table.shape[1] - 1
        self.limit = limit
        self.bumps = _bumps(limit.signal[None], limit.may_jump, expansion, polynomial)
        bernstein, means = power_to_bernstein(degree), bump_means(self.bumps, degree)
        if not limit.may_jump:
            bernstein, means = bernstein[:-1], np.vstack([bernstein[:1], means])
        self.restricted_rows = len(bernstein)
        self.maps = np.vstack([bernstein, means])
        self.table = self.maps @ table
        self.settled, self.settled_values = _settled_by_pins(limit, pins)
        # A state handed on from an earlier solution may be past the limit by a rounding error.
        past = self.settled_values - limit.level.at(self.settled)
        self.room = ROOM + past[past < FEASIBILITY / 2].max(initial=0.0)

    def rows(self, knots: Floats, widths: Floats, powers: Floats) -> tuple[RowBlock, RowBlock]:
        limit = self.limit
        first, last = np.searchsorted(knots, limit.window)
        stages = slice(first, last + (not limit.may_jump))
        level = limit.level.on_cells(knots[stages], widths[stages])
        matrix = on_cells(powers[stages], self.table)
        bound = level @ self.maps[:, : level.shape[1]].T + self.room
        split = self.restricted_rows
        if not limit.may_jump:
            # A knot answers to the level on both sides, and the last one ends the window.
            at_knots = np.minimum(bound[1:, 0], level[:-1].sum(axis=1) + self.room)
            bound[1:, 0] = bound[1:, split] = at_knots
            if self.settled.size:  # such a row would leave the QP no interior
                at = np.searchsorted(knots, self.settled) - first
                at = at[self.settled_values <= bound[at, 0]]
                for row in (0, split):
                    matrix[at, row], bound[at, row] = 0.0, 1.0
            for beyond in (slice(1, split), slice(split + 1, None)):
                matrix[-1, beyond], bound[-1, beyond] = 0.0, 1.0
        return (
            RowBlock(stages, matrix[:, :split], bound[:, :split] - limit.source.strict * _CLEAR),
            RowBlock(stages, matrix[:, split:], bound[:, split:]),
        )


def _settled_by_pins(limit: ScaledLimit, pins: Pins) -> tuple[Floats, Floats]:
    """The times in a limit's window at which equalities fix its signal, and its values there."""
    if limit.may_jump or not pins.tau.size:
        return np.empty(0), np.empty(0)
    settled, values = pins.settle(limit.signal)
    settled &= (limit.window[0] <= pins.tau) & (pins.tau <= limit.window[1])
    return pins.tau[settled], values[settled]


class Quadratic(NamedTuple):
    """A bin's cost near ``centre``: ``value + forces @ d + weights @ d**2``, for a step d."""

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
    """A problem on one mesh, whose knots include every window end, level break and pin."""

    def __init__(self, tables: Tables, knots: Floats) -> None:
        self.tables, self.problem, self.knots = tables, tables.problem, knots
        self.expansion = tables.expansion
        self.cells = Cells(self.problem, knots)
        self.widths, self.bins = self.cells.widths, self.cells.bins
        self.powers = self.expansion.powers(self.widths)
        self.step = on_cells(self.powers[:-1], self.expansion.step)
        self.outputs: list[Floats] = []
        for binned in self.bins:
            table = tables.outputs[binned.channel.output]
            needed = table[:, :1] if binned.on_knots else table
            self.outputs.append(on_cells(self.powers[binned.cells], needed))
        self.costs = [term.block(self.widths, self.powers) for term in tables.costs]
        squares = [Quadratic(binned.channel.y, binned.channel.weights) for binned in self.bins]
        self._take(squares if self.problem.is_quadratic else [])
        pins = self.problem.pins
        self.pins = np.zeros((len(knots), *pins.rows.shape[1:]))
        self.pin_values = np.zeros(self.pins.shape[:2])
        pinned = np.searchsorted(knots, pins.tau)
        self.pins[pinned], self.pin_values[pinned] = pins.rows, pins.values

    def around(self, quadratics: list[Quadratic]) -> "Discretization":
        """The same mesh with these models of the data's cost, one for each bin."""
        other = copy.copy(self)
        other._take(quadratics)
        return other

    def _take(self, quadratics: list[Quadratic]) -> None:
        stages, size = len(self.knots), self.expansion.size
        self.hessian, self.gradient = np.zeros((stages, size, size)), np.zeros((stages, size))
        self.quadratics, self.constant = quadratics, 0.0
        for block in self.costs:
            self.constant += block.add_to(self.hessian, self.gradient)
        for binned, output, model in zip(self.bins, self.outputs, quadratics, strict=False):
            span, pulls = np.arange(output.shape[1]), model.weights * model.centre
            gram = binned.moments(model.weights, 2 * span[-1])[:, span[:, None] + span]
            transposed = output.swapaxes(1, 2)
            self.hessian[binned.cells] += 2 * transposed @ (gram @ output)
            self.constant += float(pulls @ model.centre)
            if model.forces is not None:
                pulls -= model.forces / 2
                self.constant += model.value - float(model.forces @ model.centre)
            self.gradient[binned.cells] -= 2 * apply(transposed, binned.moments(pulls, span[-1]))

    @property
    def holds_the_optimum(self) -> bool:
        """Whether no other input could do better under the relaxed rows."""
        plain = self.problem.rate == 0 and not self.costs
        return plain and all(binned.on_knots for binned in self.bins)

    def rows(self) -> tuple[list[RowBlock], list[RowBlock]]:
        """The restricted and the relaxed rows, one block for each limit and then each norm."""
        every: list[_LimitTables | NormTables] = [*self.tables.limits, *self.tables.norms]
        pairs = [x.rows(self.knots, self.widths, self.powers) for x in every]
        return [pair[0] for pair in pairs], [pair[1] for pair in pairs]

    def energy_weights(self, penalty: Floats) -> Floats:
        """The cost of the square of each input coefficient, (K + 1, controls)."""
        weights = self.widths[:, None] * penalty[self.expansion.input_of_control]
        weights[-1] = weights.max()  # the last stage's input acts on nothing
        return weights

    def energy(self, z: Floats, penalty: Floats) -> float:
        return float(np.vdot(self.energy_weights(penalty), z[:, : self.expansion.controls] ** 2))

    def values(self, z: Floats) -> Floats:
        """The outputs at the data, bin after bin."""
        pairs = zip(self.bins, self.outputs, strict=True)
        return np.concatenate([one.values(apply(output, z[one.cells])) for one, output in pairs])

    def qp(self, penalty: Floats) -> StageQP:
        hessian, size = self.hessian.copy(), self.expansion.size
        diagonals = hessian.reshape(len(hessian), -1)[:, :: size + 1]
        diagonals[:, : self.expansion.controls] += 2 * self.energy_weights(penalty)
        return StageQP(
            hessian,
            self.gradient,
            self.constant,
            self.step,
            self.pins,
            self.pin_values,
            self.problem.loose,
            pins_may_repeat=not self.problem.controllable and len(self.problem.pins.tau) > 0,
        )

    def data_forces(self, z: Floats, of_step: bool = False) -> list[Floats]:
        """The slope of each datum's model and then of each cost term at z, or its change over z."""
        forces = []
        for binned, output, model in zip(self.bins, self.outputs, self.quadratics, strict=True):
            own = binned.values(apply(output, z[binned.cells]))
            forces.append(2 * model.weights * own if of_step else model.slopes(own))
        return forces + [block.forces(z, of_step) for block in self.costs]

    def slope(self, z: Floats, penalty: Floats, forces: list[Floats]) -> Floats:
        """The gradient of the cost, from forces at the data and so without any cancellation."""
        slope, controls = np.zeros_like(z), self.expansion.controls
        slope[:, :controls] = 2 * self.energy_weights(penalty) * z[:, :controls]
        for binned, output, own in zip(self.bins, self.outputs, forces, strict=False):
            slope[binned.cells] += apply(
                output.swapaxes(1, 2), binned.moments(own, output.shape[1] - 1)
            )
        for block, own in zip(self.costs, forces[len(self.bins) :], strict=True):
            slope += block.slope(own)
        return slope

    def unknowns(self, path: Trajectory) -> Floats:
        """The z of a trajectory whose knots are among these."""
        path, controls = path.on(self.knots), self.expansion.controls
        inputs = power_to_legendre(self.expansion.input_degree).T @ path.inputs
        return np.hstack([np.pad(inputs.reshape(-1, controls), [(0, 1), (0, 0)]), path.states])

    def trajectory(self, z: Floats) -> Trajectory:
        expansion = self.expansion
        shape = len(z) - 1, expansion.input_degree + 1, -1
        inputs = legendre(expansion.input_degree).T @ z[:-1, : expansion.controls].reshape(shape)
        states = z[:, expansion.controls :].copy()
        return Trajectory(self.problem.system, self.knots, states, inputs, expansion.degree)
