"""A stage QP without its inequalities: one LU of the conditions for its optimum."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Floats
from .._base.caches import altered
from .._base.tolerances import NOISE, ROUNDING
from .._native.chain import ChainLU
from .bordered import BorderedLU
from .stage_qp import Duals, StageQP

_REPEATS = 2  # more refinements, to undo the slack that lets pins repeat


class EqualitySolver:
    """Solves for each stage's unknowns, the multipliers of its pins and the next costate.

    After those come the values of the border's roots, and the multipliers of its equalities.
    """

    def __init__(self, qp: StageQP) -> None:
        self.qp, (stages, size) = qp, qp.gradient.shape
        self.first_costate = size + qp.pins.shape[1]
        self.shape = stages, self.first_costate + qp.step.shape[1]
        first = np.abs(qp.hessian).max() * qp.loose.T @ qp.loose if qp.loose.size else None
        slack = ROUNDING / np.abs(qp.hessian).max() if qp.pins_may_repeat else 0.0
        self.lu: ChainLU | BorderedLU
        if qp.border is None:
            self.lu, self.roots, self.far = ChainLU(qp.chain, first), 0, 0
            self.lu.factor(slack=slack)
        else:
            self.lu, self.roots = BorderedLU(qp, first, slack), qp.border.roots.shape[0]
            self.far = self.roots + len(qp.border.values)

    def with_pin_values(self, values: Floats) -> "EqualitySolver":
        """The same for other values of the pins, on which the factors do not depend."""
        if not isinstance(self.lu, ChainLU):
            return altered(self, "", qp=altered(self.qp, "chain", pin_values=values))
        lu = self.lu.with_pin_values(values)
        return altered(self, "", qp=altered(self.qp, "", pin_values=values, chain=lu.qp), lu=lu)

    def log_determinant(self) -> float:
        """NaN where a pivot is lost to rounding, so that no score can take it for a small one."""
        return self.lu.log_determinant()

    def minimise(
        self, start: Floats | None = None, force: Floats | None = None, refinements: int = 1
    ) -> tuple[Floats, Duals]:
        """Minimise ``cost + force . z``; returns z and its `Duals`.

        Along loose directions the answer stays at ``start``.
        """
        qp = self.qp
        if isinstance(self.lu, ChainLU):
            start = None if start is None else np.ascontiguousarray(start)
            staged = self.lu.minimise(start, force, refinements + _REPEATS * qp.pins_may_repeat)
            return self._parts(staged, np.empty(0))
        start = np.zeros(qp.gradient.shape) if start is None else start
        slope = qp.slope(start) + (0.0 if force is None else force)
        step, duals = self.step(slope, qp.defects(start), refinements)
        return start + step, duals

    def project(self, z: Floats) -> Floats:
        """The nearest point, in the cost's own norm, that obeys the dynamics and the pins."""
        # Between close pins, removing a mere rounding error would move the input a long way.
        qp = self.qp
        worst = qp.chain.worst_defect(np.ascontiguousarray(z))
        if qp.border:
            worst = np.abs(qp.border.values - qp.border.rows @ z.ravel()).max(initial=worst)
        return z + self.step(np.zeros(z.shape), qp.defects(z))[0] if worst > 2 * NOISE else z

    def step(
        self, slope: Floats, defects: tuple[Any, Any, Any] = (0.0, 0.0, 0.0), refinements: int = 1
    ) -> tuple[Floats, Duals]:
        """The step to the minimum from a point with this slope, and these defects to make up."""
        size, costate = slope.shape[1], self.first_costate
        vectors, (staged,), (far,) = self._zeros(1)
        np.negative(slope, out=staged[:, :size])
        staged[:-1, costate:], staged[:, size:costate], far[self.roots :] = defects
        self.lu.solve(vectors, refinements + _REPEATS * self.qp.pins_may_repeat)
        return self._parts(staged, far)

    def _parts(self, staged: Floats, far: Floats) -> tuple[Floats, Duals]:
        size, costate = self.qp.gradient.shape[1], self.first_costate
        duals = Duals(staged[:, size:costate], staged[:-1, costate:], far[self.roots :])
        return staged[:, :size].copy(), duals

    def responses(self, forces: Floats) -> Floats:
        """How the minimum moves under each of several forces, (K + 1, size, count)."""
        vectors, staged, _ = self._zeros(forces.shape[2])
        moves = staged[:, :, : forces.shape[1]].transpose(1, 2, 0)
        np.negative(forces, out=moves)
        self.lu.solve(vectors, 0)
        return moves

    def _zeros(self, count: int) -> tuple[Floats, Floats, Floats]:
        """Right-hand sides, and views of the stages' entries and of the border's."""
        total = self.shape[0] * self.shape[1]
        vectors = np.zeros((count, total + self.far))
        return vectors, vectors[:, :total].reshape(count, *self.shape), vectors[:, total:]


class Minimum(NamedTuple):
    """``energy`` is a part of the cost."""

    z: Floats
    cost: float
    energy: float
    log_determinant: float


class PricedQP:
    """The QPs that add to one the cost ``price * u @ energy @ u / 2`` of each stage's controls."""

    def __init__(self, qp: StageQP, energy: Floats) -> None:
        self.qp, self.energy = qp, energy
        self.lu = None if qp.border or qp.loose.size else ChainLU(qp.chain, None, energy)

    def minimum(self, price: float) -> Minimum:
        qp, controls = self.qp, self.energy.shape[1]
        if self.lu is None:
            solver = self._solver(price)
            z = solver.minimise(refinements=0)[0]
            inputs = z[:, :controls]
            energy = price * float(np.einsum("ki,kij,kj->", inputs, self.energy, inputs)) / 2
            return Minimum(z, solver.qp.cost(z), energy, solver.log_determinant())
        log_determinant = self.log_determinant(price)
        vector = self.lu.minimise(None, None, _REPEATS * qp.pins_may_repeat)
        (cost, energy), z = self.lu.costs, vector[:, : qp.gradient.shape[1]]
        return Minimum(z, cost + qp.constant, energy, log_determinant)

    def log_determinant(self, price: float) -> float:
        if self.lu is None:
            return self._solver(price).log_determinant()
        self.lu.factor(price, self._slack(price))
        return self.lu.log_determinant()

    def _slack(self, price: float) -> float:
        if not self.qp.pins_may_repeat:
            return 0.0
        return ROUNDING / float(max(np.abs(self.qp.hessian).max(), price * self.energy.max()))

    def _solver(self, price: float) -> EqualitySolver:
        hessian, controls = self.qp.hessian.copy(), self.energy.shape[1]
        hessian[:, :controls, :controls] += price * self.energy
        return EqualitySolver(replace(self.qp, hessian=hessian))
