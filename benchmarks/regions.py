"""Minimax designs with complex values or on a rectangle, beside CVXPY on a grid."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from common import by_turns, check, table

import sip

TOL = 1e-5


class Band(NamedTuple):
    """``rows(t) @ x`` should be near ``wanted(t)`` on a box. Points have shape (k, d)."""

    rows: Callable[[Any], Any]
    wanted: Callable[[Any], Any]
    box: list[tuple[float, float]]

    def grid(self, counts: tuple[int, ...]) -> Any:
        axes = [np.linspace(*side, count) for side, count in zip(self.box, counts, strict=True)]
        return np.column_stack([axis.ravel() for axis in np.meshgrid(*axes)])

    def error(self, x: Any, t: Any) -> Any:
        return self.rows(t) @ x - self.wanted(t)

    def families(self) -> list[Any]:
        """The error is at most the last unknown."""
        first, d = self.rows(self.grid((1,) * len(self.box))), len(self.box)
        domain = self.box if d > 1 else self.box[0]

        def a(t: Any, sign: int, last: int) -> Any:
            return np.column_stack([sign * self.rows(t.reshape(-1, d)), np.full(len(t), last)])

        def b(t: Any, sign: int) -> Any:
            return sign * self.wanted(t.reshape(-1, d))

        if np.iscomplexobj(first):
            rows, last = partial(a, sign=1, last=0), np.eye(first.size + 1)[-1]
            return [sip.NormFamily(rows, partial(b, sign=1), 0, domain, c=last)]
        return [
            sip.AffineFamily(partial(a, sign=sign, last=-1), partial(b, sign=sign), domain)
            for sign in (1, -1)
        ]


def response(taps: int, t: Any) -> Any:
    return np.exp(-1j * t[:, :1] * np.arange(taps))


def products(first: Any, second: Any) -> Any:
    return np.einsum("ki,kj->kij", first, second).reshape(len(first), -1)


def level(value: float) -> Callable[[Any], Any]:
    return lambda t: np.full(len(t), value)


def low_delay() -> list[Band]:
    """A low-pass filter of 101 taps that delays by 30, where linear phase needs 50."""
    rows = partial(response, 101)
    return [
        Band(rows, lambda t: np.exp(-30j * t[:, 0]), [(0, 0.21 * np.pi)]),
        Band(rows, level(0.0), [(0.27 * np.pi, np.pi)]),
    ]


def farrow() -> list[Band]:
    """Twelve taps, each a cubic in the fraction of a sample by which to delay."""
    return [
        Band(
            lambda t: products(response(12, t), t[:, 1:] ** np.arange(4)),
            lambda t: np.exp(-1j * t[:, 0] * (5.5 + t[:, 1])),
            [(0, 0.74 * np.pi), (-0.5, 0.5)],
        )
    ]


def circular() -> list[Band]:
    """A symmetric low-pass filter of 15 by 15 taps. A point is a share of a ray, and its angle."""

    def on_rays(near: float, far: float, t: Any) -> Any:
        rays = np.column_stack([np.cos(t[:, 1]), np.sin(t[:, 1])])
        ends = np.minimum(far, np.pi / rays.max(axis=1))
        w = rays * (near + t[:, 0] * (ends - near))[:, None]
        return products(np.cos(w[:, :1] * np.arange(8)), np.cos(w[:, 1:] * np.arange(8)))

    inner, outer = partial(on_rays, 0, 0.41 * np.pi), partial(on_rays, 0.61 * np.pi, np.inf)
    octants = (0, np.pi / 4), (np.pi / 4, np.pi / 2)
    return [
        Band(inner, level(1.0), [(0, 1), (0, np.pi / 2)]),
        *(Band(outer, level(0.0), [(0, 1), angles]) for angles in octants),
    ]


def measure(name: str, bands: list[Band], counts: tuple[int, ...]) -> list[Any]:
    size = bands[0].rows(bands[0].grid(counts)).shape[1]

    def ours() -> sip.Result:
        families = [family for band in bands for family in band.families()]
        return sip.solve_exchange(sip.SemiInfiniteQP(None, np.eye(size + 1)[-1], families), tol=TOL)

    def theirs() -> Any:
        x, worst = cp.Variable(size), cp.Variable()
        limits = [cp.abs(band.error(x, band.grid(counts))) <= worst for band in bands]
        cp.Problem(cp.Minimize(worst), limits).solve("CLARABEL")
        return x.value

    def ripple(x: Any) -> float:
        fine = tuple(7 * count for count in counts)
        return max(float(np.abs(band.error(x, band.grid(fine))).max()) for band in bands)

    result = ours()
    check(result.gap <= TOL and ripple(result.theta[:-1]) <= result.objective * (1 + 1e-9), name)
    own, peer = by_turns(ours, theirs, least=3)
    return [name, 1e3 * own, own / peer, ripple(theirs()) / result.objective - 1]


def main() -> None:
    designs = [
        ("101 taps of low delay", low_delay(), (750,)),
        ("Farrow filter", farrow(), (80, 21)),
        ("15 x 15 taps", circular(), (40, 40)),
    ]
    header = "Design", "Ours (ms)", "Ours / CVXPY", "CVXPY's ripple / ours - 1"
    table("Norms and boxes", header, (measure(*design) for design in designs))


if __name__ == "__main__":
    main()
