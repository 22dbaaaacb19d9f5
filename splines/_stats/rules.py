"""The rules that choose one lambda for data with squared errors. Each returns its logarithm."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from .._base.arrays import Floats
from .._engine import mesh
from .._engine.finite import FiniteProblem
from .._engine.scaled import Scaled
from .._stage.backends import RICCATI
from .linear import LinearModel, Smooth
from .noise import Candidate, Pilot, is_fine_enough, meshes, pilot, weighted_means
from .readings import are_ranks
from .score import Choice, choose, median_log_lam
from .spectrum import correlated

_CLOSELY, _ROUGHLY = 1e-8, 1e-4  # the gap of a limited fit, to be scored or only to be tested
_HOPELESS = 12.0  # a deviance this far above the least has no weight
_CHANCE = 2.0  # of deviance for each degree of freedom: what true limits may cost a free fit
_AT_LIMIT = 1e-3  # natural scales
_FEW_POINTS = 50  # more show a turn by themselves
_MOST_COMPARED = 2000


def by_default(scaled: Scaled, deadline: float) -> float:
    if are_ranks(scaled.problem.data):  # the errors of a distribution function are a random walk
        return for_correlated_errors(scaled, deadline)
    return _for_the_pilot(pilot(_with_a_turn(scaled), deadline=deadline), deadline)


def for_correlated_errors(scaled: Scaled, deadline: float) -> float:
    """The default, unless correlated errors can explain the detail that it follows."""
    found = pilot(_with_a_turn(scaled), deadline=deadline)
    plain, best = found.plain, found.best
    if (trend := correlated(best)) is None:
        return _for_the_pilot(found, deadline)
    if best is plain:
        return trend.smooth.log_lam
    return plain.model.least(plain.scan, _distance(plain, best, trend.smooth)).log_lam


def by_likelihood(scaled: Scaled, deadline: float) -> float:
    return _least(scaled, deadline, lambda _, fit: fit.deviance)


def by_cross_validation(scaled: Scaled, deadline: float) -> float:
    return _least(scaled, deadline, lambda m, fit: m.cross_validation(fit, m.freedom(fit.log_lam)))


def _least(scaled: Scaled, deadline: float, score: Callable[[LinearModel, Smooth], float]) -> float:
    for knots in meshes(deadline):
        model = LinearModel.on(scaled, mesh.first_knots(scaled, knots, 16))
        fit = model.least(model.scan(), partial(score, model))
        if is_fine_enough(model, fit, model.freedom_at(fit), knots):
            break
    return fit.log_lam


def _for_the_pilot(found: Pilot, deadline: float) -> float:
    """The user's fit has neither the pilot's clock nor its weights, so it is scored again.

    Its distance from the pilot stands in for the likelihood, and cross-validation counts each
    leverage by the variance of its error.
    """
    plain, best, model = found.plain, found.best, found.plain.model
    if best is plain:
        return _within_limits(plain, plain.choice, deadline)
    data, distance = model.scaled.problem.data, _distance(plain, best, best.choice.fit)
    variances = best.variances(data.t)
    variances /= weighted_means(variances, data.weights)
    counted = model.freedom_under(variances) if best.scatter else lambda _, freedom: freedom
    misses = data.y - best.model.curve(best.choice.fit.z).fitted()
    noise = float(np.sum(data.weights * misses**2)) / max(data.count - best.choice.freedom, 1.0)
    noise = max(noise, data.least_noise, model.unexplained * model.scaled.cost_scale / data.count)

    def deviance(fit: Smooth) -> float:
        return float(data.count * np.log1p(distance(fit) / (data.count * noise)))

    chosen = choose(model, plain.scan, deviance, counted)
    # Where t is crowded the likelihood favours a line, so limited fits are judged by the pilot too.
    return _within_limits(plain, chosen, deadline, deviance if best.warp.side else None)


def _distance(plain: Candidate, other: Candidate, target: Smooth) -> Callable[[Smooth], float]:
    """The weighted sum of squares, at the data, between a fit of the user's and the target."""
    data = plain.model.scaled.problem.data
    some = np.unique(np.linspace(0, len(data.t) - 1, _MOST_COMPARED).astype(int))
    t, weights = data.t[some], data.weights[some] * (len(data.t) / len(some))
    values = other.model.values(target.z, other.warp(t))
    return lambda fit: float(np.sum(weights * (plain.model.values(fit.z, t) - values) ** 2))


def _with_a_turn(scaled: Scaled) -> Scaled:
    """A peak or a valley is guessed to lie at the extreme datum, so that a line will not do."""
    problem = scaled.problem
    data, guesses = problem.data, []
    if not (problem.turns and data.is_direct) or len(data.t) > _FEW_POINTS:
        return scaled
    for output, turn in enumerate(problem.turns):
        t, y, _ = data.observed(output)
        if turn.nu == 1 and turn.windows and t.size:
            turn = turn.at([float(np.clip(t[np.argmax(turn.sign * y)], *problem.domain))])
        guesses.append(turn)
    return replace(scaled, problem=problem.with_turns(guesses))


def limited_fit(
    model: LinearModel, log_lam: float, deadline: float = np.inf, tol: float = _CLOSELY
) -> tuple[Floats | None, float]:
    """The fit with its limits on the model's mesh, and what they add to the cost."""
    cells, penalty = model.cells, model.penalty(log_lam)
    finite = FiniteProblem.of(cells, penalty, RICCATI, tol=tol, cost=None, deadline=deadline)
    z, _, solved = finite.for_the_curve().solve(model.rows)
    return (z, max(finite.qp.rise(finite.free, z), 0.0)) if solved else (None, np.inf)


def _within_limits(
    plain: Candidate,
    found: Choice,
    deadline: float,
    deviance: Callable[[Smooth], float] | None = None,
) -> float:
    """The free fit's lambda, unless the limits contradict it, or bind where it has no choice.

    A line can only meet a limit by lying flat, and a curve through every point sees no noise.
    ``deviance`` stands in for a fit's own.
    """
    model, (free, freedom) = plain.model, found
    if not model.rows:
        return free.log_lam
    judged = deviance or (lambda one: one.deviance)

    def limited(one: Smooth, tol: float = _CLOSELY) -> tuple[Floats, float]:
        z, rise = limited_fit(model, one.log_lam, deadline, tol)
        if z is None:
            return one.z, np.inf
        own = model.deviance(one.log_lam, one.cost + rise, one.volume)
        return z, judged(one._replace(z=z, deviance=own))

    _, first = limited(free, _ROUGHLY)
    at_an_edge = not model.free_states + 1 < freedom < model.most_freedom - 1
    contradicted = first - judged(free) > _CHANCE * freedom + _HOPELESS
    if at_an_edge and not contradicted:
        z = limited(free)[0]
        contradicted = min(block.slack(z).min() for block in model.rows) < _AT_LIMIT
    if not contradicted:
        return free.log_lam
    deviances, least = np.full(len(plain.scan), np.inf), first
    for i, one in enumerate(plain.scan):  # limits only raise a deviance
        if judged(one) < least + _HOPELESS:
            deviances[i] = limited(one)[1]
            if np.isinf(deviances[i]) and np.isinf(first):  # less smoothing is no easier
                break
            least = min(least, deviances[i])
    if np.isinf(deviances).all():
        return free.log_lam
    log_lams = np.array([one.log_lam for one in plain.scan])
    return median_log_lam(log_lams, np.gradient(model.freedoms(plain.scan)), deviances)
