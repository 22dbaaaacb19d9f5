"""What the solvers and the verifier return."""

from dataclasses import dataclass, field
from typing import Any

from .._base.guarantee import Guarantee
from .._base.linalg import Array


@dataclass(frozen=True)
class Iteration:
    """One round of refinement, as kept in a history and passed to a callback.

    Attributes
    ----------
    number : int
        Counted from 1.
    objective, lower_bound, gap : float
        The bounds on the optimum so far, and their relative distance.
    max_violation : float
        The worst violation of this round's finite solution.
    rows : int
        Inequality rows in this round's finite QP.
    seconds : float
        Time since the solve began.

    Examples
    --------
    >>> solve_exchange(example("tfi2").problem).history[0].number
    1
    """

    number: int
    objective: float
    lower_bound: float
    gap: float
    max_violation: float
    rows: int
    seconds: float


@dataclass(frozen=True)
class ActivePoint:
    """A point at which a family binds.

    Attributes
    ----------
    family : int
        Its position in ``problem.families``.
    t : float, or tuple of floats on a box
    multiplier : float
        The fall in the optimum per unit by which the limit is relaxed; positive.
    side : {"upper", "lower"}
        Which limit binds.

    Examples
    --------
    >>> [round(point.t, 3) for point in solve_exchange(example("tfi2").problem).active]
    [0.333, 1.0]
    """

    family: int
    t: Any
    multiplier: float
    side: str


@dataclass(frozen=True, eq=False)
class Result:
    """A solution, with what is known about its feasibility and optimality.

    Attributes
    ----------
    theta : ndarray, shape (N,)
    objective : float
    lower_bound : float
        At most the optimum of the semi-infinite problem; ``-inf`` without evidence.
    gap : float
        ``objective - lower_bound``, relative to the objective or, if that is nearly zero, to a
        small fraction of the cost's terms.
    max_violation : float
        The worst violation found over the whole of every domain; 0 if there is none.
    violation_bound : float
        A proved upper bound on every g; ``inf`` if some family has no proof.
    guarantee : Guarantee
    active : tuple of ActivePoint
    history : tuple of Iteration
    grid_points : int or None
        The size of the grid of `solve_uniform`, over all families.

    Examples
    --------
    >>> result = solve_exchange(example("tfi2").problem)
    >>> result.theta.shape, result.lower_bound <= result.objective
    ((3,), True)
    """

    theta: Array
    objective: float
    lower_bound: float
    gap: float
    max_violation: float
    violation_bound: float
    guarantee: Guarantee
    active: tuple[ActivePoint, ...] = field(repr=False)
    history: tuple[Iteration, ...] = field(repr=False)
    grid_points: int | None = field(default=None, repr=False)
    _backend_failures: int = field(default=0, repr=False)


@dataclass(frozen=True)
class Verification:
    """How well a given theta keeps a problem's constraints.

    Attributes
    ----------
    max_violation : float
        The worst violation found; 0 if there is none.
    worst_value : float
        The greatest g found, which is negative if every family has room to spare.
    constraint : str or None
        Where: a family's name, ``"families[0]"`` if it has none, or a row such as ``"G[2]"``.
    t : float, tuple of floats or None
        The point of that family.
    violation_bound : float
        A proved upper bound on every g; ``inf`` if some family has no proof.
    guarantee : Guarantee

    Examples
    --------
    >>> found = verify(example("tfi2").problem, [0, 0, 0])
    >>> round(found.max_violation, 4), found.t
    (1.5574, 1.0)
    """

    max_violation: float
    worst_value: float
    constraint: str | None
    t: Any
    violation_bound: float
    guarantee: Guarantee
