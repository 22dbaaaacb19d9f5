"""Lambda from the data: the one whose curve is nearest to the best estimate of the truth.

With equal and independent errors that is the lambda of restricted marginal likelihood. Where the
limits undo the curve so chosen, lambda is weighed again by the likelihood of the limited fits.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sip import ConvergenceError

from .._base.arrays import Floats, as_finite
from .._base.tolerances import TINY
from .._base.words import refusal, term
from .._engine.finite import FiniteProblem
from .._engine.scaled import Scaled
from .._engine.settings import Settings
from .._engine.solver import solve
from .._model.energy import as_energy
from .._model.problem import Problem
from .._model.requirements import Requirement
from .._stage.backends import RICCATI
from .linear import LinearModel, Smooth
from .noise import Pilot, pilot, precisions, weighted_means
from .targets import lam_for_freedom, lam_for_misfit
from .working import at_the_start, working

_ROUGHLY = 1e-8  # the gap to which a limited fit is found
_HOPELESS = 12.0  # a deviance this far above the least has no weight
_CHANCE = 2.0  # of deviance for each degree of freedom: what true limits may cost a free fit
_AT_LIMIT = 1e-3  # natural scales
_MATTERS = 1.5  # a factor in the width over which the data are smoothed
_BY_CHANCE = 4.0  # twice the price of a degree of freedom in Mallows' Cp
_NUDGE = 0.01  # of a weight
_FIRST_FREEDOM = 5.0
_ROUGH_FIT = 1e-3  # the gap of a fit that only serves to restate the data
_SETTLED = 0.1  # a change of the log of lambda
_MOST_ITERATIONS = 5
_FEW_POINTS = 50  # more show a turn by themselves
_MOST_COMPARED = 2000
_SAME = 1e-6  # of the distance from a free response
_SMOOTHER = 1e-2  # of the distance, for each e-fold of lambda: the price of a simpler curve
_ALL_OVER = 0.9  # of the rows


class Smoothing(NamedTuple):
    """How lambda is to be found: at most one of these is given, and with none it is chosen."""

    lam: Any = None
    df: float | None = None
    rms: float | None = None

    @staticmethod
    def checked(lam: Any, df: Any, rms: Any) -> "Smoothing":
        given = [
            term(name) for name, x in (("lam", lam), ("df", df), ("rms", rms)) if x is not None
        ]
        if len(given) > 1:
            raise refusal("{} and {} both set the smoothness; give one of them.", *given[:2])
        return Smoothing(lam, _as_target(df, "df"), _as_target(rms, "rms"))


def _as_target(value: Any, name: str) -> float | None:
    if value is None:
        return None
    if isinstance(value, bool | str) or (number := as_finite(value, name)).ndim:
        raise refusal("{} must be one number, not {!r}.", term(name), value)
    return float(number)


def smoothed(problem: Problem, asked: Smoothing, settings: Settings) -> Scaled:
    """The problem, scaled, with the lambda that the user gave or the one that the data call for."""
    if asked.lam is not None:
        return Scaled.of(problem.with_term(as_energy(asked.lam, problem)))
    scaled = Scaled.of(problem)
    return scaled.with_lam(_lam_for(scaled, asked, settings))


def _lam_for(scaled: Scaled, asked: Smoothing, settings: Settings) -> float:
    problem = scaled.problem
    convex = replace(scaled, problem=problem.relaxed) if problem.turns else scaled
    if not scaled.is_quadratic:
        return _for_a_loss(convex, problem.requirements, asked, settings)
    if asked.df is not None:
        return lam_for_freedom(scaled, asked.df)
    if asked.rms is not None:
        return lam_for_misfit(convex, asked.rms, settings)
    return _chosen(_with_a_turn(scaled), settings.deadline)


def _for_a_loss(
    scaled: Scaled, stated: Iterable[Requirement], asked: Smoothing, settings: Settings
) -> float:
    """Fit, restate the data around that fit, and ask again: Gu's performance iteration."""
    if asked.rms is not None:
        raise refusal(
            "<<rms>> is for squared errors; with another <<loss>> give <<df>> or <<lam>>."
        )
    restated = Scaled.of(at_the_start(scaled.problem))
    lam = last = lam_for_freedom(restated, _FIRST_FREEDOM, clipped=True)
    rough = replace(settings, tol=max(settings.tol, _ROUGH_FIT))
    close = _SETTLED if asked.df is None else _SETTLED**2
    for _ in range(_MOST_ITERATIONS):
        try:
            fit = solve(scaled.with_lam(lam), rough)
        except ConvergenceError:  # floats cannot follow so little smoothing
            return last
        if scaled.problem.data.link and asked.df is None and fit.cost - scaled.tie_cost < fit.floor:
            break  # the data are on a free response, or separated: lambda hardly matters
        restated, last = Scaled.of(working(fit.curve).requiring(stated)), lam
        lam = _lam_for(restated, asked, settings)
        if abs(np.log(lam / last)) < close:
            break
    return lam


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


def _chosen(scaled: Scaled, deadline: float) -> float:
    found = pilot(scaled, deadline=deadline)
    nearest, likeliest = _nearest(found), found.likeliest
    # The pilot has faults of its own, so it decides only where it matters.
    matters = abs(nearest.log_lam - likeliest.log_lam) > found.plain.log_lam_step(_MATTERS)
    if matters and not _smooths_too_much(found, nearest):
        return float(np.exp(nearest.log_lam))
    return float(np.exp(_within_limits(found.plain, found.scan, likeliest, deadline)))


def _smooths_too_much(found: Pilot, fit: Smooth) -> bool:
    """A pilot may miss a bend where the errors are large. Then the misfit rises beyond chance."""
    if found.scatter is None or found.power is not None or fit.log_lam < found.likeliest.log_lam:
        return False
    plain, weights = found.plain, found.plain.scaled.problem.data.weights
    variances = 1 / precisions(found.scatter, found.model.scaled.problem.data.t)
    means = weighted_means(variances, weights)
    noise = means.mean() * found.smooth.cost * plain.scaled.cost_scale / plain.contrasts
    nudge = _NUDGE / (variances / means).max()
    nudged = plain.reweighted(1 + nudge * (variances / means - 1))

    def risk(one: Smooth) -> float:
        # The leverages, each times its variance, add up to a slope of the log determinant.
        slope = (nudged.at(one.log_lam).volume - one.volume) / nudge
        return float(
            plain.curve(one.z).misfit() + _BY_CHANCE * noise * (slope + plain.freedom(one.log_lam))
        )

    return risk(fit) > risk(found.likeliest)


def _nearest(found: Pilot) -> Smooth:
    """The fit with the user's weights that comes closest to the pilot at the data."""
    if found.model is found.plain:
        return found.smooth
    data = found.plain.scaled.problem.data
    some = np.unique(np.linspace(0, len(data.t) - 1, _MOST_COMPARED).astype(int))
    t, weights = data.t[some], data.weights[some]
    target = found.model.values(found.smooth.z, found.warp(t))

    def distance(one: Smooth) -> float:
        return float(np.sqrt(np.sum(weights * (found.plain.values(one.z, t) - target) ** 2)))

    floor = _SAME * distance(found.scan[0]) + TINY
    return found.plain.least(
        found.scan, lambda one: np.log(distance(one) + floor) - _SMOOTHER * one.log_lam
    )


def limited_fit(
    model: LinearModel, log_lam: float, deadline: float = np.inf
) -> tuple[Floats | None, float]:
    """The fit with its limits on the model's mesh, and what they add to the cost."""
    cells, penalty = model.cells, model.penalty(log_lam)
    finite = FiniteProblem.of(cells, penalty, RICCATI, tol=_ROUGHLY, cost=None, deadline=deadline)
    z, _, solved = finite.solve(model.rows)
    return (z, max(finite.qp.rise(finite.free, z), 0.0)) if solved else (None, np.inf)


def _within_limits(model: LinearModel, scan: list[Smooth], free: Smooth, deadline: float) -> float:
    """The log of lambda: the free fit's, unless the limits flatten that fit or contradict it."""
    if not model.rows:
        return free.log_lam
    log_lams = np.array([one.log_lam for one in scan])

    def limited(one: Smooth) -> Smooth:
        z, rise = limited_fit(model, one.log_lam, deadline)
        if z is None:
            return one._replace(deviance=np.inf)
        return one._replace(z=z, deviance=model.deviance(one.log_lam, one.cost + rise, one.volume))

    freedoms, first = model.freedoms(scan), limited(free)
    freedom = np.interp(-free.log_lam, -log_lams, freedoms)
    slack = np.concatenate([block.slack(first.z).ravel() for block in model.rows])
    flattened = freedom < model.free_states + 1 and np.mean(slack < _AT_LIMIT) > _ALL_OVER
    contradicted = first.deviance - free.deviance > _CHANCE * freedom + _HOPELESS
    if not (np.isfinite(first.deviance) and (flattened or contradicted)):
        return free.log_lam
    deviances, least = np.full(len(scan), np.inf), first.deviance
    for i, one in enumerate(scan):  # limits only raise a deviance
        if one.deviance < least + _HOPELESS:
            deviances[i] = limited(one).deviance
            least = min(least, deviances[i])
    # A mean, since the likelihood is often level; each degree of freedom is as likely as the next.
    odds = np.exp((least - deviances) / 2) * np.gradient(freedoms)
    if not odds.any():
        return free.log_lam
    return float(np.interp(odds @ freedoms / odds.sum(), freedoms, log_lams))
