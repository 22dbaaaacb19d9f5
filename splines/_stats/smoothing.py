"""From what the user asked of lambda, and the data under any loss, to the energy term."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sip import ConvergenceError

from .._base.arrays import as_finite
from .._base.words import refusal, term
from .._engine.scaled import Scaled
from .._engine.settings import Settings
from .._engine.solver import solve
from .._model.energy import as_energy
from .._model.losses import Quantile
from .._model.problem import Problem
from .._model.terms import Energy
from . import rules
from .adaptive import adaptive, finest, in_steps
from .quantile import Spread
from .targets import freedom_of, lam_for_freedom, lam_for_misfit
from .working import at_the_start, working

CONSTANT_RULES: dict[str | None, Callable[[Scaled, float], float]] = {
    None: rules.by_default,
    "reml": rules.by_likelihood,
    "gcv": rules.by_cross_validation,
    "correlated": rules.for_correlated_errors,
}
ADAPTIVE = "adaptive"
RULES = (*filter(None, CONSTANT_RULES), ADAPTIVE)

_FIRST_FREEDOM = 5.0
_ROUGH_FIT = 1e-3  # the gap of a fit that only serves to restate the data
_SETTLED = 0.1  # a change of the log of lambda
_MOST_ITERATIONS = 5
_ADAPTIVE_ITERATIONS = 2


class Smoothing(NamedTuple):
    """How lambda is to be found: at most one of these is given, and with none it is chosen."""

    lam: Any = None
    df: float | None = None
    rms: float | None = None
    rule: str | None = None

    @staticmethod
    def checked(lam: Any, df: Any, rms: Any) -> "Smoothing":
        given = [
            term(name) for name, x in (("lam", lam), ("df", df), ("rms", rms)) if x is not None
        ]
        if len(given) > 1:
            raise refusal("{} and {} both set the smoothness; give one of them.", *given[:2])
        if isinstance(lam, str) and not _is_a_number(lam):
            if lam not in RULES:
                raise refusal(
                    "<<lam>> must be a positive number or one of {}, not {!r}.",
                    ", ".join(RULES),
                    lam,
                )
            return Smoothing(rule=str(lam))
        return Smoothing(lam, _as_target(df, "df"), _as_target(rms, "rms"))


def _is_a_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _as_target(value: Any, name: str) -> float | None:
    if value is None:
        return None
    if isinstance(value, bool | str) or (number := as_finite(value, name)).ndim:
        raise refusal("{} must be one number, not {!r}.", term(name), value)
    return float(number)


def smoothed(problem: Problem, asked: Smoothing, settings: Settings) -> Scaled:
    """The problem, scaled, with the lambda that the user gave or the one that the data call for."""
    return smoothed_alike([problem], asked, settings)[0]


def smoothed_alike(problems: list[Problem], asked: Smoothing, settings: Settings) -> list[Scaled]:
    """The same for one problem, or for rising quantiles of the same data, which share their df."""
    if asked.lam is not None:
        return [Scaled.of(x.with_term(as_energy(asked.lam, x))) for x in problems]
    scaled = [Scaled.of(problem) for problem in problems]
    if scaled[0].is_quadratic:
        energies = [_for_squares(scaled[0], asked, settings)]
    elif asked.rms is not None:
        raise refusal(
            "<<rms>> is for squared errors; with another <<loss>> give <<df>> or <<lam>>."
        )
    elif isinstance(problems[0].data.loss(0), Quantile):
        energies = _for_quantiles(problems, asked, settings)
    else:
        energies = [_for_a_loss(scaled[0], asked, settings)]
    return [one.with_energy(energy) for one, energy in zip(scaled, energies, strict=True)]


def _constant(scaled: Scaled, lam: float) -> Energy:
    return Energy(np.full(scaled.system.inputs, lam))


def _convex(scaled: Scaled) -> Scaled:
    return replace(scaled, problem=scaled.problem.relaxed) if scaled.problem.turns else scaled


def _for_squares(scaled: Scaled, asked: Smoothing, settings: Settings) -> Energy:
    if asked.rule == ADAPTIVE:
        return adaptive(scaled, settings.deadline)
    if asked.df is not None:
        return _constant(scaled, lam_for_freedom(scaled, asked.df))
    if asked.rms is not None:
        return _constant(scaled, lam_for_misfit(_convex(scaled), asked.rms, settings))
    return _constant(scaled, np.exp(CONSTANT_RULES[asked.rule](scaled, settings.deadline)))


def _for_a_loss(scaled: Scaled, asked: Smoothing, settings: Settings) -> Energy:
    """Fit, restate the data around that fit, and ask again: Gu's performance iteration."""
    convex, stated = _convex(scaled), scaled.problem.requirements
    if asked.rule == ADAPTIVE:
        constant, count = _for_a_loss(scaled, Smoothing(), settings), _ADAPTIVE_ITERATIONS
        energy = in_steps(scaled.problem, np.array(scaled.problem.span), constant.lam[:1])
    else:
        first = Scaled.of(at_the_start(convex.problem))
        energy = _constant(first, lam_for_freedom(first, _FIRST_FREEDOM, clipped=True))
        count = _MOST_ITERATIONS
    last, rough = energy, replace(settings, tol=max(settings.tol, _ROUGH_FIT))
    close = _SETTLED if asked.df is None else _SETTLED**2
    for _ in range(count):
        try:
            fit = solve(convex.with_energy(energy), rough)
        except ConvergenceError:  # floats cannot follow so little smoothing
            return last
        if scaled.problem.data.link and asked.df is None and fit.cost - scaled.tie_cost < fit.floor:
            break  # the data are on a free response, or separated: lambda hardly matters
        restated = working(fit.curve).requiring(stated).with_term(scaled.problem.energy)
        last, energy = energy, _for_squares(Scaled.of(restated), asked, settings)
        if energy.profile is None and abs(np.log(energy.lam[0] / last.lam[0])) < close:
            break
    return energy


def _for_quantiles(problems: list[Problem], asked: Smoothing, settings: Settings) -> list[Energy]:
    """Few rows lie beyond an outer quantile, so its freedom is read from the centre and spread."""
    spread, energy, df = Spread.of(problems[0], settings.deadline), problems[0].energy, asked.df
    if df is None:
        some = {0, len(problems) - 1, len(problems) // 2}
        proxies = [Scaled.of(spread.proxy(problems[i])) for i in sorted(some)]
        energies = [_for_squares(one, asked, settings) for one in proxies]
        pairs = zip(proxies, energies, strict=True)
        df = float(np.mean([freedom_of(one.with_energy(x), x.lam) for one, x in pairs]))
        energy = as_energy(finest(energies), problems[0]) if asked.rule == ADAPTIVE else energy
    found = []
    for problem in problems:
        restated = Scaled.of(spread.restated(problem).with_term(energy))
        lam = lam_for_freedom(restated, df, clipped=asked.df is None)
        found.append(_constant(restated, lam))
    if asked.rule != ADAPTIVE:
        return found
    # Linked curves have one lambda of t between them.
    factor = np.exp(np.mean([np.log(x.lam[0] / energy.lam[0]) for x in found]))
    steps = type(energy.given)(factor * energy.given.c, energy.given.x)
    return [as_energy(steps, problem) for problem in problems]
