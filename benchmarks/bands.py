"""How often 95% bands hold the true curve."""

import itertools
from typing import Any

import numpy as np
from accuracy import TRUTHS
from common import table
from joblib import Parallel, delayed

import splines

SMOOTH, ROUGH = ("logistic", "saturation", "square root"), ("hinge", "jump")
SIZES, REPEATS, DRAWS = (20, 100, 1000), 200, 100
DOSES = 7


def covered(name: str, design: str, noise: str, points: int, seed: int) -> list[Any]:
    """Where the pointwise and the prediction band hold, and whether the simultaneous one does."""
    (truth, shape), rng = TRUTHS[name], np.random.default_rng([seed, points])
    t, grid = np.linspace(0, 1, points), np.linspace(0, 1, 41)
    if design == "dilutions":
        t = np.sort(3.0 ** -(np.arange(points) % DOSES))
        grid = np.geomspace(t[0], 1, 2 * DOSES - 1)
        if name == "logistic":  # a dose-response curve is logistic in ln t
            truth = lambda t: 1 / (1 + (0.04 / t) ** 1.5)  # noqa: E731

    def readings(at: Any) -> Any:
        size = 0.1 if noise == "equal" else 0.02 + 0.16 * truth(at)
        return truth(at) + size * rng.normal(size=at.size)

    spline, hits = splines.fit(t, readings(t), shape=shape), []
    aims = {"pointwise": truth(grid), "prediction": readings(grid), "simultaneous": truth(grid)}
    for kind, aim in list(aims.items())[: 1 if seed % 2 else None]:
        lower, upper = spline.band(grid, kind=kind, seed=seed, draws=DRAWS, n_jobs=1)
        hits.append((lower <= aim) & (aim <= upper))
    return hits


def main() -> None:
    cases = [*itertools.product(SMOOTH, ("even", "dilutions"), ("equal", "growing"))]
    rows = []
    for case in [*cases, *((name, "even", "equal") for name in ROUGH)]:
        row, whole, new = [*case], [], []
        for points in SIZES:
            runs = Parallel(-1)(delayed(covered)(*case, points, seed) for seed in range(REPEATS))
            hits = np.mean([run[0] for run in runs], axis=0)
            row.append(f"{hits.mean():.1%} ({hits.min():.0%})")
            new.append(np.mean([run[1] for run in runs[::2]]))
            whole.append(np.mean([run[2].all() for run in runs[::2]]))
        rows.append([*row, *(" / ".join(f"{100 * x:.0f}" for x in own) for own in (whole, new))])
    sizes = [f"{points:,} points" for points in SIZES]
    table("Coverage", ["Truth", "t", "Noise", *sizes, "Simultaneous, %", "Prediction, %"], rows)


if __name__ == "__main__":
    main()
