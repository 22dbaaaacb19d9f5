"""Finish a dense QP to rounding accuracy, from a backend's answer or from any other point.

The cost is ``x @ (curvature * x) / 2 + q @ x`` and the rows of ``G x <= h`` have unit length.
Projected steps, solved as non-negative least squares, find the binding rows and are untroubled by
degenerate or nearly parallel ones. Newton steps on the face of those rows then cover the distance.
"""

import time
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr, solve_triangular

from ._linalg import EPS, Array, largest

_MAX_STEPS = 200


class DiagonalQP(NamedTuple):
    """A QP with a diagonal Hessian; ``scale`` is the size of x, should x itself be zero."""

    curvature: Array
    q: Array
    G: Array
    h: Array
    scale: float

    def gradient(self, x: Array) -> Array:
        return self.curvature * x + self.q

    def radius(self, x: Array) -> float:
        return max(largest(x), self.scale)


class Point(NamedTuple):
    """A feasible point and multipliers for the rows."""

    x: Array
    z: Array


def polish(qp: DiagonalQP, x: Array, accuracy: float, deadline: float) -> Point | None:
    """Minimise until the dual residual is ``accuracy`` times the gradient, or stops falling.

    Returns None if the rows seem to have no common point.
    """
    best, least, idle, last = None, np.inf, 0, None
    for _ in range(_MAX_STEPS):
        point = projected_step(qp, x)
        if point is None:
            break
        gradient = qp.gradient(point.x)
        residual = largest(gradient + point.z @ qp.G)
        terms = largest(qp.q) + largest(qp.curvature * point.x)
        fall = 0.0 if last is None else (last - point.x) @ qp.gradient((last + point.x) / 2)
        falling = fall > 100 * EPS * largest(gradient) * qp.radius(point.x)
        idle = 0 if falling or residual < least / 2 else idle + 1
        if falling or residual < least:
            best, least = point, residual
        enough = accuracy * largest(gradient) + 4 * EPS * terms
        # After a long step, x carries the rounding errors of where it came from.
        settled = qp.radius(x) < 100 * qp.radius(point.x)
        if not settled:
            least = np.inf
        elif residual <= enough or idle >= 2 or time.perf_counter() > deadline:
            break
        last, x = point.x, _along_face(qp, point, enough / 4)
    return best


def projected_step(qp: DiagonalQP, x: Array) -> Point | None:
    """Minimise over the rows, with weakly curved directions held near x by a proximal term."""
    gradient, slack, radius = qp.gradient(x), qp.h - qp.G @ x, qp.radius(x)
    excess = -slack.min(initial=0.0)
    radius = max(radius, excess)
    stiffest = largest(qp.curvature)
    hold = max(0.1 * largest(gradient) / radius, stiffest * max(1e-4 * excess / radius, 1e-14))
    stretch = 1 / np.sqrt(np.maximum(qp.curvature, hold or 1.0))
    free_step = -gradient * stretch**2
    near = np.zeros(slack.size, bool)
    near[_most(-slack, slack < 1e-7 * radius, 3 * x.size + 20)] = True
    while True:
        rows = qp.G[near] * stretch
        lengths = np.linalg.norm(rows, axis=1)
        room = slack[near] - qp.G[near] @ free_step
        shortest = _least_distance(rows / lengths[:, None], room / lengths)
        if shortest is None:
            return None
        w, support, basis, triangle = shortest
        step = free_step + stretch * w
        excesses = qp.G @ step - slack
        tolerance = 4 * EPS * (radius + largest(free_step) + largest(step))
        if excesses[near].max(initial=0.0) > 1e3 * tolerance:
            return None
        missing = ~near & (excesses > tolerance)
        if not missing.any():
            break
        near[_most(excesses, missing, 2 * x.size + 20)] = True
    # The step's own multipliers, or those that best cancel the gradient where it lands.
    active, landed = np.flatnonzero(near)[support], qp.gradient(x + step)
    options = [
        solve_triangular(triangle, -(pull @ basis), check_finite=False).clip(0) / lengths[support]
        for pull in (w, stretch * landed)
    ]
    z = np.zeros(slack.size)
    z[active] = min(options, key=lambda option: largest(landed + option @ qp.G[active]))
    return Point(x + step, z)


def _most(score: Array, among: Array, limit: int) -> Array:
    index = np.flatnonzero(among)
    return index if index.size <= limit else index[np.argsort(-score[index])[:limit]]


def _least_distance(rows: Array, room: Array) -> tuple[Array, Array, Array, Array] | None:
    """Return the shortest w with ``rows @ w <= room``, its binding rows and their QR factors."""
    from scipy.optimize import nnls

    n, worst = rows.shape[1], -room.min(initial=0.0)
    if worst == 0:
        return np.zeros(n), np.zeros(0, int), np.zeros((n, 0)), np.zeros((0, 0))
    # Lawson and Hanson's reduction of least distance to non-negative least squares.
    system = np.vstack([rows.T, np.minimum(room / worst, 1e30)])
    try:
        weights, _ = nnls(system, np.append(np.zeros(n), -1.0), maxiter=30 * sum(system.shape))
    except RuntimeError:
        return None
    support = np.flatnonzero(weights)
    if not 0 < support.size <= n:
        return None
    basis, triangle = qr(rows[support].T, mode="economic", check_finite=False)
    if np.abs(triangle.diagonal()).min() < 4 * EPS:
        return None
    w = basis @ solve_triangular(triangle, room[support], trans="T", check_finite=False)
    return (w, support, basis, triangle) if largest(w) < 1e13 * worst else None


def _along_face(qp: DiagonalQP, point: Point, flat: float) -> Array:
    """Descend with the binding rows held, holding each new row that blocks the way as well."""
    x, held = point.x, point.z > 0
    directions = qr(qp.G[held].T, check_finite=False)[0][:, held.sum() :]
    stiffest = largest(qp.curvature)
    while directions.shape[1]:
        slope = qp.gradient(x) @ directions
        if largest(slope) <= flat:
            break
        damping = largest(slope) / (1e9 * qp.radius(x))
        if stiffest:
            hessian = (directions.T * qp.curvature) @ directions
            damping += 10 * EPS * hessian.diagonal()
            step = -directions @ np.linalg.solve(hessian + np.diag(damping), slope)
        else:
            step = -directions @ slope / damping
        rate, slack = qp.G @ step, (qp.h - qp.G @ x).clip(0)
        blocking = np.flatnonzero((rate > slack) & (rate > 100 * EPS * largest(step)) & ~held)
        if not blocking.size:
            return x + step
        first = blocking[np.argmin(slack[blocking] / rate[blocking])]
        x, held[first] = x + step * (slack[first] / rate[first]), True
        normal = qp.G[first] @ directions  # reflected onto the first direction, which then goes
        normal[0] += np.copysign(np.linalg.norm(normal), normal[0])
        directions = (directions - np.outer(directions @ normal, 2 * normal / (normal @ normal)))[
            :, 1:
        ]
    return x
