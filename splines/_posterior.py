"""Random curves that show the uncertainty of a fit, each of which keeps the constraints.

A draw tilts the cost by Gaussian noise and solves the restricted QP again. Without limits this
samples the posterior of the smoothing model exactly; with them, each sample is projected onto
the curves that obey them.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from sip import ConvergenceError

from ._arrays import Floats, apply, as_count
from ._curve import Curve
from ._engine import mesh
from ._engine.backends import choose_backends
from ._engine.discretization import Discretization
from ._engine.finite import FiniteProblem
from ._engine.problem import Problem
from ._engine.smoothing import LinearModel

# From a random curve, the standard deviation of a reading of weight 1, and a generator.
Measure = Callable[[Curve, float, np.random.Generator], Floats]

_DRAWS_PER_TASK = 50


def sample(
    curve: Curve, lam: Floats, measure: Measure, draws: int, seed: Any, n_jobs: int | None
) -> Floats:
    """Stack ``measure`` of each of ``draws`` random curves. The result does not depend on n_jobs."""
    from joblib import Parallel, delayed

    data = curve.statement.data
    if not data.count:
        raise ValueError("A plan has no data, so it has no uncertainty.")
    seeds = np.random.SeedSequence(seed).spawn(as_count(draws, "draws", 20))
    problem = Problem(curve.statement)
    own = problem.frame.scaled_time(curve.knots)
    model = LinearModel(problem, mesh.with_knots(mesh.first_knots(problem, 0, 48), own))
    spare = data.count - model.freedom(lam)
    if spare < 0.5:
        raise ValueError(
            "The curve passes through every point, so nothing is left to show the noise; "
            "add points or raise lam."
        )
    residuals = curve.evaluate(curve.output_polynomials(), data.t) - data.y
    misfit = float(np.vdot(data.weights * residuals, residuals)) / problem.cost_scale
    backends = choose_backends(model.cells, data.count, repeats=draws // 20)
    shared = model.cells, lam, backends, misfit, spare, measure
    tasks = (
        delayed(_draw)(*shared, seeds[start : start + _DRAWS_PER_TASK])
        for start in range(0, draws, _DRAWS_PER_TASK)
    )
    return np.concatenate(Parallel(n_jobs=n_jobs)(tasks))


def _draw(
    cells: Discretization,
    lam: Floats,
    backends: list[str],
    misfit: float,
    spare: float,
    measure: Measure,
    seeds: list[np.random.SeedSequence],
) -> Floats:
    problem = cells.problem
    finite = FiniteProblem(cells, lam * problem.penalty_per_lam, backends, tol=1e-8, cost=None)
    restricted, _ = cells.rows()
    roots = _square_roots(finite.qp.hessian)
    measured = []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        noise = np.sqrt(misfit / rng.chisquare(spare))
        force = noise * apply(roots, rng.standard_normal(finite.free.shape))
        solution = finite.solve_tilted(restricted, force)
        if not solution.solved:
            raise ConvergenceError("A random curve could not be fitted; try a larger lam.")
        curve = Curve(problem.statement, problem.frame, cells.trajectory(solution.z))
        measured.append(measure(curve, noise * np.sqrt(problem.cost_scale), rng))
    return np.array(measured)


def _square_roots(blocks: Floats) -> Floats:
    """Factors R R' of positive semidefinite blocks whose diagonals differ widely in size."""
    sizes = np.sqrt(np.einsum("kii->ki", blocks))
    safe = np.where(sizes > 0, sizes, 1.0)
    values, vectors = np.linalg.eigh(blocks / safe[:, :, None] / safe[:, None, :])
    # The symmetric root is unique, so a seed means the same draw on every machine.
    root = vectors * np.sqrt(np.maximum(values, 0.0))[:, None, :] @ vectors.swapaxes(1, 2)
    return sizes[:, :, None] * root
