"""A Euclidean or complex norm that is bounded at every t.

Its tangent at any theta is the cut in the direction of the residual there, so the relaxation and
the checker treat it as a convex family whose derivatives are exact.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.arguments import NotFiniteError, real_array
from .._core.linalg import Array, Matrix, dense, largest, reciprocal
from .._core.tolerances import NOISE
from .derivatives import Derivatives
from .family import Atoms, Constant, Family
from .nonlinear import NonlinearFamily


class NormFamily(NonlinearFamily):
    """The constraints ``norm(a(t) @ theta - b(t)) <= upper + c @ theta`` for every t in a domain.

    Parameters
    ----------
    a : callable
        Maps t, of shape (k,) or (k, d), to a complex matrix (k, N) or a real array (k, m, N).
    b : number, array of shape (m,) or callable
        A callable returns shape (k,) or (k, m).
    upper : float or callable
        A callable returns shape (k,).
    domain : (low, high), list of (low, high), or Union
    c : array, shape (N,), optional
        With ``upper=0`` and a 1 in the place of the last unknown, that unknown is the worst norm.
    name : str, optional
    lipschitz, curvature : float or callable of theta, optional
        Bounds on the norm of the first and the second derivative of ``a(t) @ theta - b(t)`` along
        any unit direction in t, plus that of ``upper``. Either allows a proof.

    Raises
    ------
    ValueError
        If an argument, or later what a function returns, has the wrong shape or is not finite.

    Examples
    --------
    The smallest disc around half of the unit circle, with theta = (centre's x, its y, radius):

    >>> rows = lambda t: np.tile([1, 1j, 0], (len(t), 1))
    >>> disc = NormFamily(rows, lambda t: np.exp(1j * t), 0, (0, np.pi), c=[0, 0, 1], curvature=1)
    >>> result = solve_exchange(SemiInfiniteQP(None, [0, 0, 1], disc))
    >>> print(result.guarantee, round(result.objective, 6))
    proved 1.0
    """

    _bends_both_ways = False

    def __init__(
        self,
        a: Callable[[Array], Any],
        b: Any,
        upper: Any,
        domain: Any = (0, 1),
        *,
        c: Any = None,
        name: str | None = None,
        lipschitz: Constant = None,
        curvature: Constant = None,
    ) -> None:
        if not callable(a):
            raise ValueError("a must be a function of t.")
        constants = {"lipschitz": lipschitz, "curvature": curvature}
        super().__init__(self._excess, domain, self._slopes, True, name=name, **constants)
        self.a, self.b = a, b if callable(b) else _numbers(b, "b")
        self.upper = upper if callable(upper) else real_array(upper, "upper")
        self.c = None if c is None else real_array(c, "c")
        if np.ndim(self.upper) or np.ndim(self.b) > 1 or (c is not None and np.ndim(c) != 1):
            raise ValueError("upper must be one number, b a number or (m,), and c of shape (N,).")

    def _as_given(self, t: Array, n: int) -> tuple[Array, Array, Array, Array]:
        """Return rows (k, m, N), targets (k, m), limits (k,) and c at the user's points.

        The rows and the targets may be complex, and the rows are not yet known to be finite. In a
        subclass c may vary with t, and then has shape (k, N).
        """
        who, k = f"{self.name}: " * bool(self.name), len(t)
        a = _numbers(dense(self.a(t.copy())), f"{who}a(t)", finite=False)
        if a.ndim not in (2, 3) or (len(a), a.shape[-1]) != (k, n):
            raise ValueError(
                f"{who}a(t) must have shape ({k}, {n}) or ({k}, m, {n}), not {a.shape}."
            )
        if self.c is not None and self.c.size != n:
            raise ValueError(f"{who}c must have shape ({n},), not {self.c.shape}.")
        a = a.reshape(k, -1, n)
        b = _numbers(self.b(t.copy()), f"{who}b(t)") if callable(self.b) else self.b
        b = b[:, None] if callable(self.b) and b.shape == (k,) and a.shape[1] == 1 else b
        shapes = [(), a.shape[:2]] if callable(self.b) else [(), a.shape[1:2]]
        if b.shape not in shapes:
            raise ValueError(f"{who}b must have shape {shapes[1]} to match a, not {b.shape}.")
        upper = (
            _numbers(self.upper(t.copy()), f"{who}upper(t)") if callable(self.upper) else self.upper
        )
        if upper.shape not in ((), (k,)) or np.iscomplexobj(upper):
            raise ValueError(f"{who}upper(t) must be real and of shape ({k},), not {upper.shape}.")
        c = np.zeros(n) if self.c is None else self.c
        return a, np.broadcast_to(b, a.shape[:2]), np.broadcast_to(upper, k), c

    def _rows(self, t: Array, n: int) -> tuple[Array, Array, Array, Array]:
        """Return the same in finite real numbers."""
        a, b, upper, c = self._as_given(t, n)
        _numbers(a, f"{self.name}: " * bool(self.name) + "a(t)")
        if np.iscomplexobj(a) or np.iscomplexobj(b):
            a, b = np.concatenate([a.real, a.imag], axis=1), np.hstack([b.real, b.imag])
        return a, b, upper, c

    def _excess(self, theta: Array, t: Array) -> Array:
        a, b, upper, c = self._as_given(t, theta.size)
        residuals = (a.reshape(-1, theta.size) @ theta).reshape(b.shape) - b
        if not (np.isfinite(residuals).all() and np.isfinite(a[..., theta == 0]).all()):
            self._rows(t, theta.size)  # which says so, if the rows are to blame
        return np.linalg.norm(residuals, axis=1) - upper - c @ theta

    def _slopes(self, theta: Array, t: Array) -> Array:
        a, b, _, c = self._rows(t, theta.size)
        return np.einsum("km,kmn->kn", _directions(a @ theta - b)[0], a) - c

    @property
    def _conic(self) -> bool:  # type: ignore[override]
        return type(self).evaluate is NormFamily.evaluate

    def _cones(self, t: Array) -> tuple[Array, Array]:
        a, b, upper, c = self._rows(self._domain.outward(t), self._lb.size)
        rows = np.concatenate([np.broadcast_to(-c, (len(t), a.shape[2]))[:, None], a], axis=1)
        return rows, np.column_stack([upper, b])

    def _cuts(self, atoms: Atoms, centre: Array) -> tuple[Matrix, Array]:
        if atoms.directions is None or not self._conic:
            return super()._cuts(atoms, centre)
        # No component of a vector exceeds its norm.
        lengths = np.linalg.norm(atoms.directions, axis=1, keepdims=True)
        unit = np.column_stack([np.ones(len(lengths)), atoms.directions / lengths.clip(1)])
        rows, limits = self._cones(atoms.t)
        return (unit[:, None] @ rows)[:, 0], (unit * limits).sum(axis=1)

    def _reference_rows(self, centre: Array) -> tuple[Matrix, Array, Array]:
        """Return the cuts of the limit alone, and along each component of the residual."""
        if not self._conic:
            return super()._reference_rows(centre)
        rows, limits = self._cones(self._domain.lattice(centre.size + 25))
        rows, limits = (
            np.concatenate([x[:, :1], x[:, :1] + x[:, 1:]], axis=1) for x in (rows, limits)
        )
        rows, limits = rows.reshape(-1, centre.size), limits.ravel()
        # All share the size of the largest, so that a weak direction stays weak.
        size = largest(np.abs(rows) @ self._steps(centre.clip(self._lb, self._ub)))
        return rows, limits, np.abs(limits) + size

    def _derivatives(self) -> Derivatives:
        return _NormDerivatives(self, self._lb, self._ub)

    def _loosened(self, weight: float) -> list[Family]:
        return [_LoosenedNorm(self, weight)]


class _LoosenedNorm(NormFamily):
    """A norm whose limit is raised by ``weight * s``, in the unknowns (theta, s)."""

    def __init__(self, family: NormFamily, weight: float) -> None:
        super().__init__(family.a, 0, 0, family.domain, name=family.name)
        self._family, self._weight, self._domain = family, weight, family._domain

    def _as_given(self, t: Array, n: int) -> tuple[Array, Array, Array, Array]:
        a, b, upper, c = self._family._rows(t, n - 1)
        last = np.full((*c.shape[:-1], 1), self._weight)
        return np.pad(a, [(0, 0), (0, 0), (0, 1)]), b, upper, np.concatenate([c, last], axis=-1)


@dataclass(frozen=True, eq=False)
class _NormDerivatives(Derivatives):
    family: NormFamily

    def _rows(self, theta: Array, t: Array) -> tuple[Array, Array, Array, Array]:
        return self.family._rows(self.family._domain.outward(t), theta.size)

    def check_jacobian(self, theta: Array, t: Array, typical: Array) -> None:
        """The formula is our own."""

    def terms(self, theta: Array, t: Array) -> Array:
        a, b, upper, c = self._rows(theta, t)
        inside = np.linalg.norm(np.abs(a) @ np.abs(theta) + np.abs(b), axis=1)
        return inside + np.abs(upper) + np.abs(c) @ np.abs(theta)

    def steepness(self, theta: Array, t: Array, size: float) -> Array:
        a, _, _, c = self._rows(theta, t)
        return np.linalg.norm(a, axis=1).max(axis=0) + np.abs(np.atleast_2d(c)).max(axis=0)

    def hessian(self, theta: Array, t: Array, weights: Array, typical: Array) -> Array:
        a, b, _, _ = self._rows(theta, t)
        unit, lengths = _directions(a @ theta - b)
        lengths[lengths <= NOISE * (np.abs(a) @ np.abs(theta)).sum(axis=1)] = 0  # at the kink
        across = a - unit[:, :, None] * np.einsum("km,kmn->kn", unit, a)[:, None]
        across *= np.sqrt(weights * reciprocal(lengths) * (lengths > 0))[:, None, None]
        return np.tensordot(across, across, ([0, 1], [0, 1]))


def _directions(residuals: Array) -> tuple[Array, Array]:
    lengths = np.linalg.norm(residuals, axis=1)
    return residuals * reciprocal(lengths)[:, None], lengths


def _numbers(given: Any, name: str, finite: bool = True) -> Array:
    values = np.asarray(given)
    if values.dtype.kind not in "biufc":
        raise ValueError(f"{name} must be numbers, not {given!r}.")
    if finite and not np.isfinite(values).all():
        raise NotFiniteError(f"{name} holds NaN or infinity.")
    return values.astype(complex if values.dtype.kind == "c" else float, copy=False)
