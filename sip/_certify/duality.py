"""The lower bound that a measure proves.

For weights z >= 0, every feasible theta costs at least the Lagrangian ``L = f + z @ g``. L is
known at the centre, where its gradient is a small residual r. What remains is to bound how far L
can fall from there, which `residual.py` does.
"""

import numpy as np

from .._base.linalg import Array
from .._base.tolerances import BACKEND_ROUNDING, EPS, ROUNDING, WIDE_EPS
from .._model.families import NonlinearFamily
from .allowance import vanishes
from .measure import Linear, Measure, is_measure, weighed_rows
from .residual import MOST_GROWTH, Residual, hidden_fall
from .survey import Survey

_TIGHTEST_GAP = 1e-12  # a smaller tol is held to this near an optimum of zero
_NONLINEAR_RESOLUTION = 10  # an SQP stops a digit short of the rounding of its derivatives


def lower_bound(survey: Survey, measure: Measure, tol: float, margin: float = 0.0) -> float:
    """Return a cost that no theta with ``g + margin <= 0`` undercuts; -inf without evidence."""
    problem, centre = survey.problem, measure.centre
    if not (problem._convex and is_measure(survey, measure)):
        return -np.inf
    objective = problem._cost(centre.astype(np.longdouble))
    gradient, terms = problem._gradient(centre)
    rounding = float(terms @ np.abs(centre))
    own = weighed_rows(survey, measure, margin)
    residual = Residual.of(survey, measure, own, gradient, terms)
    rounding += _terms(survey, measure, own)
    fall = hidden_fall(residual, tol * gap_scale(survey, centre, tol))
    rounding *= EPS / 2 + centre.size**0.5 * WIDE_EPS
    bound = objective - own.weight @ own.slack - rounding - fall
    if problem._factor is not None:  # a sum of squares is never negative
        constant = float(problem._factor[1] @ problem._factor[1]) / 2
        bound = max(bound, -constant) - 2 * EPS * constant
    return float(bound)


def shortfall(survey: Survey, measure: Measure, margin: float = 0.0) -> float:
    """Return the lower bound for a cost of zero. If it is positive, no theta is feasible."""
    families = (survey.charts[atoms.family].family for atoms in measure.atoms)
    if not (all(getattr(f, "convex", True) for f in families) and is_measure(survey, measure)):
        return -np.inf
    own, none = weighed_rows(survey, measure, margin), np.zeros(measure.centre.size)
    value = -float(own.weight @ own.slack)
    if value <= 0:
        return -np.inf
    rounding = _terms(survey, measure, own)
    for atoms in measure.atoms:  # where a row and its limit vanish, the limit is all rounding
        if (chart := survey.charts[atoms.family]).derivatives is None:
            rounding += 4 * chart.large_limit * atoms.weight.dot(vanishes(chart, atoms.t))
    residual = Residual.of(survey, measure, own, none, none, curved=False)
    # Twice the usual allowance: a conflict that rounding alone could cause is none.
    return value - 2 * EPS * float(rounding) - hidden_fall(residual, BACKEND_ROUNDING * value)


def _terms(survey: Survey, measure: Measure, own: Linear) -> float:
    """Return the size of all the terms that add up to the weighted g."""
    terms = np.abs(own.weight) @ (abs(own.rows) @ np.abs(measure.centre) + own.limit)
    for one in measure.atoms:
        terms += one.weight @ survey.charts[one.family].family._term_sizes(measure.centre, one.t)
    return float(terms)


def gap_scale(survey: Survey, theta: Array, tol: float, resolution: float | None = None) -> float:
    """Return what a gap is relative to: the objective, unless that is nearly zero.

    Then it is a share of the cost's terms, of which theta counts only up to its natural size.
    """
    problem, size = survey.problem, abs(objective := survey.problem.objective(theta))
    # An unknown near zero is still rounded against the others in its rows.
    beside = min(float(np.abs(theta / survey.units).sum()), MOST_GROWTH**0.5) * survey.units
    sizes = np.abs(theta).clip(np.maximum(survey.least, beside), MOST_GROWTH * survey.units)
    linear = float(problem.q @ theta)
    bends = survey.diagonal * sizes**2
    terms = float(np.abs(problem.q) @ sizes + abs(objective - linear) + EPS * bends.sum())
    if survey.large:  # a backend's tolerances are absolute in the cost's largest coefficient
        terms = max(terms, bends.max())
    share = min((resolution or _resolution(survey)) / max(tol, _TIGHTEST_GAP), 1.0)
    if problem._factor is not None:  # where rounding allows, the misfit itself meets tol too
        R, d = problem._factor
        misfit = R @ theta - d
        rounding = 4 * EPS * np.abs(misfit) @ (abs(R) @ np.abs(theta))
        size = min(size, max(misfit @ misfit / 2, rounding / tol))
        terms = min(terms, 2 * float(d @ d)) or terms
    return max(size, share * terms) or 1.0


def _resolution(survey: Survey) -> float:
    """Return the share of the cost's terms that the way a problem is stated lets anyone resolve."""
    families = [f for f in survey.problem.families if isinstance(f, NonlinearFamily)]
    if not families:
        return BACKEND_ROUNDING if survey.large else ROUNDING
    exact = all(family.jac is not None for family in families)
    return _NONLINEAR_RESOLUTION * (ROUNDING if exact else BACKEND_ROUNDING)
