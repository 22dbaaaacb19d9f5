"""The level of a limit: a constant, or a piecewise polynomial of t."""

from dataclasses import dataclass

import numpy as np

from .._base.arrays import Floats, ranges
from .._base.polynomials import differentiate, factorials, horner, shift

# On a piece of this width in ln t, over the degree, so many more terms reach rounding.
_LOG_WIDTH, _LOG_TERMS = 0.25, 10


@dataclass(frozen=True, eq=False)
class Level:
    """Piece i starts at ``starts[i]``; ``coefficients[i]`` holds ascending powers of t - start."""

    starts: Floats
    coefficients: Floats

    @staticmethod
    def constant(value: float, start: float) -> "Level":
        return Level(np.array([start]), np.array([[value]], float))

    @staticmethod
    def from_cells(starts: Floats, widths: Floats, powers: Floats) -> "Level":
        """From powers (k, degree + 1) of the position in each piece."""
        used = widths > 0
        with np.errstate(all="ignore"):
            scales = np.vander(widths[used], powers.shape[1], increasing=True)
        if not (np.isfinite(scales).all() and scales.min() > np.finfo(float).tiny):
            raise ValueError("The unit of t is too far from 1 for a limit of so high a degree.")
        return Level(starts[used], powers[used] / scales)

    @property
    def is_constant(self) -> bool:
        return self.coefficients.size == 1

    @property
    def degree(self) -> int:
        return self.coefficients.shape[1] - 1

    def __str__(self) -> str:
        return f"{self.coefficients[0, 0]:.10g}" if self.is_constant else "its moving limit"

    def _piece(self, t: Floats) -> np.ndarray:
        return np.maximum(np.searchsorted(self.starts, t, side="right") - 1, 0)

    def at(self, t: Floats) -> Floats:
        piece = self._piece(t)
        return horner(self.coefficients, piece, t - self.starts[piece])

    def on_cells(self, left: Floats, widths: Floats) -> Floats:
        """Ascending powers (k, degree + 1) of the position in cells that straddle no break."""
        if self.is_constant:
            return np.full((len(left), 1), self.coefficients[0, 0])
        piece = self._piece(left)
        return shift(self.coefficients[piece], left - self.starts[piece], widths)

    def samples(self, end: float) -> Floats:
        """Enough values of each piece, up to ``end``, to show its size."""
        powers = self.on_cells(self.starts, np.diff(self.starts, append=end))
        return (
            powers @ np.vander(np.linspace(0, 1, 2 * self.degree + 1), self.degree + 1, True).T
        ).ravel()

    def rescaled(self, start: float, length: float, offset: float, factor: float) -> "Level":
        """``factor * (level - offset)`` as a function of ``(t - start) / length``."""
        coefficients = self.coefficients * length ** np.arange(self.degree + 1)
        coefficients[:, 0] -= offset
        return Level((self.starts - start) / length, factor * coefficients)

    def in_log_time(self, start: float, end: float) -> "Level":
        """The same as a function of ln t from ``start`` to ``end``, to rounding."""
        breaks = np.append(start, np.log(self.starts[1:]).clip(start, end))
        widths = np.diff(breaks, append=end)
        counts = np.ceil(widths * self.degree / _LOG_WIDTH).clip(1).astype(np.intp)
        counts *= (widths > 0) | (start == end)
        piece, rank = ranges(0 * counts, counts)
        starts = breaks[piece] + widths[piece] * rank / counts[piece]
        t = np.exp(starts)
        # Powers of exp(s) - 1, where s is ln t less the piece's start.
        powers = shift(self.coefficients[piece], t - self.starts[piece], t)
        length = self.degree + 1 + _LOG_TERMS * (self.degree > 0)
        rise, series = np.append(0, 1 / factorials(length)[1:]), [np.eye(length)[0]]
        for _ in range(self.degree):
            series.append(np.convolve(series[-1], rise)[:length])
        return Level(starts, powers @ np.array(series))

    def derivative(self) -> "Level":
        return Level(self.starts, differentiate(self.coefficients))

    def from_time(self, start: float, end: float) -> "Level":
        """The same level, in pieces that begin at ``start`` and stop before ``end``."""
        starts = np.append(start, self.starts[(start < self.starts) & (self.starts < end)])
        return Level(starts, self.on_cells(starts, np.ones(len(starts))))

    def plus(self, other: "Level") -> "Level":
        starts = np.union1d(self.starts, other.starts)
        total = np.zeros((len(starts), max(self.degree, other.degree) + 1))
        for level in (self, other):
            total[:, : level.degree + 1] += level.on_cells(starts, np.ones(len(starts)))
        return Level(starts, total)


@dataclass(frozen=True, eq=False)
class Levels:
    """Several levels on the same pieces. The coefficients are (r, pieces, degree + 1)."""

    starts: Floats
    coefficients: Floats

    @staticmethod
    def of(levels: list[Level]) -> "Levels":
        starts = np.unique(np.concatenate([x.starts for x in levels]))
        table = np.zeros((len(levels), len(starts), max(x.degree for x in levels) + 1))
        for own, x in zip(table, levels, strict=True):
            own[:, : x.degree + 1] = x.on_cells(starts, np.ones(len(starts)))
        return Levels(starts, table)

    @property
    def degree(self) -> int:
        return self.coefficients.shape[2] - 1

    def mixed(self, matrix: Floats) -> "Levels":
        """The linear combinations that the rows of a matrix make."""
        return Levels(self.starts, np.tensordot(matrix, self.coefficients, 1))

    def on_cells(self, knots: Floats, start: float, length: float) -> Floats:
        """Powers (K, degree + 1, r) in each cell, for knots in ``(t - start) / length``."""
        starts, count = (self.starts - start) / length, len(self.coefficients)
        piece = np.maximum(starts.searchsorted(knots[:-1], "right") - 1, 0)
        since, widths = (
            np.tile(length * x, count) for x in (knots[:-1] - starts[piece], np.diff(knots))
        )
        powers = shift(self.coefficients[:, piece].reshape(-1, self.degree + 1), since, widths)
        return powers.reshape(count, len(piece), -1).transpose(1, 2, 0)

    def at_end(self, end: float) -> Floats:
        """The values (r,) to which the last piece has come at a time."""
        return np.asarray(
            self.coefficients[:, -1] @ (end - self.starts[-1]) ** np.arange(self.degree + 1)
        )

    def samples(self, end: float) -> Floats:
        """Enough values (r, m), up to ``end``, to show the size of each."""
        return np.array([Level(self.starts, own).samples(end) for own in self.coefficients])
