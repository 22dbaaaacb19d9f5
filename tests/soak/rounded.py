"""Random norm families whose optimum is planted through its optimality conditions."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import sip


@dataclass(frozen=True)
class Case:
    problem: Any
    excess: Any  # of theta at some t, by the judge's own formula
    optimum: float
    terms: float
    size: float  # of the norms


def generate(seed):
    rng = np.random.default_rng([5, seed])
    n, m, is_complex = rng.integers(2, 9), rng.integers(2, 4), rng.random() < 0.5
    m, units, size = 2 if is_complex else m, 10 ** rng.uniform(-3, 3, n), 10 ** rng.uniform(-6, 6)
    waves, shifts = size * rng.normal(size=(5, m, n + 1)), rng.uniform(0, 6, 5)
    waves[..., :n] /= units
    theta, c = units * rng.normal(size=n), size / units * rng.normal(size=n) * rng.choice([0, 1])
    touching = rng.uniform(0, 1, rng.integers(1, 4))

    def both(t):
        return np.tensordot(np.cos(np.outer(t, 2 * np.arange(5)) + shifts), waves, 1)

    def norms(x, t):
        return np.linalg.norm(both(t) @ np.append(x, -1), axis=1) - c @ x

    def upper(t):
        return norms(theta, t) + 30 * size * np.prod((t[:, None] - touching) ** 2, axis=1)

    residuals = both(touching) @ np.append(theta, -1)
    directions = residuals / np.linalg.norm(residuals, axis=1, keepdims=True)
    slopes = np.einsum("km,kmn->kn", directions, both(touching)[..., :n]) - c
    root = rng.normal(size=(rng.integers(n + 1), n)) / units
    P = root.T @ root
    q = -P @ theta - rng.uniform(0.2, 2, len(touching)) @ slopes / size
    mix = np.array([1, 1j]) if is_complex else np.eye(m)
    a, b = (lambda t: mix @ both(t)[..., :n]), (lambda t: both(t)[..., n] @ mix.T)
    problem = sip.SemiInfiniteQP(P, q, sip.NormFamily(a, b, upper, (0, 1), c=c))
    terms = theta @ P @ theta + np.abs(q) @ np.abs(theta)
    return Case(
        problem, lambda x, t: norms(x, t) - upper(t), theta @ (P @ theta / 2 + q), terms, size
    )


def solvers(case):
    return [lambda: sip.solve_exchange(case.problem)]


def false_claim(case, answers):
    (result,) = answers
    if isinstance(result, sip.InfeasibleError | sip.UnboundedError):
        return f"{type(result).__name__} on a problem with an optimum"
    if not isinstance(result, sip.Result):
        return None
    if result.lower_bound > case.optimum + 1e-12 * case.terms:
        return "a lower bound above the optimum"
    if abs(result.objective - case.optimum) > 1.01e-8 * case.terms:
        return "an objective that is not the optimum"
    if case.excess(result.theta, np.linspace(0, 1, 20_001)).max() > 1e-9 * case.size:
        return "a broken norm"
    return None
