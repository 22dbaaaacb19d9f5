"""One mesh's cost and equalities, ready to be minimised under any set of rows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sip.toolkit import Backend

from .._base.arrays import Floats, apply
from .._base.caches import altered
from .._base.tolerances import EPS, FAIR, FEASIBILITY
from .._stage.backends import StageSolution, is_riccati, solve_stage_qp
from .._stage.balls import Balls, WarmStart, solve_in_balls
from .._stage.equalities import EqualitySolver
from .._stage.riccati import Hurry
from .._stage.stage_qp import Aim, Duals, RowBlock, StageQP, force_of, hard
from .discretization import Discretization

_TYPICAL_MISFIT = 1e-3  # of the data's squares: what limits may cost where a free fit costs nothing
_FOR_BALLS = 30  # times a QP's gap, which is a thousandth of the user's
_WILDLY_OUTSIDE = 1e4  # natural scales


@dataclass(frozen=True, eq=False)
class FiniteProblem:
    """``free`` is the minimum without limits."""

    mesh: Discretization
    penalty: Floats
    backend: Backend
    equalities: EqualitySolver
    free: Floats
    free_duals: Duals
    aim: Aim

    @staticmethod
    def of(
        mesh: Discretization,
        penalty: Floats,
        backend: Backend,
        *,
        tol: float,
        cost: float | None,
        deadline: float,
    ) -> "FiniteProblem":
        equalities = mesh.equalities(penalty)
        qp = equalities.qp
        free, duals = equalities.minimise()
        if cost is None:
            at_centre = sum(model.value for model in mesh.quadratics)
            typical = _TYPICAL_MISFIT * (qp.constant if mesh.scaled.is_quadratic else at_centre)
            soft = [x.relaxed for x in mesh.cones if x.relaxed.caps is not None]
            paid = sum(float(block.excess_costs(free).sum()) for block in soft)
            # Without limits an input with only fuel may be huge, so what it pays says little.
            cost = qp.cost(free) + (paid if mesh.scaled.penalty.all() else min(paid, 1.0))
            cost = max(cost, typical or float(penalty.max() if mesh.scaled.penalty.all() else 1))
        # An error in the multipliers lowers the bound by its square over the penalty.
        aim = Aim(tol, cost, float(np.sqrt(tol * cost * mesh.least_penalty(penalty))), deadline)
        return FiniteProblem(mesh, penalty, backend, equalities, free, duals, aim)

    @property
    def qp(self) -> StageQP:
        return self.equalities.qp

    def for_the_curve(self, looser: float = 1.0) -> "FiniteProblem":
        """The same for a solve whose multipliers will prove nothing, and so need few digits.

        Its gap may be so many times wider.
        """
        if any(cone.envelope.is_norm for cone in self.mesh.scaled.cones):  # they bend the next QP
            return self
        return altered(self, "", aim=self.aim._replace(tol=looser * self.aim.tol, harmless=np.inf))

    def solve(
        self,
        blocks: list[RowBlock],
        near: Floats | None = None,
        warm: WarmStart | None = None,
        once: bool = False,
    ) -> StageSolution:
        """Minimise under ``blocks``. Starting ``near`` the answer gains digits, not time.

        A ``warm`` start saves steps. With ``once``, a quick try that fails is not worth another.
        """
        qp, free = self.qp, self.free
        is_forced = warm is not None and warm.is_forced
        if not (is_forced or self._meets_pins(free)):
            return StageSolution(free, [block.no_weights() for block in blocks], False)
        if not is_forced and all(block.slack(free).min() >= 0 for block in blocks):
            z = free if near is None else self.equalities.project(free)
            return StageSolution(z, [block.no_weights() for block in blocks], True)
        base = free if near is None else self.equalities.project(near)
        if warm and not warm.z.size:
            warm = self._placed(blocks, warm)
        if qp.loose.size:  # an interior-point method would drift without end along these
            qp = replace(qp, hessian=qp.hessian.copy())
            qp.hessian[0, qp.controls :, qp.controls :] += (
                4 * EPS * self.aim.cost * qp.loose.T @ qp.loose
            )
        if not any(isinstance(block, Balls) for block in blocks):
            return self._under_rows(qp, blocks, base, near is not None, warm, once)
        warm = warm or WarmStart.without_forces(base, blocks)
        gap = _FOR_BALLS * self.aim.tol * self.aim.cost
        warm = warm._replace(z=self.equalities.project(warm.z))
        return StageSolution(*solve_in_balls(self._under_rows, qp, blocks, warm, gap))

    def _placed(self, blocks: list[RowBlock], warm: WarmStart) -> WarmStart | None:
        """With the minimum under its multipliers, each stage's shared evenly among its rows.

        Little energy can put that minimum so far off that its rounding would stay in the solution.
        """
        if any(isinstance(block, Balls) for block in blocks):  # their directions are not known
            return warm._replace(z=self.free)
        weights = [
            (own / block.limit.shape[1])[:, None].repeat(block.limit.shape[1], axis=1)
            for block, own in zip(blocks, warm.masses, strict=True)
        ]
        force = force_of(blocks, weights, self.free.shape)
        z = self.equalities.minimise(self.free, force, refinements=0)[0]
        return warm._replace(z=z) if np.abs(z - self.free).max() < _WILDLY_OUTSIDE else None

    def _under_rows(
        self,
        qp: StageQP,
        blocks: list[RowBlock],
        base: Floats,
        near: bool = False,
        warm: WarmStart | None = None,
        once: bool = False,
    ) -> StageSolution:
        """A quick try can stall where the rows leave no room, so then all go in, from afar."""
        if is_riccati(self.backend) and not near:
            start, hurry = base, Hurry()
            if warm and (warm.is_forced or any(x.any() for x in warm.masses)):
                start, hurry = self.equalities.project(warm.z), Hurry(warm.masses)
            solution = solve_stage_qp(qp, blocks, start, self.backend, self.aim, hurry=hurry)
            if solution.solved and (kept := self._kept(qp, blocks, solution)) is not None:
                return kept
            if once:
                return solution._replace(solved=False)
        for start in self._starts(blocks, base):
            # A distant start leaves rounding in the rows that can exceed their room, so a solve
            # that stalls close to them is repeated from there.
            for _ in range(2):
                solution = solve_stage_qp(qp, blocks, start, self.backend, self.aim, near)
                if (kept := self._kept(qp, blocks, solution)) is None:
                    break
                if solution.solved:
                    return kept
                if (kept.z == start).all():
                    break
                start = kept.z
        return solution._replace(solved=False)

    def _kept(
        self, qp: StageQP, blocks: list[RowBlock], solution: StageSolution
    ) -> StageSolution | None:
        """The solution without the rounding in its equalities, if it is about feasible."""
        if not np.abs(solution.z).max() < 1 / EPS**2:  # rows can be met by running off
            return None
        z = self.equalities.project(solution.z)
        if z is solution.z and solution.solved and is_riccati(self.backend):
            return solution
        if (qp.pins.size or qp.border) and not _missed(qp, solution.z) < FAIR:  # or breaking pins
            return None
        return solution._replace(z=z) if all(_roughly_kept(x, z) for x in hard(blocks)) else None

    def _starts(self, blocks: list[RowBlock], base: Floats) -> Iterator[Floats]:
        """The base; before it a smoother curve, if the base is wildly outside."""
        own = base.shape == self.mesh.gradient.shape
        if own and min(block.slack(base).min() for block in blocks) < -_WILDLY_OUTSIDE:
            stiffer = self.mesh.qp(self.penalty / min(self.penalty.max(), 1.0))
            yield self.equalities.project(EqualitySolver(stiffer).minimise()[0])
        yield base

    def _meets_pins(self, z: Floats) -> bool:
        if not self.qp.pins_may_repeat:
            return bool(np.isfinite(z).all())
        return _missed(self.qp, z) <= FEASIBILITY


def _missed(qp: StageQP, z: Floats) -> float:
    """The most by which z misses an equality, as a share of their values if those are large."""
    worst = np.abs(qp.pin_values - apply(qp.pins, z[:, qp.controls :])).max(initial=0.0)
    if qp.border:
        worst = np.abs(qp.border.values - qp.border.rows @ z.ravel()).max(initial=worst)
    return float(worst / np.abs(qp.pin_values).max(initial=1.0))


def _roughly_kept(block: RowBlock, z: Floats) -> bool:
    """A backend's claim of success is not taken on trust; the last digits are the proof's job."""
    slack = block.slack(z)
    return bool(slack.min() >= -FAIR * max(1.0, float(slack.max())))
