"""When no curve can exist: the dual bound with a cost of zero, and clashes at one instant."""

from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Floats
from .._base.tolerances import BACKEND_ROUNDING, FEASIBILITY, ROUNDING
from .._model.problem import Problem
from .duality import imbalance, is_balanced
from .forces import Forces
from .measure import Measure

_SAFETY = 1e3  # a conflict must exceed by this factor what the residues could hide


class Refutation(NamedTuple):
    """The problem has no solution. Only `conflict` makes one."""

    measure: Measure
    shortfall: float  # the multipliers' weighted sum of what the limits lack
    margin: float  # by which that exceeds all doubt

    @property
    def problem(self) -> Problem:
        return self.measure.reading.problem

    def __reduce__(self) -> tuple[Any, ...]:
        """It rides on an error, and means nothing in another process."""
        return type(None), ()


class Evidence(NamedTuple):
    """How far a measure is from proving a conflict in each cell (K,), and whether it does."""

    residue: Floats
    refutation: Refutation | None = None
    is_coarse: bool = False  # whether limited inputs, gaining from G, take most of the shortfall

    @property
    def shortfall(self) -> float | None:
        return None if self.refutation is None else self.refutation.shortfall


def conflict(measure: Measure) -> Evidence:
    """Judge a Farkas measure. It must leave no gradient on an input that may be of any size."""
    is_hard = not measure.reading.problem.soft_envelopes
    if measure.data or measure.costs or not (is_hard and measure.is_valid()):
        return Evidence(np.zeros(len(measure.knots) - 1))
    forces, widths, largest = Forces(measure), measure.widths[:-1, None], measure.largest_inputs
    (defects, moments), sizes = forces.adjoint(), forces.adjoint(sizes=True)[1][0]
    if (periods := measure.cells.periods) is None:
        residue = (forces.gradient()[0] ** 2).sum(axis=0) / widths
    else:  # a held input feels only the mean of G over each period
        means = np.add.reduceat(moments[0], periods) / np.add.reduceat(widths, periods)
        residue = means.repeat(np.diff(periods, append=len(widths)), axis=0) ** 2 * widths
    bounded = np.isfinite(largest)
    gain = float(np.sqrt(residue * widths)[bounded] @ largest[bounded])
    everywhere, residue = residue.sum(axis=1), residue * ~bounded
    terms = sizes**2 / widths
    cancels = (residue.sum(axis=0) <= BACKEND_ROUNDING**2 * terms.sum(axis=0)).all()

    offset, size = measure.requirement_offset()
    moved, hidden = imbalance(measure, defects)
    # A feasible curve need not be like the measure's own: it may have to run away.
    modes, growth = measure.reading.first_state.runaway(measure.knots)
    hidden += float(np.abs(defects @ modes).sum(axis=1) @ (growth - 1)) * (
        np.abs(measure.states).max() + 1
    )
    doubt = FEASIBILITY * size + hidden + gain + _SAFETY * np.sqrt(residue.sum())
    holds = cancels and moved - offset > doubt and is_balanced(measure, defects, FEASIBILITY)
    is_coarse = bool(cancels and 0 < moved - offset < 2 * gain)
    refutation = Refutation(measure, -offset, float(moved - offset - doubt)) if holds else None
    return Evidence(everywhere if cancels else residue.sum(axis=1), refutation, is_coarse)


def is_clash(signals: Floats, levels: Floats, weights: Floats) -> bool:
    """Whether ``signals @ v <= levels`` (k,) has no solution v, as these weights are to show."""
    terms = np.abs(signals).T @ weights
    cancels = (np.abs(signals.T @ weights) <= ROUNDING * terms).all() and (weights >= 0).all()
    return bool(cancels and weights @ levels < -ROUNDING * (weights @ np.abs(levels)))
