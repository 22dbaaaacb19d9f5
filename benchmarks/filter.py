"""A 201-tap low-pass filter under a peak limit: exchange against DAQP on a 40,000-point grid.

Both sides start from the same P and q, and are timed from there to an answer, warm.
"""

from functools import partial

import numpy as np
import qpsolvers
from common import by_turns, table

import sip

ORDERS = np.arange(101)
PEAK = 3.2e-3
BANDS = [(1.0, (0.0, 0.3 * np.pi)), (0.0, (0.329 * np.pi, np.pi))]  # gain, edges
GRID_POINTS = 40_000


def cosines(w: np.ndarray) -> np.ndarray:
    return np.cos(np.outer(w, ORDERS))


def by_exchange(P: np.ndarray, q: np.ndarray) -> np.ndarray:
    families = [sip.AffineFamily(cosines, g + PEAK, band, lower=g - PEAK) for g, band in BANDS]
    return sip.solve_exchange(sip.SemiInfiniteQP(P, q, families)).theta


def on_grid(P: np.ndarray, q: np.ndarray) -> np.ndarray:
    total = sum(high - low for _, (low, high) in BANDS)
    rows, limits = [], []
    for gain, (low, high) in BANDS:
        a = cosines(np.linspace(low, high, round(GRID_POINTS * (high - low) / total)))
        rows += [a, -a]
        limits += [np.full(len(a), gain + PEAK), np.full(len(a), PEAK - gain)]
    # At its default tolerance DAQP would leave 1e-6 on the grid itself.
    G, h = np.vstack(rows), np.concatenate(limits)
    return qpsolvers.solve_qp(P, q, G, h, solver="daqp", primal_tol=1e-10)


def main() -> None:
    # The same filter as trigonometric families, so that each answer is checked by a proof.
    judge = sip.example("fir", size=201).problem
    optimum = sip.solve_exchange(judge, tol=1e-10).objective
    methods = {"`sip.solve_exchange`": by_exchange, f"DAQP, {GRID_POINTS:,} points": on_grid}
    calls = [partial(solve, judge.P, judge.q) for solve in methods.values()]
    timings = zip(methods, by_turns(*calls), calls, strict=True)
    runs = {name: (seconds, call()) for name, seconds, call in timings}
    ours, theta = runs["`sip.solve_exchange`"]
    if sip.verify(judge, theta).guarantee != "proved":
        raise RuntimeError("The exchange solver's filter breaks its limits.")
    rows = []
    for name, (seconds, theta) in runs.items():
        error = judge.objective(theta) - optimum
        if abs(error) > 1e-8 * abs(optimum):
            raise RuntimeError(f"{name} missed the optimum by {error:.2g}.")
        violation = sip.verify(judge, theta).max_violation
        rows.append([name, 1e3 * seconds, seconds / ours, violation, error])
    table("A filter", ["Method", "ms", "/ ours", "Worst violation", "Objective - optimum"], rows)


if __name__ == "__main__":
    main()
