"""Where the true curve may lie, before its limits have their say.

A smooth fit is biased where the truth bends most, so the edges are set around fits with more
freedom than the best one. Their errors are drawn from the pilot's model, in which the input is
white noise. A second, much freer fit widens the band only where it plainly departs from the first,
and a third at an end towards which the curve steepens, as a square root does without limit.
"""

from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Floats, as_count, as_fraction
from .._base.tolerances import TINY
from .._base.words import refusal
from .._curve.curve import Curve
from .._curve.trajectory import locate
from .._engine.expansion import on_cells
from .._engine.scaled import Scaled
from .._stage.equalities import EqualitySolver
from .linear import LinearModel
from .noise import PLAUSIBLE, Pilot, pilot, precisions
from .targets import freedom_of

KINDS = "pointwise", "simultaneous", "prediction"

# For each fit: its freedom over the pilot's, and its share of the usual half-width. The shares
# were set by simulation, so that together the fits cover at about the stated level.
_FREER = (1.3, 0.97), (4.0, 0.6), (25.0, 0.85)
_AT_ONCE = 1.1  # on each share, since one biased stretch fails a simultaneous band
_STEEP = 1.5  # times the mean size of the slope
_END_ZONE = 0.2  # of the span, over the pilot's freedom
_DRAWS_PER_TASK = 250
_GRID_POINTS, _POINTS_PER_CELL = 401, 4
_LEAST_CELLS = 64  # so that the mesh can bend between the data too
_PINNED = 1e-9  # of the largest error: a smaller one is the rounding at an equality
_RUNGS, _FEW_DRAWS = 12, 50  # of a search for lambda
_LEAST_SPARE = 0.5  # degrees of freedom


class Sampling(NamedTuple):
    """What the user asked of a band."""

    level: float
    draws: int
    seed: Any
    n_jobs: int | None
    simultaneous: bool = False


class Uncertainty(NamedTuple):
    """Fits on the pilot's clock, each with half-widths (k, q) on a grid of that clock."""

    pilot: Pilot
    grid: Floats
    fits: list[tuple[Floats, Floats]]
    ends: Floats  # the third fit's say (k, q), with the sign of the edge that it widens
    reading: float  # the half-width of one reading of weight 1, where errors are of average size

    @property
    def t(self) -> Floats:
        return self.pilot.warp.back(self.grid)

    def edge(self, t: Floats, output: int, sign: float) -> tuple[Floats, Floats]:
        """The upper edge of ``sign * output`` at times (m,), and the first fit's half-width."""
        t = self.pilot.warp(t)
        widths = [np.interp(t, self.grid, width[:, output]) for _, width in self.fits]
        centres = [sign * self.pilot.model.values(z, t)[:, output] for z, _ in self.fits]
        edges = np.add(centres, widths)
        edge, say = edges[:2].max(axis=0), np.interp(t, self.grid, sign * self.ends[:, output])
        return edge + say.clip(0) * (edges[-1] - edge).clip(0), widths[0]

    def readings(self, t: Floats, output: int, weight: float) -> Floats:
        """The half-width of one new reading at times (m,)."""
        scatter, t = self.pilot.scatter, self.pilot.warp(t)
        factors = np.ones(len(t)) if scatter is None else precisions(scatter, t)[:, output]
        return self.reading / np.sqrt(weight * factors)


def uncertainty(curve: Curve, lam: Floats, asked: Sampling) -> Uncertainty:
    """Estimate the errors from random draws, which do not depend on ``n_jobs``."""
    from joblib import Parallel, delayed
    from scipy.special import ndtr, stdtrit

    data, level = curve.problem.data, as_fraction(asked.level, "level")
    if not data.count:
        raise ValueError("A plan has no data, so it has no uncertainty.")
    counts = np.diff([*range(0, as_count(asked.draws, "draws", 20), _DRAWS_PER_TASK), asked.draws])
    seed = None if asked.seed is None else as_count(asked.seed, "seed")
    seeds, scaled = np.random.SeedSequence(seed).spawn(len(counts)), Scaled.of(curve.problem)
    if data.count - freedom_of(scaled, lam) < _LEAST_SPARE:
        raise refusal(
            "The curve passes through every point, so nothing is left to show the noise; add "
            "points or raise <<lam>>."
        )
    found = pilot(scaled, PLAUSIBLE, lam / lam.max(), _LEAST_CELLS)
    model, best, scan = found.model, found.smooth, found.own_scan
    freedoms, log_lams = model.freedoms(scan), np.array([one.log_lam for one in scan])
    freedom = float(np.interp(-best.log_lam, -log_lams, freedoms))
    spare = max(data.count - freedom, 1.0)

    knots = model.cells.knots
    tau = np.interp(np.arange(0, len(knots) - 1, 1 / _POINTS_PER_CELL), range(len(knots)), knots)
    tau = np.union1d(np.linspace(0, 1, _GRID_POINTS), tau)
    ends = _steep_ends(model.curve(best.z), tau, _END_ZONE / max(freedom, 1.0))
    times, shares = np.transpose(_FREER[: 2 + ends.any()])
    # Short of the last half a degree of freedom, which only the closest data could use.
    wanted = np.minimum(times * freedom, max(freedoms[-1] - 0.5, freedom))
    wanted[1] = np.clip(wanted[1], wanted[0], max(data.count / 3, wanted[0]))  # or it is ragged
    shares *= _AT_ONCE if asked.simultaneous else 1.0
    lower = np.interp(wanted, freedoms, log_lams)
    if not data.is_direct:
        lower = np.maximum(lower, _noisier(model, best.log_lam, lower.min(), wanted / freedom, tau))
    freer = [model.at(min(best.log_lam, x)) for x in lower]
    variance, fits = model.noise(best.cost) if found.power is None else found.power, []
    with Parallel(n_jobs=asked.n_jobs, prefer="threads") as run:
        for fit, share in zip(freer, shares, strict=True):
            errors = _Errors(model, fit.log_lam, best.log_lam, tau)
            tasks = list(zip(counts, seeds, strict=True))
            sizes = np.sqrt(
                np.sum(run(delayed(errors.squares)(*x) for x in tasks), axis=0) / asked.draws
            )
            tail = (1 + level) / 2
            if asked.simultaneous:
                peaks = np.concatenate(run(delayed(errors.peaks)(*x, sizes) for x in tasks))
                tail = max(ndtr(np.quantile(peaks, level)), tail)
            fits.append((fit.z, share * stdtrit(spare, tail) * np.sqrt(variance) * sizes))
    noise = np.sqrt(model.curve(best.z).misfit() / spare)
    reading = float(noise * stdtrit(spare, (1 + level) / 2))
    return Uncertainty(found, model.scaled.frame.user_time(tau), fits, ends, reading)


def _noisier(model: LinearModel, best: float, least: float, times: Floats, tau: Floats) -> Floats:
    """The logs of lambda at which noise gives the curve so many times the best fit's variance.

    With data at points that variance grows as the freedom does, and with sums of them much faster.
    """
    log_lams, seed = np.linspace(best, min(least, best), _RUNGS), np.random.SeedSequence(0)
    squares = [_Errors(model, x, np.inf, tau).squares(_FEW_DRAWS, seed) for x in log_lams]
    growth = np.log(np.maximum.accumulate([np.median(x) + TINY for x in squares]))
    return np.asarray(np.interp(np.log(times), growth - growth[0], log_lams))


def _steep_ends(curve: Curve, tau: Floats, zone: float) -> Floats:
    """Near each end where the curve is steep, the direction in which it may run on: (k, q)."""
    slopes, ends = curve.output_polynomials(1), 0.0
    first, last = np.array(curve.problem.data.extent)
    usual = np.abs(curve.evaluate(slopes, np.linspace(first, last, _GRID_POINTS))).mean(axis=0)
    for end, outwards in ((first, -1), (last, 1)):
        (slope,) = curve.evaluate(slopes, np.array([end]))
        near = (1 + outwards * (tau - curve.frame.scaled_time(end)) / zone).clip(0, 1)
        ends = ends + np.outer(near, outwards * np.sign(slope) * (np.abs(slope) > _STEEP * usual))
    return np.asarray(ends)


class _Errors:
    """The errors of the fit at one lambda, were the truth drawn at another, for unit noise."""

    def __init__(self, model: LinearModel, used: float, true: float, tau: Floats) -> None:
        cells, expansion = model.cells, model.cells.expansion
        self.solver = EqualitySolver(cells.qp(model.penalty(used)))
        self.roots = _square_roots(2 * cells.qp(model.penalty(2 * used - true)).hessian)
        self.border = cells.border
        self.cell, position = locate(cells.knots, tau)
        tables = [expansion.table(signal) for signal in model.scaled.system.output_signals]
        self.rows = np.stack(
            [
                np.einsum(
                    "kd,kds->ks",
                    np.vander(position, table.shape[1], increasing=True),
                    on_cells(cells.powers, table)[self.cell],
                )
                for table in tables
            ],
            axis=1,
        )

    def draw(self, draws: int, seed: np.random.SeedSequence) -> Floats:
        """Errors (k, q, draws) of the outputs."""
        random = np.random.default_rng(seed).standard_normal
        forces = self.roots @ random((*self.roots.shape[:2], draws))
        if self.border:
            shocks = np.sqrt(2) * random((self.border.roots.shape[0], draws))
            forces += (self.border.roots.T @ shocks).reshape(forces.shape)
        return self.rows @ self.solver.responses(forces)[self.cell]

    def squares(self, draws: int, seed: np.random.SeedSequence) -> Floats:
        return (self.draw(draws, seed) ** 2).sum(axis=2)

    def peaks(self, draws: int, seed: np.random.SeedSequence, sizes: Floats) -> Floats:
        """Each draw's largest error, in units of the size of errors there."""
        sizes = np.maximum(sizes, _PINNED * sizes.max(axis=0))
        return (np.abs(self.draw(draws, seed)) / sizes[:, :, None]).max(axis=(0, 1))


def _square_roots(blocks: Floats) -> Floats:
    """Factors R R' of positive semidefinite blocks whose diagonals differ widely in size."""
    sizes = np.sqrt(np.abs(np.einsum("kii->ki", blocks)))
    safe = np.where(sizes > 0, sizes, 1.0)
    values, vectors = np.linalg.eigh(blocks / safe[:, :, None] / safe[:, None, :])
    # The symmetric root is unique, so a seed means the same draw on every machine.
    root = vectors * np.sqrt(np.maximum(values, 0.0))[:, None, :] @ vectors.swapaxes(1, 2)
    return sizes[:, :, None] * root
