"""A trajectory seen in the user's units, as piecewise polynomials of t."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.arrays import Floats
from .._base.polynomials import differentiate, horner
from .._model.statement import Statement
from .frame import Frame
from .trajectory import Trajectory, locate


@dataclass(frozen=True, eq=False)
class Curve:
    """Times are plain floats here, and lie within the span."""

    statement: Statement
    frame: Frame
    trajectory: Trajectory

    @cached_property
    def knots(self) -> Floats:
        knots = self.frame.user_time(self.trajectory.knots)
        # start + length can miss the last datum by a rounding error.
        if abs(knots[-1] - self.statement.span[1]) <= 4 * np.spacing(np.abs(knots).max()):
            knots[-1] = self.statement.span[1]
        return np.minimum(knots, knots[-1])

    def polynomials(self, signals: Floats, nu: int = 0) -> Floats:
        """Derivative nu of signals (r, n + p), in powers of each cell's position: (K, d + 1, r)."""
        system, parts = self.statement.system, []
        for signal in signals:
            # The dynamics give the derivatives as far as they go: these are what the proof saw.
            order = 0
            while order < nu and not signal[system.states :].any():
                signal, order = system.derivative(signal, 1, "nu"), order + 1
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

    def output_polynomials(self, nu: int = 0) -> Floats:
        if nu not in self._outputs_by_order:
            self._outputs_by_order[nu] = self.polynomials(self.statement.system.output_signals, nu)
        return self._outputs_by_order[nu]

    @cached_property
    def state_and_input_polynomials(self) -> Floats:
        return self.polynomials(np.eye(len(self.frame.scale)))

    def evaluate(self, polynomials: Floats, t: Floats) -> Floats:
        """Values (m, r) at times (m,)."""
        tau = np.clip(self.frame.scaled_time(t), 0.0, 1.0)
        return horner(polynomials, *locate(self.trajectory.knots, tau, self._window_ends))

    def antiderivative(self, t: Floats) -> Floats:
        """The integral (m, q) of the outputs from the start of the span."""
        powers = self.output_polynomials()
        widths = self.frame.length * self.trajectory.widths
        rises = powers * (widths[:, None] / np.arange(1, powers.shape[1] + 1))[:, :, None]
        totals = rises.sum(axis=1, keepdims=True)
        return self.evaluate(np.concatenate([totals.cumsum(axis=0) - totals, rises], axis=1), t)

    def cost(self, lam: Floats) -> float:
        """The paper's J, from the curve itself."""
        n = self.statement.system.states
        inputs = self.trajectory.inputs * self.frame.scale[n:]
        # Gauss-Legendre nodes integrate the square of each polynomial exactly.
        nodes, weights = np.polynomial.legendre.leggauss(inputs.shape[1])
        values = np.vander((nodes + 1) / 2, increasing=True) @ inputs
        energy = self.frame.length * self.trajectory.widths @ (weights / 2 @ values**2)
        return float(energy @ lam + self.misfit())

    def misfit(self) -> float:
        """The weighted sum of squared residuals."""
        data = self.statement.data
        residuals = self.evaluate(self.output_polynomials(), data.t) - data.y
        return float(np.vdot(data.weights * residuals, residuals))

    @cached_property
    def _outputs_by_order(self) -> dict[int, Floats]:
        return {}

    @cached_property
    def _window_ends(self) -> Floats:
        """Where limits on inputs end: the input may jump there, yet the end is in the window."""
        n = self.statement.system.states
        ends = [limit.window[1] for limit in self.statement.limits if limit.signal[n:].any()]
        return self.frame.scaled_time(np.array(ends))
