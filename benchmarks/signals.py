"""Each rule's distance from a known signal, over that of SciPy's spline with GCV."""

from typing import Any

import numpy as np
from common import table
from joblib import Parallel, delayed
from scipy.interpolate import make_smoothing_spline
from scipy.signal import lfilter, sawtooth, square

import splines

PEAKS = np.array([[0.12, 0.2, 0.24, 0.47, 0.7, 0.74, 0.9], [3, 1, 4, 2, 5, 1.5, 0.7]])
# Each has its errors' correlation at lag 1. The Doppler is from Donoho and Johnstone (1994).
SIGNALS = {
    "Doppler": (lambda t: np.sqrt(t - t**2) * np.sin(2.1 * np.pi / (t + 0.05)), 0),
    "Chromatogram": (lambda t: np.exp(-(((t[:, None] - PEAKS[0]) / 0.007) ** 2)) @ PEAKS[1], 0),
    "Square wave": (lambda t: square(30 * t + 1), 0),
    "Sawtooth": (lambda t: sawtooth(20 * t + 1), 0),
    "Life table": (
        lambda t: np.log(
            np.exp(-150 * t) + 0.02 * np.exp(-(((t - 0.2) / 0.05) ** 2)) + 0.002 * np.exp(7 * t)
        ),
        0,
    ),
    "Thirty waves": (lambda t: np.sin(190 * t), 0),
    "Logistic": (lambda t: np.tanh(8 * t - 3), 0),
    "Logistic, drifting errors": (lambda t: np.tanh(8 * t - 3), 0.8),
}
RULES = None, "adaptive", "reml", "gcv", "correlated"
POINTS, STRENGTH, REPEATS = 600, 5, 20


def row(name: str) -> list[Any]:
    (signal, rho), t, ratios = SIGNALS[name], np.arange(float(POINTS)), []
    truth = signal(t / t[-1])
    truth *= STRENGTH / truth.std()
    for rng in map(np.random.default_rng, range(REPEATS)):
        y = truth + lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=POINTS))
        curves = [*(splines.fit(t, y, lam=rule) for rule in RULES), make_smoothing_spline(t, y)]
        *own, theirs = (np.linalg.norm(curve(t) - truth) for curve in curves)
        ratios.append(np.divide(own, theirs))
    return [name, *(f"{x:.2f}" for x in np.median(ratios, axis=0))]


def main() -> None:
    rows = Parallel(-1)(delayed(row)(name) for name in SIGNALS)
    table("Known signals", ["Signal", *(rule or "default" for rule in RULES)], rows)


if __name__ == "__main__":
    main()
