"""The errors that a solve can end in. Bad input raises ``ValueError`` instead."""

from typing import Any


class SIPError(Exception):
    """Root of the errors raised when a solve falls short of its promise.

    Attributes
    ----------
    best : object or None
        The best iterate reached, of the type that the call would have returned.

    Examples
    --------
    >>> issubclass(InfeasibleError, SIPError)
    True
    """

    def __init__(self, message: str, best: Any = None) -> None:
        super().__init__(message)
        self.best = best


class InfeasibleError(SIPError):
    """No point meets all the constraints.

    Attributes
    ----------
    conflict : tuple of (str, object)
        A small set of ``(constraint name, t)`` pairs that cannot hold together.
    relaxation : float or None
        The least amount that, added to every limit, would make them compatible. For a curve,
        it is what the limits in ``conflict`` must give, each in its own unit.

    Examples
    --------
    >>> flat = PolynomialFamily([[1]], [0.5, 1], (0, 1), lower=[0, 1])  # t <= theta <= t + 0.5
    >>> try:
    ...     solve_exchange(SemiInfiniteQP(None, [0], flat))
    ... except InfeasibleError as error:
    ...     print(round(error.relaxation, 6))
    0.25
    """

    def __init__(
        self,
        message: str,
        best: Any = None,
        conflict: tuple[tuple[str, Any], ...] = (),
        relaxation: float | None = None,
    ) -> None:
        super().__init__(message, best)
        self.conflict = conflict
        self.relaxation = relaxation


class UnboundedError(SIPError):
    """The objective falls without limit over the feasible points.

    Examples
    --------
    >>> above = PolynomialFamily([[1]], None, (0, 1), lower=[0, 1])
    >>> try:
    ...     solve_exchange(SemiInfiniteQP(None, [-1], above))
    ... except UnboundedError as error:
    ...     print(str(error)[:24])
    The problem is unbounded
    """


class ConvergenceError(SIPError):
    """The solver stopped before it could show feasibility and optimality.

    Examples
    --------
    >>> try:
    ...     solve_exchange(example("tfi2").problem, max_rounds=1)
    ... except ConvergenceError as error:
    ...     print(round(error.best.objective, 2))
    0.65
    """
