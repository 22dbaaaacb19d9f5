"""Families of constraints, one for each t in a domain."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp

from .._base.checks import call, positive, real_array
from .._base.linalg import Array, Matrix, dense, stack
from .derivatives import Derivatives
from .domain import Domain

Limit: TypeAlias = float | Callable[[Array], Any] | None
Constant: TypeAlias = float | Callable[[Array], float] | None

_ENTRIES_PER_CALL = 1 << 20


class Family:
    """What affine and nonlinear families share.

    A subclass that knows more about its functions may supply the hooks below.

    ``_breaks``
        Points of an interval where g may have a kink. The search includes them, and no cell
        passed to ``_upper_bound`` has one in its interior.
    ``_upper_bound(theta, low, high)``
        Overriding it makes results "proved", by branch and bound.
    ``_rounding(theta)``
        What ``_upper_bound`` adds for rounding.
    """

    _breaks: Array = np.zeros(0)
    _bends_both_ways = True  # whether `curvature` also limits how sharply g turns upwards
    _signs: Array = np.ones(1)  # of each side: 1 for an upper limit, -1 for a lower

    def __init__(
        self, domain: Any, name: str | None, lipschitz: Constant, curvature: Constant
    ) -> None:
        if name is not None and not isinstance(name, str):
            raise ValueError(f"name must be a string, not {name!r}.")
        for label, constant in (("lipschitz", lipschitz), ("curvature", curvature)):
            if constant is not None and not callable(constant):
                positive(constant, label, or_zero=True)
        self._domain = Domain(domain)
        self.domain, self.name = domain, name
        self._lipschitz, self._curvature = lipschitz, curvature

    def __repr__(self) -> str:
        return f"{type(self).__name__}(domain={self.domain!r}, name={self.name!r})"

    def _upper_bound(self, theta: Array, low: Array, high: Array) -> Array:
        """Return a rigorous upper bound of g(theta, .), both sides, on each cell [low, high].

        The corners are shaped like t, and the result has shape (k,). Its excess over the true
        maximum should fall at least as the square of the width, down to ``_rounding(theta)``.
        """
        raise NotImplementedError

    def _rounding(self, theta: Array) -> float:
        """Return a bound on the rounding error of g(theta, t), if one is known."""
        return 0.0

    def _constants(self, theta: Array) -> tuple[float | None, float | None]:
        """Return bounds on the first and second derivatives of g(theta, .), where known."""

        def resolve(constant: Constant, label: str) -> float | None:
            if not callable(constant):
                return constant
            return positive(constant(theta.copy()), f"{label}(theta) of {self.name}", or_zero=True)

        return resolve(self._lipschitz, "lipschitz"), resolve(self._curvature, "curvature")

    def _term_sizes(self, theta: Array, t: Array) -> Array:
        """Return the size of the terms whose rounding is in g at points (k, d), if it is known."""
        return np.zeros(len(t))

    def _smoothness(self, theta: Array, order: int) -> float:
        """Return a bound on that derivative of g(theta, .); inf if none is known."""
        return np.inf

    def _cell_constants(self, theta: Array, low: Array, high: Array) -> tuple[Array, Array] | None:
        """Return bounds on the curvature and the rounding of g for each cell, if they vary."""
        return None

    @property
    def _bounds_cells(self) -> bool:
        return type(self)._upper_bound is not Family._upper_bound

    @property
    def _self_proving(self) -> bool:
        """Whether a proof needs nothing from the user, so that the search may be coarse."""
        return self._bounds_cells

    def _sides(self, theta: Array, t: Array) -> Array:
        """Return g for each side at points of shape (k, d), as shape (k, sides)."""
        raise NotImplementedError

    def _values(self, theta: Array, t: Array) -> Array:
        return greatest_side(self._sides(theta, t))


def greatest_side(sides: Array) -> Array:
    """Return the maximum over the one or two columns, far faster than a reduction would."""
    return np.maximum(sides[:, 0], sides[:, -1])


def chunks(t: Array, width: int) -> Iterator[Array]:
    """Cut points into runs for which rows of that width take a few megabytes."""
    size = max(256, _ENTRIES_PER_CALL // max(width, 16))
    return (t[start : start + size] for start in range(0, len(t), size))


class Sample(NamedTuple):
    """An affine family at k points: side s is ``signs[s] * (a @ theta) <= limits[:, s]``."""

    a: Matrix
    limits: Array
    signs: Array

    def sides(self, fitted: Array) -> Array:
        """Return g for each side, given ``a @ theta``."""
        return (np.multiply.outer(self.signs, fitted) - self.limits.T).T


class AffineFamily(Family):
    """The constraints ``lower(t) <= a(t) @ theta <= b(t)`` for every t in a domain.

    Parameters
    ----------
    a : callable
        Maps t, of shape (k,) on an interval and (k, d) on a box, to a dense or sparse matrix of
        shape (k, N).
    b : float, callable or None
        The upper limit; a callable returns shape (k,). None leaves only ``lower``.
    domain : (low, high), list of (low, high), or Union
        An interval, a box, or a union of either.
    lower : float or callable, optional
        The lower limit.
    name : str, optional
        Used in results and errors.
    lipschitz, curvature : float or callable of theta, optional
        Bounds on the size of the first and the second derivative of ``a(t) @ theta - b(t)``
        (and ``- lower(t)``) along any unit direction in t. Either allows a proof; ``curvature``
        makes it far cheaper. A number need only hold near the solution.

    Raises
    ------
    ValueError
        If an argument is malformed. A function that fails or returns the wrong shape is reported
        when it is first called.

    Examples
    --------
    A line above ``sin t`` on [0, 1]:

    >>> above = AffineFamily(lambda t: np.vander(t, 2), None, (0, 1), lower=np.sin)
    >>> round(solve_exchange(SemiInfiniteQP(None, [1 / 2, 1], above)).objective, 4)
    0.4794
    """

    # Hooks: proved Lipschitz constants of a(t), in the 1-norm, and of the limits.
    _mu: float | None = None
    _mu_b: float | None = None

    def __init__(
        self,
        a: Callable[[Array], Any],
        b: Limit,
        domain: Any = (0, 1),
        *,
        lower: Limit = None,
        name: str | None = None,
        lipschitz: Constant = None,
        curvature: Constant = None,
    ) -> None:
        super().__init__(domain, name, lipschitz, curvature)
        if not callable(a):
            raise ValueError(
                "a must be a function of t; pass fixed rows to SemiInfiniteQP as G and h."
            )
        self.a, self.b, self.lower = a, _limit(b, "b", np.inf), _limit(lower, "lower", -np.inf)
        if self.b is None and self.lower is None:
            raise ValueError("The family has no limit; give b, lower or both.")
        self._signs = np.array([sign for sign, _, _ in self._limits()])

    def _limits(self) -> list[tuple[float, str, Any]]:
        both = [(1.0, "b", self.b), (-1.0, "lower", self.lower)]
        return [side for side in both if side[2] is not None]

    def _uncancelled_rows(self, t: Array) -> Array | None:
        """Return the size of the terms that add up to each entry of a(t), if that is known."""
        return None

    def _sample(self, t: Array, n: int) -> Sample:
        """Evaluate the rows and limits at points of shape (k, d), for n unknowns."""
        t = self._domain.outward(t)
        a = call(self.a, t, (len(t), n), f"a(t) of {self.name}")
        limits = np.empty((len(t), self._signs.size))
        for side, (sign, label, limit) in enumerate(self._limits()):
            if callable(limit):
                limit = call(_broadcasting(limit), t, (len(t),), f"{label}(t) of {self.name}")
            limits[:, side] = sign * limit
        return Sample(a, limits, self._signs)

    def _samples(self, t: Array, n: int) -> Iterator[Sample]:
        """Evaluate in chunks, which are longer once the rows have turned out sparse."""
        width = n
        while len(t):
            chunk = next(chunks(t, width))
            sample = self._sample(chunk, n)
            if sp.issparse(sample.a):
                width = 2 * sample.a.nnz // len(chunk)
            t = t[len(chunk) :]
            yield sample

    def _whole_sample(self, t: Array, n: int) -> Sample:
        """Evaluate in chunks, into rows that the function cannot overwrite later."""
        parts = [(sample.a.copy(), sample.limits) for sample in self._samples(t, n)]
        return Sample(stack([a for a, _ in parts]), stack([b for _, b in parts]), self._signs)

    def _sharp_sample(self, t: Array, n: int) -> Sample:
        """Evaluate for a lower bound, in a wider float if that is possible and of use."""
        return self._whole_sample(t, n)

    def _sides(self, theta: Array, t: Array) -> Array:
        return np.concatenate([s.sides(s.a @ theta) for s in self._samples(t, theta.size)])


def _limit(limit: Limit, name: str, absent: float) -> Limit:
    if limit is None or callable(limit):
        return limit
    number = real_array(limit, name, infinite=True)
    if number.ndim or number == -absent:
        raise ValueError(f"{name} must be a finite number or a function of t, not {limit!r}.")
    return None if number == absent else float(number)


def _broadcasting(limit: Callable[[Array], Any]) -> Callable[[Array], Any]:
    def at(t: Array) -> Any:
        value = limit(t)
        return np.full(len(t), value) if np.ndim(value) == 0 else value

    return at


class NonlinearFamily(Family):
    """The constraints ``g(theta, t) <= 0`` for every t in a domain.

    Parameters
    ----------
    g : callable
        Maps theta, shape (N,), and t, shape (k,) or (k, d), to shape (k,). It should be smooth
        in theta, and is called only within the problem's ``lb`` and ``ub``.
    domain : (low, high), list of (low, high), or Union
    jac : callable, optional
        The derivative of g with respect to theta, shape (k, N). By default, finite differences.
    convex : bool
        Whether g is convex in theta. Only then is a solution global and has a lower bound.
    name, lipschitz, curvature
        As for `AffineFamily`; the constants bound derivatives of g with respect to t.

    Raises
    ------
    ValueError
        If an argument is malformed. A function that fails or returns the wrong shape is reported
        when it is first called.

    Examples
    --------
    >>> below = NonlinearFamily(lambda x, t: x[0] ** 2 - 1 - t, (0, 1), convex=True)
    >>> round(solve_exchange(SemiInfiniteQP(None, [-1], below)).objective, 6)
    -1.0
    """

    def __init__(
        self,
        g: Callable[[Array, Array], Any],
        domain: Any = (0, 1),
        jac: Callable[[Array, Array], Any] | None = None,
        convex: bool = False,
        *,
        name: str | None = None,
        lipschitz: Constant = None,
        curvature: Constant = None,
    ) -> None:
        super().__init__(domain, name, lipschitz, curvature)
        if not callable(g):
            raise ValueError("g must be a function of (theta, t).")
        if jac is not None and not callable(jac):
            raise ValueError("jac must be a function of (theta, t), or None.")
        if not isinstance(convex, bool | np.bool_):
            raise ValueError(f"convex must be True or False, not {convex!r}.")
        self.g, self.jac, self.convex = g, jac, bool(convex)

    def _derivatives(self, lb: Array, ub: Array) -> Derivatives:
        return Derivatives(self, lb, ub)

    def _loosened(self, n: int, weight: float) -> "NonlinearFamily":
        """Return ``g <= weight * s`` as a family in (theta, s)."""
        g, jac = self.g, self.jac

        def slopes(x: Array, t: Array) -> Array:
            assert jac is not None
            return np.column_stack([dense(jac(x[:n], t)), np.full(len(t), -weight)])

        return NonlinearFamily(
            lambda x, t: g(x[:n], t) - weight * x[n],
            self.domain,
            jac and slopes,
            self.convex,
            name=self.name,
        )

    def _sides(self, theta: Array, t: Array) -> Array:
        what = f"g(theta, t) of {self.name}"
        values = [
            call(lambda s: self.g(theta.copy(), s), chunk, (len(chunk),), what)
            for chunk in chunks(self._domain.outward(t), theta.size)
        ]
        return np.concatenate(values)[:, None]
