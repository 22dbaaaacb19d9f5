"""A compiled Mehrotra interior-point method for stage QPs, by Riccati recursion.

It minimises ``sum(d hessian d / 2 + slope d)`` over steps d that keep the dynamics and the pins,
subject to ``rows @ d <= room``. Each Newton system is factored backwards in time as U' D U by
square-root-free Givens rotations (Gentleman, 1973), which stay accurate when the weights of rows
differ by twenty orders of magnitude, as they do for pins and active limits.

This module imports numba, so it is loaded only when needed and must not import ``sip``.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import register_jitable

from .._base.arrays import Floats, Ints

_MOST_ITERATIONS = 400  # a fine mesh can take 200 short steps; a stall ends it sooner
_DUAL_STEPS = 8
_SOFTENING = 1e-4  # of the weights after each, since they magnify that step's own rounding too
_PIN_WEIGHT = 1e24
_TINY = 1e-120  # a pivot whose square and inverse square are still floats
_LOST = 1e-14  # of a diagonal entry: what cancellation leaves of a pivot that should be zero
_KEPT = 1e-13  # natural scales by which a row may be broken, well within the room it is given
_NEARLY_SOLVED = 1e-3  # of the first residuals
OPTIONS: dict[str, Any] = {
    "fastmath": {"contract", "reassoc", "arcp", "nsz"},
    "error_model": "numpy",
    "nogil": True,
}

# `controls` and `states` are passed only for their lengths. As tuples these are known to the
# compiler, which then unrolls the loops; as arrays they let one compilation serve every system.
Sized = Any


def _kernel(function: Callable[..., Any]) -> Any:
    return register_jitable(**OPTIONS, forceinline=True)(function)  # which Python can still call


@_kernel
def _rotate_in(factor: Floats, k: int, row: Floats, weight: float, size: int) -> None:
    """Add ``weight * row row'`` to stage k, whose D lies on the diagonal and U above it."""
    for i in range(size):
        lead = row[i]
        if lead != 0.0:
            pivot = factor[k, i, i] + weight * lead * lead
            inverse = 1.0 / pivot
            keep, take = factor[k, i, i] * inverse, weight * lead * inverse
            factor[k, i, i] = pivot
            weight *= keep
            for j in range(i + 1, size):
                entry = row[j]
                row[j] = entry - lead * factor[k, i, j]
                factor[k, i, j] = keep * factor[k, i, j] + take * entry


@_kernel
def _factor_cost(
    hessian: Floats, pins: Floats, pin_weight: float, controls: Sized, states: Sized
) -> Floats:
    """The part of each stage's factor that no iteration changes."""
    m, size = len(controls), len(controls) + len(states)
    factor, row = hessian.copy(), np.zeros(size)
    for k in range(len(hessian)):
        for i in range(size):
            pivot = factor[k, i, i]
            lost = pivot <= _LOST * hessian[k, i, i]
            factor[k, i, i] = max(_LOST * hessian[k, i, i], _TINY) if lost else pivot
            for j in range(i + 1, size):
                ratio = 0.0 if lost else factor[k, i, j] / pivot
                for column in range(j, size):
                    factor[k, j, column] -= ratio * factor[k, i, column]
                factor[k, i, j] = ratio
        for e in range(pins.shape[1]):
            for j in range(size):
                row[j] = pins[k, e, j - m] if j >= m else 0.0
            _rotate_in(factor, k, row, pin_weight, size)
    return factor


@_kernel
def _rotate_in_many(
    factor: Floats, k: int, rows: Floats, weights: Floats, row: Floats, columns: Floats, size: int
) -> None:
    """Condense more rows than unknowns by Gram-Schmidt first, whose loops run in vector units."""
    count, weighted = len(rows), columns[size]
    for r in range(count):
        for j in range(size):
            columns[j, r] = rows[r, j]
    for i in range(size):
        pivot, lead = 0.0, columns[i]
        for r in range(count):
            weighted[r] = weights[r] * lead[r]
            pivot += weighted[r] * lead[r]
        if pivot > _TINY:
            row[:i], row[i] = 0.0, 1.0
            for j in range(i + 1, size):
                overlap, column = 0.0, columns[j]
                for r in range(count):
                    overlap += weighted[r] * column[r]
                row[j] = overlap = overlap / pivot
                for r in range(count):
                    column[r] -= overlap * lead[r]
            _rotate_in(factor, k, row, pivot, size)


@_kernel
def _factor(
    factor: Floats,
    fixed: Floats,
    step: Floats,
    rows: Floats,
    first: Ints,
    weights: Floats,
    row: Floats,
    columns: Floats,
    controls: Sized,
    states: Sized,
) -> None:
    m, n = len(controls), len(states)
    size = m + n
    for k in range(len(factor) - 1, -1, -1):
        for i in range(size):
            for j in range(size):
                factor[k, i, j] = fixed[k, i, j]
        if size > 4 and first[k + 1] - first[k] > 2 * size:
            own = slice(first[k], first[k + 1])
            _rotate_in_many(factor, k, rows[own], weights[own], row, columns, size)
        else:
            for r in range(first[k], first[k + 1]):
                for j in range(size):
                    row[j] = rows[r, j]
                _rotate_in(factor, k, row, weights[r], size)
        if k < len(step):
            for i in range(n):  # the cost to go, seen from this stage
                for j in range(size):
                    entry = step[k, i, j]
                    for later in range(i + 1, n):
                        entry += factor[k + 1, m + i, m + later] * step[k, later, j]
                    row[j] = entry
                _rotate_in(factor, k, row, factor[k + 1, m + i, m + i], size)


@_kernel
def _backwards(
    d: Floats,
    factor: Floats,
    slope: Floats,
    step: Floats,
    rows: Floats,
    first: Ints,
    forces: Floats,
    row: Floats,
    controls: Sized,
    states: Sized,
) -> None:
    """Set d to the gradient ``slope + rows' forces``, reduced to what each stage can choose."""
    m, n = len(controls), len(states)
    size = m + n
    for k in range(len(d) - 1, -1, -1):
        for j in range(size):
            row[j] = slope[k, j]
        for r in range(first[k], first[k + 1]):
            force = forces[r]
            for j in range(size):
                row[j] += rows[r, j] * force
        for j in range(size):
            total = row[j]
            if k < len(step):
                for i in range(n):
                    total += step[k, i, j] * d[k + 1, m + i]
            for i in range(min(j, m if k else size)):
                total -= factor[k, i, j] * d[k, i]
            d[k, j] = total


@_kernel
def _forwards(
    d: Floats,
    moves: Floats,
    factor: Floats,
    step: Floats,
    rows: Floats,
    first: Ints,
    controls: Sized,
    states: Sized,
) -> None:
    """Turn that d into the Newton step, and set moves to rows @ d."""
    m, n = len(controls), len(states)
    size = m + n
    for k in range(len(d)):
        if k:
            for i in range(n):
                total = 0.0
                for j in range(size):
                    total += step[k - 1, i, j] * d[k - 1, j]
                d[k, m + i] = total
        for i in range(size - 1, -1, -1):
            if i < m or k == 0:  # only the first stage chooses its own state
                total = -d[k, i] / factor[k, i, i]
                for j in range(i + 1, size):
                    total -= factor[k, i, j] * d[k, j]
                d[k, i] = total
        for r in range(first[k], first[k + 1]):
            total = 0.0
            for j in range(size):
                total += rows[r, j] * d[k, j]
            moves[r] = total


@_kernel
def _restate(slope: Floats, d: Floats, factor: Floats, m: int, size: int) -> None:
    """Set slope to a gradient with the reduced form d, in which nothing has to cancel."""
    for k in range(len(d)):
        chosen = m if k else size
        for j in range(size):
            slope[k, j] = d[k, j] if j < chosen else 0.0
            for i in range(min(j, chosen)):
                slope[k, j] += factor[k, i, j] * d[k, i]


@_kernel
def _advance(slope: Floats, hessian: Floats, d: Floats, length: float, size: int) -> float:
    """Update the slope for a step of ``length * d``, and return the rise in cost."""
    rise = 0.0
    for k in range(len(d)):
        for i in range(size):
            change = 0.0
            for j in range(size):
                change += hessian[k, i, j] * d[k, j]
            rise += length * d[k, i] * (slope[k, i] + 0.5 * length * change)
            slope[k, i] += length * change
    return rise


@_kernel
def _interior_point(qp: Any, start: Any, controls: Sized, states: Sized) -> tuple[Floats, int]:
    """Return the step and the iterations taken, negative on failure; ``dual`` is updated.

    ``harmless`` is an error in the sum of the multipliers that is not worth removing.
    """
    hessian, slope, step, pins, rows, first, room = qp
    slack, dual, cost, floor, tol, harmless = start
    size, count = len(controls) + len(states), len(room)
    fixed = _factor_cost(hessian, pins, _PIN_WEIGHT * np.sum(slack * dual), controls, states)
    factor, row = np.empty_like(fixed), np.empty(size)
    columns = np.empty((size + 1, np.max(first[1:] - first[:-1])))
    point, d, slope = np.zeros_like(slope), np.empty_like(slope), slope.copy()
    weights, forces, moves = np.empty(count), np.empty(count), np.empty(count)
    excess, dual_step = slack - room, np.empty(count)
    unsolved, checkpoint = 1.0, 1.0  # the share of the first residuals that is left
    last_gap, gap_then = np.inf, np.inf
    for iteration in range(_MOST_ITERATIONS):
        gap, worst = 0.0, 0.0
        for r in range(count):
            gap += slack[r] * dual[r]
            worst = max(worst, excess[r] - slack[r])
            weights[r] = dual[r] / slack[r]
            forces[r] = weights[r] * excess[r]
        done = gap <= tol * max(cost, floor) and worst <= _KEPT and unsolved <= tol
        if iteration % 25 == 24 and not done:
            if not (unsolved < 0.9 * checkpoint if unsolved > tol else gap < 0.9 * gap_then):
                break
            checkpoint, gap_then = unsolved, gap
        # Mehrotra's bold steps can cycle near the end; a centred one breaks the cycle.
        cautious, last_gap = unsolved < _NEARLY_SOLVED and gap > 0.9 * last_gap, gap

        _factor(factor, fixed, step, rows, first, weights, row, columns, controls, states)
        if done:
            # Large weights magnify rounding into the multipliers, and a small lambda magnifies
            # that into the lower bound. Steps for the dual residual alone take it out.
            _backwards(d, factor, slope, step, rows, first, dual, row, controls, states)
            _restate(slope, d, factor, len(controls), size)
            forces[:] = 0.0
            for _ in range(_DUAL_STEPS):
                _forwards(d, moves, factor, step, rows, first, controls, states)
                _advance(slope, hessian, d, 1.0, size)
                change, total = 0.0, 0.0
                for r in range(count):
                    forces[r] += weights[r] * moves[r]
                    change, total = change + abs(weights[r] * moves[r]), total + dual[r]
                    weights[r] *= _SOFTENING
                if change <= max(_KEPT * total, harmless):
                    break
                _factor(factor, fixed, step, rows, first, weights, row, columns, controls, states)
                _backwards(d, factor, slope, step, rows, first, forces, row, controls, states)
            for r in range(count):
                dual[r] = max(dual[r] + forces[r], 0.0)
            return point, iteration
        for corrector in range(2):
            _backwards(d, factor, slope, step, rows, first, forces, row, controls, states)
            _forwards(d, moves, factor, step, rows, first, controls, states)
            shrink, linear, square = _TINY, 0.0, 0.0
            for r in range(count):
                dual_step[r] = forces[r] + weights[r] * moves[r] - dual[r]
                moves[r] = -excess[r] - moves[r]
                shrink = max(shrink, -moves[r] / slack[r], -dual_step[r] / dual[r])
                linear += slack[r] * dual_step[r] + dual[r] * moves[r]
                square += moves[r] * dual_step[r]
            if not corrector:
                length = min(1.0, 1.0 / shrink)
                ratio = max((gap + length * (linear + length * square)) / gap, 0.0)
                target = max(ratio**3 * gap, 0.1 * tol * max(cost, floor) * (worst > _KEPT)) / count
                trust = 1.0
                if cautious:
                    target, trust = max(target, 0.2 * gap / count), length * length
                for r in range(count):
                    forces[r] += (target - trust * moves[r] * dual_step[r]) / slack[r]

        length = min(1.0, (0.9 if cautious else 0.995) / shrink)
        for r in range(count):
            slack[r] += length * moves[r]
            dual[r] += length * dual_step[r]
            excess[r] *= 1.0 - length
        cost += _advance(slope, hessian, d, length, size)
        for k in range(len(d)):
            for i in range(size):
                point[k, i] += length * d[k, i]
        unsolved *= 1.0 - length
    return point, -1


def solve_cubic(qp: Any, start: Any) -> tuple[Floats, int]:
    """For two states and two input coefficients, with the loops unrolled."""
    return _interior_point(qp, start, (0, 0), (0, 0))


def solve_any(qp: Any, start: Any) -> tuple[Floats, int]:
    """For stages of any size."""
    _, states, size = qp[2].shape
    return _interior_point(qp, start, np.empty(size - states), np.empty(states))
