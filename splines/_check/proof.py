"""The proof that a curve keeps its requirements at every instant.

It reads only the problem and the trajectory that the user receives. A limit's allowance is 1e-9 of
its own size, or of how far the signal strays from it if the limit is zero. To that comes the
rounding of the terms. A signal that strays by less than the limit's size gets only 1e-9 of that,
unless it is already past the limit at the time of an equality.
"""

from typing import NamedTuple

import numpy as np

from sip.toolkit import from_power, upper_bound

from .._base.arrays import Floats
from .._base.polynomials import power_to_bernstein
from .._base.tolerances import EPS, FEASIBILITY, ROUNDING
from .._curve.curve import Curve
from .._curve.trajectory import Trajectory
from .._model.envelope import Cover, Envelope
from .._model.requirements import Hold, Pin, Range, Requirement
from .._native.check import CheckedPath
from .reading import Reading

_CONTINUITY = 10 * ROUNDING  # of a state's size: the most by which rounding may part two cells
_ROUNDINGS = 4  # times the bound on the rounding: what a curve may use of it


class Margins(NamedTuple):
    """At each knot of a limit's windows and on the cell that follows, in the user's units."""

    knots: np.ndarray
    excess: Floats  # of the bound over what is allowed
    error: Floats  # the part of the bound that is rounding
    allowed: Floats


class Proof(NamedTuple):
    """The curve is marked as proved if it is. ``margins`` has an entry for each envelope.

    ``errors`` (K, n + p) says how far its polynomials can be from the true (x, u), if it is finite.
    """

    curve: Curve
    broken: set[Requirement]
    margins: list[Margins]
    errors: Floats | None = None


def prove(reading: Reading, trajectory: Trajectory) -> Proof:
    """Bound each limit's polynomial by its Bernstein coefficients, tail and rounding."""
    problem = reading.problem
    # The dynamics are the problem's, and the series is worked out anew.
    given = trajectory
    trajectory = Trajectory(reading.system, given.knots, given.states, given.inputs, given.degree)
    curve = Curve(problem, reading.frame, trajectory)
    cells = reading.on(trajectory.knots)
    if not (cells.suit and (answer := _Answer(curve, reading)).bounds.is_finite):
        return Proof(curve, set(), [])
    broken: set[Requirement] = {*answer.missed(problem.pins)}
    broken |= {x for x in problem.ranges if not answer.lies_in(x)}
    broken |= {x for x in problem.holds if not answer.is_held(x)}
    margins = []
    for envelope, cover in zip(problem.envelopes, cells.covers, strict=False):
        own, sources = answer.margins(envelope, cover)
        margins.append(own)
        broken.update(sources)
    located = all(turn.is_located for turn in problem.turns)
    proved = located and not broken and answer.bounds.is_continuous
    return Proof(
        Curve(problem, reading.frame, trajectory, proved), broken, margins, answer.bounds.errors
    )


def is_clear_of(proof: Proof, signals: Floats, levels: Floats) -> np.ndarray:
    """Whether each signal (k, n + p) is below its level (k,) throughout, with no allowance."""
    frame, path = proof.curve.frame, proof.curve.trajectory
    if proof.errors is None:
        return np.zeros(len(levels), bool)
    rows, origins = (signals * frame.scale).T, signals @ frame.offset
    powers = (path.series @ rows).reshape(path.degree + 1, -1)
    tops = (power_to_bernstein(path.degree) @ powers).max(axis=0).reshape(-1, len(levels))
    tops += _ROUNDINGS * (proof.errors @ np.abs(rows))
    return np.asarray(
        tops.max(axis=0) + 4 * EPS * (np.abs(origins) + np.abs(levels)) < levels - origins
    )


class _Signal(NamedTuple):
    """One signal of a curve, less the frame's ``origin``. The last three are per knot."""

    origin: float
    powers: Floats  # (K, d + 1)
    low: float
    high: float
    values: Floats
    error: Floats
    rounding: Floats

    def allowance(self, level: Floats, size: Floats, given: float = 0.0) -> Floats:
        """Beside a level less the origin, whose own size is ``size``.

        ``given`` is how far an equality puts the signal past the level.
        """
        distance = np.maximum(self.high - level, level - self.low)
        capped = np.minimum(size, distance + 2 * given / FEASIBILITY)
        return FEASIBILITY * np.where(size > 0, capped, distance) + 4 * EPS * size


class _Answer:
    def __init__(self, curve: Curve, reading: Reading) -> None:
        self.curve, self.frame, self.path = curve, curve.frame, curve.trajectory
        self._signals: dict[bytes, _Signal] = {}
        path, n = self.path, self.path.system.states
        arrays = path.system.dynamics, path.widths, path.states, path.series
        origin = self.frame.offset[:n] / self.frame.scale[:n]
        self.bounds = CheckedPath(arrays, origin, _ROUNDINGS, _CONTINUITY)
        if self.bounds.has_tail and self.bounds.is_finite:
            self.bounds.errors[:, :n] += reading.series(float(path.widths.max())).tail_bounds(path)
        self.pinned = np.zeros(len(path.knots), bool)
        stated = slice(sum(len(pin.t) for pin in curve.problem.pins))  # any others are implied
        tau, rows, values = reading.equalities
        self._equalities = path.knots.searchsorted(tau[stated]), rows[stated], values[stated]
        self.pinned[self._equalities[0]] = True

    def signal(self, signal: Floats) -> _Signal:
        if (key := signal.tobytes()) not in self._signals:
            powers, at_knots, extremes = self.bounds.signal(signal * self.frame.scale)
            origin = float(signal @ self.frame.offset)
            self._signals[key] = _Signal(origin, powers, *extremes, *at_knots)
        return self._signals[key]

    def missed(self, pins: list[Pin]) -> list[Pin]:
        """Those that it misses by more than their allowance. Most need no more than rounding."""
        if not pins:
            return []
        (at, rows, values), states = self._equalities, self.path.states
        spare = (self.bounds.rounding - self.bounds.errors)[:, : states.shape[1]]
        spare = np.minimum(spare.take(at - 1, 0, mode="clip"), spare.take(at, 0, mode="clip"))
        misses = np.abs(np.add.reduce(rows * states[at], 1) - values)
        if (misses <= np.add.reduce(np.abs(rows) * spare, 1)).all():
            return []
        return [pin for pin in pins if not self._meets(pin)]

    def _meets(self, pin: Pin) -> bool:
        own = self.signal(pin.signal)
        at = self.path.knots.searchsorted(self.frame.scaled_time(pin.t))
        level = pin.value - own.origin
        allowed = own.allowance(level, np.abs(pin.value)) + own.rounding[at]
        return bool((np.abs(own.values[at] - level) + own.error[at] <= allowed).all())

    def is_held(self, hold: Hold) -> bool:
        """Exactly: the input is constant on each cell, and changes only at the given times."""
        powers = self.path.inputs @ hold.signal[self.path.system.states :]
        may_change = np.zeros(len(self.path.knots), bool)
        may_change[self.path.knots.searchsorted(self.frame.scaled_time(hold.t))] = True
        changes = powers[1:, 0] != powers[:-1, 0]
        return not (powers[:, 1:].any() or (changes & ~may_change[1:-1]).any())

    def lies_in(self, limits: Range) -> bool:
        """A functional is judged as the mean of the signal that it takes."""
        own, functionals = self.signal(limits.signal), limits.functionals
        means = self.curve.read(functionals, limits.signal) / functionals.sizes
        share = functionals.masses / functionals.sizes
        slack = own.rounding.max() - own.error.max()
        for sign, side in ((-1, limits.lower), (1, limits.upper)):
            used = np.isfinite(side)
            level = side[used] / functionals.sizes[used]
            relative = level - share[used] * own.origin
            # A difference of values is held against how far the signal moves.
            centred = relative + (1 - share[used]) * (own.low + own.high) / 2
            allowed = own.allowance(centred, np.abs(level)) + slack
            if not (sign * (means[used] - relative) <= allowed).all():
                return False
        return True

    def margins(self, envelope: Envelope, cover: Cover) -> tuple[Margins, list[Requirement]]:
        """How the curve stands to the limits, and those that it breaks."""
        own, (cells, knots) = [*map(self.signal, envelope.signals)], (cover.cells, cover.knots)
        error = sum((x.error for x in own[1:]), own[0].error)
        rounding = sum((x.rounding for x in own[1:]), own[0].rounding)
        jumps = envelope.may_jump(self.path.system.states)
        values = self._at_window_ends(envelope, knots) if jumps else [x.values[knots] for x in own]
        width = max(own[0].powers.shape[1], envelope.degree + 1)
        levels, powers = np.zeros((len(cells), width)), np.zeros((len(own), len(cells), width))
        levels[:, : envelope.degree + 1] = cover.levels
        for part, x in zip(powers, own, strict=True):
            part[:, : x.powers.shape[1]] = x.powers[cells]
        cell_error = error[cells] + (width + 2) * EPS * cover.terms * bool(envelope.degree)
        sizes = np.abs(levels[:, 0])
        sizes = np.maximum(sizes, np.abs(levels.sum(axis=1))) if envelope.degree else sizes
        if envelope.is_norm:  # it is convex, so at most that of the longest Bernstein coefficient
            origins = (np.array([x.origin for x in own]) - envelope.centre)[:, None]
            allowed = FEASIBILITY * np.abs(envelope.coefficients[:, 0]).max(
                initial=sizes.max(initial=0)
            )
            in_cells, at_knots = np.full(len(cells), allowed), np.full(len(knots), allowed)
            if envelope.is_stepped:
                in_cells, at_knots = FEASIBILITY * sizes, FEASIBILITY * cover.values
            lengths = np.linalg.norm(from_power(powers) + origins[:, :, None], axis=0)
            bounds = (lengths - from_power(levels)).max(axis=1) + 4 * EPS * np.abs(origins).sum()
            in_cells = in_cells + rounding[cells]
            misses = np.linalg.norm(values + origins, axis=0) - cover.values
        else:
            (x,) = own
            levels[:, 0] -= x.origin
            misses = values[0] - (cover.values - x.origin)
            given = float(np.fmax.reduce(misses[self.pinned[knots]], initial=0.0))
            in_cells = x.allowance(levels[:, 0], sizes, given) + rounding[cells]
            in_cells += _ROUNDINGS * (cell_error - error[cells])
            at_knots = x.allowance(cover.values - x.origin, np.abs(cover.values), given)
            bounds = upper_bound(from_power(powers[0] - levels), in_cells - cell_error)
        allowed, place = at_knots + rounding[knots], knots.searchsorted(cells)
        for side in (place, place + 1) if envelope.degree else ():  # a level may pass through zero
            allowed[side] = np.maximum(allowed[side], in_cells)
        excess, error = np.fmax(misses + error[knots] - allowed, 0.0), error[knots]
        failed = ~(bounds + cell_error <= in_cells)
        broken: list[Requirement] = [envelope.sources[i] for i in {*cover.owners[failed].tolist()}]
        if excess.any():  # a knot answers to every window that holds it
            broken = list(envelope.sources)
        excess[place] = np.maximum(excess[place], bounds + cell_error - in_cells)
        error[place], allowed[place] = cell_error, np.minimum(allowed[place], in_cells)
        return Margins(knots, excess, error, allowed), broken

    def _at_window_ends(self, envelope: Envelope, knots: np.ndarray) -> Floats:
        """The one value that the input is given at the end of any window; NaN at other knots."""
        ends, points = self.curve.window_ends
        values = np.full((len(envelope.signals), len(knots)), np.nan)
        _, own, theirs = np.intersect1d(knots, ends, return_indices=True)
        if not envelope.is_stepped:  # at a break of its level, only the later piece holds
            t, source = self.curve.knots[knots[own]], envelope.sources[0]
            kept = ~np.isin(t, source.level.starts[1:])
            own, theirs = own[kept], theirs[kept]
        values[:, own] = envelope.signals @ (points[theirs] - self.frame.offset).T
        return values
