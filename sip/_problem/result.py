"""What the solvers and the verifier return."""

from dataclasses import dataclass, field
from typing import Any

from .._core.guarantee import Guarantee
from .._core.linalg import Array
from .._core.loop import Iteration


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
        ``objective - lower_bound``, over the larger of the two in size. It exceeds ``tol`` only
        where rounding resolves the objective no better, as at an optimum of zero.
    max_violation : float
        The worst violation found over the whole of every domain; 0 if there is none.
    violation_bound : float
        A proved upper bound on every g; ``inf`` if some family has no proof.
    guarantee : Guarantee
    active : tuple of ActivePoint
    history : tuple of Iteration
    grid_points : int or None
        The size of the grid of `solve_uniform`, over all families.
    cost : float
        The objective with its constant: ``|R @ theta - d|**2 / 2`` for a problem from
        `SemiInfiniteQP.from_least_squares`, and otherwise the same as ``objective``.
    multipliers : dict of ndarray
        Under the keys ``"G"``, ``"A"``, ``"lb"`` and ``"ub"``, one for each row or unknown: the
        fall in the optimum per unit by which h, b or ub is raised, or lb is lowered.
    reason : str or None
        Why the guarantee is not "proved"; None if it is.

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
    cost: float = field(default=float("nan"), repr=False, kw_only=True)
    multipliers: dict[str, Array] = field(default_factory=dict, repr=False, kw_only=True)
    reason: str | None = field(default=None, repr=False, kw_only=True)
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
    reason : str or None
        Why the guarantee is not "proved"; None if it is.
    objective : float
        Its value at theta, with any `sup` taken over the whole range; NaN where it is undefined.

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
    reason: str | None = field(default=None, repr=False, compare=False)
    objective: float = field(default=float("nan"), compare=False, kw_only=True)
