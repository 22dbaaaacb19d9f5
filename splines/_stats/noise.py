"""The best estimate of the true curve, under errors that may be unequal and correlated."""

import time
from typing import NamedTuple

import numpy as np

from sip import ConvergenceError

from .._base.arrays import Floats
from .._base.words import words
from .._engine import mesh
from .._engine.scaled import Scaled
from .linear import FIRST_KNOTS, MOST_KNOTS, LinearModel, Smooth
from .scatter import Scatter
from .spectrum import correlated
from .warp import Warp, warped


class Evidence(NamedTuple):
    """What it takes to treat the errors as unequal."""

    doubt: float  # the probability of that, from their roughness alone
    gain: float  # in the deviance of the whole model


_OTHER_CLOCK = 6.0  # the gain in deviance that it must bring

CLEAR, PLAUSIBLE = Evidence(0.9, 6.0), Evidence(0.0, -1.0)


class Pilot(NamedTuple):
    """The user's model, and the fit on the clock and with the weights that suit the data."""

    plain: LinearModel
    scan: list[Smooth]
    likeliest: Smooth
    model: LinearModel
    own_scan: list[Smooth]
    smooth: Smooth
    warp: Warp = Warp()
    scatter: Scatter | None = None  # if the errors are unequal
    power: float | None = None  # of correlated errors, in scaled cost for each degree of freedom


def pilot(
    scaled: Scaled,
    evidence: Evidence = CLEAR,
    ratios: Floats | float = 1.0,
    least_cells: int = 16,
    deadline: float = np.inf,
) -> Pilot:
    """Search on a mesh with several cells per degree of freedom of the fit."""
    knots, other = FIRST_KNOTS, warped(scaled)
    while True:
        models = [
            (warp, LinearModel.on(one, mesh.first_knots(one, knots, least_cells), ratios))
            for warp, one in [(Warp(), scaled), *([other] if other else [])]
        ]
        found, freedom = _on_mesh(models, evidence)
        if found.plain.resolves(freedom, knots):
            return found
        if time.perf_counter() > deadline:
            raise ConvergenceError(
                words("The time limit ran out while lambda was chosen; raise it, or give <<lam>>.")
            )
        knots = min(8 * knots, MOST_KNOTS)


def _on_mesh(models: list[tuple[Warp, LinearModel]], evidence: Evidence) -> tuple[Pilot, float]:
    """Take the likeliest clock, then the weights, then the correlation. The first is the user's."""
    scans = [model.scan() for _, model in models]
    fits = [_most_likely(model, scan) for (_, model), scan in zip(models, scans, strict=True)]
    # Less the volume of the free responses, the deviances on two clocks can be compared.
    deviances = [fit.deviance - scan[0].volume for fit, scan in zip(fits, scans, strict=True)]
    best = int(deviances[-1] < deviances[0] - _OTHER_CLOCK)
    warp, model = models[best]
    found = Pilot(models[0][1], scans[0], fits[0], model, scans[best], fits[best], warp)
    # A loss may have its own model of the errors, and only points have neighbours to compare with.
    data = model.scaled.problem.data
    known = data.least_noise > 0 or not data.is_direct
    if (
        not known
        and (scatter := Scatter.around(model.curve(found.smooth.z))).doubt > evidence.doubt
    ):
        factors = precisions(scatter, data.t)
        model = model.reweighted(factors)
        smooth = _most_likely(model, weighted := model.scan())
        gain = found.smooth.deviance - smooth.deviance + np.log(factors[data.weights > 0]).sum()
        if gain > evidence.gain:
            found = found._replace(model=model, own_scan=weighted, smooth=smooth, scatter=scatter)
    own = found.own_scan
    if not known and len(own) > 2 and (rough := correlated(found.model, own, found.smooth)):
        found = found._replace(smooth=rough.smooth, power=rough.power)
    log_lams = [-one.log_lam for one in own]
    return found, float(np.interp(-found.smooth.log_lam, log_lams, found.model.freedoms(own)))


def precisions(scatter: Scatter, t: Floats) -> Floats:
    """The factors (k, q) on the weights at those times, with a weighted mean of 1 over the data."""
    data = scatter.curve.problem.data
    means = weighted_means(at_data := 1 / scatter.variances(data.t), data.weights)
    return (at_data if t is data.t else 1 / scatter.variances(t)) / means


def weighted_means(values: Floats, weights: Floats) -> Floats:
    """Of each column, (q,); 1 for an output without data."""
    totals = weights.sum(axis=0)
    return np.divide((values * weights).sum(axis=0), totals, np.ones(len(totals)), where=totals > 0)


def _most_likely(model: LinearModel, scan: list[Smooth]) -> Smooth:
    return model.least(scan, lambda one: one.deviance)
