"""The proof that a trajectory keeps its limits at every instant.

It reads only the trajectory that the user receives, and none of the QP that produced it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sip.toolkit import from_power, upper_bound

from .._base.arrays import Floats
from .._base.tolerances import EPS, FEASIBILITY, ROUNDING
from .._curve.curve import Curve
from .._curve.trajectory import Trajectory, taylor_series
from .._model.statement import Limit, NormLimit, Pin
from .scaled import Scaled, ScaledLimit, ScaledNorm

_CONTINUITY = 10 * ROUNDING  # of a state's size: the most by which rounding may part two cells
_AS_WRITTEN = 100 * EPS  # a level far above its natural scale cannot be met more closely


class Proof(NamedTuple):
    """The lists hold an array for each limit, with an entry for each cell of its window."""

    curve: Curve  # marked as proved if it is
    broken: list[Limit | NormLimit | Pin]
    excess: list[Floats]  # of the bound over what is allowed
    rounding: list[Floats]  # the part of the bound that allows for rounding


def prove(scaled: Scaled, trajectory: Trajectory) -> Proof:
    """Bound each limit's polynomial by its Bernstein coefficients, tail and rounding."""
    if trajectory.system is not scaled.system:  # the dynamics are the statement's to give
        trajectory = replace(trajectory, system=scaled.system)
    curve = Curve(scaled.statement, scaled.frame, trajectory)
    if not scaled.suits(trajectory.knots):
        return Proof(curve, [], [], [])
    drift = _rounding_bounds(trajectory)
    errors = drift + _tail_bounds(trajectory)
    broken: list[Limit | NormLimit | Pin] = [*_missed_pins(scaled, trajectory)]
    excess, rounding = [], []
    for limit in scaled.limits:
        bound, allowed, error = _bound_limit(limit, trajectory, errors)
        rounding.append(error)
        excess.append(np.maximum(bound - allowed, 0.0))
        if not ((excess[-1] == 0).all() and _holds_at_window_ends(limit, curve)):
            broken.append(limit.source)
    for norm in scaled.norms:
        bound, error = _bound_norm(norm, trajectory, errors)
        rounding.append(error)
        excess.append(np.maximum(bound - 1 - FEASIBILITY, 0.0))
        if not ((excess[-1] == 0).all() and _norm_holds_at_window_ends(norm, curve)):
            broken.append(norm.source)
    proved = not broken and _is_continuous(trajectory, drift)
    return Proof(replace(curve, proved=proved), broken, excess, rounding)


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
        terms = np.abs(level[0])
        state = trajectory.states[first]
        excess = np.array([[state @ limit.signal[: len(state)]]]) - level
        error = errors[min(first, len(errors) - 1)] @ np.abs(limit.signal)
    else:
        cells = slice(first, last)
        level = limit.level.on_cells(trajectory.knots[cells], trajectory.widths[cells])
        terms = limit.level.terms(trajectory.knots[cells], trajectory.widths[cells])
        excess = np.zeros((last - first, max(trajectory.degree + 1, level.shape[1])))
        excess[:, : trajectory.degree + 1] = (trajectory.series[:, cells] @ limit.signal).T
        excess[:, : level.shape[1]] -= level
        error = errors[cells] @ np.abs(limit.signal)
    allowed = FEASIBILITY + _AS_WRITTEN * np.abs(level).sum(axis=1)
    error = error + (excess.shape[1] + 2) * EPS * terms
    return upper_bound(from_power(excess), allowed - error) + error, allowed, error


def _bound_norm(norm: ScaledNorm, trajectory: Trajectory, errors: Floats) -> tuple[Floats, Floats]:
    """A norm is convex, so on each cell it is at most that of the longest Bernstein coefficient."""
    first, last = np.searchsorted(trajectory.knots, norm.window)
    if first == last:
        state = trajectory.states[first]
        vectors, errors = (
            (norm.signals[:, : len(state)] @ state)[None, :, None],
            errors[[min(first, len(errors) - 1)]],
        )
    else:
        vectors = from_power((trajectory.series[:, first:last] @ norm.signals.T).transpose(1, 2, 0))
        errors = errors[first:last]
    error = errors @ np.abs(norm.signals).sum(axis=0) + 4 * EPS * (
        len(norm.signals) + np.abs(norm.centre).sum()
    )
    return np.linalg.norm(vectors + norm.centre[:, None], axis=1).max(axis=1) + error, error


def _norm_holds_at_window_ends(norm: ScaledNorm, curve: Curve) -> bool:
    knots, values = curve.window_ends
    tau, source = curve.trajectory.knots[knots], norm.source
    inside = (norm.window[0] <= tau) & (tau <= norm.window[1]) & norm.may_jump
    return bool(
        (
            np.linalg.norm(values[inside] @ source.signals.T, axis=1)
            <= source.upper * (1 + FEASIBILITY)
        ).all()
    )


def _is_continuous(trajectory: Trajectory, drift: Floats) -> bool:
    n = trajectory.system.states
    jumps = trajectory.series[:, :, :n].sum(axis=0) - trajectory.states[1:]
    sizes = np.maximum(np.abs(trajectory.states[1:]), 1.0)
    return bool((np.abs(jumps) <= _CONTINUITY * sizes + 4 * drift[:, :n]).all())


def _holds_at_window_ends(limit: ScaledLimit, curve: Curve) -> bool:
    """Whether the one value that the input is given at each end of a window keeps this limit."""
    if not limit.may_jump or not curve.window_ends[0].size:
        return True
    knots, values = curve.window_ends
    tau = curve.trajectory.knots[knots]
    inside = (limit.window[0] <= tau) & (tau <= limit.window[1])
    level = limit.level.at(tau[inside])
    signal = (values[inside] - curve.frame.offset) / curve.frame.scale @ limit.signal
    return bool((signal - level <= FEASIBILITY + _AS_WRITTEN * np.abs(level)).all())


def _missed_pins(scaled: Scaled, trajectory: Trajectory) -> list[Limit | Pin]:
    pins, (tau, rows, values, scales, _) = scaled.implied.pins, scaled.equalities
    if not pins:
        return []
    terms = trajectory.states[np.searchsorted(trajectory.knots, tau)] * rows
    misses = np.abs(terms.sum(axis=1) - values) + EPS * np.abs(terms).sum(axis=1)
    # A frame gives each state a natural size of 1, and no equality is met closer than it rounds.
    met = misses <= FEASIBILITY * scales + _AS_WRITTEN * (np.abs(values) + np.abs(rows).sum(axis=1))
    owners = np.repeat(np.arange(len(pins)), [len(pin.t) for pin in pins])
    return [pins[index] for index in np.unique(owners[~met])]
