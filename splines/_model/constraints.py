"""The constraints that users state."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from .._base.arrays import as_count, as_finite, as_floats
from .._base.words import refusal


@dataclass(frozen=True, eq=False)
class Bound:
    """Keep a signal, or one of its derivatives, within limits at every instant.

    Parameters
    ----------
    lower, upper : float, piecewise polynomial or None
        A limit that varies in time is a SciPy ``PPoly``, ``BPoly`` or ``BSpline``, or a NumPy
        ``Polynomial``. With dates, its t counts days from the first datum, or from a plan's start.
    nu : int
        The order of the derivative, at most the relative degree.
    on : (start, end) or None
        The window in which the limits hold; None is the whole domain. Either end may be None.
    output, state, input : int, array_like or None
        The signal: one index, or the weights of a linear combination, of shape (q,), (n,) or
        (p,). Several of them add up. With none, the bound applies to each output.
    soft : float, optional
        Makes the limits a cost: ``soft`` times the integral of the amount by which they are
        passed. `Spline.exceeded` says when they were, and by how much.

    Raises
    ------
    ValueError
        If no limit is given, the two leave no room, or ``soft`` is not positive.

    Examples
    --------
    >>> probability = Bound(lower=0, upper=1)
    >>> gentle_start = Bound(upper=0.5, nu=1, on=(0, 2))
    >>> comfort = Bound(18, 24, soft=100)
    """

    lower: Any = None
    upper: Any = None
    nu: int = 0
    on: Any = None
    _: KW_ONLY
    output: Any = None
    state: Any = None
    input: Any = None
    soft: float | None = None

    def __post_init__(self) -> None:
        as_count(self.nu, "Bound: nu")
        if self.soft is not None and (
            isinstance(self.soft, bool | np.bool_ | str)
            or np.ndim(self.soft)
            or not 0 < as_floats(self.soft, "Bound: soft") < np.inf
        ):
            raise refusal(
                "<<Bound>>: soft is the price of passing the limit, so it must be one positive "
                "number, not {!r}; leave it out for a hard limit.",
                self.soft,
            )
        lower, upper = _constant(self.lower, "lower"), _constant(self.upper, "upper")
        if self.lower is None and self.upper is None:
            raise refusal("<<Bound>> needs lower, upper or both.")
        if (
            lower == np.inf
            or upper == -np.inf
            or (lower is not None and upper is not None and lower > upper)
        ):
            raise refusal(
                "<<Bound>>: lower ({}) and upper ({}) leave no room; swap them.", lower, upper
            )
        if self.on is not None and np.shape(np.array(self.on, dtype=object)) != (2,):
            raise refusal("<<Bound>>: <<on>> must be (start, end), not {!r}.", self.on)


@dataclass(frozen=True, eq=False)
class Equal:
    """Give a signal, or one of its derivatives, a value at an instant.

    Parameters
    ----------
    t : float or array_like, shape (k,)
        One instant, or several waypoints at once.
    value : float or array_like
        Shaped like ``t``; with a last axis of length q when it applies to each of q outputs.
    nu : int
        The order of the derivative, at most the relative degree.
    output, state, input : int, array_like or None
        The signal, as for `Bound`.

    Raises
    ------
    ValueError
        If a value is not finite.

    Notes
    -----
    An input may jump, and so may the derivative whose order is the relative degree. Such a
    signal is held at the value for a billionth of the domain, which leaves the rest of the curve
    as it was. To hold it for longer, use a `Bound` with equal limits on a window.

    Examples
    --------
    >>> through_origin = Equal(t=0, value=0)
    >>> waypoints = Equal(t=[0, 1, 2], value=[0.0, 0.4, 1.0], output=0)
    """

    t: Any
    value: Any
    nu: int = 0
    _: KW_ONLY
    output: Any = None
    state: Any = None
    input: Any = None

    def __post_init__(self) -> None:
        as_count(self.nu, "Equal: nu")
        as_finite(self.value, "Equal: value")


@dataclass(frozen=True, eq=False)
class Integral:
    """Give the area under the curve on a window a value, or keep it within limits.

    Parameters
    ----------
    on : (start, end) or None
        The window; None is the whole domain, and either end may be None.
    value, lower, upper : float, optional
        Either ``value``, or one or both limits. With dates as t, areas are in y times days.
    output : int, array_like or None
        As for `Bound`.

    Raises
    ------
    ValueError
        Unless either a value or limits are given.

    Examples
    --------
    >>> density = [Integral(value=1), Bound(lower=0)]
    >>> january = Integral(on=(0, 31), value=410.0)
    """

    on: Any = None
    value: float | None = None
    lower: float | None = None
    upper: float | None = None
    _: KW_ONLY
    output: Any = None

    def __post_init__(self) -> None:
        if (self.value is None) == (self.lower is None and self.upper is None):
            raise refusal("<<Integral>> needs either value, or lower, upper or both.")
        if self.on is not None and np.shape(np.array(self.on, dtype=object)) != (2,):
            raise refusal("<<Integral>>: <<on>> must be (start, end), not {!r}.", self.on)
        lower, upper = self._range
        if not (lower <= upper and lower < np.inf and upper > -np.inf):
            raise refusal("<<Integral>>: no finite area lies from {} to {}.", lower, upper)

    @property
    def _range(self) -> tuple[float, float]:
        given = (self.lower, self.upper) if self.value is None else (self.value, self.value)
        ends = [
            as_floats(s * np.inf if x is None else x, "Integral")
            for x, s in zip(given, (-1, 1), strict=True)
        ]
        if ends[0].ndim or ends[1].ndim:
            raise refusal("<<Integral>>: value, lower and upper must each be one number.")
        return float(ends[0]), float(ends[1])


@dataclass(frozen=True, eq=False)
class Norm:
    """Keep the Euclidean norm of several signals within a limit at every instant.

    Parameters
    ----------
    upper : float or piecewise polynomial
        As for `Bound`.
    nu : int
        The order of the derivative, at most the relative degree.
    on : (start, end) or None
        The window, as for `Bound`.
    output, state, input : array_like or None
        A matrix of shape (r, q), (r, n) or (r, p) that makes the r signals, or a list of indices.
        Several of them add up. With none, the signals are all the outputs.
    center : array_like, shape (r,), optional
        It is subtracted from the signals before their norm is taken.

    Raises
    ------
    ValueError
        If ``upper`` is negative.

    Examples
    --------
    >>> top_speed = Norm(1.5, nu=1)
    >>> top_thrust = Norm(2.0, input=np.eye(3))
    >>> thrust_against_gravity = Norm(15.0, nu=2, center=[0, 0, -9.81])
    """

    upper: Any
    nu: int = 0
    on: Any = None
    _: KW_ONLY
    output: Any = None
    state: Any = None
    input: Any = None
    center: Any = None

    def __post_init__(self) -> None:
        as_count(self.nu, "Norm: nu")
        if self.center is not None:
            as_finite(self.center, "Norm: center")
        if not callable(self.upper) and (
            np.ndim(self.upper) or not as_floats(self.upper, "Norm: upper") >= 0
        ):
            raise refusal(
                "<<Norm>>: upper must be one number from 0 up or a piecewise polynomial, not {!r}.",
                self.upper,
            )
        if self.on is not None and np.shape(np.array(self.on, dtype=object)) != (2,):
            raise refusal("<<Norm>>: <<on>> must be (start, end), not {!r}.", self.on)


def _constant(limit: Any, name: str) -> float | None:
    """The limit if it is a number; None if it is absent or varies in time."""
    if limit is None or callable(limit):
        return None
    value = as_floats(limit, f"Bound: {name}")
    if value.ndim or np.isnan(value):
        raise refusal(
            "<<Bound>>: {} must be one number or a piecewise polynomial, not {!r}.", name, limit
        )
    return float(value)


SHAPES = {
    "increasing": Bound(lower=0.0, nu=1),
    "decreasing": Bound(upper=0.0, nu=1),
    "convex": Bound(lower=0.0, nu=2),
    "concave": Bound(upper=0.0, nu=2),
    "sigmoid": Bound(lower=0.0, nu=1),
}
# The derivative that changes its sign at the turning point, and the sign that it has before.
TURNS = {"peak": (1, 1), "valley": (1, -1), "sigmoid": (2, 1)}
SHAPE_NAMES = tuple(SHAPES | TURNS)


def as_shapes(shape: Any) -> tuple[str, ...]:
    """The names in a ``shape`` argument."""
    if shape is None:
        return ()
    names = list(shape) if isinstance(shape, list | tuple | set | frozenset) else [shape]
    for name in names:
        if not isinstance(name, str) or name not in SHAPE_NAMES:
            raise refusal(
                "<<shape>> {!r} is unknown; choose from {}.", name, ", ".join(SHAPE_NAMES)
            )
    if "increasing" in names and "decreasing" in names:
        raise refusal(
            "<<shape>> cannot be both 'increasing' and 'decreasing': only a constant is. For a "
            "curve that rises and then falls, use 'peak'."
        )
    return tuple(name for name in SHAPE_NAMES if name in names)
