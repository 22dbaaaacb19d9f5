"""A lambda that varies with t, chosen from the data.

At the likeliest lambda, the energy of a fit is the noise times its degrees of freedom. Here that
is asked of every stretch that holds a few degrees of freedom, by the update of Fellner and Schall.
Such stretches shrink at a jump or a peak, and grow where the curve is straight.
"""

import time
from typing import Any

import numpy as np

from .._base.arrays import Floats
from .._engine.scaled import Scaled
from .._model.energy import as_energy
from .._model.problem import Problem
from .._model.terms import Energy
from .._stage.equalities import EqualitySolver
from .draws import random_forces, square_roots
from .linear import LinearModel
from .noise import CLEAR, Candidate, pilot
from .score import choose

_ANY_COURSE = CLEAR._replace(any_course=True)
_REACH = 1.5  # of a stretch to each side, in degrees of freedom
_ROUNDS = 12
_PROBES = 48
_MOST_STEP = np.log(30)  # of lambda in one round
_WIDEST = np.log(1e5)  # of lambda to each side of the constant one
_LEAST_CELLS = 64
_GRAIN = 0.25  # of the log of lambda: cells that differ by less share a piece


def adaptive(scaled: Scaled, deadline: float) -> Energy:
    """Noise that grows looks like a curve that gets rough, so the two readings are compared."""
    found = pilot(scaled, least_cells=_LEAST_CELLS, deadline=deadline)
    readings = [_adapted(found.plain, None, deadline)]
    if found.best.scatter is not None:
        unequal = pilot(scaled, _ANY_COURSE, deadline=deadline).best
        if unequal.scatter is not None:
            readings.append(_adapted(found.plain, unequal, deadline))
    return min(readings, key=lambda one: one[0])[1]


def _adapted(start: Candidate, unequal: Candidate | None, deadline: float) -> tuple[float, Energy]:
    """The deviance of an adapted fit, and its energy.

    Under unequal errors the weighted fit is adapted, and the user's gets the same local widths.
    """
    model, first = start.model, start.choice.fit.log_lam
    cells, data = model.cells, model.scaled.problem.data
    sizes, price, deviance = np.zeros(len(cells.knots)), 0.0, np.inf
    if unequal is not None:
        middles = model.scaled.frame.user_time(cells.knots + cells.widths / 2)
        sizes = np.log(unequal.variances(middles).mean(axis=1))
        variances = unequal.variances(data.t)
        model = model.reweighted(1 / variances)
        cells, first = model.cells, choose(model, model.scan()).fit.log_lam
        price = CLEAR.price + np.log(variances[data.weights > 0]).sum()
    probes = _probes(model)
    logs = np.full(len(cells.knots), first)
    for _ in range(_ROUNDS):
        if time.perf_counter() > deadline:  # the solve that follows reports it
            break
        penalty = np.exp(logs[:, None]) * model.scaled.penalty_per_lam
        solver = EqualitySolver(cells.qp(penalty))
        z = solver.minimise()[0]
        energies = cells.energies(z, penalty)
        freedoms = _leverages(solver, probes)
        misfit = model.curve(z).misfit() / model.scaled.cost_scale
        noise = max(misfit / max(data.count - freedoms.sum(), 1.0), model.noise(model.unexplained))
        volume = solver.log_determinant() - cells.expansion.controls * logs.sum()
        deviance = model.deviance(0.0, misfit + energies.sum() + model.unexplained, volume) + price
        due, spent = _around(freedoms, np.array([noise * freedoms, energies]))
        with np.errstate(divide="ignore", invalid="ignore"):
            step = np.nan_to_num(np.log(due / spent)).clip(-_MOST_STEP, _MOST_STEP)
        logs = (logs + step).clip(first - _WIDEST, first + _WIDEST)
    logs = np.round(((logs + sizes)[:-1] - first) / _GRAIN) * _GRAIN + first
    (starts,), problem = np.diff(logs, prepend=np.inf).nonzero(), model.scaled.problem
    breaks = [
        problem.span[0],
        *model.scaled.frame.user_time(cells.knots[starts[1:]]),
        problem.span[1],
    ]
    return deviance, in_steps(problem, np.array(breaks), np.exp(logs[starts]))


def _probes(model: LinearModel) -> Floats:
    """The forces (K + 1, size, draws) of data that are all noise, with a fixed seed."""
    return random_forces(
        model.cells, square_roots(model.cells.hessian), _PROBES, np.random.default_rng(0)
    )


def _leverages(solver: EqualitySolver, probes: Floats) -> Floats:
    """Each stage's degrees of freedom (K + 1,), by Hutchinson's estimate of a diagonal."""
    return np.asarray(-(probes * solver.responses(probes)).sum(axis=1).mean(axis=1).clip(None, 0))


def _around(freedoms: Floats, values: Floats) -> Floats:
    """Sums of each row of values (r, K + 1) under a kernel, on a clock of degrees of freedom."""
    clock = freedoms.cumsum() - freedoms / 2
    grid = np.arange(0.0, clock[-1] + _REACH, _REACH / 4)
    places, lags = np.interp(clock, grid, np.arange(len(grid))), np.arange(-12, 13)
    left, kernel = places.astype(int), np.exp(-((lags / 4) ** 2) / 2)
    sums = []
    for own in values:
        binned = np.bincount(left, own * (1 - places + left), len(grid) + 1)
        binned += np.bincount(left + 1, own * (places - left), len(grid) + 1)
        sums.append(np.interp(clock, grid, np.convolve(binned, kernel)[12 : 12 + len(grid)]))
    return np.array(sums)


def in_steps(problem: Problem, breaks: Floats, lams: Floats) -> Energy:
    """The energy with these lambdas (k,) between the system's times (k + 1,)."""
    from scipy.interpolate import PPoly

    breaks = problem.axis.from_floats(breaks) if problem.axis.kind == "number" else breaks
    wide = np.diff(breaks) > 0
    return as_energy(PPoly(lams[wide][None], np.append(breaks[:-1][wide], breaks[-1])), problem)


def finest(energies: list[Energy]) -> Any:
    """The least of several adaptive lambdas at each t, as a ``PPoly``: it erases no detail."""
    from scipy.interpolate import PPoly

    breaks = np.unique(np.concatenate([x.given.x for x in energies]))
    least = np.min([x.given((breaks[1:] + breaks[:-1]) / 2) for x in energies], axis=0)
    return PPoly(least[None], breaks)
