"""Other losses and a peak, beside least squares and pyGAM, and at ten times the data."""

import tracemalloc
from functools import partial

import numpy as np
import pygam
from common import TRUTHS, by_turns, check, table, timed

import splines

PEERS = {"binomial": pygam.LogisticGAM, "poisson": pygam.PoissonGAM, "gamma": pygam.GammaGAM}
MODELS = "squared_error", "huber", "binomial", "poisson", "gamma", "quantile", "peak"


def data(model, points):
    rng = np.random.default_rng(0)
    t = np.sort(rng.uniform(0, 1, points))
    f = np.exp(-30 * (t - 0.4) ** 2) if model == "peak" else TRUTHS["step and ramp"](t)
    draws = {
        "huber": lambda: f + 0.2 * rng.standard_t(3, points),
        "binomial": lambda: rng.random(points) < 1 / (1 + np.exp(-f)),
        "poisson": lambda: rng.poisson(np.exp(f)),
        "gamma": lambda: np.exp(f) * rng.gamma(10, 0.1, points),
    }
    return t, 1.0 * draws.get(model, lambda: f + 0.2 * rng.normal(size=points))()


def checked(model, points):
    """The call, and the peak of its memory."""
    options = {"shape": "peak"} if model == "peak" else {"shape": "increasing", "loss": model}
    call = partial(splines.fit, *data(model, points), lam=1e-6 * points, **options)
    curve = call()
    check(curve.guarantee == "proved" and curve.lower_bound >= (1 - 1e-6) * curve.cost, model)
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return call, peak


def peer(model):
    """pyGAM has no Huber loss, so that is set beside its least squares."""
    term = pygam.s(0, constraints="monotonic_inc")
    return timed(lambda: PEERS.get(model, pygam.LinearGAM)(term).fit(*data(model, 100_000)))[0]


def rows():
    for model in MODELS:
        (call, memory), (large, larger) = checked(model, 100_000), checked(model, 1_000_000)
        plain, seconds, more = by_turns(checked("squared_error", 100_000)[0], call, large)
        theirs = "-" if model in ("quantile", "peak") else peer(model) / seconds
        yield model, 1e3 * seconds, seconds / plain, theirs, more / seconds, larger / memory


if __name__ == "__main__":
    header = "Model", "ms", "/ least squares", "pyGAM / ours", "10 times: time", "10 times: memory"
    table("100,000 points, lambda given", header, rows())
