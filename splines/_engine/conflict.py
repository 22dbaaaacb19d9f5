"""Which constraints conflict, found by a linear program that loosens them all alike."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from sip import InfeasibleError
from sip._qp.backends import FiniteQP, QPStatus, solve_qp

from .._base.arrays import Floats
from .._stage.backends import by_block, sparse_constraints
from .._stage.stage_qp import RowBlock, StageQP
from .discretization import Discretization
from .problem import FEASIBILITY

_MOST_NAMED = 8


@dataclass(frozen=True, eq=False)
class Conflict:
    """``shortfall`` is in natural scales; ``weights`` (K,) mark the cells that take part."""

    shortfall: float
    weights: Floats
    limits: list[tuple[str, float, float, float]]  # name, first t, last t, shortfall in its units
    pins: list[tuple[str, float]]
    cells: Discretization

    def error(self) -> InfeasibleError:
        show = self.cells.problem.statement.axis.show
        parts = [
            f"{name} " + (f"at t = {show(a)}" if a == b else f"for t in [{show(a)}, {show(b)}]")
            for name, a, b, _ in self.limits
        ]
        parts += [f"{name} at t = {show(t)}" for name, t in self.pins]
        if len(parts) > _MOST_NAMED:
            parts[_MOST_NAMED:] = [f"{len(parts) - _MOST_NAMED} more (see `conflict`)"]
        loosen = ", ".join(f"{name} by {amount:.3g}" for name, _, _, amount in self.limits[:3])
        remedy = (
            f"Drop one, or loosen the limits together: {loosen}."
            if loosen
            else ("The input cannot steer this uncontrollable system through them all; drop one.")
        )
        points = [(name, t) for name, a, b, _ in self.limits for t in dict.fromkeys((a, b))]
        return InfeasibleError(
            f"No curve meets all of these constraints: {'; '.join(parts)}. {remedy}",
            conflict=tuple(points + self.pins),
        )


def find_conflict(cells: Discretization, qp: StageQP, relaxed: list[RowBlock]) -> Conflict | None:
    """The conflict among the relaxed rows and the pins, or None if they have none."""
    G, A = sparse_constraints(qp, relaxed)
    h = np.concatenate([np.empty(0), *(block.limit.ravel() for block in relaxed)])
    b = np.append(np.zeros(A.shape[0] - qp.pin_values.size), qp.pin_values)
    dynamics = len(b) - qp.pin_values.size
    if qp.pins_may_repeat:  # then the pins may conflict on their own
        alone = _loosen(
            sp.vstack([A[dynamics:], -A[dynamics:]]),
            np.append(b[dynamics:], -b[dynamics:]),
            A[:dynamics],
            b[:dynamics],
        )
        if alone is not None:
            forces = alone[1].reshape(2, -1).sum(axis=0)
            return _describe(cells, [], alone[0], np.empty(0), forces)
    found = _loosen(G, h, A, b)
    return (
        None
        if found is None
        else _describe(cells, relaxed, found[0], found[1], found[2][dynamics:])
    )


def _loosen(
    G: sp.csr_array, h: Floats, A: sp.csr_array, b: Floats
) -> tuple[float, Floats, Floats] | None:
    """The least amount that, added to h, admits a point, and the multipliers that show it."""
    unknowns = G.shape[1] + 1
    lp = FiniteQP(
        sp.csr_array((unknowns, unknowns)),
        np.append(np.zeros(unknowns - 1), 1.0),
        sp.hstack([G, sp.csr_array(-np.ones((len(h), 1)))], format="csr"),
        h,
        sp.hstack([A, sp.csr_array((len(b), 1))], format="csr"),
        b,
        lb=np.append(np.full(unknowns - 1, -np.inf), 0.0),
    )
    for backend in ("highs", "piqp"):
        solution = solve_qp(lp, backend, tol=1e-10, diagnose=False)
        if solution.status is QPStatus.SOLVED:
            shortfall = float(solution.x[-1])
            return (shortfall, solution.z, solution.y) if shortfall > FEASIBILITY else None
    return None


def _describe(
    cells: Discretization,
    relaxed: list[RowBlock],
    shortfall: float,
    forces: Floats,
    pin_forces: Floats,
) -> Conflict:
    problem, knots = cells.problem, cells.knots
    times = problem.frame.user_time(np.append(knots, knots[-1]))
    involved, limits = np.zeros(len(knots), dtype=bool), []
    for limit, block, own in zip(problem.limits, relaxed, by_block(forces, relaxed), strict=False):
        stage, row = (own > 1e-7 * forces.max()).nonzero()
        if stage.size:
            stage += block.stages.start
            ends = stage + ((row > 0) | limit.may_jump)
            involved[stage] = True
            amount = shortfall * limit.unit
            limits.append(
                (limit.source.name, float(times[stage[0]]), float(times[ends.max()]), amount)
            )
    pin_forces = np.abs(pin_forces).reshape(len(knots), -1).max(axis=1, initial=0.0)
    pinned = np.flatnonzero(pin_forces > 1e-7 * pin_forces.max())
    pins = [(name, float(times[k])) for k in pinned for name in problem.pins_at(knots[k])]
    involved[pinned] = True
    return Conflict(shortfall, (involved[:-1] | involved[1:]).astype(float), limits, pins, cells)
