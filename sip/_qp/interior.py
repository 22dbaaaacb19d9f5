"""A primal-dual interior-point method for a smooth convex program ``min f(x)``, ``c(x) <= 0``.

The steps are Mehrotra's (1992) on the linearised constraints, and are cut back where those bend
more than their Hessians said. Linear rows that hold at the start hold throughout, so a function
such as the entropy is never taken to the edge of its domain.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._core.linalg import Array, largest, row_norms
from .._core.tolerances import EPS, FEASIBILITY, NOISE

_MOST_STEPS = 100
_TO_BOUNDARY = 0.995
_OF_ERROR = 1e-2  # the gap stays above this share of what the residuals are worth
_LAST_GAP = 1e-3  # of the margins' price: slack rows then have multipliers that count as zero
_STIFF = 1e4  # of the usual curvature
_SHORTEST = 1e-12


class ConvexProgram(NamedTuple):
    """Minimise ``x @ (curvature * x) / 2 + q @ x`` with ``G @ x <= h`` and ``c(x) <= 0``."""

    curvature: Array
    q: Array
    G: Array
    h: Array
    tangents: Callable[[Array], tuple[Array, Array] | None]  # c and its Jacobian, where defined
    hessian: Callable[[Array, Array], Array]  # of c, under these weights
    room: Callable[[Array, Array], tuple[Array, float]]  # margins and their price, given x and z
    reach: float  # a larger x has run off along a ray


class Iterate(NamedTuple):
    """With a slack and a multiplier for each linear and then each other row."""

    x: Array
    s: Array
    z: Array


class _Newton:
    """The linearised optimality conditions at an iterate, whose rows ``miss`` ``c + s = 0``.

    A row that nearly binds keeps its multiplier as an unknown. Eliminating it would add a
    curvature so large that the rest is rounded away.
    """

    def __init__(self, at: Iterate, H: Array, gradient: Array, J: Array, miss: Array) -> None:
        self.at, self.gradient, self.J, self.miss = at, gradient, J, miss
        (x, s, z), n = at, at.x.size
        usual = largest(gradient) / (largest(x) or 1.0) + H.diagonal().min()
        self.stiff = stiff = np.flatnonzero(z * row_norms(J) ** 2 > _STIFF * usual * s)
        weights = z / s
        weights[stiff] = 0
        matrix = np.zeros((n + stiff.size,) * 2)
        matrix[:n, :n], matrix[n:, :n] = H + (J.T * weights) @ J, J[stiff]
        matrix[:n, n:] = matrix[n:, :n].T
        diagonal = matrix.diagonal()[:n] * (1 + 4 * EPS) + EPS * NOISE * usual
        matrix.flat[:: len(matrix) + 1] = np.append(diagonal, -(s / z)[stiff])
        self.factors = lapack.dgetrf(matrix)[:2]

    def step(self, products: Array | float) -> tuple[Iterate, float]:
        """Return the step towards these values of ``s * z``, and where the first reaches zero."""
        (x, s, z), J, stiff = self.at, self.J, self.stiff
        change = products - s * z
        forces = z + (change + z * self.miss) / s
        forces[stiff] = z[stiff]
        wanted = np.append(-self.gradient - forces @ J, -(self.miss + change / z)[stiff])
        found = lapack.dgetrs(*self.factors, wanted)[0]
        ds = -self.miss - J @ found[: x.size]
        dz = (change - z * ds) / s
        dz[stiff] = found[x.size :]
        ds[stiff] = ((change - s * dz) / z)[stiff]
        longest = 1 / max(-(ds / s).min(), -(dz / z).min(), _SHORTEST)
        return Iterate(found[: x.size], ds, dz), longest


def interior_minimum(program: ConvexProgram, start: Iterate) -> Iterate | None:
    """Return a point inside the margins whose gradient is balanced to rounding; None on failure."""
    (x, s, z), m, price = start, program.h.size, 0.0
    at, last_error = program.tangents(x), np.inf
    for _ in range(_MOST_STEPS):
        if at is None or not largest(x) < program.reach:
            return None
        if (gap := float(s @ z)) > 10 * price:  # the last steps need rows that stay put
            margins, price = program.room(x, z)
        J, gradient = np.vstack([program.G, at[1]]), program.curvature * x + program.q
        miss = np.concatenate([program.G @ x - program.h, at[0]]) + margins + s
        if (
            gap <= 2 * _LAST_GAP * price
            and z @ np.abs(miss) <= price / 10
            and (miss <= s + margins).all()
        ):
            error = _imbalance(gradient, J, z)
            if error <= NOISE:
                return Iterate(x, s, z)
            if (
                error > last_error / 2
                and _imbalance(gradient, J, better := _balanced(gradient, J, z)) <= FEASIBILITY
            ):
                return Iterate(x, s, better)
            last_error = error
        H = program.hessian(x, z[m:])
        H.flat[:: x.size + 1] += program.curvature
        newton = _Newton(Iterate(x, s, z), H, gradient, J, miss)
        (dx, ds, dz), length = newton.step(0.0)
        length, fall = min(length, 1.0), float(dx @ H @ dx + z @ np.abs(miss))
        aim = gap * min(float((s + length * ds) @ (z + length * dz)) / gap, 1) ** 3
        aim = max(aim, min(gap, _OF_ERROR * fall))
        products = aim / s.size - length**2 * ds * dz
        (dx, ds, dz), length = newton.step(
            products if aim > _LAST_GAP * price else _LAST_GAP * price / s.size
        )
        length = min(length * _TO_BOUNDARY, 1.0)
        # The curved rows lie above their tangents, which must not cost all that the step gains.
        gain, prices = dx @ H @ dx + (z * ds * ds / s)[:m].sum(), np.maximum(z, z + dz)[m:]
        allowed = (
            0.8 * gain + gap + _LAST_GAP * price + 4 * EPS * prices @ (np.abs(at[1]) @ np.abs(x))
        )
        if not np.isfinite(length * allowed):
            return None
        while True:
            there = program.tangents(x + length * dx)
            if there and prices @ (there[0] - at[0] - length * (at[1] @ dx)) <= length * allowed:
                break
            if (length := length / 2) < _SHORTEST:
                return None
        x, s, z, at = x + length * dx, s + length * ds, z + length * dz, there
        s[m:] = np.maximum(s[m:], -at[0] - margins[m:])
    return None


def _imbalance(gradient: Array, J: Array, z: Array) -> float:
    return largest(gradient + z @ J) / largest(np.abs(gradient) + z @ np.abs(J))


def _balanced(gradient: Array, J: Array, z: Array) -> Array:
    """Cancel what is left of the gradient, by the least relative change in the multipliers.

    Beside the edge of a domain, one rounding of x changes the gradient by far more than rounding.
    """
    change = np.linalg.lstsq(J.T * z, -gradient - z @ J, rcond=NOISE)[0]
    return z * (1 + change) if change.min() > -1 else z
