"""The base of every family of constraints, with what it can say from values of g alone."""

import copy
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from .._core.arguments import call, positive
from .._core.linalg import Array, Matrix, dense, full_svd, largest, reciprocal
from .._core.regions import Region
from .._core.tolerances import BACKEND_ROUNDING, EPS, NEARBY, ROUNDING
from .cells import CellBound, from_constants
from .derivatives import Derivatives
from .domain import Domain
from .lipschitz import Slope, sampled_slope

Constant: TypeAlias = float | Callable[[Array], float] | None

_ENTRIES_PER_CALL = 1 << 17  # a megabyte, which stays in the processor's cache
_REFERENCE_POINTS = 65  # of an interval
_SEARCH_POINTS = 1024  # of an interval, or ten for each unknown


class Atoms(NamedTuple):
    """Weights (k,) on one side (k,) of a family at points (k, d).

    A nonlinear family is replaced there by its tangents at ``anchor``. ``steps`` suggests the size
    of each unknown to the finite differences. An ``offset`` (k, d) puts an atom between t and
    the next float: far from zero, floats are too coarse to place an atom. A norm may be replaced
    instead by its residual's components along ``directions`` (k, m).
    """

    family: int
    t: Array
    side: Array
    weight: Array
    anchor: Array | None = None
    steps: Array | None = None
    offset: Any = None
    directions: Array | None = None

    @property
    def next_floats(self) -> Array:
        """The floats beside t in the direction of each offset, shape (k, d)."""
        return np.nextafter(self.t, self.t + np.sign(self.offset) * (1 + np.abs(self.t)))


class Extent(NamedTuple):
    """The largest sizes within one family at one theta, over its reference points."""

    terms: float  # that are summed in g
    limit: float
    signal: float  # what is compared with the limit


class Family:
    """The constraints ``g(theta, t) <= 0`` for every t in a domain: the base of every family.

    A subclass defines `evaluate`. With `bound_cells` as well, its results are "proved". If g is
    affine in theta, subclass `AffineFamily` instead, which takes the same hooks.

    Parameters
    ----------
    domain : (low, high), list of (low, high), or Union
    name, lipschitz, curvature
        As for `AffineFamily`.

    Attributes
    ----------
    convex : bool
        Set it to True if g is convex in theta. Only then has a result a lower bound.
    breaks : sequence of float
        Points of an interval where g may have a kink. Every search includes them, and no cell
        given to `bound_cells` has one in its interior.

    Examples
    --------
    ``theta[0]**2 <= exp(t)`` on [0, 1]. Here g falls with t, so it peaks at a cell's left end:

    >>> class BelowExp(Family):
    ...     convex = True
    ...
    ...     def evaluate(self, theta, t):
    ...         return theta[0] ** 2 - np.exp(t)
    ...
    ...     def bound_cells(self, theta, low, high):
    ...         return self.evaluate(theta, low) + 1e-15 * (theta[0] ** 2 + np.e)
    >>> result = solve_exchange(SemiInfiniteQP(None, [-1], BelowExp((0, 1))))
    >>> print(result.guarantee, round(result.objective, 6))
    proved -1.0
    """

    convex: bool = False
    breaks: Any = ()

    _affine = False  # in theta, so that a row at t is exact and needs no tangent
    _conic = False  # whether `_cones` states it exactly
    _exact_curvature = False  # whether `_hessian` is exact, and cheap enough for every step
    _convexity_is_derived = False  # whether `convex` comes from a formula, and so needs no test
    _bends_both_ways = True  # whether `curvature` also limits how sharply g turns upwards
    _signs: Array = np.ones(1)  # of each side: 1 for an upper limit, -1 for a lower
    _lb: Array  # the bounds on theta, which `_within` sets
    _ub: Array
    _measured: tuple[Array, Array, float] | None = None

    def __init__(
        self,
        domain: Any = (0, 1),
        name: str | None = None,
        lipschitz: Constant = None,
        curvature: Constant = None,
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

    def evaluate(self, theta: Array, t: Array) -> Array:
        """Return g, shape (k,), for theta (N,) and t of shape (k,) or, on a box, (k, d)."""
        raise NotImplementedError("a subclass of Family must define evaluate(theta, t)")

    def jacobian(self, theta: Array, t: Array) -> Array:
        """Return the derivative of g in theta, shape (k, N). Optional: differences stand in."""
        raise NotImplementedError

    def bound_cells(self, theta: Array, low: Array, high: Array) -> Array:
        """Return an upper bound of g on each cell, shape (k,). Optional: it gives the proof.

        The corners are shaped like t. The bound must cover its own rounding, and approach the
        greatest g as a cell shrinks: best as the square of its width. One that a value of g
        contradicts is a ValueError.
        """
        raise NotImplementedError

    def rounding_error(self, theta: Array) -> float:
        """Return a bound on the rounding of g and of `bound_cells`. Optional.

        Give it if terms cancel inside g, so that the rounding is more than its values suggest.
        """
        return 0.0

    # Subclasses written for 0.2.0 override these four in place of the public hooks.

    @cached_property
    def _breaks(self) -> Array:
        return np.asarray(self.breaks, float)

    def _upper_bound(self, theta: Array, low: Array, high: Array) -> Array:
        return self.bound_cells(theta, low, high)

    def _rounding(self, theta: Array) -> float:
        return positive(self.rounding_error(theta), f"rounding_error of {self.name}", or_zero=True)

    def _constants(self, theta: Array) -> tuple[float | None, float | None]:
        """Return bounds on the first and second derivatives of g(theta, .), where known."""

        def resolve(constant: Constant, label: str) -> float | None:
            if not callable(constant):
                return constant
            return positive(constant(theta.copy()), f"{label}(theta) of {self.name}", or_zero=True)

        return resolve(self._lipschitz, "lipschitz"), resolve(self._curvature, "curvature")

    # What the checker and the solvers ask of any family. Points have shape (k, d).

    def _within(self, lb: Array, ub: Array, default_name: str) -> Self:
        """Return a named copy, for one solve with these bounds on theta."""
        own = copy.copy(self)
        own._lb, own._ub, own.name = lb, ub, self.name or default_name
        own._measured = None
        for kept in ("_regions", "_region_rows", "_reference", "_reference_sizes"):
            vars(own).pop(kept, None)  # these serve one solve only
        return own

    def _overrides(self, hook: str) -> bool:
        return getattr(type(self), hook) is not getattr(Family, hook)

    def _sides(self, theta: Array, t: Array) -> Array:
        """Return g for each side, shape (k, sides)."""
        what = f"g(theta, t) of {self.name}"
        values = [
            call(lambda s: self.evaluate(theta.copy(), s), chunk, (len(chunk),), what)
            for chunk in chunks(self._domain.outward(t), theta.size)
        ]
        return np.concatenate(values)[:, None]

    def _values(self, theta: Array, t: Array) -> Array:
        return greatest_side(self._sides(theta, t))

    @cached_property
    def _regions(self) -> tuple[Region, ...]:
        """The grids from which every search of g starts."""
        return self._domain.regions(max(_SEARCH_POINTS, 10 * self._lb.size), self._breaks)

    def _region_sides(self, theta: Array) -> list[Array]:
        """Return g for each side on each of those grids."""
        return [self._sides(theta, region.t) for region in self._regions]

    @property
    def _has_jacobian(self) -> bool:
        return self._overrides("jacobian")

    @property
    def _row_error(self) -> float:
        """The relative error of its rows, below which a slope of the Lagrangian means nothing."""
        return 10 * (ROUNDING if self._has_jacobian else BACKEND_ROUNDING)

    def _derivatives(self) -> Derivatives:
        return Derivatives(self, self._lb, self._ub)

    @property
    def _reference_points(self) -> Array:
        """A coarse grid on which the family's sizes are read."""
        return self._domain.lattice(_REFERENCE_POINTS * self._domain.dimension**2)

    def _terms(self, theta: Array, t: Array) -> Array:
        """Return the size of the terms that add up to g at each point."""
        return self._derivatives().terms(theta, t)

    def _roundings(self, theta: Array, t: Array, terms: Array) -> Array:
        """Return a bound on the rounding error of g at each point."""
        return 4 * EPS * terms + self._rounding(theta)

    def _hidden_terms(self, theta: Array, t: Array) -> Array:
        """Return the size of any terms that cancelled before `_cuts` returned its rows."""
        return np.zeros(len(t))

    def _extent(self, theta: Array) -> Extent:
        """A nonlinear g has no limit of its own, so its size at theta = 0 stands in for one."""
        t, limit = self._reference_points, 0.0
        with suppress(ValueError):  # g need not be defined there
            limit = largest(self._values(default_start(self._lb, self._ub), t))
        terms = largest(self._terms(theta, t))
        return Extent(terms, limit, terms)

    def _columns(self, theta: Array) -> Array:
        """Return how steeply g changes with each unknown, at most."""
        return self._slopes_and_size(theta)[0]

    def _slopes_and_size(self, theta: Array) -> tuple[Array, float]:
        """Measure g around theta, unless it was last measured so near that g has hardly moved."""
        last = self._measured
        if last is None or not last[1] @ np.abs(theta - last[0]) <= NEARBY * last[2]:
            t = self._reference_points
            terms = self._terms(theta, t)
            slopes = self._derivatives().steepness(theta, t, largest(terms) / 10)
            last = self._measured = theta.copy(), slopes, float(np.median(terms))
        return last[1:]

    def _moves(self, theta: Array) -> Array:
        """Return for each unknown a move that matters to g, erring low; 0 if none is known."""
        columns, size = self._slopes_and_size(theta)
        return size * reciprocal(columns) * (columns > 0) / 100

    def _cuts(self, atoms: Atoms, centre: Array) -> tuple[Matrix, Array]:
        """Return ``rows @ theta <= limits``, which every theta with g <= 0 at the atoms keeps."""
        anchor = centre.clip(self._lb, self._ub) if atoms.anchor is None else atoms.anchor
        distance, derivatives = np.abs(centre - anchor), self._derivatives()
        steps = np.ones(centre.size) if self._has_jacobian else self._steps(anchor, atoms.steps)
        g, jacobian, errors = derivatives.jacobian(anchor, atoms.t, steps)
        # A tangent from differences is lowered by the error of its slope, over the distance used.
        errors = errors * max(1.0, largest(distance / steps))
        errors += BACKEND_ROUNDING * abs(jacobian) @ distance
        return jacobian, jacobian @ anchor - g + errors

    def _cones(self, t: Array) -> tuple[Array, Array]:
        """Return rows (k, d, N) and limits (k, d), whose slack must lie in second-order cones."""
        raise NotImplementedError

    def _cuts_between(self, atoms: Atoms, centre: Array) -> tuple[Matrix, Array]:
        """Return the same at ``t + offset``, interpolated from the floats around.

        A mean of two cuts is valid whatever g is. Their second difference is added only where the
        third shows that they are smooth to rounding.
        """

        def table(t: Array) -> Array:
            rows, limits = self._cuts(atoms._replace(t=t.clip(*corners)), centre)
            return np.column_stack([dense(rows), limits])

        steps, corners = atoms.next_floats - atoms.t, self._domain.box_of(atoms.t)
        shares = np.abs(atoms.offset) * reciprocal(np.abs(steps))
        shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1.0)
        theta, cuts = centre.clip(self._lb, self._ub), table(atoms.t)
        noise = ROUNDING * np.append(self._columns(theta), self._extent(theta).terms)
        here = cuts.copy()
        for share, axis in zip(shares.T[:, :, None], np.eye(steps.shape[1]), strict=True):
            back, ahead, beyond = (table(atoms.t + k * steps * axis) - here for k in (-1, 1, 2))
            smooth = (np.abs(beyond - 3 * ahead - back) <= noise).all(axis=1, keepdims=True)
            cuts += share * ahead - share * (1 - share) / 2 * (ahead + back) * smooth
        return cuts[:, :-1], cuts[:, -1]

    def _hessian(self, atoms: Atoms, centre: Array) -> Array | float:
        """Return the Hessian in theta of g, summed over the atoms with their weights."""
        theta = centre.clip(self._lb, self._ub)
        steps = self._suited_steps(theta, atoms.t, atoms.steps)
        return self._derivatives().hessian(theta, atoms.t, atoms.weight, steps)

    def _suited_steps(self, theta: Array, t: Array, suggested: Array | None) -> Array:
        """Return the sizes for finite differences that give the most digits at these points."""
        if self._has_jacobian and suggested is not None and suggested.all():
            return suggested
        moves = self._moves(theta)
        # Units read where g was flat in some unknown can suggest a step over which g overflows.
        longest = np.where(moves > 0, np.maximum(np.abs(theta), moves / NEARBY), np.inf)
        steps = np.minimum(self._steps(theta, suggested), longest)
        return self._derivatives().lengthened(theta, t, steps, moves)

    def _steps(self, theta: Array, suggested: Array | None = None) -> Array:
        """Return sizes for finite differences. A step too short would round a slope to zero."""
        steps = np.maximum(np.abs(theta) if suggested is None else suggested, self._moves(theta))
        return np.where(steps > 0, steps, 1.0)

    def _row_sizes(self, atoms: Atoms, centre: Array) -> Array:
        """Return the size of each entry of a row at the atoms, were none small by coincidence."""
        return np.tile(self._columns(centre.clip(self._lb, self._ub)), (len(atoms.t), 1))

    def _reference_rows(self, centre: Array) -> tuple[Matrix, Array, Array]:
        """Return rows that see every direction that g sees, their limits and a size for each.

        They are tangents, and secants along the directions in which every tangent is flat.
        """
        theta, derivatives = centre.clip(self._lb, self._ub), self._derivatives()
        t, steps = self._domain.lattice(2 * theta.size + 50), 10 * self._steps(theta)
        g, jacobian, _ = derivatives.jacobian(theta, t, steps)
        _, axes = full_svd(jacobian * steps)
        slopes = np.array([max([0.0, *derivatives.secants(theta, t, a * steps, g)]) for a in axes])
        slopes[np.isinf(slopes)] = 0.0
        rows = np.vstack([jacobian, slopes[:, None] * axes / steps])
        # All share the size of the largest, so that a weak direction stays weak.
        return rows, rows @ centre, np.full(len(rows), largest(np.abs(rows) @ steps))

    def _widest_slack(self, theta: Array) -> float:
        """Return the most that the slack of any of its rows could be."""
        return np.inf

    @property
    def _self_proving(self) -> bool:
        """Whether a proof needs no constant from the user, so that the search may be coarse."""
        return self._overrides("bound_cells") or self._overrides("_upper_bound")

    def _blind_spot(self, theta: Array, allowance: Callable[[Array], Array]) -> str | None:
        """Say why a g within its allowance at every t still proves too little, if it does."""
        return None

    @property
    def _why_unproved(self) -> str:
        """The reason for a result that is only checked, if it has no way of bounding g."""
        return (
            f"{self.name} is a black box, which can only be searched; give it a curvature or "
            "lipschitz bound, or state the problem as a Model"
        )

    def _cell_bound(self, theta: Array, noise: float) -> CellBound | None:
        """Return its way of bounding g(theta, .) on cells, if it has one."""
        if not self._self_proving:
            return from_constants(self, theta, *self._constants(theta), noise)

        def bound(low: Array, high: Array, target: Array) -> tuple[Array, Array | None]:
            outward = self._domain.outward
            bounds = self._upper_bound(theta.copy(), outward(low).copy(), outward(high).copy())
            if np.shape(bounds) != (len(low),):
                raise ValueError(
                    f"bound_cells of {self.name} returned shape {np.shape(bounds)} for "
                    f"{len(low)} cells; it must return one number for each."
                )
            return np.asarray(bounds, float), None

        return CellBound(bound, "bound_cells", cells=400_000)

    def _slope_bound(self, r: float, mu: float | None, mu_b: float | None) -> Slope:
        """Return a bound on the slope of g in t, for every theta within the bounds."""
        if mu is None and isinstance(self._lipschitz, int | float):
            # It is promised only near the solution, where the final check puts it to use.
            return Slope(self._lipschitz, False)
        return sampled_slope(self, None if mu is None else r * mu + (mu_b or 0.0))

    def _loosened(self, weight: float) -> list["Family"]:
        """Return ``g <= weight * s`` as one family in (theta, s) for each side."""
        return [_Loosened(self, weight)]

    def _recession(self, theta: Array, steps: Array) -> tuple[Callable[[Array], Any], Any, Any]:
        """Return ``a``, ``b`` and ``lower`` of an affine family that every ray must keep."""

        def tangents(t: Array) -> Array:
            return self._derivatives().rough_jacobian(theta, t.reshape(len(t), -1), steps)[1]

        return tangents, 0.0, None


class _Loosened(Family):
    """``g(theta, t) <= weight * s``, in the unknowns (theta, s)."""

    def __init__(self, family: Family, weight: float) -> None:
        super().__init__(family.domain, family.name)
        self._family, self._weight = family, weight
        self.convex, self.breaks, self._domain = family.convex, family._breaks, family._domain

    def evaluate(self, theta: Array, t: Array) -> Array:
        return self._family.evaluate(theta[:-1], t) - self._weight * theta[-1]

    def jacobian(self, theta: Array, t: Array) -> Array:
        slopes = dense(self._family.jacobian(theta[:-1], t))
        return np.column_stack([slopes, np.full(len(t), -self._weight)])

    @property
    def _has_jacobian(self) -> bool:
        return self._family._has_jacobian


def default_start(lb: Array, ub: Array) -> Array:
    """Return the theta nearest to zero, kept off its bounds, where g may be steep."""
    inset = 0.01 * np.minimum(ub - lb, 1.0)
    return np.zeros(lb.size).clip(lb + inset, ub - inset)


def greatest_side(sides: Array) -> Array:
    """Return the maximum over the one or two columns, far faster than a reduction would."""
    return np.maximum(sides[:, 0], sides[:, -1])


def chunks(t: Array, width: int) -> Iterator[Array]:
    """Cut points into runs for which rows of that width take a few megabytes."""
    size = max(256, _ENTRIES_PER_CALL // max(width, 16))
    return (t[start : start + size] for start in range(0, len(t), size))
