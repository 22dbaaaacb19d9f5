"""The default curve on data that are not tidy, against the curves that made them."""

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import expon, norm

import splines
from splines import Bound

SEEDS = pytest.mark.parametrize("seed", range(3))


def slope_error(curve, t, slope):
    grid = np.linspace(*np.quantile(t, [0.02, 0.98]), 400)
    return np.sqrt(np.mean((curve(grid, 1) - slope(grid)) ** 2) / np.mean(slope(grid) ** 2))


def notes(curve):
    return "\n".join(curve.notes)


@pytest.mark.parametrize("mirrored", [1, -1])
@SEEDS
def test_tenfold_dilutions(seed, mirrored):
    dose = np.repeat(10.0 ** -np.arange(7), 3)
    truth = 100 / (1 + dose / 1e-5)
    y = truth + np.random.default_rng(seed).normal(0, 3, dose.size)
    curve = splines.fit(mirrored * dose, mirrored * y, shape="decreasing")
    assert np.abs(mirrored * curve(mirrored * dose) - truth).max() < 8
    assert ("t_scale='log'" in notes(curve)) == (mirrored > 0)


def test_sieve_sizes():
    size = np.geomspace(0.001, 100, 14)
    passing = norm.cdf(np.log(size / 0.05) / 1.5)
    y = passing + np.random.default_rng(0).normal(0, 0.005, size.size)
    assert np.abs(splines.fit(size, y, shape="increasing")(size) - passing).max() < 0.02


@pytest.mark.parametrize("points", [1500, 30_000])
def test_a_slow_signal_that_a_logger_has_rounded(points):
    t = np.linspace(0, 1, points)
    curve = splines.fit(t, np.round(3.3 + 0.05 * t + 0.02 * t**2, 3), shape="increasing")
    assert slope_error(curve, t, lambda t: 0.05 + 0.04 * t) < 0.02
    assert "correlated" in notes(curve)


@pytest.mark.parametrize("law", [norm, expon])
@SEEDS
def test_an_empirical_distribution_function_has_a_smooth_density(law, seed):
    t = np.sort(law.rvs(size=1000, random_state=seed))
    curve = splines.fit(t, np.arange(1, 1001) / 1000, shape="increasing")
    assert slope_error(curve, t, law.pdf) < 0.2


@SEEDS
def test_cumulative_counts(seed):
    def rate(t):
        return 5 + 20 * np.exp(-(((t - 180) / 70) ** 2))

    t = np.arange(365)
    counts = np.random.default_rng(seed).poisson(rate(t))
    assert slope_error(splines.fit(t, counts.cumsum(), shape="increasing"), t, rate) < 0.2


@SEEDS
def test_drifting_errors(seed):
    t, shocks = np.linspace(0, 1, 2000), np.random.default_rng(seed).normal(size=2000)
    y = np.tanh(4 * t - 2) + 0.04 * lfilter([1], [1, -0.9], shocks)
    assert "lam='correlated'" in notes(splines.fit(t, y))
    curve = splines.fit(t, y, lam="correlated")
    assert slope_error(curve, t, lambda t: 4 / np.cosh(4 * t - 2) ** 2) < 0.4
    assert "lam='correlated'" not in notes(curve)


@pytest.mark.parametrize(
    "truth", [lambda t: 2 * t + 0.3 * np.sin(60 * t), lambda t: np.floor(3.99 * t)]
)
def test_waves_and_steps_are_not_taken_for_errors(truth):
    t = np.linspace(0, 1, 500)
    curve = splines.fit(t, truth(t) + 0.1 * np.random.default_rng(0).normal(size=t.size))
    assert np.sqrt(np.mean((curve(t) - truth(t)) ** 2)) < 0.08


@pytest.mark.parametrize("sign", [1, -1])
def test_noise_that_grows_with_the_level(sign):
    flat = []
    for rng in map(np.random.default_rng, range(7)):
        t = np.exp(rng.normal(0, 1.2, 150))
        y = 273 + sign * t * np.exp(rng.normal(0, 0.2, 150))
        curve = splines.fit(t, y, shape="increasing" if sign > 0 else "decreasing")
        flat.append(np.mean(sign * curve(np.linspace(t.min(), t.max(), 300), 1) < 1e-3))
    assert np.median(flat) == 0
    assert "weights" in notes(curve)
    assert "weights" not in notes(splines.fit(t, y, weights=t**-2))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("windows", [((0, 20), (20, 25)), ((0, 19), (21, 25))])
def test_a_few_points_with_a_peak_or_a_valley(sign, windows):
    t, y = np.arange(0, 30, 5), sign * np.array([20, 300, 320, 500, 4000, 350])
    first, second = windows[::sign]
    limits = [Bound(lower=0, nu=1, on=first), Bound(upper=0, nu=1, on=second)]
    curve = splines.fit(t, y, constraints=limits)
    assert sign * (curve(20) - curve(0)) > 1000


@pytest.mark.parametrize("kind", ["crowded", "correlated", "unequal"])
def test_the_choice_does_not_depend_on_units(kind):
    rng = np.random.default_rng(1)
    t = np.sort(np.exp(rng.normal(0, 3 if kind == "crowded" else 1, 200)))
    y = {
        "crowded": np.log(t) + 0.1 * rng.normal(size=200),
        "correlated": np.arange(200.0),
        "unequal": t * np.exp(0.2 * rng.normal(size=200)),
    }[kind]
    first = splines.fit(t, y, shape="increasing")
    second = splines.fit(1e3 * t + 50, 7 - 1e-4 * y, shape="decreasing", weights=4)
    assert second.lam == pytest.approx(4e9 * first.lam, rel=1e-3)


def test_the_summary_is_silent_on_tidy_data_and_names_each_doubt():
    t, noise = np.linspace(0, 3, 60), 0.1 * np.random.default_rng(0).normal(size=60)
    tidy = splines.fit(t, np.tanh(3 * t - 4) + noise, shape="increasing")
    lines = dict(line.split(maxsplit=1) for line in tidy.summary().splitlines())
    misfit = np.sum(tidy.residuals**2)
    total = 60 * np.var(np.tanh(3 * t - 4) + noise)
    assert float(lines["R²"]) == pytest.approx(1 - misfit / total, rel=1e-3)
    assert float(lines["noise"]) == pytest.approx(np.sqrt(misfit / (60 - tidy.df)), rel=1e-3)
    assert "note" not in lines
    assert "contradict" in notes(splines.fit(t, np.sin(2 * t) + noise, shape="increasing"))
    assert "contradict" in notes(splines.fit(t, -t + noise, shape="increasing"))
    assert "correlated" in notes(splines.fit(t, np.sin(5 * t) + noise, df=3))
    assert "high edge" in notes(splines.fit(t, t + 0.1 * (-1) ** np.arange(60)))
    assert "low edge" in notes(splines.fit(t, np.exp(t), lam=1e-10))
