"""The pilot: the best estimate of the true curve, under the model of the data that is likeliest."""

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sip import ConvergenceError

from .._base.arrays import Floats
from .._base.words import words
from .._engine import mesh
from .._engine.scaled import Scaled
from .linear import FIRST_KNOTS, MOST_KNOTS, LinearModel, Smooth
from .readings import rounding_noise, without_copies
from .scatter import Scatter
from .score import Choice, choose
from .warp import Warp, warped

_OTHER_CLOCK = 6.0  # its price in deviance
_CAUTION = 4.0  # set by simulation, for intervals from some 16 readings
_MOST_PAIRS = 20_000  # of neighbouring rows, in which to look for detail that a mesh has missed
_BY_CHANCE = 4.0  # standard errors of their correlation


class Evidence(NamedTuple):
    """What it takes to treat the errors as unequal."""

    doubt: float  # the probability of that, from their roughness alone
    price: float  # in deviance
    any_course: bool  # whether their size may rise and fall, which a rough signal can mimic


CLEAR, PLAUSIBLE = Evidence(0.9, 6.0, False), Evidence(0.0, -1.0, True)


class Candidate(NamedTuple):
    """The data on a clock and with weights, and their best fit. Such scores can be compared."""

    model: LinearModel
    scan: list[Smooth]
    choice: Choice
    score: float
    warp: Warp = Warp()
    scatter: Scatter | None = None  # if the errors are unequal

    def variances(self, t: Floats) -> Floats:
        """The errors' relative variances (m, q) at the user's times (m,)."""
        if self.scatter is None:
            return np.ones((len(t), self.model.scaled.system.outputs))
        return 1 / precisions(self.scatter, self.warp(t))

    def of_readings(self, t: Floats) -> Floats:
        """The same for new readings, whose tails also hold the doubt about that variance."""
        if self.scatter is None:
            return self.variances(t)
        high, usual = (self.scatter.variances(self.warp(t), x) for x in (_CAUTION, 1.0))
        return self.variances(t) * high / usual


class Pilot(NamedTuple):
    """The data as the user gave them, and as they are best read."""

    plain: Candidate
    best: Candidate
    rounded: bool  # whether the noise is held at the level that the rounding of y implies


def pilot(
    scaled: Scaled,
    evidence: Evidence = CLEAR,
    ratios: Floats | float = 1.0,
    least_cells: int = 16,
    deadline: float = np.inf,
) -> Pilot:
    """Search on a mesh with several cells per degree of freedom of the fit."""

    def on(own: Scaled, knots: int) -> LinearModel:
        return LinearModel.on(own, mesh.first_knots(own, knots, least_cells), ratios)

    scaled = without_copies(scaled)
    plain = _candidate(on(scaled, FIRST_KNOTS))
    if (rounded := _with_rounding(plain)) is not None:
        plain = _candidate(on(scaled := rounded, FIRST_KNOTS))
    other = warped(scaled)
    for knots in meshes(deadline):
        plain = plain if knots == FIRST_KNOTS else _candidate(on(scaled, knots))
        clocks = [plain]
        if other:
            clocks.append(_candidate(on(other[1], knots), _OTHER_CLOCK, other[0]))
        weighted = [x for one in clocks for x in _with_unequal_errors(one, evidence)]
        best = min(clocks + weighted, key=lambda one: one.score)
        if is_fine_enough(best.model, best.choice.fit, best.choice.freedom, knots):
            break
    return Pilot(plain, best, rounded is not None)


def meshes(deadline: float) -> Iterator[int]:
    """Ever more knots at the data, while there is time."""
    yield (knots := FIRST_KNOTS)
    while knots < MOST_KNOTS:
        if time.perf_counter() > deadline:
            raise ConvergenceError(
                words("The time limit ran out while lambda was chosen; raise it, or give <<lam>>.")
            )
        yield (knots := min(8 * knots, MOST_KNOTS))


def is_fine_enough(model: LinearModel, fit: Smooth, freedom: float, knots: int) -> bool:
    """Whether the mesh holds the fit, and leaves no finer signal to correlate the residuals."""
    data = model.scaled.problem.data
    if not model.resolves(freedom, knots):
        return False
    if knots >= len(model.scaled.data_times) or not data.is_direct:
        return True
    first = np.arange(0, len(data.t) - 1, len(data.t) // _MOST_PAIRS + 1)
    a, b = (
        (data.y[i] - model.values(fit.z, data.t[i])) * np.sqrt(data.weights[i])
        for i in (first, first + 1)
    )
    products = a * b
    significant = products.sum() > _BY_CHANCE * np.linalg.norm(products)
    return not (significant and np.mean(a**2) > data.least_noise)


def _candidate(
    model: LinearModel, price: float = 0.0, warp: Warp | None = None, scatter: Scatter | None = None
) -> Candidate:
    choice = choose(model, scan := model.scan())
    # Less the volume of the free responses, the deviances of two models can be compared. GCV's
    # cannot: under unequal errors, a curve through the closest and quietest rows would win.
    score = min(fit.deviance for fit in (choice.fit, *scan)) - scan[0].volume + price
    return Candidate(model, scan, choice, score, warp or Warp(), scatter)


def _with_rounding(plain: Candidate) -> Scaled | None:
    """The data with a least noise, if their rounding is more than the noise that the fit sees."""
    model, fit = plain.model, plain.choice.fit
    scaled, data = model.scaled, model.scaled.problem.data
    if data.least_noise or not data.is_direct:
        return None
    least = rounding_noise(data, lambda: model.curve(fit.z).fitted())
    if least <= model.noise(fit.cost) * scaled.cost_scale:
        return None
    return replace(scaled, problem=scaled.problem.with_term(replace(data, least_noise=least)))


def _with_unequal_errors(even: Candidate, evidence: Evidence) -> Iterator[Candidate]:
    data = even.model.scaled.problem.data
    # A loss may have its own model of the errors, and only points have neighbours to compare with.
    if data.least_noise or not data.is_direct:
        return
    scatter = Scatter.around(even.model.curve(even.choice.fit.z), evidence.any_course)
    if scatter.doubt > evidence.doubt:
        factors = precisions(scatter, data.t)
        price = evidence.price + _OTHER_CLOCK * bool(even.warp.side)
        price -= np.log(factors[data.weights > 0]).sum()  # the Jacobian of the weights
        yield _candidate(even.model.reweighted(factors), price, even.warp, scatter)


def precisions(scatter: Scatter, t: Floats) -> Floats:
    """The factors (k, q) on the weights at those times, with a weighted mean of 1 over the data."""
    data = scatter.curve.problem.data
    means = weighted_means(at_data := 1 / scatter.variances(data.t), data.weights)
    return (at_data if t is data.t else 1 / scatter.variances(t)) / means


def weighted_means(values: Floats, weights: Floats) -> Floats:
    """Of each column, (q,); 1 for an output without data."""
    totals = weights.sum(axis=0)
    return np.divide((values * weights).sum(axis=0), totals, np.ones(len(totals)), where=totals > 0)
