"""One mesh's cost and equalities, ready to be minimised under any set of rows."""

import numpy as np

from .._arrays import Floats, apply
from .backends import StageSolution, solve_stage_qp
from .discretization import Discretization
from .stage_qp import EqualitySolver, RowBlock, StageQP


class FiniteProblem:
    """``backends`` are tried in order; ``cost`` is a guess at the optimum, if there is one."""

    def __init__(
        self,
        cells: Discretization,
        penalty: Floats,
        backends: list[str],
        *,
        tol: float,
        cost: float | None,
    ) -> None:
        self.cells, self.penalty, self.backends, self.tol = cells, penalty, backends, tol
        self.qp = cells.qp(penalty)
        self.equalities = EqualitySolver(self.qp)
        self.free, _ = self.equalities.minimise()
        if cost is None:
            typical = 1e-3 * self.qp.constant or float(penalty.max())
            cost = max(self.qp.cost(self.free), typical)
        self.cost = cost

    def solve(self, blocks: list[RowBlock], near: Floats | None = None) -> StageSolution:
        """Minimise under ``blocks``. Starting ``near`` the answer gains digits, not time."""
        return self._solve(self.qp, self.free, blocks, near)

    def solve_tilted(self, blocks: list[RowBlock], force: Floats) -> StageSolution:
        """The same with ``force . z`` added to the cost."""
        free, _ = self.equalities.minimise(self.free, force)
        return self._solve(self.qp.tilted(force, self.free), free, blocks, None)

    def _solve(
        self, qp: StageQP, free: Floats, blocks: list[RowBlock], near: Floats | None
    ) -> StageSolution:
        none = [np.zeros_like(block.limit) for block in blocks]
        if not self._meets_pins(free):
            return StageSolution(free, none, False)
        if all((block.slack(free) >= 0).all() for block in blocks):
            return StageSolution(
                free if near is None else self.equalities.project(free), none, True
            )
        base = free if near is None else self.equalities.project(near)
        for backend in self.backends:
            solution = solve_stage_qp(
                qp, blocks, base, backend, tol=self.tol, cost=self.cost, near=near is not None
            )
            if solution.solved:
                return solution._replace(z=self.equalities.project(solution.z))
        return solution

    def _meets_pins(self, z: Floats) -> bool:
        if not self.qp.pins_may_repeat:
            return bool(np.isfinite(z).all())
        misses = apply(self.qp.pins, z[:, self.qp.controls :]) - self.qp.pin_values
        return bool(np.abs(misses).max() <= 1e-9)
