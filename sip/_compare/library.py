"""Test problems by name: published ones with their optima, and some of any size."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.arguments import count
from .._core.linalg import Array
from .._problem.affine import AffineFamily
from .._problem.nonlinear import NonlinearFamily
from .._problem.norms import NormFamily
from .._problem.polynomial import PolynomialFamily
from .._problem.problem import SemiInfiniteQP
from .._problem.trigonometric import TrigonometricFamily


@dataclass(frozen=True, eq=False)
class Example:
    """A problem with what is known about it.

    Attributes
    ----------
    problem : SemiInfiniteQP or Model
    description : str
    optimum : float or None
        The optimal objective on the continuous domain, where it is known.
    theta0 : ndarray or None
        The start that leads to that optimum, for a problem that is not convex.

    Examples
    --------
    >>> round(example("tfi2").optimum, 6)
    0.649042
    """

    problem: Any
    description: str = ""
    optimum: float | None = None
    theta0: Array | None = None


def _last(n: int) -> Array:
    return np.eye(n)[-1]


def _minimax(
    basis: Callable[[Array], Array], target: Callable[[Array], Array], n: int, domain: object
) -> SemiInfiniteQP:
    """Minimise z subject to ``|basis(t) @ x - target(t)| <= z``, with theta = (x, z)."""

    def rows(sign: float) -> Callable[[Array], Array]:
        return lambda t: np.column_stack([basis(t), np.full(len(t), sign)])

    above = AffineFamily(rows(-1), target, domain, name="error above")
    below = AffineFamily(rows(1), None, domain, lower=target, name="error below")
    return SemiInfiniteQP(None, _last(n + 1), [above, below])


def _kortanek_no() -> Example:
    weights = 1 / np.arange(1, 21)
    family = PolynomialFamily(np.eye(20), None, (0, 1), lower=np.sin, curvature=1)
    problem = SemiInfiniteQP(np.diag(weights), weights, [family])
    return Example(problem, "Kortanek and No (KSIP): a polynomial above sin t", 0.575797927932)


def _tfi2() -> Example:
    bend = 2 * np.tan(1) / np.cos(1) ** 2
    family = PolynomialFamily(np.eye(3), None, (0, 1), lower=np.tan, curvature=bend)
    return Example(
        SemiInfiniteQP(None, [1, 1 / 2, 1 / 3], [family]),
        "Tanaka, Fukushima and Ibaraki 2: a parabola above tan t",
        float(3 * np.tan(1 / 3) + np.tan(1)) / 4,
    )


def _oettershagen() -> Example:
    problem = _minimax(lambda t: np.column_stack([t, np.exp(t)]), np.square, 2, (0, 2))
    return Example(problem, "Oettershagen 1: minimax fit of t^2 by t and exp t", 0.538245318166)


def _powell() -> Example:
    family = TrigonometricFamily([[1, 0]], [[0, 1]], None, lower=-1, frequencies=[1])
    return Example(SemiInfiniteQP(None, [0, 1], [family]), "Powell 1: an LP on the unit disc", -1.0)


def _lowpass() -> Example:
    response = np.diag([1.0] + [2.0] * 10 + [0.0])[:11]
    level = np.outer(np.eye(11)[0], _last(12))
    passing, stopping = (0, 0.12 * np.pi), (0.24 * np.pi, np.pi)
    families = [
        TrigonometricFamily(response, None, 10**0.05, passing, lower=10**-0.05, name="pass band"),
        TrigonometricFamily(response - level, None, 0, stopping, name="stop band above"),
        TrigonometricFamily(-response - level, None, 0, stopping, name="stop band below"),
    ]
    problem = SemiInfiniteQP(None, _last(12), families)
    return Example(problem, "Low-pass filter of 21 taps with the lowest stop band", 0.018779590794)


def _reemtsen() -> Example:
    def quadratic(t: Array) -> Array:
        u, v = t.T
        return np.column_stack([u**0, u, v, u * u, u * v, v * v])

    problem = _minimax(
        quadratic, lambda t: np.log(t.sum(axis=1)) * np.sin(t[:, 0]), 6, [(0, 1), (1, 2.5)]
    )
    return Example(problem, "Reemtsen 1: minimax fit on a rectangle", 0.028063150494)


def _mehrotra_papp() -> Example:
    def g(x: Array, t: Array) -> Array:
        return 5 * np.sin(np.pi * np.sqrt(t)) * x[0] ** 2 / (1 + t**2) - x[1]

    family = NonlinearFamily(g, (0, 1), convex=True)
    problem = SemiInfiniteQP(2 * np.eye(2), [-4, -0.4], [family], lb=[-1, 0], ub=[1, 0.2])
    description = "Mehrotra and Papp: convex g; the published cost adds 4.04"
    return Example(problem, description, 3.221175038959 - 4.04)


def _fractional_delay() -> Example:
    def g(x: Array, w: Array) -> Array:
        return np.abs(np.polyval(x[19::-1], np.exp(-1j * w)) - np.exp(-8.25j * w)) - x[20]

    problem = SemiInfiniteQP(None, _last(21), [NonlinearFamily(g, (0, np.pi), convex=True)])
    return Example(problem, "Fractional delay of 20 taps: convex g, many solutions", 0.5**0.5)


def _complex_chebyshev() -> Example:
    """Al'per's closed form: the best polynomial of degree n misses by 1 / (p^n (p^2 - 1))."""
    n, pole = 6, 2.0

    def rows(t: Array) -> Array:
        return np.pad(np.exp(1j * np.outer(t, np.arange(n + 1))), [(0, 0), (0, 1)])

    family = NormFamily(
        rows,
        lambda t: 1 / (np.exp(1j * t) - pole),
        0,
        (0, np.pi),
        c=_last(n + 2),
        curvature=lambda x: float(np.arange(n + 1) ** 2 @ np.abs(x[:-1]) + 3),
    )
    description = "The polynomial of degree 6 nearest to 1 / (z - 2) on the unit circle"
    return Example(
        SemiInfiniteQP(None, _last(n + 2), [family]), description, pole**-n / (pole**2 - 1)
    )


def _enclosing_ball() -> Example:
    """Three quarters of a helix fit in the ball around their two ends."""
    rise = 1.0

    def helix(t: Array) -> Array:
        return np.column_stack([np.cos(t), np.sin(t), rise * t])

    family = NormFamily(
        lambda t: np.tile(np.eye(3, 4), (len(t), 1, 1)),
        helix,
        0,
        (0, 1.5 * np.pi),
        c=_last(4),
        curvature=1,
    )
    radius = float(np.hypot(2**0.5, 1.5 * np.pi * rise)) / 2
    return Example(
        SemiInfiniteQP(None, _last(4), [family]), "The smallest ball around a helix", radius
    )


def _watson2() -> Example:
    def g(x: Array, t: Array) -> Array:
        return (1 - x[0] ** 2 * t**2) ** 2 - x[0] * t**2 - x[1] ** 2 + x[1]

    problem = SemiInfiniteQP(np.diag([2 / 3, 2]), [1 / 2, 0], [NonlinearFamily(g, (0, 1))])
    optimum = (3 - 5**0.5) / 2 - 3 / 16
    return Example(problem, "Watson 2: not convex", optimum, np.array([-1.0, -2.0]))


def _tfi1() -> Example:
    def g(x: Array, t: Array) -> Array:
        return x[0] + x[1] * np.exp(x[2] * t) + np.exp(2 * t) - 2 * np.sin(4 * t)

    problem = SemiInfiniteQP(2 * np.eye(3), np.zeros(3), [NonlinearFamily(g, (0, 1))])
    description = "Tanaka, Fukushima and Ibaraki 1: not convex"
    return Example(problem, description, 5.334687280052, np.ones(3))


def _fir(taps: int = 201) -> Example:
    """The transition band narrows with the length, so that the peak limit binds at every size."""
    if taps < 21:
        raise ValueError(f"size must be at least 21 taps for this example, not {taps}.")
    w = np.arange((taps + 1) // 2) + (0.0 if taps % 2 else 0.5)
    edge, stop = 0.3 * np.pi, (0.3 + 5.8 / (taps - 1)) * np.pi

    def integral(frequency: Array) -> Array:  # of cos(frequency t) over both bands
        ends = (edge, 1), (stop, -1), (np.pi, 1)
        return np.sum([sign * end * np.sinc(frequency * end / np.pi) for end, sign in ends], axis=0)

    P = (integral(w[:, None] - w) + integral(w[:, None] + w)) / 2
    peak = 3.2e-3
    families = [
        TrigonometricFamily(
            np.eye(w.size), None, gain + peak, band, lower=gain - peak, frequencies=w, name=name
        )
        for name, gain, band in (("pass band", 1, (0, edge)), ("stop band", 0, (stop, np.pi)))
    ]
    problem = SemiInfiniteQP(P, -edge * np.sinc(w * edge / np.pi), families)
    return Example(
        problem, f"Least-squares low-pass of {taps} taps under a limit on the peak error"
    )


def _one_sided(terms: int = 10) -> Example:
    k = np.arange(0, terms, 2)
    q = np.zeros(terms)
    q[k] = 2 / (1 - k**2)
    family = PolynomialFamily(
        np.eye(terms),
        None,
        (-1, 1),
        lower=lambda t: 1 / (1 + 25 * t**2),
        basis="chebyshev",
        curvature=50,
    )
    description = f"Polynomial of {terms} terms above Runge's function, of least integral"
    return Example(SemiInfiniteQP(None, q, [family]), description)


_FIXED: dict[str, Callable[[], Example]] = {
    "kortanek-no": _kortanek_no,
    "tfi2": _tfi2,
    "oettershagen": _oettershagen,
    "powell": _powell,
    "lowpass": _lowpass,
    "reemtsen": _reemtsen,
    "mehrotra-papp": _mehrotra_papp,
    "fractional-delay": _fractional_delay,
    "complex-chebyshev": _complex_chebyshev,
    "enclosing-ball": _enclosing_ball,
    "watson2": _watson2,
    "tfi1": _tfi1,
}
_SCALABLE: dict[str, Callable[..., Example]] = {"fir": _fir, "one-sided": _one_sided}


def example_names() -> list[str]:
    """Return the names that `example` accepts.

    Examples
    --------
    >>> "lowpass" in example_names()
    True
    """
    return [*_FIXED, *_SCALABLE]


def example(name: str, *, size: int | None = None) -> Example:
    """Return a problem from the library.

    Parameters
    ----------
    name : str
        One of `example_names`.
    size : int, optional
        The number of taps for ``"fir"`` and of terms for ``"one-sided"``.

    Raises
    ------
    ValueError
        If the name is unknown, or the problem takes no size.

    Examples
    --------
    >>> example("fir", size=41).problem.q.shape
    (21,)
    """
    if name not in example_names():
        raise ValueError(f"name {name!r} is unknown; choose one of {', '.join(example_names())}.")
    if size is None:
        return (_FIXED | _SCALABLE)[name]()
    if name in _FIXED:
        raise ValueError(f"size applies only to {' and '.join(_SCALABLE)}, not to {name}.")
    return _SCALABLE[name](count(size, "size"))
