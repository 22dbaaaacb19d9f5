"""Reading a user's polynomial or spline as a `Level`, without losing its digits.

Powers of t cancel catastrophically at high degree, unless each piece is short. So the user's own
coefficients are converted in decimal arithmetic with digits to spare, the pieces are halved until
their powers are well conditioned, and only then is anything rounded to a float.
"""

from decimal import Decimal, localcontext
from math import comb
from typing import Any

import numpy as np
from numpy import polynomial

from .._base.arrays import Floats
from .._base.polynomials import shift
from .._base.tolerances import EPS
from .._base.words import refusal, term, words
from .axis import T_ROUNDING, Axis
from .levels import Level, Levels

_MOST_DEGREE = 200
_MOST_PIECE_DEGREE = 16  # each degree adds a row to every cell
_MOST_CANCELLATION = 256  # the size of a piece's terms over that of its values
_MOST_HALVINGS = 24
_SPARE_DIGITS = 60

_TO_POWERS: dict[Any, Any] = {
    polynomial.Polynomial: lambda coefficients: coefficients,
    polynomial.Chebyshev: polynomial.chebyshev.cheb2poly,
    polynomial.Legendre: polynomial.legendre.leg2poly,
    polynomial.Laguerre: polynomial.laguerre.lag2poly,
    polynomial.Hermite: polynomial.hermite.herm2poly,
    polynomial.HermiteE: polynomial.hermite_e.herme2poly,
}

# For each piece: its lowest t, exact powers of ``(t - origin) / unit``, the origin and the unit.
Pieces = tuple[Floats, np.ndarray, np.ndarray, np.ndarray]


def as_level(given: Any, window: tuple[float, float], axis: Axis, owner: str) -> Level | None:
    """Read a number or a polynomial of the user's t on a window; None if it sets no limit."""
    if not callable(given):
        absent = given is None or np.isinf(float(given))
        return None if absent else Level.constant(float(given), window[0])
    try:
        if axis.scale == "log":
            return _read(given, *np.exp(window).tolist()).in_log_time(*window)
        if not axis.shift:
            return _read(given, *window)
        level = _read(given, window[0] + axis.shift, window[1] + axis.shift)
        return Level(level.starts - axis.shift, level.coefficients).from_time(*window)
    except _Unusable as error:
        days = " With dates, its t counts days from the first of them." * (axis.kind == "date")
        raise refusal("{}: {}{}", term(owner), error.args[0], days) from None


def check_readable(given: Any, owner: str) -> None:
    """Refuse what `as_level` would on any window."""
    try:
        _degree(given)
    except _Unusable as error:
        raise refusal("{}: {}", term(owner), error.args[0]) from None


def as_levels(
    given: Any, count: int, window: tuple[float, float], axis: Axis, owner: str
) -> Levels:
    """Read a piecewise polynomial that has so many values at each t."""
    parts = components(given, count, owner)
    return Levels.of([x for part in parts if (x := as_level(part, window, axis, owner))])


def components(given: Any, count: int, owner: str) -> list[Any]:
    """A piecewise polynomial for each of its values."""
    from scipy.interpolate import BPoly, BSpline, PPoly

    if isinstance(given, BSpline):
        shape = given.c.shape[1:]
        parts = [
            BSpline.construct_fast(given.t, c, given.k) for c in given.c.reshape(len(given.c), -1).T
        ]
    elif isinstance(given, PPoly | BPoly):
        shape, kind = given.c.shape[2:], PPoly if isinstance(given, PPoly) else BPoly
        columns = given.c.reshape(*given.c.shape[:2], -1).transpose(2, 0, 1)
        parts = [kind.construct_fast(c, given.x) for c in columns]
    else:
        raise refusal(
            "A {} that moves must be a scipy PPoly, BPoly or BSpline, such as a CubicSpline, "
            "not {}.",
            term(owner),
            type(given).__name__,
        )
    if len(shape) > 1 or len(parts) != count:
        raise refusal(
            "The values of {} must be states, of shape ({},), not {}.", term(owner), count, shape
        )
    return list(parts)


def tightest(given: Any, start: float, end: float, sign: float, owner: str) -> float:
    """The least upper (1) or greatest lower (-1) limit that a polynomial sets on a window."""
    level = as_level(given, (start, end), Axis(), owner)
    assert level is not None
    values = []
    for powers in sign * level.on_cells(level.starts, np.diff(level.starts, append=end)):
        piece = polynomial.Polynomial(powers)
        values.append(piece(np.append([0, 1], piece.deriv().roots().real.clip(0, 1))).min())
    return sign * float(min(values))


def _read(given: Any, start: float, end: float) -> Level:
    with localcontext(prec=_SPARE_DIGITS + 2 * _degree(given)):
        lows, powers, origins, units = _pieces(given, (start, end))
        starts = np.append(start, lows[(lows > start) & (lows < end)])
        ends, own = np.append(starts[1:], end), (np.searchsorted(lows, starts, "right") - 1).clip(0)
        left, widths = _exact(starts) - origins[own], _exact(ends) - _exact(starts)
        powers = shift(powers[own], left / units[own], widths / units[own])
        if start == end:
            return Level(starts, powers[:, :1].astype(float))
        return _conditioned(starts, ends, powers)


class _Unusable(Exception):
    """Why a polynomial cannot be read, before it is known which argument it was."""


def _refusal(text: str, *fields: Any) -> _Unusable:
    return _Unusable(words(text, *fields))


def _exact(values: Any) -> np.ndarray:
    values = np.asarray(values)
    if np.iscomplexobj(values) or not np.isfinite(values := values.astype(float)).all():
        raise _refusal("its coefficients must be real and finite.")
    return np.array(np.frompyfunc(Decimal, 1, 1)(values), dtype=object)


def _degree(given: Any) -> int:
    from scipy.interpolate import BPoly, BSpline, PPoly

    if any(isinstance(given, kind) for kind in _TO_POWERS):
        degree, axes = given.degree(), 0
    elif isinstance(given, BSpline):
        degree, axes = given.k, given.c.ndim - 1
    elif isinstance(given, PPoly | BPoly):
        degree, axes = len(given.c) - 1, given.c.ndim - 2
    else:
        raise _refusal(
            "nothing can be proved about an arbitrary function as a limit; give a number, "
            "a scipy PPoly, BPoly or BSpline (such as CubicSpline), or a numpy Polynomial."
        )
    if axes:
        raise _refusal("it must have one value at each t.")
    if degree > _MOST_DEGREE:
        raise _refusal(
            "the limit has degree {} and the most is {}; use a spline.", degree, _MOST_DEGREE
        )
    return int(degree)


def _pieces(given: Any, window: tuple[float, float]) -> Pieces:
    from scipy.interpolate import BPoly, BSpline

    for kind, to_powers in _TO_POWERS.items():
        if isinstance(given, kind):
            offset, scale = _exact(given.mapparms())
            powers = to_powers(_exact(given.coef)) + Decimal(0)
            return (
                np.array([-np.inf]),
                powers[None],
                np.array([-offset / scale]),
                np.array([1 / scale]),
            )
    breaks = given.t[given.k : len(given.t) - given.k] if isinstance(given, BSpline) else given.x
    (start, end), rounding = window, T_ROUNDING * (window[1] - window[0])
    if start < breaks.min() - rounding or end > breaks.max() + rounding:
        raise _refusal(
            "it is defined on [{:g}, {:g}] only, but is needed on [{:g}, {:g}]; extend it, or "
            "narrow the window or the domain.",
            *(breaks.min(), breaks.max(), start, end),
        )
    lows, highs = np.minimum(breaks[:-1], breaks[1:]), np.maximum(breaks[:-1], breaks[1:])
    (used,) = ((lows < highs) & (lows <= end + rounding) & (highs >= start - rounding)).nonzero()
    used = used[np.argsort(breaks[used])]
    origins, units = _exact(breaks[used]), _exact(breaks[used + 1]) - _exact(breaks[used])
    if isinstance(given, BSpline):
        powers = _de_boor(given, used + given.k, origins, units)
    elif isinstance(given, BPoly):
        n = len(given.c) - 1
        change = [
            [(-1) ** (i + j) * comb(n, j) * comb(j, i) for j in range(n + 1)] for i in range(n + 1)
        ]
        powers = _exact(given.c[:, used].T) @ np.array(change, dtype=object)
    else:
        powers, units = _exact(given.c[::-1, used].T), _exact(np.ones(len(used)))
    return lows[used], powers, origins, units


def _de_boor(spline: Any, spans: np.ndarray, origins: np.ndarray, units: np.ndarray) -> np.ndarray:
    """De Boor's algorithm on polynomials of the position in each span of knots."""
    k, skipped = spline.k, spans.min() - spline.k
    table = _exact(spline.c[spans[:, None] + np.arange(-k, 1)])[:, :, None]
    t, spans = _exact(spline.t[skipped : spans.max() + k + 2]), spans - skipped
    for level in range(1, k + 1):
        first = spans[:, None] + np.arange(level - k, 1)
        rise = (table[:, 1:] - table[:, :-1]) / (t[first + k + 1 - level] - t[first])[:, :, None]
        constant = table[:, :-1] + rise * (origins[:, None] - t[first])[:, :, None]
        table = np.concatenate([constant, 0 * constant[:, :, :1]], axis=2)
        table[:, :, 1:] += rise * units[:, None, None]
    return table[:, 0]


def _conditioned(starts: Floats, ends: Floats, powers: np.ndarray) -> Level:
    """Halve pieces until floats can hold the exact powers of the position in each."""
    done: list[tuple[Floats, Floats, Floats]] = []
    largest, width = 0.0, min(powers.shape[1], _MOST_PIECE_DEGREE + 1)
    for halvings in range(_MOST_HALVINGS + 1):
        probes = np.vander(_exact(np.linspace(0, 1, 7)), powers.shape[1], increasing=True)
        values = np.abs((powers @ probes.T).astype(float)).max(axis=1)
        largest = max(largest, values.max())
        values, floats = np.maximum(values, EPS * largest), powers.astype(float)
        tails = np.abs(floats[:, ::-1]).cumsum(axis=1)[:, ::-1]
        needed = tails > EPS * values[:, None]
        good = (tails[:, 0] <= _MOST_CANCELLATION * values) & ~needed[:, width:].any(axis=1)
        kept = np.zeros((len(floats), width))
        kept[:, : floats.shape[1]] = (floats * needed)[:, :width]
        done.append((starts[good], ends[good], kept[good]))
        if good.all():
            break
        starts, ends = starts[~good], ends[~good]
        middles = starts + (ends - starts) / 2
        if halvings == _MOST_HALVINGS or ((middles == starts) | (middles == ends)).any():
            raise _refusal("the limit varies too fast for floats of t; use a lower degree.")
        # A tail far below rounding stays there on every part, and only slows the halving down.
        powers = powers[~good][:, : (tails > EPS**2 * values[:, None])[~good].sum(axis=1).max()]
        share = (_exact(middles) - _exact(starts)) / (_exact(ends) - _exact(starts))
        left = powers * np.vander(share, powers.shape[1], increasing=True)
        powers = np.vstack([left, shift(powers, share, 1 - share)])
        starts, ends = np.append(starts, middles), np.append(middles, ends)
    starts, ends, floats = (np.concatenate(column) for column in zip(*done, strict=True))
    order, degree = np.argsort(starts), np.flatnonzero(floats.any(axis=0)).max(initial=0)
    return Level.from_cells(starts[order], (ends - starts)[order], floats[order, : degree + 1])
