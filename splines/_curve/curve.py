"""A trajectory seen in the user's units, as piecewise polynomials of t."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.arrays import Floats, Ints
from .._base.polynomials import differentiate, horner, power_products
from .._model.functionals import Functionals
from .._model.indirect import IndirectData
from .._model.problem import Problem
from .._native.points import Pieces, piece_values
from .exact import ExactSignal
from .frame import Frame
from .instants import window_ends
from .trajectory import Trajectory, locate


@dataclass(frozen=True, eq=False)
class Curve:
    """Times are plain floats here, and lie within the span.

    Only the checker sets ``proved``. The values of such a curve keep its shape exactly.
    """

    problem: Problem
    frame: Frame
    trajectory: Trajectory
    proved: bool = False

    @cached_property
    def knots(self) -> Floats:
        knots = self.frame.user_time(self.trajectory.knots)
        # start + length can miss the last datum by a rounding error.
        if abs(knots[-1] - self.problem.span[1]) <= 4 * np.spacing(np.abs(knots).max()):
            knots[-1] = self.problem.span[1]
        return np.minimum(knots, knots[-1])

    def polynomials(self, signals: Floats, nu: int = 0) -> Floats:
        """Derivative nu of signals (r, n + p), in powers of each cell's position: (K, d + 1, r)."""
        parts = []
        for signal, order in (self._derivative(signal, nu) for signal in signals):
            powers = self.trajectory.polynomials(signal * self.frame.scale)
            powers[:, 0] += signal @ self.frame.offset
            for _ in range(min(nu - order, powers.shape[1])):
                slope = differentiate(powers) / (
                    self.frame.length * self.trajectory.widths[:, None]
                )
                powers = np.pad(slope, [(0, 0), (0, powers.shape[1] - slope.shape[1])])
            parts.append(powers)
        stacked = np.stack(parts, axis=-1)
        return stacked[:, : np.flatnonzero(stacked.any(axis=(0, 2))).max(initial=0) + 1]

    def _derivative(self, signal: Floats, nu: int) -> tuple[Floats, int]:
        """The dynamics give the derivatives as far as they go: these are what the proof saw."""
        system, order = self.problem.system, 0
        while order < nu and not signal[system.states :].any():
            signal, order = system.derivative(signal, 1, "nu"), order + 1
        return signal, order

    def output_polynomials(self, nu: int = 0) -> Floats:
        if nu not in self._outputs_by_order:
            self._outputs_by_order[nu] = self.polynomials(self.problem.system.output_signals, nu)
        return self._outputs_by_order[nu]

    def evaluate(self, polynomials: Floats, t: Floats) -> Floats:
        """Values (m, r) of any polynomials at times (m,), as they are."""
        tau = np.clip(self.frame.scaled_time(t), 0.0, 1.0)
        return horner(polynomials, *locate(self.trajectory.knots, tau))

    def outputs(self, t: Floats, nu: int = 0) -> Floats:
        """Derivative nu of the outputs (m, q), as the user gets it."""
        return piece_values(self._output_readers(nu), t)

    def outputs_at(self, t: float, nu: int) -> list[float]:
        """The same at one time, as an ODE solver or a root finder asks many times over."""
        return [reader(t) for reader in self._output_readers(nu)]

    def _output_readers(self, nu: int) -> list[Pieces]:
        if nu not in self._readers_by_order:
            signals, powers = self.problem.system.output_signals, self.output_polynomials(nu)
            self._readers_by_order[nu] = self._readers(signals, nu, powers)
        return self._readers_by_order[nu]

    def states(self, t: Floats) -> Floats:
        """The values (m, n) of x, as the user gets them."""
        return piece_values(self._state_readers[: self.problem.system.own_states], t)

    def inputs(self, t: Floats) -> Floats:
        """The values (m, p) of u, as the user gets them."""
        return piece_values(self._state_readers[self.problem.system.states :], t)

    @cached_property
    def window_ends(self) -> tuple[Ints, Floats]:
        return window_ends(self.problem, self.frame, self.trajectory)

    @cached_property
    def _state_readers(self) -> list[Pieces]:
        system, signals = self.problem.system, np.eye(len(self.frame.scale))
        for signal in signals[: system.states, : system.states]:
            signal[:] = system.row(signal)
        return self._readers(signals, 0, self.polynomials(signals))

    def _readers(self, signals: Floats, nu: int, polynomials: Floats) -> list[Pieces]:
        readers, (ends, at_ends) = [], self.window_ends
        for given, powers in zip(signals, polynomials.transpose(2, 0, 1), strict=True):
            signal, order = self._derivative(given, nu)
            last = horner(powers, np.array([-1]), np.ones(1))
            reader = ExactSignal(powers, np.append(powers[:, 0], last))
            if order == nu and signal[self.problem.system.states :].any():
                reader.at_knots[ends] = at_ends @ signal
            if order == nu and self.proved:
                reader = reader.keeping(self.problem, self.frame, self.trajectory.knots, signal)
            readers.append(reader.pieces(self.frame, self.trajectory.knots))
        return readers

    def antiderivative(self, t: Floats) -> Floats:
        """The integral (m, q) of the outputs from the start of the span."""
        powers = self.output_polynomials()
        widths = self.frame.length * self.trajectory.widths
        rises = powers * (widths[:, None] / np.arange(1, powers.shape[1] + 1))[:, :, None]
        totals = rises.sum(axis=1, keepdims=True)
        return self.evaluate(np.concatenate([totals.cumsum(axis=0) - totals, rises], axis=1), t)

    def read(self, functionals: Functionals, signal: Floats) -> Floats:
        """The functionals (k,) of a signal of the state, less the frame's offset."""
        frame, path, row = self.frame, self.trajectory, signal * self.frame.scale
        at = path.knots.searchsorted(frame.scaled_time(functionals.t)).clip(0, len(path.widths))
        values = functionals.summed(
            functionals.values * (path.states @ row[: path.system.states])[at]
        )
        if not functionals.has_areas:
            return values
        density = functionals.density(frame.user_time(path.knots[:-1]), frame.length * path.widths)
        means = path.polynomials(row) @ power_products(path.degree, density.shape[1] - 1)
        rises = np.append(0.0, (means * density).sum(axis=1))
        # What the running sum loses is summed apart, so that a short window keeps its digits.
        totals = rises.cumsum()
        lost = (rises - np.diff(totals, prepend=0.0)).cumsum()
        return values + sum(functionals.summed(functionals.areas * x[at]) for x in (totals, lost))

    def fitted(self) -> Floats:
        """What each row of the data observes of the outputs, (m, q)."""
        data = self.problem.data
        if not isinstance(data, IndirectData):
            return self.evaluate(self.output_polynomials(), data.t)
        own, signals = data.functionals, self.problem.system.output_signals
        return np.transpose(
            [self.read(own, x) + own.masses * (x @ self.frame.offset) for x in signals]
        )

    def misfit(self) -> float:
        """The weighted sum of the losses, by default the squared residuals."""
        data, total = self.problem.data, 0.0
        for j, fitted in enumerate(self.fitted().T):
            seen = slice(None) if data.is_quadratic else data.weights[:, j] > 0
            total += data.loss(j).total(fitted[seen], data.y[seen, j], data.weights[seen, j])
        return total

    @cached_property
    def _outputs_by_order(self) -> dict[int, Floats]:
        return {}

    @cached_property
    def _readers_by_order(self) -> dict[int, list[Pieces]]:
        return {}
