"""How often 95% intervals hold an EC50, a derivative, an outer quantile and a new reading."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from common import table
from joblib import Parallel, delayed
from scipy import stats
from scipy.optimize import brentq

import splines

REPEATS, QUICK = 200, {"draws": 200, "n_jobs": 1}
INNER = np.linspace(0.1, 0.9, 9)


def inside(edges: Any, truth: Any) -> Any:
    return np.atleast_1d((edges[0] <= truth) & (truth <= edges[1]))


def ec50(rng: Any, noise: str, shape: Any, top: float = 100.0, replicates: int = 3) -> Any:
    """An inhibition curve with a control. With a low ``top`` dose it reaches no plateau."""
    dose = np.repeat([0, *top / 3.0 ** np.arange(9)], replicates)
    truth = lambda x: 0.05 + 0.9 / (1 + x)  # noqa: E731
    aim = brentq(lambda x: 2 * truth(x) - truth(0) - truth(top), 0, top)
    options: dict[str, Any] = {"shape": shape, "t_scale": "log"}
    if noise == "binomial":
        y, options = rng.binomial(20, truth(dose)) / 20, options | {"loss": noise, "weights": 20}
    else:
        y = truth(dose) + rng.normal(size=dose.size) * (
            0.05 if noise == "equal" else 0.1 * truth(dose)
        )
    curve = splines.fit(dose, y, **options)
    if curve.df > dose.size - 0.5:  # it shows no noise and gives no interval: count a miss
        return np.zeros(1)
    return inside(curve.ec_interval(50, **QUICK), aim)


def derivative(rng: Any, points: int, nu: int = 1, **options: Any) -> Any:
    """A growth spurt on a steady rise."""
    t, spurt = np.linspace(0, 1, points), np.tanh(6 * (INNER - 0.6))
    mean = 2 + 2 * t + np.tanh(6 * (t - 0.6))
    y = rng.poisson(10 * mean) / 10 if "loss" in options else rng.normal(mean, 0.1)
    aim = 2 + 6 * (1 - spurt**2) if nu == 1 else -72 * spurt * (1 - spurt**2)
    return inside(splines.fit(t, y, **options).band(INNER, nu=nu, **QUICK), aim)


def quantile(rng: Any, points: int, level: float, law: Any, growth: float = 0.0) -> Any:
    t = np.append(rng.uniform(0, 1, points - 2), [0, 1])
    curve = lambda t, error: 5 * np.sqrt(t + 0.1) + (1 + growth * t) * error  # noqa: E731
    y = curve(t, law.rvs(size=points, random_state=rng))
    fitted = splines.fit(t, y, loss="quantile", quantile=level)
    return inside(fitted.band(INNER, **QUICK), curve(INNER, law.ppf(level)))


def reading(rng: Any, points: int, draw: Callable[[Any, Any], Any], **options: Any) -> Any:
    """The t of a new reading, read backwards from a calibration curve."""
    t = np.linspace(0, 1, points)
    curve = splines.fit(t, draw(rng, t), shape="increasing", **options)
    weight = options.get("weights", 1)
    return inside(curve.inverse_interval(draw(rng, INNER), weight=weight, **QUICK), INNER)


def rise(t: Any) -> Any:
    return 1 + 20 * t / (t + 0.7)


LAWS = {
    "equal errors": (lambda r, t: r.normal(rise(t), 0.5), {}),
    "errors of 5%": (lambda r, t: r.normal(rise(t), 0.05 * rise(t)), {}),
    "errors largest in the middle": (
        lambda r, t: r.normal(rise(t), 0.2 + (abs(t - 0.5) < 0.25)),
        {},
    ),
    "huber, t with 3 df": (lambda r, t: rise(t) + 0.4 * r.standard_t(3, t.size), {"loss": "huber"}),
    "median, skewed": (lambda r, t: rise(t) + r.exponential(size=t.size), {"loss": "quantile"}),
    "gamma": (lambda r, t: r.gamma(50, rise(t) / 50), {"loss": "gamma"}),
    "poisson": (lambda r, t: r.poisson(5 * rise(t)), {"loss": "poisson"}),
    "binomial": (
        lambda r, t: r.binomial(50, rise(t) / 15) / 50,
        {"loss": "binomial", "weights": 50},
    ),
}
THIRD_ORDER = [1], [1, 0, 0, 0]
CASES = {
    "EC50, 10 doses in triplicate": partial(ec50, noise="equal", shape="decreasing"),
    "EC50, a falling sigmoid": partial(ec50, noise="equal", shape=["decreasing", "sigmoid"]),
    "EC50, single readings": partial(ec50, noise="equal", shape="decreasing", replicates=1),
    "EC50, no plateau": partial(ec50, noise="equal", shape="decreasing", top=5.0),
    "EC50, errors of 10%": partial(ec50, noise="relative", shape="decreasing"),
    "EC50, binomial": partial(ec50, noise="binomial", shape="decreasing"),
    "Slope, 30 points": partial(derivative, points=30, shape="increasing"),
    "Slope, 300 points": partial(derivative, points=300),
    "Slope, 300 points, third order": partial(derivative, points=300, system=THIRD_ORDER),
    "Slope, 300 counts": partial(derivative, points=300, loss="poisson", weights=10),
    "Second derivative, 300 points": partial(derivative, points=300, nu=2, system=THIRD_ORDER),
    "97th centile, 100 points": partial(quantile, points=100, level=0.97, law=stats.norm),
    "97th centile, 300 points": partial(quantile, points=300, level=0.97, law=stats.norm),
    "3rd centile, 2,000, growing spread": partial(
        quantile, points=2000, level=0.03, law=stats.norm, growth=2
    ),
    "90th centile, 500, skewed": partial(quantile, points=500, level=0.9, law=stats.gamma(3)),
    "Median, 100, t with 3 df": partial(quantile, points=100, level=0.5, law=stats.t(3)),
} | {
    f"Reading, {name}": partial(reading, points=100, draw=draw, **options)
    for name, (draw, options) in LAWS.items()
}


def row(name: str, repeats: int = REPEATS, jobs: int = -1) -> list[str]:
    seeds = (np.random.default_rng([24, seed]) for seed in range(repeats))
    hits = np.mean(Parallel(jobs)(delayed(CASES[name])(rng) for rng in seeds), axis=0)
    spread = f"{hits.min():.0%} to {hits.max():.0%}" if len(hits) > 1 else "-"
    return [name, f"{hits.mean():.1%}", spread]


def main() -> None:
    table("Intervals", ["Interval", "Coverage", "At single t"], map(row, CASES))


if __name__ == "__main__":
    main()
