"""The problem that a controller solves at each step, on a domain that starts at 0."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._base.arrays import Floats, as_floats
from .._base.words import refusal
from .axis import T_ROUNDING, ShiftedAxis
from .constraints import Equal, Integral
from .holding import on_samples
from .moving_limits import check_readable
from .problem import Problem
from .requirements import Limit, Requirement, SoftLimit, Window
from .running import Weights
from .stating import requirements_of, state_pins
from .terms import Energy, StateCost, Term


@dataclass(frozen=True, eq=False)
class Horizon:
    """What every step shares.

    ``bare`` has the requirements that are the same at any time, and ``timed`` the user's other
    constraints, each of which may act from its entry in ``starts`` to that in ``ends``.
    """

    bare: Problem
    weights: Weights
    timed: list[Any]
    starts: Floats
    ends: Floats
    needs_time: list[bool]  # whether it says nothing at a single instant

    @staticmethod
    def of(bare: Problem, weights: Weights, constraints: list[Any]) -> "Horizon":
        lasting = [x for x in constraints if not _is_timed(x)]
        timed = [x for x in constraints if _is_timed(x)]
        starts, ends = np.reshape([_extent(x) for x in timed], (-1, 2)).T
        bare = bare.requiring([*bare.requirements, *requirements_of(lasting, bare)])
        # Each is stated once here, so bad input is named before the loop starts.
        trials = [requirements_of([_at_any_time(x)], bare) for x in timed]
        n = bare.system.states
        spread = [any(_needs_time(x, n) for x in own) for own in trials]
        return Horizon(bare, weights, timed, starts, ends, spread)

    @cached_property
    def _places(self) -> dict[Requirement, int]:
        return {x: i for i, x in enumerate(self.bare.requirements)}

    def step(self, state: Floats, t: float, terms: tuple[Term, ...]) -> "Step":
        """From a state in the system's coordinates."""
        axis, timed = ShiftedAxis(shift=t), list[Requirement]()
        if self.timed:
            end = t + self.bare.domain[1]
            blur = T_ROUNDING * self.bare.domain[1] + 2 * float(np.spacing(abs(t) + abs(end)))
            near = np.flatnonzero((self.starts <= end + blur) & (self.ends >= t - blur))
            inside = [_cut(self.timed[i], (t, end), blur, self.needs_time[i]) for i in near]
            own = replace(self.bare, axis=axis)
            timed = requirements_of([x for x in inside if x is not None], own)
            if (samples := self.bare.sample_times) is not None:
                timed = [on_samples(x, samples, own) for x in timed]
        return Step(self.bare, state, terms, axis, tuple(timed), self._places)


@dataclass(frozen=True, eq=False)
class Step:
    """One step's problem, in the parts that may differ from the last one's."""

    bare: Problem
    state: Floats
    terms: tuple[Term, ...]
    axis: ShiftedAxis
    timed: tuple[Requirement, ...]
    places: dict[Requirement, int]  # of the lasting requirements

    @property
    def optional_limits(self) -> list[Limit | SoftLimit]:
        """Those that a solve may leave out: none if an input has only fuel, and needs them."""
        has_energy = all(x.lam.all() for x in self.terms if isinstance(x, Energy))
        return [*self.bare.limits, *self.bare.soft_limits] if has_energy else []

    @cached_property
    def problem(self) -> Problem:
        first = state_pins(self.state, self.bare, "x", 0.0)
        requirements = *first, *self.timed, *self.bare.requirements
        return replace(self.bare, terms=self.terms, requirements=requirements, axis=self.axis)

    def is_like(self, other: "Step") -> bool:
        """Whether the two differ only in their state, their time, and targets of one degree."""
        same_degrees = self.terms is other.terms or _degrees(self.terms) == _degrees(other.terms)
        return same_degrees and not (self.timed or other.timed)


def _degrees(terms: tuple[Term, ...]) -> list[int]:
    return [x.moving.degree if x.moving else 0 for x in terms if isinstance(x, StateCost)]


def _is_timed(x: Any) -> bool:
    if isinstance(x, Equal) or x.on is not None:
        return True
    return any(callable(getattr(x, side, None)) for side in ("lower", "upper"))


def _at_any_time(x: Any) -> Any:
    """A constraint on the same signals that is free of its times."""
    if isinstance(x, Equal):
        return replace(x, t=np.zeros(np.shape(x.t)))
    sides = {side: getattr(x, side, None) for side in ("lower", "upper")}
    for given in filter(callable, sides.values()):
        check_readable(given, type(x).__name__)
    numbers = {side: 1.0 for side, given in sides.items() if given is not None}
    return replace(x, on=None, **numbers)


def _extent(x: Any) -> tuple[float, float]:
    """The first and the last time at which a constraint acts."""
    if isinstance(x, Equal):
        t = as_floats(x.t, "Equal: t")
        if not np.isfinite(t).all():
            raise refusal("<<Equal>>: t holds NaN or infinity; give finite times.")
        return t.min(initial=np.inf), t.max(initial=-np.inf)
    name, given = type(x).__name__, (None, None) if x.on is None else x.on
    start, end = (
        default if side is None else float(as_floats(side, f"{name}: on"))
        for side, default in zip(given, (-np.inf, np.inf), strict=True)
    )
    if not start <= end:
        raise refusal("{}: <<on>> must be (start, end) in that order, not {!r}.", name, x.on)
    if isinstance(x, Integral):
        raise refusal(
            "A <<Controller>> does not know the past, so an <<Integral>> takes no window; without "
            "one it holds over each horizon."
        )
    return start, end


def _cut(x: Any, horizon: Window, blur: float, needs_time: bool) -> Any:
    """A constraint on the part of it that lies in the horizon, or None.

    The present state is given, so what is asked of that instant alone is left out.
    """
    start, end = horizon
    if isinstance(x, Equal):
        t, value = np.asarray(x.t, float), np.asarray(x.value, float)
        if t.ndim > 1 or (t.ndim and value.ndim and len(value) != len(t)):
            return x  # which is refused with the usual words
        inside = (start + blur < t) & (t <= end + blur)
        own = replace(x, t=np.minimum(t, end))
        if t.ndim:
            own = replace(x, t=own.t[inside], value=value[inside] if value.ndim else value)
        return own if inside.any() else None
    first, last = _extent(x)
    if last <= start + blur:
        return None
    if first >= end - blur and first < last and needs_time:
        return None  # it has only begun, and a signal that may jump need not be ready for it
    return replace(
        x,
        on=(
            None if first <= start + blur else min(first, end),
            None if last >= end - blur else last,
        ),
    )


def _needs_time(x: Requirement, states: int) -> bool:
    return isinstance(x, SoftLimit) or bool(x.signals[:, states:].any())
