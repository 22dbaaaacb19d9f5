"""A family given by a function of theta and t."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.linalg import Array
from .family import Constant, Family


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

    def evaluate(self, theta: Array, t: Array) -> Array:
        """Return ``g(theta, t)``."""
        return self.g(theta, t)

    def jacobian(self, theta: Array, t: Array) -> Array:
        """Return ``jac(theta, t)``, if that was given."""
        return super().jacobian(theta, t) if self.jac is None else self.jac(theta, t)

    @property
    def _has_jacobian(self) -> bool:
        return self.jac is not None
