"""A lower bound on the optimum over all square-integrable inputs.

With a nonnegative measure on the limits, the least value of the Lagrangian is a lower bound. Each
datum's loss is replaced by its tangent, whose slope is the measure's force there and
whose intercept is given by the loss's conjugate. What is left
is quadratic in u alone, with the least value ``-integral(G^2) / (4 penalty)``, and linear in the
states at the knots, whose defects must be no more than rounding.
"""

from typing import NamedTuple

import numpy as np

from .._base.arrays import Floats
from .._base.polynomials import legendre
from .._base.tolerances import EPS
from .measure import Forces, Measure

_BALANCE = 1e-6  # of the largest force: a defect above this is no rounding error, however harmless


class DualBound(NamedTuple):
    """In scaled units. The last two are parts of what was subtracted, for a solver to act on."""

    value: float
    hidden: float  # what the defects could hide
    unresolved: Floats  # what inputs above the measure's degree could gain in each cell, (K,)


def dual_bound(measure: Measure, penalty: Floats, states: Floats) -> DualBound:
    """Bound the optimum from below; the optimal states are no larger than about ``states``."""
    cells, forces = measure.cells, Forces(measure)
    whole = (len(measure.data), len(measure.costs)) == (len(cells.bins), len(cells.scaled.costs))
    if not (whole and measure.is_valid()):
        return DualBound(-np.inf, np.inf, np.zeros(len(cells.knots) - 1))
    defects, moments = forces.adjoint()
    coefficients, rough = forces.gradient()
    resolved = legendre(measure.degree) @ moments.reshape(len(moments), -1)
    beyond = np.sqrt((coefficients[measure.degree + 1 :] ** 2).sum(axis=0)) + rough
    stiffness = 4 * cells.widths[:-1, None] * penalty
    within, unresolved = (resolved**2).sum(axis=0).reshape(beyond.shape), beyond**2 / stiffness
    gains = within / stiffness + unresolved
    if (bounded := np.isfinite(cells.largest_inputs)).any():  # such an input gains only linearly
        largest, rest = cells.largest_inputs[bounded], beyond[bounded]
        unresolved[bounded] = np.minimum(unresolved[bounded], largest * rest)
        linear = largest * np.sqrt(within[bounded] + rest**2)
        gains[bounded] = np.minimum((within / stiffness + unresolved)[bounded], linear)
    paid, unresolved = float(gains.sum()), unresolved.sum(axis=1)

    offset, terms = np.add(measure.limit_offset(), measure.cost_offset()).tolist()
    for binned, force in zip(cells.bins, measure.data, strict=True):
        value, size = binned.channel.conjugate(force)
        offset, terms = offset + value, terms + size
    moved, hidden = imbalance(measure, defects, states)
    value = moved - offset - paid - hidden - 4 * EPS * (terms + paid)
    balanced = is_balanced(measure, defects) and np.isfinite(value)
    return DualBound(value if balanced else -np.inf, hidden if balanced else np.inf, unresolved)


def imbalance(measure: Measure, defects: Floats, states: Floats) -> tuple[float, float]:
    """What the defects add at these states, and the most that they could at the optimal ones."""
    defects = _counted(measure, defects)
    reach = np.abs(states) + 1  # a frame makes a state's natural size 1
    return float(np.vdot(defects, states)), float(np.vdot(np.abs(defects), reach))


def _counted(measure: Measure, defects: Floats) -> Floats:
    """The defects less any force on a mode that starts at rest."""
    resting = measure.cells.scaled.resting
    if not resting.size:
        return defects
    along = np.linalg.lstsq(resting.T, defects[0])[0] @ resting
    return np.vstack([defects[0] - along, defects[1:]])


def is_balanced(measure: Measure, defects: Floats, share: float = _BALANCE) -> bool:
    worst = np.abs(_counted(measure, defects)).max()
    if worst <= share * np.abs(measure.costates).max():  # the usual case, without a second pass
        return True
    return bool(worst <= share * Forces(measure).adjoint(sizes=True)[0].max())
