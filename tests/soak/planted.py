"""Core problems with a planted optimum, conflict or ray, and a judge that knows the answer.

A problem is built around ``theta*`` from rows whose first column is 1, so that a strictly feasible
point exists, and is then restated in other coordinates and units. Nothing here uses the product's
own search, proof or bound.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import qpsolvers
from numpy.polynomial import Chebyshev, Polynomial
from numpy.polynomial.polynomial import polyval2d

import sip

TOL = 1e-8
BACKENDS = [None] * 5 + sorted(qpsolvers.available_solvers)


@dataclass
class Band:
    """``rows(t) @ x <= rows(t) @ x* + slack(t)``; the slack is zero at the points ``touch``.

    ``family(M, x*, factor)`` states ``factor`` times that, for ``x = M @ theta``.
    """

    rows: Callable
    slack: Callable
    touch: np.ndarray
    grid: np.ndarray
    family: Callable
    blur: Any = 0.0  # by how much the rounded coefficients miss the slack at those points


def interval(rng, wide=True):
    low = rng.choice([0.0, -1.0, rng.uniform(-2, 1)])
    return low, low + rng.choice([1.0, 2.0, rng.uniform(0.5, 5 if wide else 2)])


def touching(rng, domain, n):
    """Points well apart, and a polynomial that is zero there and positive elsewhere."""
    low, high = domain
    count = rng.integers(1, min(n // 2 + 1, 4) + 1)
    touch = low + (high - low) * (np.arange(count) + rng.uniform(0.2, 0.8, count)) / count
    roots, sign = list(touch.repeat(2)), 1.0
    for end, side in ((low, 1), (high, -1)):
        if rng.random() < 0.25:
            touch, roots, sign = np.append(touch, end), [*roots, end], sign * side
    slack = sign * Chebyshev.fromroots(roots, domain=domain)
    return touch, slack * 10 ** rng.uniform(-2, 1) / slack(np.linspace(*domain, 101)).max()


def padded(coefficients, size):
    return np.pad(coefficients, (0, size - len(coefficients)))


def polynomial_band(rng, n):
    power = n <= 8 and rng.random() < 0.5
    domain = interval(rng, wide=not power)
    touch, slack = touching(rng, domain, n)
    series = slack.convert(kind=Polynomial) if power else slack
    size, far = max(n, len(series.coef)), rng.random() < 0.25

    def rows(t):
        scaled = (2 * t - sum(domain)) / (domain[1] - domain[0])
        if power:
            return np.vander(t, n, increasing=True)
        return np.polynomial.chebyshev.chebvander(scaled, n - 1)

    def family(M, x, factor):
        upper = factor * (padded(x, size) + padded(series.coef, size))
        lower = factor * (padded(x, size) - padded([20.0], size)) if far else None
        basis = "power" if power else "chebyshev"
        return sip.PolynomialFamily(factor * M, upper, domain, lower=lower, basis=basis)

    blur = 1e-15 * Polynomial(np.abs(series.coef))(np.abs(touch)) * power
    return Band(rows, slack, touch, np.linspace(*domain, 4001), family, blur), far


def trigonometric_band(rng, n):
    domain = 0.0, rng.choice([np.pi, rng.uniform(2, 3)])
    touch, slack = touching(rng, (np.cos(domain[1]), 1.0), n)
    series = slack.convert(domain=(-1, 1)).coef
    size = max(n, len(series))

    def family(M, x, factor):
        upper = factor * (padded(x, size) + padded(series, size))
        cosines = factor * np.pad(M, [(0, size - n), (0, 0)])
        return sip.TrigonometricFamily(cosines, None, (upper, None), domain)

    def rows(t):
        return np.cos(np.outer(t, np.arange(n)))

    grid = np.linspace(*domain, 4001)
    return Band(rows, lambda t: slack(np.cos(t)), np.arccos(touch), grid, family), False


def black_box_band(rng, n):
    low, high = domain = interval(rng)
    touch, slack = touching(rng, domain, n)
    centres, kind = np.linspace(0, 1, n - 1), rng.integers(3 if n <= 7 else 2)
    width, bowl = rng.uniform(0.7, 1.5) / n, 10 ** rng.uniform(-2, 0) * (rng.random() < 0.3)
    cut = rng.uniform(low, high) if rng.random() < 0.2 else None
    with_jacobian, flipped = rng.random() < 0.7, rng.random() < 0.3

    def rows(t):
        s = (t[:, None] - low) / (high - low)
        shapes = (
            np.exp(-(((s - centres) / width) ** 2) / 2),
            np.sin(np.pi * s * np.arange(1, n) + centres),
            np.exp(-s * np.arange(1, n)),  # a poor basis
        )
        return np.hstack([s**0, shapes[kind]])

    def family(M, x, factor):
        where = domain if cut is None else sip.Union((low, cut), (cut, high))

        def g(theta, t):
            step = M @ theta - x
            return factor * (rows(t) @ step + bowl * step[1:] @ step[1:] - slack(t))

        def jacobian(theta, t):
            return factor * (rows(t) + 2 * bowl * np.append(0, (M @ theta - x)[1:])) @ M

        def limit(t):
            return factor * (rows(t) @ x + slack(t))

        if bowl:
            return sip.NonlinearFamily(g, where, jacobian if with_jacobian else None, convex=True)
        if flipped:
            return sip.AffineFamily(
                lambda t: -factor * rows(t) @ M, None, where, lower=lambda t: -limit(t)
            )
        return sip.AffineFamily(lambda t: factor * rows(t) @ M, limit, where)

    return Band(rows, slack, touch, np.linspace(*domain, 4001), family), False


def box_band(rng, n):
    degrees = np.array([(i, d - i) for d in range(7) for i in range(d + 1)][:n])
    (a, b), (p, q) = rng.uniform(-0.8, 0.8, 2), 10 ** rng.uniform(-1, 0.5, 2)
    slack = np.zeros((7, 7))
    slack[0, :3] += q * np.array([b * b, -2 * b, 1])
    slack[:3, 0] += p * np.array([a * a, -2 * a, 1])
    black_box, size = rng.random() < 0.5, max(degrees.max() + 1, 3)

    def rows(t):
        first, second = (np.vander(axis, size, increasing=True) for axis in t.T)
        return first[:, degrees[:, 0]] * second[:, degrees[:, 1]]

    def room(t):
        return polyval2d(*t.T, slack)

    def family(M, x, factor):
        box = [(-1, 1), (-1, 1)]
        if black_box:
            return sip.AffineFamily(
                lambda t: factor * rows(t) @ M, lambda t: factor * (rows(t) @ x + room(t)), box
            )
        table = np.zeros((size, size, n))
        table[*degrees.T] = np.eye(n)
        upper = factor * (table @ x + slack[:size, :size])
        return sip.PolynomialFamily(factor * table @ M, upper, box)

    grid = np.stack(np.meshgrid(*[np.linspace(-1, 1, 61)] * 2), axis=-1).reshape(-1, 2)
    return Band(rows, room, np.array([[a, b]]), grid, family), False


@dataclass
class Case:
    kind: str  # "optimum", "conflict" or "ray"
    problem: sip.SemiInfiniteQP
    backend: Any
    optimum: float
    terms: float  # of the cost at the optimum
    blur: float  # by how much the rounding of its coefficients may have moved the optimum
    excess: Callable  # theta to the worst violation, in natural scales


def generate(seed):
    rng = np.random.default_rng([1, seed])
    kind = rng.choice(["optimum", "conflict", "ray"], p=[0.7, 0.15, 0.15])
    n = rng.choice([2, 3, 4, 5, 6, 7, 8, 12, 20])
    makers = [polynomial_band, trigonometric_band, black_box_band, box_band]
    shares = [0.35, 0.2, 0.4, 0.05] if n <= 12 else [0.4, 0.2, 0.4, 0]
    bands = [makers[i](rng, n) for i in rng.choice(4, rng.choice([1, 1, 2, 3]), p=shares)]
    bands = [band for band, closed in bands if not (closed and kind == "ray")]
    while not bands:
        bands = [trigonometric_band(rng, n)[0]]
    x, pull = rng.normal(size=n), np.zeros(n)
    weights = [10 ** rng.uniform(-1, 1, len(band.touch)) for band in bands]
    for band, weight in zip(bands, weights, strict=True):
        pull += weight @ band.rows(band.touch)

    G = rng.normal(size=(rng.choice([0, 0, 1, 4]), n))
    G[:, 0] = np.abs(G[:, 0]) + 0.1
    room = rng.uniform(0.1, 1, len(G)) * (rng.random(len(G)) < 0.6)
    h, gradient = G @ x + room, -pull - (rng.uniform(0, 2, len(G)) * (room == 0)) @ G
    A = rng.normal(size=(min(rng.choice([0, 0, 0, 1, 2]), n - 2), n)) * (np.arange(n) > 0)
    gradient -= rng.normal(size=len(A)) @ A
    lb, ub, M = np.full(n, -np.inf), np.full(n, np.inf), np.eye(n)
    if rng.random() < 0.3:
        lb, ub = x - rng.uniform(0.5, 100, n), x + rng.uniform(0.5, 100, n)
        if len(A) == 0 and rng.random() < 0.5:
            lb[-1], gradient[-1] = x[-1], gradient[-1] + rng.uniform(0, 1)
        lb[0] = -np.inf if kind == "ray" else lb[0]
    elif rng.random() < 0.5:
        M = np.linalg.qr(rng.normal(size=(n, n)))[0]

    R = rng.normal(size=(rng.choice([0, 0, n, n, rng.integers(1, n + 1)]), n))
    R *= 10 ** rng.uniform(-2, 0.5, (len(R), 1))
    if kind == "ray":  # lowering x[0] keeps every constraint
        R[:, 0], gradient[0] = 0.0, 10 ** rng.uniform(-2, 1)
    if kind == "conflict":
        short = 10 ** rng.uniform(-4, 0) * sum(weight.sum() for weight in weights)
        G, h = np.vstack([G, -pull]), np.append(h, -pull @ x - short)
    q = gradient - R.T @ (R @ x)

    decades = rng.choice([0, 0, 2, 6])
    units, cost = 10 ** rng.uniform(-decades, decades, n), 10 ** rng.uniform(-decades, decades)
    M, factors = M * units, 10 ** rng.uniform(-decades, decades, len(bands) + 2)
    families = [band.family(M, x, factor) for band, factor in zip(bands, factors, strict=False)]
    ordinary = {"lb": lb / units, "ub": ub / units}
    ordinary |= {"G": factors[-1] * G @ M, "h": factors[-1] * h} if len(G) else {}
    ordinary |= {"A": factors[-2] * A @ M, "b": factors[-2] * A @ x} if len(A) else {}
    P = cost * (R @ M).T @ (R @ M) if len(R) else None
    problem = sip.SemiInfiniteQP(P, cost * q @ M, families, **ordinary)

    def excess(theta):
        step, size = M @ theta - x, np.abs(x).max() + 1
        parts = [G @ (x + step) - h, np.abs(A @ step), lb - x - step, x + step - ub]
        worst = [part.max(initial=0.0) / (n * size) for part in parts]
        for band in bands:
            t = np.concatenate([band.grid, band.touch])
            rows, slack = band.rows(t), band.slack(t)
            scale = np.abs(rows).sum(axis=1).max() * size + slack.max()
            worst.append((rows @ step - slack).max() / scale)
        return max(worst)

    bend = np.sum((R @ x) ** 2) / 2
    terms = cost * (np.abs(q) @ np.abs(x) + np.sum((np.abs(R) @ np.abs(x)) ** 2))
    blur = 1e-12 * terms + cost * sum(
        np.sum(w * b.blur) for w, b in zip(weights, bands, strict=True)
    )
    backend = BACKENDS[rng.integers(len(BACKENDS))]
    return Case(str(kind), problem, backend, cost * (bend + q @ x), terms, blur, excess)


def solvers(case):
    """The calls to make; each is timed, and may raise."""
    return [lambda: sip.solve_exchange(case.problem, tol=TOL, backend=case.backend)]


def false_claim(case, answers):
    """What is untrue of the result or the error, if anything."""
    (answer,) = answers
    if isinstance(answer, sip.ConvergenceError):
        if answer.best is None or case.kind == "conflict":
            return None
        if case.kind == "ray":
            bounds = [step.lower_bound for step in answer.best.history]
            return "a lower bound for a ray" if max(bounds, default=-np.inf) > -np.inf else None
        return _false_bound(case, answer.best.lower_bound)
    expected = {"optimum": sip.Result, "conflict": sip.InfeasibleError, "ray": sip.UnboundedError}
    if not isinstance(answer, expected[case.kind]):
        return f"{type(answer).__name__} for a planted {case.kind}"
    if case.kind != "optimum":
        return None
    if answer.guarantee == "none" or case.excess(answer.theta) > 1e-9:
        return f"{answer.guarantee}, with a violation of {case.excess(answer.theta):.2g}"
    if (
        abs(answer.objective - case.optimum)
        > TOL * abs(case.optimum) + 1e-9 * case.terms + case.blur
    ):
        return f"objective {answer.objective:.12g} for an optimum of {case.optimum:.12g}"
    return _false_bound(case, answer.lower_bound)


def _false_bound(case, bound):
    if bound > case.optimum + case.blur:
        return f"lower bound {bound:.15g} above the optimum {case.optimum:.15g}"
    return None
