"""Lambda from the data, by restricted marginal likelihood.

The input is taken as white noise and the errors as Gaussian; the noise level is profiled out and
the limits are left aside. One banded factorisation gives the likelihood of one lambda.
"""

import time
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sip import ConvergenceError
from sip._shared import Backend

from .._base.arrays import Floats, as_finite
from .._base.words import refusal, words
from .._certify.verdict import scaled_cost
from .._engine import mesh
from .._engine.discretization import Discretization, Tables
from .._engine.finite import FiniteProblem
from .._engine.problem import Problem
from .._stage.stage_qp import EqualitySolver

_CANDIDATES = 21
_FIRST_KNOTS = 300
_MOST_KNOTS = 9_600
_CLEAN = 1e-4  # a misfit below this share of the data's spread squared
_ROUGHLY = 1e-8  # the gap to which a forced misfit is found
_TIE_BREAK = 1e-4  # per e-fold of lambda: far below what data can tell, far above rounding
_LEVEL = 1e-9  # a deviance that bends less is level to rounding
_NOISELESS = 1e-13  # of the data's spread squared: the rounding in a cost taken from moments


def lam_for(problem: Problem, given: Any, deadline: float = np.inf) -> Floats:
    """Lambda for each input (p,): as given, or from the data if that is None."""
    return as_lam(
        _most_likely_lam(problem, deadline) if given is None else given, problem.system.inputs
    )


def as_lam(given: Any, inputs: int) -> Floats:
    lam = as_finite(given, "lam")
    if lam.shape not in ((), (inputs,)) or not (lam > 0).all():
        raise refusal(
            "<<lam>> must be a positive number, not {!r}; leave it out to have it chosen.", given
        )
    return np.full(inputs, lam)


def _most_likely_lam(problem: Problem, deadline: float) -> float:
    """Search on a mesh with several cells per degree of freedom of the fit."""
    knots, candidates, ceiling, forced = _FIRST_KNOTS, _CANDIDATES, np.inf, 0.0
    while True:
        model = LinearModel.on(problem, mesh.first_knots(problem, knots, 16), forced)
        low, high = model.log_lam_range()
        lam = _minimise(model, np.linspace(low, min(high, ceiling), candidates))
        if knots == _FIRST_KNOTS and (forced := model.forced_misfit(lam, deadline)):
            model = replace(model, forced=forced)
            lam = _minimise(model, np.linspace(low, high, _CANDIDATES))
        if model.resolves(lam, knots):
            return lam
        if time.perf_counter() > deadline:
            raise ConvergenceError(
                words("The time limit ran out while lambda was chosen; raise it, or give <<lam>>.")
            )
        knots, candidates, ceiling = min(8 * knots, _MOST_KNOTS), 7, np.log(lam) + 7.0


@dataclass(frozen=True, eq=False)
class LinearModel:
    """The problem without its limits, on a fixed mesh, as a function of lambda."""

    problem: Problem
    cells: Discretization
    forced: float = 0.0  # a misfit that counts as noise

    @staticmethod
    def on(problem: Problem, knots: Floats, forced: float = 0.0) -> "LinearModel":
        return LinearModel(problem, Discretization(Tables(problem, knots), knots), forced)

    @property
    def controls(self) -> int:
        return len(self.cells.knots) * self.cells.expansion.controls

    @cached_property
    def free_states(self) -> int:
        return self.problem.system.states - int(self.problem.pins.rows.any(axis=2).sum())

    @property
    def unexplained(self) -> float:
        return self.problem.tie_cost / self.problem.cost_scale + _NOISELESS + self.forced

    @classmethod
    def resolving(cls, problem: Problem, lam: Floats) -> "LinearModel":
        """The model on a mesh that is fine enough for this lambda, between the data too."""
        knots = _FIRST_KNOTS
        while not (model := cls.on(problem, mesh.first_knots(problem, knots, 64))).resolves(
            lam, knots
        ):
            knots = min(8 * knots, _MOST_KNOTS)
        return model

    def resolves(self, lam: float | Floats, data_knots: int) -> bool:
        """Whether a mesh with so many knots at data has several cells per degree of freedom."""
        distinct = len(mesh.data_times(self.problem))
        return data_knots >= min(distinct, _MOST_KNOTS) or self.freedom(lam) < data_knots / 3

    def forced_misfit(self, lam: float, deadline: float) -> float:
        """The misfit that the limits force, if it is far above the noise; otherwise 0.

        It must count as noise, or clean data against the shape would ask for no smoothing at all.
        """
        cells, penalty = self.cells, lam * self.problem.penalty_per_lam
        if not self.problem.limits:
            return 0.0
        backends = cells.backends(Backend(), self.problem.statement.data.count)
        finite = FiniteProblem.of(
            cells, penalty, backends, tol=_ROUGHLY, cost=None, deadline=deadline
        )
        noise = finite.qp.cost(finite.free) + self.unexplained
        if noise > _CLEAN * finite.qp.constant:
            return 0.0
        limited = finite.solve(cells.rows()[1])
        misfit = (
            scaled_cost(cells.cells, cells.trajectory(limited.z), 0 * penalty)
            if limited.solved
            else 0.0
        )
        return misfit if misfit > 10 * noise else 0.0

    def deviance(self, log_lam: float) -> float:
        """Minus twice the log likelihood, up to a constant."""
        problem = self.problem
        qp = self.cells.qp(np.exp(log_lam) * problem.penalty_per_lam)
        solver = EqualitySolver(qp)
        cost = qp.cost(solver.minimise(refinements=0)[0])
        cost = max(cost, 0.0) + self.unexplained
        contrasts = problem.statement.data.count - self.free_states
        # The last term prefers the smoother curve where the data cannot tell.
        volume = solver.log_determinant() - self.controls * log_lam
        return float(contrasts * np.log(cost) + volume - _TIE_BREAK * log_lam)

    def freedom(self, lam: float | Floats) -> float:
        """The trace of the smoother matrix, from the slope of the log determinant."""
        step = 0.05
        less, more = (
            EqualitySolver(self.cells.qp(lam * np.exp(s) * self.problem.penalty_per_lam))
            for s in (-step, step)
        )
        slope = (more.log_determinant() - less.log_determinant()) / (2 * step)
        return self.controls + self.free_states - slope

    def log_lam_range(self) -> tuple[float, float]:
        """From a curve through every point to a free response: lambda is a squared gain."""
        problem, times = self.problem, mesh.data_times(self.problem)
        spacing = float(np.quantile(np.diff(times), 0.25)) if len(times) > 1 else 1.0
        spacing = max(spacing, float(np.median(np.diff(self.cells.knots))) / 10)
        gains = [
            (problem.system.resolvent(frequency)[1] ** 2 / problem.penalty_per_lam).max()
            for frequency in (1.0, 5 / spacing)
        ]
        low, high = np.log(np.sort(gains) * problem.total_weights.sum() / problem.cost_scale)
        return float(low - np.log(10)), float(high + np.log(100))


def _minimise(model: LinearModel, grid: Floats) -> float:
    """The grid's best, then parabolas of fixed widths, so that rounding cannot steer the search."""
    values = [model.deviance(log_lam) for log_lam in grid]
    best = int(np.nanargmin(values))
    if best in (0, len(grid) - 1):
        return float(np.exp(grid[best]))
    centre, width = float(grid[best]), float(grid[1] - grid[0])
    left, middle, right = values[best - 1 : best + 2]
    for narrower in (width / 3, width / 12, None):
        bend = left - 2 * middle + right
        if bend > _LEVEL:
            centre += width * float(np.clip((left - right) / (2 * bend), -2, 2))
        if narrower:
            width = narrower
            left, middle, right = (model.deviance(centre + s * width) for s in (-1, 0, 1))
    return float(np.exp(centre))
