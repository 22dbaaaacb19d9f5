"""Random convex models whose optimum is planted through its optimality conditions."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import entr, expit

import sip

# A convex function of an array, and its gradient. The first three need positive arguments.
COSTS = (
    (lambda y: -np.sum(entr(y)), lambda y: np.log(y) + 1),
    (lambda y: -np.sum(np.log(y)), lambda y: -1 / y),
    (lambda y: np.sum(y**1.5), lambda y: 1.5 * y**0.5),
    (lambda y: np.sum(np.logaddexp(0, 2 * y - 2)), lambda y: 2 * expit(2 * y - 2)),
    (lambda y: np.log(np.sum(np.exp(y))), lambda y: np.exp(y) / np.exp(y).sum()),
    (lambda y: np.sum(np.cosh(y - 1)), lambda y: np.sinh(y - 1)),
    (lambda y: np.sum((y - 1) ** 4), lambda y: 4 * (y - 1) ** 3),
    (lambda y: np.sum((y - 1) ** 2), lambda y: 2 * (y - 1)),
    (lambda y: np.linalg.norm(y - 1), lambda y: (y - 1) / np.linalg.norm(y - 1)),
    (lambda y: np.sum(abs(y - 1)), lambda y: np.sign(y - 1)),
    (lambda y: np.sum(y), np.ones_like),
)
# The same for the one number that is limited at every t.
SHAPES = (
    (lambda p: p, lambda p: 1.0),
    (lambda p: p, lambda p: 1.0),
    (lambda p: np.exp(p / 2), lambda p: np.exp(p / 2) / 2),
    (lambda p: np.hypot(p, 1), lambda p: p / np.hypot(p, 1)),
    (lambda p: p**2, lambda p: 2 * p),
)


@dataclass(frozen=True)
class Case:
    state: Any  # returns the model and its variable
    excess: Any  # of x at some t, by the judge's own formula
    grid: Any
    optimum: float
    terms: float


def generate(seed):
    rng = np.random.default_rng([9, seed])
    n, kind = (
        int(rng.integers(2, 9)),
        rng.choice(["interval", "half-line", "triangle"], p=[0.6, 0.25, 0.15]),
    )
    (cost, slope), (shape, rise) = (
        COSTS[rng.integers(len(COSTS))],
        SHAPES[rng.integers(len(SHAPES))],
    )
    units, (money, size, length) = 10 ** rng.uniform(-3, 3, n), 10 ** rng.uniform(-4, 4, 3)
    best, d = rng.uniform(0.2, 2, n), 2 if kind == "triangle" else 1
    mixing = np.eye(n) if rng.random() < 0.6 else rng.uniform(0, 2 / n, (n + 3, n))
    rates, phases = rng.uniform(-5, 5, (d, n)), rng.uniform(0, 6, n)
    touching = rng.dirichlet(np.ones(d + 1), rng.integers(1, 4))[:, :d]

    def unit(t):
        """Return the indices as shares: a half-line is squeezed into [0, 1)."""
        return [s / (s + length) if kind == "half-line" else s / length for s in t]

    def rows(shares):
        return np.cos(sum(s * rate for s, rate in zip(shares, rates, strict=True)) + phases) / n

    def excess(x, t):
        shares, room = unit(t), 10.0
        for point in touching:
            room = room * sum((s - p) ** 2 for s, p in zip(shares, point, strict=True))
        signal = rows(shares) @ (x / units)
        return size * (
            shape(signal)
            - shape(rows(shares) @ best)
            - np.sum(room, axis=-1 if np.ndim(room) else None)
        )

    forces = [rng.uniform(0.2, 2) * rise(rows(point) @ best) * rows(point) for point in touching]
    linear = -slope(mixing @ best) @ mixing - np.sum(forces, axis=0)

    def state():
        x = sip.Variable(n)
        t = [sip.Index(0, np.inf if kind == "half-line" else length) for _ in range(d)]
        limit, y = excess(x, t) <= 0, x / units
        limit = limit.where(sum(t) <= length) if kind == "triangle" else limit
        return sip.Model(money * (cost(mixing @ y) + linear @ y), [limit, abs(y) <= 20]), x

    shares = rng.dirichlet(np.ones(d + 1), 3000)[:, :d]
    shares = np.vstack(
        [shares, touching, *(touching * (1 + 10.0**-k * s) for k in (3, 4, 5) for s in (1, -1))]
    )
    shares = shares[shares.sum(axis=1) < 1]
    grid = length * (shares / (1 - shares) if kind == "half-line" else shares)
    value = cost(mixing @ best)
    return Case(
        state,
        lambda x: excess(x, list(grid.T[:, :, None])) / size,
        grid,
        money * (value + linear @ best),
        money * (abs(value) + np.abs(linear) @ best),
    )


def solvers(case):
    def solve():
        model, x = case.state()
        result = sip.solve_exchange(model)
        return result, result[x]

    return [solve]


def false_claim(case, answers):
    if isinstance(answers[0], sip.ConvergenceError):
        return None
    if isinstance(answers[0], sip.SIPError):
        return f"{type(answers[0]).__name__} for a problem with an optimum"
    result, x = answers[0]
    if result.guarantee == "none" or case.excess(x).max() > 1e-11:
        return f"a violation of {case.excess(x).max():.3g}, labelled {result.guarantee}"
    if not -np.inf < result.lower_bound <= case.optimum + 1e-13 * case.terms:
        return f"the lower bound {result.lower_bound!r} for the optimum {case.optimum!r}"
    if not -1e-10 <= (result.objective - case.optimum) / case.terms <= 1e-7:
        return f"the objective {result.objective!r} for the optimum {case.optimum!r}"
    return None
