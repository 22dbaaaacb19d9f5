"""Derivatives of a nonlinear family with respect to theta, never stepping outside the bounds."""

from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._core.arguments import NotFiniteError, call, show_point
from .._core.linalg import Array, dense, largest, reciprocal
from .._core.tolerances import EPS

if TYPE_CHECKING:
    from .family import Family

_STEP = 1e-4  # about the fourth root of the machine's precision, for second differences
_FOURTH_ORDER_STEP = 6e-4  # and its fifth root
_MOST_TRIALS = 10  # in the search for the size of an unknown
_SMOOTH = 1e-9  # an error estimate below this share of the slopes is rounding, and no kink
_CURVED = 1e-6  # a roughness that seven points still bring down to _SMOOTH
_JAGGED = 1e-2  # one at which central differences tell nothing
_WRONG_JACOBIAN = 1e-4  # a mistake in a formula is larger, and differences are never that bad
_LONGER_STEPS = 1000, 100
_SHORTER_STEPS = 1 / 30, 1 / 900, 1 / 27_000, 1e-7
_SHARE_OF_ROOM = 1e-2  # the longest step, beside the distance to a bound
_GOLDEN_ANGLE = 2.4  # its multiples give a direction that is special to no g
_CENTRAL = np.arange(-2, 3), np.array([1, -8, 0, 8, -1]) / 12
_FORWARD = np.arange(5), np.array([-25, 48, -36, 16, -3]) / 12
_FOURTH_DIFFERENCE = np.array([1, -4, 6, -4, 1])
# The slope to sixth order, then shares of the fifth and sixth differences. Wherever a kink lies,
# the sum of their sizes covers the error that it causes.
_SEVEN_POINTS = np.array(
    [[-1, 9, -45, 0, 45, -9, 1], [-1, 4, -5, 0, 5, -4, 1], [1, -6, 15, -20, 15, -6, 1]]
) / np.array([[60], [8], [10]])


@dataclass(frozen=True, eq=False)
class Derivatives:
    """Fourth-order differences with an error estimate, or the family's own ``jac``."""

    family: "Family"
    lb: Array
    ub: Array

    def jacobian(
        self, theta: Array, t: Array, typical: Array, margin: float = np.inf
    ) -> tuple[Array, Array, Array]:
        """Return g, its Jacobian, and the error of each row over a move of size ``typical``.

        Less care is taken where g is below ``-margin``.
        """
        g = self.family._values(theta, t)
        if not self.family._has_jacobian:
            return g, *self._differences(theta, t, g, typical, margin)
        return g, self._given(theta, t), np.zeros(len(t))

    def rough_jacobian(self, theta: Array, t: Array, typical: Array) -> tuple[Array, Array, Array]:
        """Return the same from plain central differences, at a fraction of the cost."""
        if self.family._has_jacobian:
            return self.jacobian(theta, t, typical)
        g, slopes = self.family._values(theta, t), np.zeros((len(t), theta.size))
        sizes, roughness = self._shortened(theta, t, g, typical)
        if roughness > _JAGGED:
            return self.jacobian(theta, t, typical)
        try:
            for j, move in enumerate(np.diag(_STEP / 3 * sizes)):
                ahead, behind = (
                    (theta + move).clip(self.lb, self.ub),
                    (theta - move).clip(self.lb, self.ub),
                )
                change = self.family._values(ahead, t) - self.family._values(behind, t)
                slopes[:, j] = change / (ahead[j] - behind[j] or 1.0)
        except NotFiniteError:
            return self.jacobian(theta, t, typical)
        return g, slopes, np.zeros(len(t))

    def lengthened(self, theta: Array, t: Array, typical: Array, reach: Array) -> Array:
        """Return a multiple of ``typical`` for steps within ``reach`` that rounding spoils less."""
        g, longest = self.family._values(theta, t), largest(reach / typical) / _FOURTH_ORDER_STEP
        for factor in (f for f in _LONGER_STEPS if f <= longest):
            enough = max(_SMOOTH / 100, self._roughness(theta, t, g, typical) / 2)
            if self._roughness(theta, t, g, factor * typical) < enough:
                return factor * typical
        return typical

    def _shortened(self, theta: Array, t: Array, g: Array, typical: Array) -> tuple[Array, float]:
        """Return a share of ``typical`` that curvature spoils less, and the roughness there."""
        share, now = 1.0, self._roughness(theta, t, g, typical)
        while now > _CURVED and share > _SHORTER_STEPS[-1]:
            if not (then := self._roughness(theta, t, g, share / 4 * typical)) <= now / 2:
                break
            share, now = share / 4, then
        return share * typical, now

    def _roughness(self, theta: Array, t: Array, g: Array, typical: Array) -> float:
        """Return the fourth difference of g along a line, over the change in g.

        The size of theta says little about a good step. This falls with a longer one if rounding
        causes it, and with a shorter one if curvature does. It is NaN if g does not change.
        """
        line = np.cos(1 + _GOLDEN_ANGLE * np.arange(theta.size)) / np.sqrt(theta.size / 2)
        move = _FOURTH_ORDER_STEP * line * typical
        move *= 2 * np.abs(move) < self._room(theta)
        try:
            changes = self._along(theta, move, _CENTRAL[0], t, g) - g
        except NotFiniteError:
            return np.inf
        return largest(_FOURTH_DIFFERENCE @ (changes / (largest(changes) or np.nan)))

    def secants(self, theta: Array, t: Array, move: Array, g: Array) -> list[float]:
        """Return how much g changes for a whole move, judged by a tenth of it each way.

        A way in which g is not finite is left out.
        """
        changes = []
        for moved in (theta + move / 10, theta - move / 10):
            with suppress(NotFiniteError):
                there = self.family._values(moved.clip(self.lb, self.ub), t)
                changes.append(10 * largest(there - g))
        return changes

    def terms(self, theta: Array, t: Array) -> Array:
        """Estimate ``|g| + |jacobian| @ |theta|`` at each t, from a small move of each unknown."""
        g = self.family._values(theta, t)
        terms = np.abs(g)
        for j in np.flatnonzero(theta).tolist():
            for share in (-_STEP / 100, _STEP / 100):
                moved = theta.copy()
                moved[j] += share * theta[j]
                if self.lb[j] <= moved[j] <= self.ub[j]:
                    with suppress(NotFiniteError):
                        terms += np.abs((self.family._values(moved, t) - g) / share)
                        break
        return terms

    def steepness(self, theta: Array, t: Array, size: float) -> Array:
        """Return the slope of g in each unknown, over a move that changes g by about ``size``.

        Unlike a derivative, this does not vanish where g happens to be flat.
        """
        g = self.family._values(theta, t)
        return np.array([self._steepness(theta, j, t, g, size) for j in range(theta.size)])

    def _steepness(self, theta: Array, j: int, t: Array, g: Array, size: float) -> float:
        axis, longest = np.arange(theta.size) == j, 10 * (self.ub[j] - self.lb[j])
        move, short, long, slope, ways = abs(theta[j]) or 1.0, 0.0, np.inf, 0.0, 1
        for _ in range(_MOST_TRIALS):
            if not (move := min(move, longest)):
                break
            changes = self.secants(theta, t, move * axis, g)
            change = max(changes) if len(changes) >= ways else np.inf  # g has overflowed
            slope, ways = change / move if change < np.inf else slope, max(ways, len(changes))
            ratio = size / change if change else np.inf
            if not size or 1 / 10 <= ratio <= 10 or (ratio > 1 and move == longest):
                break
            short, long = (move, long) if ratio > 1 else (short, move)
            move *= np.clip(ratio**0.5, 1e-4, 1e4)
            move = move if short < move < long else np.sqrt(short * long)
        return slope

    def check_jacobian(self, theta: Array, t: Array, typical: Array) -> None:
        """Refuse a ``jac`` that differences contradict: it would give a false lower bound."""
        if not self.family._has_jacobian:
            return
        given, g = self._given(theta, t), self.family._values(theta, t)
        estimate, error = self._differences(theta, t, g, typical, 0.0)
        movable = typical * (self.lb < self.ub)
        excess = np.abs(given - estimate) * movable - 100 * error[:, None]
        if excess.max() > _WRONG_JACOBIAN * largest(estimate * movable) + _SMOOTH * largest(g):
            row, column = np.unravel_index(excess.argmax(), excess.shape)
            raise ValueError(
                f"jac of {self.family.name} disagrees with g at t = {show_point(t[row])}: column "
                f"{column} is {given[row, column]:.6g} and differences give "
                f"{estimate[row, column]:.6g}. Correct it, or leave it out."
            )

    def hessian(self, theta: Array, t: Array, weights: Array, typical: Array) -> Array:
        """Return the Hessian of ``weights @ g``, roughly; zero where it cannot be sampled."""
        try:
            if self.family._has_jacobian:
                return self._hessian_from_slopes(theta, t, weights, _STEP / 100 * typical)
            sizes = self._shortened(theta, t, self.family._values(theta, t), typical)[0]
            return self._hessian_from_values(theta, t, weights, _STEP * sizes)
        except NotFiniteError:
            return np.zeros((theta.size, theta.size))

    def _hessian_from_slopes(self, theta: Array, t: Array, weights: Array, steps: Array) -> Array:
        """Beside a bound, as for a logarithm, g may bend over a length as short as the distance."""
        steps, room = np.minimum(steps, (self.ub - self.lb) / 8), self._room(theta)
        size, turns = np.abs(weights) @ np.abs(self._given(theta, t)), []
        for j, axis in enumerate(np.eye(theta.size)):
            short = _SHARE_OF_ROOM * room[j]
            for step in (short, steps[j]) if 0 < short < steps[j] else (steps[j],):
                ends = [(theta + s * axis).clip(self.lb, self.ub) for s in (step, -step)]
                turn = weights @ (self._given(ends[0], t) - self._given(ends[1], t))
                if abs(turn[j]) > _CURVED * size[j]:
                    break
            steps[j] = ends[0][j] - ends[1][j]
            turns.append(turn)
        return (turns + np.transpose(turns)) * reciprocal(steps[:, None] + steps)

    def _room(self, theta: Array) -> Array:
        return np.minimum(theta - self.lb, self.ub - theta)

    def _hessian_from_values(self, theta: Array, t: Array, weights: Array, steps: Array) -> Array:
        steps = np.minimum(steps, (self.ub - self.lb) / 8)
        moves = np.diag(steps)
        centre = theta.clip(self.lb + 2 * steps, self.ub - 2 * steps)
        steps = np.where(steps > 0, steps, 1.0)

        def total(move: Array) -> float:
            return float(weights @ self.family._values(centre + move, t))

        base = total(0 * theta)
        up, down = (np.array([total(sign * move) for move in moves]) - base for sign in (1, -1))
        hessian = np.diag(up + down)
        for i, j in zip(*np.triu_indices(theta.size, 1), strict=True):
            both = total(moves[i] + moves[j]) + total(-moves[i] - moves[j]) - 2 * base
            hessian[i, j] = hessian[j, i] = (both - hessian[i, i] - hessian[j, j]) / 2
        return hessian / np.outer(steps, steps)

    def _given(self, theta: Array, t: Array) -> Array:
        jac, t = self.family.jacobian, self.family._domain.outward(t)
        what = f"jac(theta, t) of {self.family.name}"
        return np.array(dense(call(lambda s: jac(theta.copy(), s), t, (len(t), theta.size), what)))

    def _differences(
        self, theta: Array, t: Array, g: Array, typical: Array, margin: float
    ) -> tuple[Array, Array]:
        slopes, errors = np.zeros((len(t), theta.size)), np.full((len(t), theta.size), np.inf)
        steps = _FOURTH_ORDER_STEP * self._shortened(theta, t, g, typical)[0]
        for j in range(theta.size):
            slopes[:, j], errors[:, j] = self._partial(theta, j, steps[j], t, g)
        errors *= typical
        for j in range(theta.size):
            for factor in _SHORTER_STEPS:
                # A kink or too long a step shows as an error, which matters near the limit.
                known = errors[:, j]
                doubtful = known > _SMOOTH * largest(slopes * typical)
                doubtful &= g + margin > -10 * known
                if not (rows := np.flatnonzero(doubtful)).size:
                    break
                step = factor * steps[j]
                slope, error = self._partial(theta, j, step, t[rows], g[rows])
                error *= typical[j]
                if (error > 10 * known[rows]).all():
                    break  # a still shorter step would only make it worse
                better = error < known[rows]
                slopes[rows[better], j], errors[rows[better], j] = slope[better], error[better]
        if np.isinf(errors).any():
            where = show_point(t[np.isinf(errors).any(axis=1).argmax()])
            raise NotFiniteError(
                f"g(theta, t) of {self.family.name} is NaN or infinite at t = {where} just beside "
                f"theta = {theta}; keep theta where g is defined with lb and ub."
            )
        slopes[np.abs(slopes) * typical < np.minimum(errors, _SMOOTH / 10 * largest(g))] = 0
        # Rounding noise in a smooth g moves the bound only to second order.
        return slopes, (errors - _SMOOTH * largest(slopes * typical)).clip(0).sum(axis=1)

    def _along(self, theta: Array, move: Array, nodes: Array, t: Array, g: Array) -> Array:
        """Return g at these multiples of a move, given its values at theta."""
        return np.array([self.family._values(theta + k * move, t) if k else g for k in nodes])

    def _partial(self, theta: Array, j: int, h: float, t: Array, g: Array) -> tuple[Array, Array]:
        below, above = theta[j] - self.lb[j], self.ub[j] - theta[j]
        if below + above <= 0:
            return np.zeros(len(t)), np.zeros(len(t))
        h = min(h, (below + above) / 10)
        nodes, weights = _CENTRAL if min(below, above) > 2 * h else _FORWARD
        h = (theta[j] + (h if above >= below else -h)) - theta[j]
        move = h * (np.arange(theta.size) == j)
        try:
            values = self._along(theta, move, nodes, t, g)
        except NotFiniteError:
            h = 0.0
        if h == 0:
            return np.zeros(len(t)), np.full(len(t), np.inf)
        changes, rounding = values - g, EPS * np.abs(values).max()
        slope, error = weights @ changes, np.abs(_FOURTH_DIFFERENCE @ changes) + rounding
        if error.max() > _SMOOTH * largest(slope) and min(below, above) > 4 * abs(h):
            # Two more points tell a kink from mere curvature, and spare the latter a short step.
            with suppress(NotFiniteError):
                ends = self._along(theta, move, np.array([-3, 3]), t, g) - g
                wide, *differences = _SEVEN_POINTS @ np.vstack([ends[0], changes, ends[1]])
                doubt = np.abs(differences).sum(axis=0) + rounding
                slope, error = np.where(doubt < error, wide, slope), np.minimum(doubt, error)
        return slope / h, error / abs(h)
