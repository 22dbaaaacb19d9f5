"""The basis of Nagahara and Martin: one trajectory for each entry of theta = (eta, x0).

Everything here is in the user's coordinates, on which the paper's r and mu depend.
"""

import numpy as np

from .._base.arrays import Floats
from .._base.polynomials import power_to_legendre
from .._base.words import refusal
from .._curve.trajectory import Trajectory, series_terms
from .._engine import mesh
from .._engine.scaled import Scaled
from .._native.points import taylor_series

_MOST_FLOATS = 5e7


class RepresenterBasis:
    """Entry i of eta drives the system with the impulse response reversed from datum i.

    Attributes
    ----------
    knots : ndarray, shape (K + 1,)
        In the user's time; they include every datum.
    series : ndarray, shape (K, degree + 1, n + p, N)
        Ascending powers of (x, u) on each cell, for each entry of theta.
    """

    def __init__(self, scaled: Scaled) -> None:
        self.scaled, self.system = scaled, scaled.problem.system
        times = scaled.data_times
        cells = int(scaled.rate) + 1
        self.scaled_knots = np.union1d(mesh.first_knots(scaled, len(times), cells), times)
        self.knots = scaled.frame.user_time(self.scaled_knots)
        self.widths = scaled.frame.length * np.diff(self.scaled_knots)
        self.terms = series_terms(scaled.system.A, float(np.diff(self.scaled_knots).max()))
        self.degree = (
            2 * self.terms - 1 if scaled.rate == 0 else self.terms + 2 * self.system.states
        )
        self.data_knots = [np.searchsorted(self.scaled_knots, c.tau) for c in scaled.channels]
        self.size = sum(map(len, self.data_knots)) + self.system.states
        self.dynamics = np.hstack([self.system.A, self.system.B])
        if len(self.widths) * self.degree * self.dynamics.shape[1] * self.size > _MOST_FLOATS:
            raise refusal(
                "The representer basis is dense, and too large with {:,} unknowns on {:,} cells; "
                "use <<basis='full'>>.",
                self.size,
                len(self.widths),
            )
        starts = np.eye(self.size, self.system.states, k=self.system.states - self.size)
        self.series = self._simulate(starts, self._inputs())

    def _inputs(self) -> Floats:
        """Powers (K, terms, p, N) of ``B' exp(A'(t_i - t)) C'`` before each datum i."""
        A, B, n = self.system.A, self.system.B, self.system.states
        observed = np.flatnonzero(self.scaled.problem.data.weights.any(axis=0))
        counts = list(map(len, self.data_knots))
        rows = np.vstack([np.repeat(self.system.C[observed], counts, axis=0), np.zeros((n, n))])
        at_knot = np.concatenate([*self.data_knots, np.full(n, -1)])
        inputs = np.zeros((len(self.widths), self.terms, B.shape[1], self.size))
        costates = np.zeros_like(rows)
        for k in reversed(range(len(self.widths))):
            costates[at_knot == k + 1] = rows[at_knot == k + 1]
            costates = np.sum(self._exponential_terms(costates, self.widths[k] * A), axis=0)
            for power, term in enumerate(self._exponential_terms(costates, -self.widths[k] * A)):
                inputs[k, power] = (term @ B).T
        return inputs

    def _exponential_terms(self, rows: Floats, step: Floats) -> list[Floats]:
        terms = [rows]
        for power in range(1, self.terms):
            terms.append(terms[-1] @ step / power)
        return terms

    def _simulate(self, starts: Floats, inputs: Floats) -> Floats:
        """The series of r trajectories, from first states (r, n) and inputs (K, terms, p, r)."""
        cells = []
        for width, driving in zip(self.widths, inputs, strict=True):
            widths = np.full(len(starts), width)
            cells.append(
                taylor_series(
                    self.dynamics, widths, starts, driving.transpose(2, 0, 1), self.degree
                )
            )
            starts = cells[-1][:, :, : self.system.states].sum(axis=0)
        return np.array(cells).swapaxes(2, 3)

    def at_knots(self, signal: Floats, knots: np.ndarray) -> Floats:
        """Rows (k, N) for a signal of the state alone, at the knots with these indices."""
        powers = signal @ self.series
        return np.vstack([powers[:, 0], powers[-1].sum(axis=0)])[knots]

    def least_squares(self, lam: Floats) -> tuple[Floats, Floats, float]:
        """R (N, N), d (N,) and c with the paper's ``J = |R theta - d|^2 / 2 + c``."""
        scaled, n = self.scaled, self.system.states
        inputs = self.series[:, : self.terms, n:] * np.sqrt(lam)[:, None]
        energy = np.einsum(
            "ij,kipc,k->kjpc", power_to_legendre(self.terms - 1), inputs, np.sqrt(self.widths)
        )
        blocks = [np.pad(energy.reshape(-1, self.size), [(0, self.size), (0, 1)])]
        for channel, knots in zip(scaled.channels, self.data_knots, strict=True):
            signal = channel.signal / scaled.frame.scale
            rows = np.column_stack(
                [self.at_knots(signal, knots), channel.y + signal @ scaled.frame.offset]
            )
            blocks.append(np.sqrt(scaled.cost_scale * channel.weights)[:, None] * rows)
        triangle = np.sqrt(2) * np.linalg.qr(np.vstack(blocks), mode="r")
        return triangle[:-1, :-1], triangle[:-1, -1], triangle[-1, -1] ** 2 / 2 + scaled.tie_cost

    def trajectory(self, theta: Floats) -> Trajectory:
        """Simulated afresh, so that cancellation within theta cannot part the cells."""
        frame, n = self.scaled.frame, self.system.states
        inputs = self.series[:, : self.terms, n:] @ theta
        states = self._simulate(theta[None, -n:], inputs[..., None])[:, :, :n, 0]
        states = np.vstack([states[:, 0], states[-1].sum(axis=0)])
        states, inputs = (states - frame.offset[:n]) / frame.scale[:n], inputs / frame.scale[n:]
        return Trajectory(self.scaled.system, self.scaled_knots, states, inputs, self.degree)
