"""The one score by which fits are compared, and the lambda that it points to.

It joins two estimates of how well a fit predicts. The likelihood is steady, but trusts a model of
the curve that jumps and waves do not obey. Cross-validation trusts none, but is noisy.
"""

from collections.abc import Callable
from math import isfinite
from typing import NamedTuple

import numpy as np

from .._base.arrays import Floats
from .linear import LinearModel, Smooth

_VALIDATION = 2 / 3  # its share of the score; the rest is the likelihood's
_TOO_FEW = 6  # rows: with so few, cross-validation is chance alone and has no share
_STIFF = 0.5  # the prior's mass on a free response, beside 1 for each e-fold of the freedom
_HALVINGS = 2  # of the steps beside the best fit of a scan


class Choice(NamedTuple):
    fit: Smooth
    freedom: float


def _score(model: LinearModel, fit: Smooth, deviance: float, freedom: float) -> float:
    share = _VALIDATION * (1 - (_TOO_FEW / model.scaled.problem.data.count) ** 2)
    if share <= 0:
        return deviance
    return (1 - share) * deviance + share * model.cross_validation(fit, freedom)


def choose(
    model: LinearModel,
    scan: list[Smooth],
    deviance: Callable[[Smooth], float] | None = None,
    counted: Callable[[Smooth, float], float] = lambda _, freedom: freedom,
) -> Choice:
    """The fit at the posterior median of lambda.

    ``deviance`` stands in for a fit's own, and ``counted`` for its freedom in cross-validation.
    """

    def scored(fit: Smooth) -> tuple[Choice, float]:
        freedom, own = model.freedom_at(fit), fit.deviance if deviance is None else deviance(fit)
        value = _score(model, fit, own, counted(fit, freedom))
        return Choice(fit, freedom), value if isfinite(value) else np.inf

    tried = [one for one in map(scored, scan) if one[1] < np.inf]
    if len(tried) < 2:  # the data leave nothing to choose
        return tried[0][0] if tried else Choice(scan[0], model.free_states)
    for _ in range(_HALVINGS):
        best = min(range(len(tried)), key=lambda i: tried[i][1])
        for i in (i for i in (best + 1, best) if 0 < i < len(tried)):
            between = (tried[i - 1][0].fit.log_lam + tried[i][0].fit.log_lam) / 2
            tried.insert(i, scored(model.at(between)))
    log_lams, freedoms, scores = np.array([(x.fit.log_lam, x.freedom, s) for x, s in tried]).T
    freedoms = np.fmax.accumulate(freedoms)
    rises = np.diff(np.log(freedoms - model.free_states + 2))
    masses = np.concatenate([rises[:1], (rises[1:] + rises[:-1]) / 2, rises[-1:]])
    masses[0] += _STIFF
    log_lam = median_log_lam(log_lams, masses, scores)
    freedom = float(np.interp(-log_lam, -log_lams, freedoms))
    return Choice(model.at(log_lam), freedom)


def median_log_lam(log_lams: Floats, masses: Floats, scores: Floats) -> float:
    """A posterior median, from the prior's mass at each of the falling logs of lambda.

    Scores are often level or have two valleys, and then their least is a matter of chance.
    """
    odds = np.exp((scores.min() - scores) / 2) * masses
    if not odds.any():
        return float(log_lams[scores.argmin()])
    edges = np.concatenate([log_lams[:1], (log_lams[1:] + log_lams[:-1]) / 2, log_lams[-1:]])
    return float(np.interp(odds.sum() / 2, np.append(0.0, odds.cumsum()), edges))
