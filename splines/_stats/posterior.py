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
from .._engine.scaled import Scaled
from .._model.requirements import Window
from .draws import Errors
from .linear import Smooth
from .noise import PLAUSIBLE, Candidate, pilot
from .spectrum import correlated
from .targets import freedom_of
from .views import View

KINDS = "pointwise", "simultaneous", "prediction"

# For each fit: its freedom over the pilot's, and its share of the usual half-width. The shares
# were set by simulation, so that together the fits cover at about the stated level.
_FREER = (1.3, 0.97), (4.0, 0.6), (25.0, 0.85)
_AT_ONCE = 1.1  # on each share, since one biased stretch fails a simultaneous band
# White noise as the input makes derivatives far rougher than those of real curves. So the log of
# lambda is raised by this, for each order, when truths are drawn. It too was set by simulation.
_TAMER = 1.0
_STEEP = 1.5  # times the mean size of the slope
_END_ZONE = 0.2  # of the span, over the pilot's freedom
_DRAWS_PER_TASK = 250
_GRID_POINTS, _POINTS_PER_CELL = 401, 4
_LEAST_CELLS = 64  # so that the mesh can bend between the data too
_NUDGE = 1e-6  # of the size of a derivative, to find how a view moves with it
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
    """Fits on the pilot's clock, each with the half-widths (k, q) of a view at the times ``t``."""

    pilot: Candidate
    view: View
    domain: Window
    t: Floats
    fits: list[tuple[Floats, Floats]]
    ends: Floats  # the third fit's say (k, q), with the sign of the edge that it widens
    tail: float  # the probability below an upper edge
    spare: float  # the degrees of freedom that show the noise
    reading: float  # the half-width of one reading of weight 1, where errors are of average size

    def edge(self, t: Floats, output: int, sign: float) -> tuple[Floats, Floats]:
        """The upper edge of ``sign * view`` at times (m,), and the first fit's half-width."""
        clock, grid, every = self.pilot.warp(t), self.pilot.warp(self.t), np.append(self.domain, t)
        widths = [np.interp(clock, grid, width[:, output]) for _, width in self.fits]
        seen = (_seen(self.pilot, self.view, z, every) for z, _ in self.fits)
        edges = np.add([sign * values[2:, output] for values in seen], widths)
        edge, say = edges[:2].max(axis=0), np.interp(clock, grid, sign * self.ends[:, output])
        return edge + say.clip(0) * (edges[-1] - edge).clip(0), widths[0]


def uncertainty(curve: Curve, lam: Floats, asked: Sampling, view: View) -> Uncertainty:
    """Estimate the errors from random draws, which do not depend on ``n_jobs``."""
    from joblib import Parallel, delayed
    from scipy.special import ndtr, stdtrit

    tail = (1 + (level := as_fraction(asked.level, "level"))) / 2
    if not curve.problem.data.count:
        raise ValueError("A plan has no data, so it has no uncertainty.")
    counts = np.diff([*range(0, as_count(asked.draws, "draws", 20), _DRAWS_PER_TASK), asked.draws])
    seed = None if asked.seed is None else as_count(asked.seed, "seed")
    tasks = list(zip(counts, np.random.SeedSequence(seed).spawn(len(counts)), strict=True))
    found, best, variance = _read_from(curve, lam)
    model, scan, data = found.model, found.scan, found.model.scaled.problem.data
    freedoms, log_lams = model.freedoms(scan), np.array([one.log_lam for one in scan])
    freedom = float(np.interp(-best.log_lam, -log_lams, freedoms))
    spare = max(data.count - freedom, 1.0)
    # By Satterthwaite's rule, since only the noise above a known least level is estimated.
    known = spare / max(1 - model.noise(0.0) / variance, _NUDGE) ** 2

    knots, frame, domain = model.cells.knots, model.scaled.frame, curve.problem.domain
    tau = np.interp(np.arange(0, len(knots) - 1, 1 / _POINTS_PER_CELL), range(len(knots)), knots)
    tau = np.union1d(np.linspace(0, 1, _GRID_POINTS), tau)
    t = found.warp.back(frame.user_time(tau))
    every = np.append(frame.scaled_time(found.warp(np.array(domain))).clip(0, 1), tau)

    def errors_of(fit: Smooth, true: float) -> Errors:
        return Errors(
            model, fit.log_lam, true, every, *_slopes(found, view, fit.z, np.append(domain, t))
        )

    ends = _steep_ends(model.curve(best.z), tau, _END_ZONE / max(freedom, 1.0)) * (view == View())
    times, shares = np.transpose(_FREER[: 2 + ends.any()])
    # Short of the last half a degree of freedom, which only the closest data could use.
    wanted = np.minimum(times * freedom, max(freedoms[-1] - 0.5, freedom))
    wanted[1] = np.clip(wanted[1], wanted[0], max(data.count / 3, wanted[0]))  # or it is ragged
    shares *= _AT_ONCE if asked.simultaneous else 1.0
    lower = np.interp(wanted, freedoms, log_lams)
    if view.order or not data.is_direct:
        rungs = np.linspace(best.log_lam, min(lower.min(), best.log_lam), _RUNGS)
        noisy = [errors_of(best._replace(log_lam=x), np.inf) for x in rungs]
        lower = np.maximum(lower, _noisier(rungs, noisy, wanted / freedom))
    fits = []
    with Parallel(n_jobs=asked.n_jobs, prefer="threads") as run:
        for log_lam, share in zip(lower, shares, strict=True):
            fit, own = model.at(min(best.log_lam, log_lam)), tail
            errors = errors_of(fit, best.log_lam + _TAMER * view.order)
            squares = run(delayed(errors.squares)(*x) for x in tasks)
            sizes = np.sqrt(np.sum(squares, axis=0) / asked.draws)
            if asked.simultaneous:
                peaks = np.concatenate(run(delayed(errors.peaks)(*x, sizes) for x in tasks))
                own = max(ndtr(np.quantile(peaks, level)), tail)
            fits.append((fit.z, share * stdtrit(known, own) * np.sqrt(variance) * sizes[2:]))
    reading = float(np.sqrt(model.curve(best.z).misfit() / spare) * stdtrit(spare, tail))
    return Uncertainty(found, view, domain, t, fits, ends, tail, spare, reading)


def _read_from(curve: Curve, lam: Floats) -> tuple[Candidate, Smooth, float]:
    """The best model, its fit and its noise; for correlated errors, if the curve is as smooth."""
    scaled = Scaled.of(curve.problem)
    if curve.problem.data.count - (freedom := freedom_of(scaled, lam)) < _LEAST_SPARE:
        raise refusal(
            "The curve passes through every point, so nothing is left to show the noise; add "
            "points or raise <<lam>>."
        )
    found = pilot(scaled, PLAUSIBLE, lam / lam.max(), _LEAST_CELLS).best
    if (trend := correlated(found)) and trend.is_nearer(freedom, found):
        return found, trend.smooth, trend.power
    return found, found.choice.fit, found.model.noise(found.choice.fit.cost)


def _derivatives(found: Candidate, order: int, z: Floats, t: Floats) -> list[Floats]:
    """Of a fit by the pilot's clock, at the user's times."""
    curve, clock = found.model.curve(z), found.warp(t)
    return [curve.evaluate(curve.output_polynomials(nu), clock) for nu in range(order + 1)]


def _seen(found: Candidate, view: View, z: Floats, t: Floats) -> Floats:
    return view(found.warp.derivatives(_derivatives(found, view.order, z, t), t), t)


def _slopes(found: Candidate, view: View, z: Floats, t: Floats) -> tuple[Floats, Floats]:
    """How the view moves with each derivative at its own time, and with the values at the ends."""
    own = np.array(_derivatives(found, view.order, z, t))
    steps = _NUDGE * np.abs(own).max(axis=1, keepdims=True)
    steps[steps == 0] = _NUDGE

    def slope(order: int, rows: Any) -> Floats:
        step = np.zeros(own.shape)
        step[order, rows] = steps[order]
        less, more = (view(found.warp.derivatives([*x], t), t) for x in (own - step, own + step))
        return np.asarray((more - less) / (2 * steps[order]))

    gains = np.array([slope(order, slice(2, None)) for order in range(len(own))])
    return gains, np.array([slope(0, end)[2] for end in (0, 1)])


def _noisier(log_lams: Floats, errors: list[Errors], times: Floats) -> Floats:
    """The logs of lambda at which noise gives so many times the variance that it does at the first.

    For values from data at points that variance grows as the freedom does. For a derivative, or
    from sums, it grows much faster.
    """
    squares = [x.squares(_FEW_DRAWS, np.random.SeedSequence(0)) for x in errors]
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
