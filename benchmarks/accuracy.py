"""Error against the true curve with default settings."""

import contextlib
import io
import itertools
import warnings
from typing import Any

import numpy as np
from common import check, table
from joblib import Parallel, delayed
from pygam import LinearGAM, s
from scipy.interpolate import make_smoothing_spline
from sklearn.isotonic import IsotonicRegression

import splines

BOTH = ["increasing", "concave"]
TRUTHS = {
    "logistic": (lambda t: 1 / (1 + np.exp(-12 * (t - 0.5))), ["increasing"]),
    "step and ramp": (
        lambda t: (np.tanh(20 * (t - 0.3)) + 3 * np.maximum(t - 0.7, 0)) / 3,
        ["increasing"],
    ),
    "hinge": (lambda t: 2 * np.maximum(t - 0.5, 0), ["increasing"]),
    "line": (lambda t: t, ["increasing"]),
    "jump": (lambda t: 1.0 * (t > 0.5), ["increasing"]),
    "saturation": (lambda t: t / (0.1 + t), BOTH),
    "square root": (np.sqrt, BOTH),
    "arch": (lambda t: 4 * t * (1 - t), ["concave"]),
}
SIZES, NOISES, REPEATS = (20, 100, 500), (0.02, 0.1, 0.3), 10
METHODS = "splines.fit", "the same with GCV", "pyGAM", "isotonic", "SciPy GCV"
GRID = np.linspace(0, 1, 1001)


def draw(name: str, points: int, noise: float, seed: int) -> tuple[Any, Any]:
    rng = np.random.default_rng([seed, points, int(100 * noise)])
    t = np.sort(np.append(rng.uniform(0, 1, points - 2), [0, 1]))
    return t, TRUTHS[name][0](t) + noise * rng.normal(size=points)


def gcv_lam(t: Any, y: Any) -> float:
    """Generalised cross-validation of the unconstrained cubic, by a dense eigendecomposition."""
    low, high = np.minimum.outer(t, t), np.maximum.outer(t, t)
    contrasts = np.linalg.svd(np.vander(t, 2))[0][:, 2:]
    values, vectors = np.linalg.eigh(contrasts.T @ (low**2 * (3 * high - low) / 6) @ contrasts)
    lams = np.geomspace(1e-9, 1e3, 241)
    kept = lams[:, None] / (lams[:, None] + np.maximum(values, 0))
    return lams[np.argmin(kept**2 @ (y @ contrasts @ vectors) ** 2 / kept.sum(axis=1) ** 2)]


def curves(t: Any, y: Any, shape: list[str]) -> list[Any]:
    """Each method's curve on the grid, or None if it has none."""
    penalties = [{"increasing": "monotonic_inc"}.get(name, name) for name in shape]
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        gam = LinearGAM(s(0, constraints=penalties)).gridsearch(t[:, None], y, progress=False)
    try:
        free = make_smoothing_spline(t, y)(GRID)
    except ValueError:
        free = None
    return [
        splines.fit(t, y, shape=shape)(GRID),
        splines.fit(t, y, shape=shape, lam=gcv_lam(t, y))(GRID),
        gam.predict(GRID),
        IsotonicRegression().fit(t, y).predict(GRID) if "increasing" in shape else None,
        free,
    ]


def score(name: str, points: int, noise: float, seed: int) -> list[tuple[float, float]]:
    """Each method's root mean square error over the noise, and whether it broke the shape."""
    truth, shape = TRUTHS[name]
    scores = []
    for curve in curves(*draw(name, points, noise, seed), shape):
        if curve is None:
            scores.append((np.nan, np.nan))
            continue
        falls = "increasing" in shape and np.diff(curve).min() < -1e-9
        bends = "concave" in shape and np.diff(curve, 2).max() > 1e-9
        scores.append((np.sqrt(np.mean((curve - truth(GRID)) ** 2)) / noise, falls or bends))
    return scores


def main() -> None:
    cases = list(itertools.product(TRUTHS, SIZES, NOISES, range(REPEATS)))
    error, broken = np.array(Parallel(-1)(delayed(score)(*case) for case in cases)).T
    check(not broken[0].any(), "a fit broke its shape")
    groups = {name: [case[0] == name for case in cases] for name in TRUTHS}
    groups |= {f"{size} points": [case[1] == size for case in cases] for size in SIZES}
    groups |= {f"noise {noise}": [case[2] == noise for case in cases] for noise in NOISES}
    groups["**all**"] = [True] * len(cases)
    rows: list[list[Any]] = [
        [name, *("-" if np.isnan(e).all() else f"{np.nanmedian(e):.3f}" for e in error[:, own])]
        for name, own in groups.items()
    ]
    worst = np.nanquantile(error / np.nanmin(error, axis=0), 0.99, axis=1)
    rows.append(["error / the best method's, 99th percentile", *worst])
    rows.append(["fits that break the shape", *(f"{np.nanmean(part):.0%}" for part in broken)])
    table("Accuracy", ["Median error / noise", *METHODS], rows)


if __name__ == "__main__":
    main()
