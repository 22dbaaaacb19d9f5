"""A lower bound on the optimum over all square-integrable inputs.

With a nonnegative measure on the limits, the least value of the Lagrangian is a lower bound. Each
datum's loss is replaced by its tangent, whose slope is the measure's force there and whose
intercept is given by the loss's conjugate. What is left is quadratic in u alone, with the least
value ``-integral(G^2 / lam) / 4``, and linear in the states at the knots, whose defects must be no
more than rounding.
"""

from typing import NamedTuple

import numpy as np

from .._base.arrays import Floats
from .._base.polynomials import least_values, legendre, legendre_products
from .._base.tolerances import EPS, FEASIBILITY, ROUNDING
from .forces import Forces
from .measure import Measure
from .price import input_prices, profile_on

_BALANCE = 1e-6  # of the largest force: a defect above this is no rounding error, however harmless


class DualValue(NamedTuple):
    """In the measure's unit. The last two are parts of what was subtracted, to guide a solver."""

    value: float
    leeway: float  # how far below the value a curve could go by using its allowances
    hidden: float  # what the defects could hide
    unresolved: Floats  # what inputs above the measure's degree could gain in each cell, (K,)


def dual_value(measure: Measure) -> DualValue:
    problem, forces = measure.reading.problem, Forces(measure)
    whole = (len(measure.data), len(measure.costs)) == (
        len(problem.data.series),
        len(problem.costs),
    )
    if not (whole and measure.is_valid()):
        return DualValue(-np.inf, 0.0, np.inf, np.zeros(len(measure.knots) - 1))
    defects, moments = forces.adjoint()
    paid, unresolved = _input_gains(measure, moments, *forces.gradient())
    offset, terms = np.add(measure.requirement_offset(), measure.term_offset()).tolist()
    moved, hidden = imbalance(measure, defects)
    value = moved - offset - paid - hidden - 4 * EPS * (terms + paid)
    value += problem.data.tie_cost / measure.unit
    if not (is_balanced(measure, defects) and np.isfinite(value)):
        return DualValue(-np.inf, 0.0, np.inf, unresolved)
    return DualValue(value, _leeway(measure), hidden, unresolved)


def _input_gains(
    measure: Measure, moments: Floats, smooth: Floats, rough: Floats
) -> tuple[float, Floats]:
    """The most that any input can gain from the gradient G, and the unresolved part in each cell.

    With a profile w, the energy lies above its tangent at the best polynomial v by at least
    ``min(w) (u - v)^2``, which leaves the gradient ``G + 2 w v``.
    """
    size, reading = measure.degree + 1, measure.reading
    low = (legendre(measure.degree) @ moments.reshape(size, -1)).reshape(moments.shape)
    prices = measure.widths[:-1, None] * (input_prices(reading) / measure.unit)
    high, within = smooth[size:], (low**2).sum(axis=0)
    gains = within / (4 * prices)
    if (profile := profile_on(reading.problem.energy, reading, measure.knots)) is not None:
        degree, given = profile.shape[1] - 1, low.swapaxes(0, 1)
        gram = np.tensordot(profile, legendre_products(degree, size + degree, size), 1)
        best = -np.linalg.solve(gram[:, :size], given)  # 2 prices v
        pull = gram @ best
        gains = -(best * (pull[:, :size] + 2 * given)).sum(axis=1) / (4 * prices)
        prices = prices * least_values(profile).clip(EPS**2)[:, None]
        gains += ((pull[:, :size] + given) ** 2).sum(axis=1) / (4 * prices)
        high = np.pad(high, [(0, max(degree - len(high), 0)), (0, 0), (0, 0)])
        high[:degree] += pull[:, size:].swapaxes(0, 1)
    beyond = np.sqrt((high**2).sum(axis=0)) + rough
    unresolved = beyond**2 / (4 * prices)
    may_jump = any(x.may_jump(reading.system.states) for x in reading.envelopes)
    if may_jump and (bounded := np.isfinite(measure.largest_inputs)).any():
        largest = measure.largest_inputs[bounded]  # such an input gains only linearly
        whole = np.sqrt(within + (np.sqrt((smooth[size:] ** 2).sum(axis=0)) + rough) ** 2)
        if profile is None:
            unresolved[bounded] = np.minimum(unresolved[bounded], largest * beyond[bounded])
        gains[bounded] = np.minimum(gains[bounded], largest * whole[bounded] - unresolved[bounded])
    return float(gains.sum() + unresolved.sum()), unresolved.sum(axis=1)


def _leeway(measure: Measure) -> float:
    """Each multiplier times a generous allowance, and each costate times a jump between cells."""
    reading, sizes = measure.reading, np.abs(measure.states.T, order="C").max(axis=1) + 1
    n, reach = reading.system.states, sizes.max() * reading.frame.scale
    reach[:n] = sizes * reading.frame.scale[:n]
    used = float(np.abs(measure.equalities) @ (np.abs(reading.equalities.rows) @ sizes))
    for x, (atoms, bumps) in zip(reading.envelopes, measure.masses, strict=True):
        used += (atoms.sum() + bumps.sum()) * (np.abs(x.signals) @ reach).sum()
    for limits, forces in zip(reading.problem.ranges, measure.ranges, strict=True):
        used += np.abs(forces) @ limits.functionals.sizes * (np.abs(limits.signal) @ reach)
    return FEASIBILITY * used + 10 * ROUNDING * float((np.abs(measure.costates) @ sizes).sum())


def imbalance(measure: Measure, defects: Floats) -> tuple[float, float]:
    """What the defects add at the measure's states, and the most that they could at the optimum."""
    defects = _counted(measure, defects)
    reach = np.abs(measure.states) + 1 + measure.reading.first_state.reach(measure.knots)
    return float(np.vdot(defects, measure.states)), float(np.vdot(np.abs(defects), reach))


def _counted(measure: Measure, defects: Floats) -> Floats:
    """The defects less any force on a mode that starts at rest."""
    resting = measure.reading.first_state.unseen.resting
    if not resting.size:
        return defects
    along = np.linalg.lstsq(resting.T, defects[0])[0] @ resting
    return np.vstack([defects[0] - along, defects[1:]])


def is_balanced(measure: Measure, defects: Floats, share: float = _BALANCE) -> bool:
    worst = np.abs(_counted(measure, defects)).max()
    if worst <= share * np.abs(measure.costates).max():  # the usual case, without a second pass
        return True
    return bool(worst <= share * Forces(measure).adjoint(sizes=True)[0].max())
