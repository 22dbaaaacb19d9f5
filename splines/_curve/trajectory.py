"""A solution of the system's equations: a piecewise polynomial input and the state it drives."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.arrays import Floats, Ints
from .._base.polynomials import horner, power_to_legendre, shift
from .._base.tolerances import EPS
from .._base.words import refusal
from .._model.system import LinearSystem
from .._native.points import taylor_series

_MOST_TERMS = 80


@dataclass(frozen=True, eq=False)
class Trajectory:
    """In scaled units, on K cells.

    Attributes
    ----------
    knots : ndarray, shape (K + 1,)
    states : ndarray, shape (K + 1, n)
    inputs : ndarray, shape (K, d + 1, p)
        Ascending powers of the position in each cell.
    degree : int
        Where the state's Taylor series ends: it is exact there, or its tail is below rounding.
    """

    system: LinearSystem
    knots: Floats
    states: Floats
    inputs: Floats
    degree: int

    @cached_property
    def widths(self) -> Floats:
        return self.knots[1:] - self.knots[:-1]

    @cached_property
    def series(self) -> Floats:
        """Ascending powers of (x, u) on each cell, shape (degree + 1, K, n + p)."""
        starts = self.states[:-1]
        return taylor_series(self.system.dynamics, self.widths, starts, self.inputs, self.degree)

    def polynomials(self, signals: Floats) -> Floats:
        """Ascending powers (K, degree + 1, ...) of one signal (n + p,) or several (r, n + p)."""
        return (self.series @ signals.T).swapaxes(0, 1)

    def squares(
        self, signals: Floats, target: Floats, at_end: bool, moving: Floats | None
    ) -> float:
        """The squared distance of signals (r, n + p) from a target: at the end, or its integral.

        The ``moving`` part of the target is given by its powers (K, d + 1, r) in each cell.
        """
        if at_end:
            return float(((signals[:, : self.system.states] @ self.states[-1] - target) ** 2).sum())
        powers = self.polynomials(signals)
        powers[:, 0] -= target
        if moving is not None:
            powers = np.pad(
                powers, [(0, 0), (0, max(moving.shape[1] - powers.shape[1], 0)), (0, 0)]
            )
            powers[:, : moving.shape[1]] -= moving
        terms = power_to_legendre(powers.shape[1] - 1).T @ powers
        return float(self.widths @ (terms**2).sum(axis=(1, 2)))

    def on(self, knots: Floats) -> "Trajectory":
        """The same trajectory on knots that include its own."""
        cell, position = locate(self.knots, knots[:-1])
        states = horner(self.series[:, :, : self.system.states].swapaxes(0, 1), cell, position)
        share = np.diff(knots) / self.widths[cell]
        inputs = [shift(own[cell], position, share) for own in self.inputs.transpose(2, 0, 1)]
        states = np.vstack([states, self.states[-1]])
        return Trajectory(self.system, knots, states, np.stack(inputs, axis=-1), self.degree)


def series_terms(A: Floats, width: float) -> int:
    """The highest power that exp(A width) and its integral need to be exact to rounding."""
    term = A * width
    for power in range(1, _MOST_TERMS):
        if np.abs(term).sum(axis=1).max() < EPS / 20:
            return power
        term = term @ A * (width / (power + 1))
    raise refusal("<<system>>: A is too badly scaled to exponentiate; balance its coordinates.")


def locate(knots: Floats, tau: Floats) -> tuple[Ints, Floats]:
    """The cell of each time and the position in it. A knot starts a cell."""
    if len(tau) > 8 * len(knots) and (tau[1:] >= tau[:-1]).all():  # then look for the knots instead
        counts = np.diff(tau.searchsorted(knots[1:-1]), prepend=0, append=len(tau))
        left, widths = knots[:-1].repeat(counts), np.diff(knots).repeat(counts)
        return np.arange(len(counts)).repeat(counts), (tau - left) / widths
    cell = np.searchsorted(knots[1:-1], tau, side="right")
    left = knots[cell]
    return cell, (tau - left) / (knots[cell + 1] - left)
