"""Vectors that must stay in balls, met by a series of QPs with cuts.

Each QP has the tangent in the direction of each vector, a few earlier ones, and the curvature of
the ball times its multiplier: Newton's method, for any backend.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._base.arrays import Floats
from .._base.tolerances import TINY
from .stage_qp import RowBlock, StageQP, hard

_MOST_STEPS = 60
_GROWING = 1.02  # multipliers that still grow by this have not stalled
_NEW_CUT = 0.02  # radians: a cut that is nearer to the next than this is not worth keeping
_MOST_OLD_CUTS = 6
_LEAST_MARGIN, _MOST_MARGIN = 2e-11, 1e-3
_SMALLEST = 1e-6  # radius whose curvature is followed, beside the largest, which is 1
_STALLED = 6  # steps without halving the error


@dataclass(frozen=True, eq=False)
class Balls(RowBlock):
    """``norm(matrix[i, j] @ z[stages][i] + centre[i, j]) <= limit[i, j]``.

    The matrix is (k, points, r, size), and a multiplier is a vector (k, points, r).
    """

    centre: Floats
    strict: bool  # whether a solution must be inside, and not only close
    gives: bool = False  # whether the last unknown adds to the limit

    def vectors(self, z: Floats) -> Floats:
        return np.einsum("kprj,kj->kpr", self.matrix, z[self.stages]) + self.centre

    def slack(self, z: Floats) -> Floats:
        return (
            self.limit + self.gives * z[self.stages, -1:] - np.linalg.norm(self.vectors(z), axis=2)
        )

    def no_weights(self) -> Floats:
        return np.zeros(self.centre.shape)

    def add_force(self, total: Floats, weights: Floats) -> None:
        self.add_by_stage(total, np.einsum("kpr,kprj->kj", weights, self.matrix))

    def masses(self, weights: Floats) -> Floats:
        return np.linalg.norm(weights, axis=2)

    def cuts(self, directions: Floats, margin: float = 0.0) -> RowBlock:
        """The tangents in unit directions (k, c, points, r)."""
        rows = np.einsum("kcpr,kprj->kcpj", directions, self.matrix)
        rows[..., -1] -= self.gives
        limits = (self.limit - margin * np.abs(self.limit))[:, None] - (
            directions * self.centre[:, None]
        ).sum(axis=3)
        return RowBlock(
            self.stages, rows.reshape(len(rows), -1, rows.shape[3]), limits.reshape(len(rows), -1)
        )


def unit(vectors: Floats) -> Floats:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), TINY)


def summed(weights: Floats, directions: Floats) -> Floats:
    """The vectors (k, points, r) that the multipliers of `Balls.cuts` add up to."""
    return (weights.reshape(directions.shape[:3])[..., None] * directions).sum(axis=1)


class WarmStart(NamedTuple):
    """Where to start: unknowns, and for each block the multipliers' mass in each row of rows.

    If ``z`` is empty, the multipliers alone say where.
    """

    z: Floats
    masses: list[Floats]
    is_forced: bool = False  # whether some row is sure to bind

    @staticmethod
    def at(z: Floats, blocks: list[RowBlock], weights: list[Floats]) -> "WarmStart":
        """From a solution under these blocks."""
        pairs = zip(blocks, weights, strict=True)
        return WarmStart(z, [x.masses(own).sum(axis=1) for x, own in pairs])

    @staticmethod
    def without_forces(z: Floats, blocks: list[RowBlock]) -> "WarmStart":
        return WarmStart(z, [np.zeros(len(block.limit)) for block in blocks])


Solution = tuple[Floats, list[Floats], bool]


def solve_in_balls(
    solve: Callable[[StageQP, list[RowBlock], Floats], Solution],
    qp: StageQP,
    blocks: list[RowBlock],
    warm: WarmStart,
    gap: float,
) -> Solution:
    """Minimise to an absolute ``gap``. A failure gives the directions of the last cuts."""
    order = np.argsort([isinstance(block, Balls) for block in blocks], kind="stable")
    warm = warm._replace(masses=[warm.masses[i] for i in order if isinstance(blocks[i], Balls)])
    z, weights, solved = _with_balls_last(solve, qp, [blocks[i] for i in order], warm, gap)
    return z, [weights[i] for i in np.argsort(order)], solved


def _with_balls_last(
    solve: Callable[[StageQP, list[RowBlock], Floats], Solution],
    qp: StageQP,
    blocks: list[RowBlock],
    warm: WarmStart,
    gap: float,
) -> Solution:
    balls = [block for block in blocks if isinstance(block, Balls)]
    rows, z = blocks[: len(blocks) - len(balls)], warm.z
    masses = [_spread(ball, z, total) for ball, total in zip(balls, warm.masses, strict=True)]
    directions = [unit(ball.vectors(z))[:, None] for ball in balls]
    margin, total, least, idle = 0.0, 0.0, np.inf, 0
    # Where fuel leaves the optimum flat, the vectors find their balls one after another.
    patience = _STALLED if len(hard(rows)) == len(rows) else _MOST_STEPS
    for _ in range(_MOST_STEPS):
        bends = [
            own / (x.limit.clip(_SMALLEST) + x.gives * max(z[0, -1], 0.0))
            for x, own in zip(balls, masses, strict=True)
        ]
        bent = _with_curvature(qp, balls, directions, bends)
        cuts = [x.cuts(own, margin * x.strict) for x, own in zip(balls, directions, strict=True)]
        z, weights, solved = solve(bent, rows + cuts, z)
        if not solved:
            return z, weights[: len(rows)] + [own[:, 0] for own in directions], False
        vectors, forces, loss, excess = [ball.vectors(z) for ball in balls], [], 0.0, 0.0
        for i, (ball, now, own) in enumerate(zip(balls, vectors, directions, strict=True)):
            across = now - own[:, 0] * (own[:, 0] * now).sum(axis=2, keepdims=True)
            forces.append(summed(weights[len(rows) + i], own) + bends[i][..., None] * across)
            masses[i], lengths = ball.masses(forces[i]), np.linalg.norm(now, axis=2)
            loss += float(np.vdot(masses[i], lengths) - np.vdot(forces[i], now))
            slack = ball.slack(z) / ball.limit.clip(_SMALLEST)
            excess = max(excess, -float(slack.min()))
            directions[i] = _renewed(own, unit(now), slack < 0)
        total, before = (
            sum(float(np.vdot(own, x.limit)) for x, own in zip(balls, masses, strict=True)),
            total,
        )
        margin = float(np.clip(gap / (total + TINY), _LEAST_MARGIN, _MOST_MARGIN))
        error = max(loss / gap, excess / (_LEAST_MARGIN if balls[0].strict else margin))
        least, idle = (
            (error, 0) if error < least / 2 or total > _GROWING * before else (least, idle + 1)
        )
        if error <= 1 or idle > (_STALLED if excess <= 10 * _MOST_MARGIN else patience):
            break
    return z, weights[: len(rows)] + forces, excess <= 10 * _MOST_MARGIN


def _spread(ball: Balls, z: Floats, totals: Floats) -> Floats:
    """Share each stage's mass among its points."""
    used = ball.matrix.any(axis=(2, 3))
    return totals[:, None] * used / np.maximum(used.sum(axis=1, keepdims=True), 1)


def _renewed(directions: Floats, new: Floats, outside: np.ndarray) -> Floats:
    """Put the new direction first, and keep the latest few that are far from it.

    Without those a QP that is nearly an LP would jump from side to side of the ball.
    """
    turned = (directions * new[:, None]).sum(axis=3) < np.cos(_NEW_CUT)
    turned &= directions.any(axis=3)
    if directions.shape[1] == 1 and not (turned[:, 0] & outside).any():
        return new[:, None]
    count = min(int(turned.sum(axis=1).max()), _MOST_OLD_CUTS)
    order = np.argsort(~turned, axis=1, kind="stable")[:, :count, :, None]
    kept = np.take_along_axis(directions * turned[..., None], order, axis=1)
    return np.concatenate([new[:, None], kept], axis=1)


def _with_curvature(
    qp: StageQP, balls: list[Balls], directions: list[Floats], masses: list[Floats]
) -> StageQP:
    hessian, gradient, constant = qp.hessian.copy(), qp.gradient.copy(), qp.constant
    for ball, own, mass in zip(balls, directions, masses, strict=True):
        along, root = own[:, 0, :, :, None], np.sqrt(mass)[:, :, None, None]
        both = np.concatenate([ball.matrix, ball.centre[..., None]], axis=3)
        across = root * (both - along * (along * both).sum(axis=2, keepdims=True))
        across = across.reshape(len(both), -1, both.shape[3])
        gram = across.swapaxes(1, 2) @ across
        hessian[ball.stages] += gram[:, :-1, :-1]
        gradient[ball.stages] += gram[:, :-1, -1]
        constant += float(gram[:, -1, -1].sum()) / 2
    return replace(qp, hessian=hessian, gradient=gradient, constant=constant)
