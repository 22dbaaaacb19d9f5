"""How uncertain a fit is, under the model that also chooses lambda.

The input is white noise and the errors are Gaussian. Draws from that posterior obey the dynamics
and the equalities. They are not pressed into the limits: that would bias them wherever the true
curve lies near one. The limits shape the band afterwards instead.
"""

from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Floats, apply, as_count, as_fraction
from .._base.polynomials import horner
from .._base.words import refusal
from .._curve.curve import Curve
from .._curve.trajectory import locate
from .._engine.discretization import Discretization
from .._engine.problem import Problem
from .._stage.stage_qp import EqualitySolver
from .smoothing import LinearModel

_DRAWS_PER_TASK = 250
_GRID_POINTS = 1001


class Uncertainty(NamedTuple):
    """A band's half-width is ``factor * sqrt(variance)``."""

    t: Floats  # (k,)
    variance: Floats  # of the outputs (k, q), in units of the variance of a reading of weight 1
    factor: float


def uncertainty(
    curve: Curve, lam: Floats, level: float, draws: int, seed: Any, n_jobs: int | None
) -> Uncertainty:
    """Estimate the posterior variance from ``draws`` random curves, whatever n_jobs is."""
    from joblib import Parallel, delayed
    from scipy.special import stdtrit

    data, level = curve.statement.data, as_fraction(level, "level")
    if not data.count:
        raise ValueError("A plan has no data, so it has no uncertainty.")
    counts = np.diff([*range(0, as_count(draws, "draws", 20), _DRAWS_PER_TASK), draws])
    seeds = np.random.SeedSequence(None if seed is None else as_count(seed, "seed")).spawn(
        len(counts)
    )
    problem = Problem.of(curve.statement)
    model = LinearModel.resolving(problem, lam)
    spare = data.count - model.freedom(lam)
    if spare < 0.5:
        raise refusal(
            "The curve passes through every point, so nothing is left to show the noise; add "
            "points or raise <<lam>>."
        )
    noise = np.sqrt(curve.misfit() / spare)
    tau = np.union1d(np.linspace(0, 1, _GRID_POINTS), model.cells.knots)
    tasks = (
        delayed(_sum_of_squares)(model.cells, lam, tau, *part)
        for part in zip(counts, seeds, strict=True)
    )
    variance = np.sum(Parallel(n_jobs=n_jobs, prefer="threads")(tasks), axis=0) / (
        draws * problem.cost_scale
    )
    return Uncertainty(
        problem.frame.user_time(tau), variance, noise * stdtrit(spare, (1 + level) / 2)
    )


def _sum_of_squares(
    cells: Discretization, lam: Floats, tau: Floats, draws: int, seed: np.random.SeedSequence
) -> Floats:
    """Over random deviations of the outputs (k, q), with density exp(-scaled cost / 2)."""
    problem, rng = cells.problem, np.random.default_rng(seed)
    qp = cells.qp(lam * problem.penalty_per_lam)
    solver, roots = EqualitySolver(qp), _square_roots(2 * qp.hessian)
    outputs = problem.system.output_signals
    places = locate(cells.knots, tau)
    centre, _ = solver.minimise()
    total = np.zeros((len(tau), len(outputs)))
    for _ in range(draws):
        z, _ = solver.minimise(centre, apply(roots, rng.standard_normal(centre.shape)))
        total += horner(cells.trajectory(z - centre).polynomials(outputs), *places) ** 2
    return total


def _square_roots(blocks: Floats) -> Floats:
    """Factors R R' of positive semidefinite blocks whose diagonals differ widely in size."""
    sizes = np.sqrt(np.einsum("kii->ki", blocks))
    safe = np.where(sizes > 0, sizes, 1.0)
    values, vectors = np.linalg.eigh(blocks / safe[:, :, None] / safe[:, None, :])
    # The symmetric root is unique, so a seed means the same draw on every machine.
    root = vectors * np.sqrt(np.maximum(values, 0.0))[:, None, :] @ vectors.swapaxes(1, 2)
    return sizes[:, :, None] * root
