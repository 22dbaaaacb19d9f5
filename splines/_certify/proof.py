"""The proof that a trajectory keeps its limits at every instant.

It reads only the trajectory that the user receives, and none of the QP that produced it.
"""

from typing import NamedTuple

import numpy as np

from sip._base.bernstein import from_power, upper_bound
from sip._base.linalg import EPS

from .._base.arrays import Floats
from .._curve.trajectory import Trajectory, taylor_series
from .._engine.problem import FEASIBILITY, Problem, ScaledLimit

_CONTINUITY = 1e-12  # of a state's size: the most by which rounding may part two cells


class Proof(NamedTuple):
    """The lists hold an array for each limit, with an entry for each cell of its window."""

    holds: bool
    worst: float  # a bound on the largest violation, in natural scales
    excess: list[Floats]  # of the bound over what is allowed
    rounding: list[Floats]  # the part of the bound that allows for rounding


def prove(problem: Problem, trajectory: Trajectory) -> Proof:
    """Bound each limit's polynomial by its Bernstein coefficients, tail and rounding."""
    drift = _rounding_bounds(trajectory)
    errors = drift + _tail_bounds(trajectory)
    worst, excess, rounding = -np.inf, [], []
    for limit in problem.limits:
        bound, allowed, error = _bound_limit(limit, trajectory, errors)
        rounding.append(error)
        excess.append(np.maximum(bound - allowed, 0.0))
        worst = max(worst, float(bound.max()))
    holds = _is_continuous(trajectory, drift) and _meets_pins(problem, trajectory)
    return Proof(holds and all((part == 0).all() for part in excess), worst, excess, rounding)


def _rounding_bounds(trajectory: Trajectory) -> Floats:
    """How far rounding can have moved the series of (x, u), (K, n + p)."""
    system, widths, degree = trajectory.system, trajectory.widths, trajectory.degree
    sizes = taylor_series(
        np.abs(np.hstack([system.A, system.B])),
        widths,
        np.abs(trajectory.states[:-1]),
        np.abs(trajectory.inputs),
        degree,
    )
    # Power i has been through i steps of the recurrence, then one conversion and one sum.
    products = np.count_nonzero(system.A, axis=1).max() + system.inputs
    operations = (products + 2) * np.arange(degree + 1) + system.states + degree + 4
    return np.einsum("i,ikj->kj", operations * (EPS / 2), sizes)


def _tail_bounds(trajectory: Trajectory) -> Floats:
    """How much the terms beyond the series can add to (x, u), (K, n + p)."""
    system, widths, degree = trajectory.system, trajectory.widths, trajectory.degree
    errors = np.zeros(trajectory.series.shape[1:])
    following = trajectory.series[-1, :, : system.states] @ system.A.T
    if following.any():
        tail = np.abs(following).max(axis=1) * widths / (degree + 1)
        errors[:, : system.states] += (tail * _growth(system.A * widths.max()))[:, None]
    return errors


def _growth(step: Floats) -> float:
    """A bound on the sum of the norms of step^r / r!."""
    term, total, size, power = np.eye(len(step)), 0.0, 1.0, 0
    while size > 0.5:
        total, power = total + size, power + 1
        term = term @ step / power
        size = float(np.abs(term).sum(axis=1).max())
    return total / (1 - size)  # later terms are at most those so far, times powers of size


def _bound_limit(
    limit: ScaledLimit, trajectory: Trajectory, errors: Floats
) -> tuple[Floats, Floats, Floats]:
    first, last = np.searchsorted(trajectory.knots, limit.window)
    if first == last:
        level = limit.level.coefficients[:1, :1]
        state = trajectory.states[first]
        excess = np.array([[state @ limit.signal[: len(state)]]]) - level
        error = errors[min(first, len(errors) - 1)] @ np.abs(limit.signal)
    else:
        cells = slice(first, last)
        level = limit.level.on_cells(trajectory.knots[cells], trajectory.widths[cells])
        excess = np.zeros((last - first, max(trajectory.degree + 1, level.shape[1])))
        excess[:, : trajectory.degree + 1] = (trajectory.series[:, cells] @ limit.signal).T
        excess[:, : level.shape[1]] -= level
        error = errors[cells] @ np.abs(limit.signal)
    # A level far above its natural scale cannot be met more closely than it can be written.
    allowed = FEASIBILITY + 100 * EPS * np.abs(level).sum(axis=1)
    error = error + (excess.shape[1] + 2) * EPS * np.abs(level).sum(axis=1)
    return upper_bound(from_power(excess), allowed - error) + error, allowed, error


def _is_continuous(trajectory: Trajectory, drift: Floats) -> bool:
    n = trajectory.system.states
    jumps = trajectory.series[:, :, :n].sum(axis=0) - trajectory.states[1:]
    sizes = np.maximum(np.abs(trajectory.states[1:]), 1.0)
    return bool((np.abs(jumps) <= _CONTINUITY * sizes + 4 * drift[:, :n]).all())


def _meets_pins(problem: Problem, trajectory: Trajectory) -> bool:
    frame, n = problem.frame, problem.system.states
    for pin in problem.statement.pins:
        states = trajectory.states[np.searchsorted(trajectory.knots, frame.scaled_time(pin.t))]
        row = (pin.signal * frame.scale)[:n]
        misses = np.abs(states @ row - (pin.value - pin.signal @ frame.offset))
        rounding = 100 * EPS * np.maximum(np.abs(states), 1.0) @ np.abs(row)
        if not (misses <= FEASIBILITY * problem.natural_scale(pin) + rounding).all():
            return False
    return True
