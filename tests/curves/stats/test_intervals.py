"""ECs, derivatives, quantiles and new readings, against formulas and known laws."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import splines
from splines import Bound

QUICK = {"draws": 200, "n_jobs": 1}
DOSE = np.repeat(10.0 ** np.arange(-3, 3.1, 0.5), 3)
T, INNER = np.linspace(0, 1, 300), np.linspace(0.1, 0.9, 9)
THIRD_ORDER = [1], [1, 0, 0, 0]


def assay(seed=0, weights=1.0, sign=1, **options):
    noise = np.random.default_rng(seed).normal(0, 2, DOSE.size) / np.sqrt(weights)
    y = sign * (20 + 60 * DOSE / (1 + DOSE) + noise)
    options.setdefault("shape", "increasing" if sign > 0 else "decreasing")
    return splines.fit(DOSE, y, t_scale="log", weights=weights, **options)


def held(edges, truth):
    return np.mean((edges[0] <= truth) & (truth <= edges[1]))


def test_an_ec_is_a_share_of_the_way_between_the_ends():
    curve = assay()
    first, last = curve(DOSE[[0, -1]])
    assert_allclose(curve(curve.ec([20, 50])), first + np.array([0.2, 0.5]) * (last - first))
    assert_allclose(curve.ec([20, 50, 80]), [0.25, 1, 4], rtol=0.25)
    mirror = assay(sign=-1)
    assert mirror.ec(20) == pytest.approx(curve.ec(20), rel=1e-3)
    assert_allclose(mirror.ec_interval(20, **QUICK), curve.ec_interval(20, **QUICK), rtol=0.02)


def test_the_interval_of_an_ec_covers():
    edges = np.transpose([assay(seed).ec_interval(50, **QUICK) for seed in range(40)])
    assert held(edges, 1.0) > 0.85
    assert np.median(edges[1] / edges[0]) < 1.6


def test_the_interval_of_an_ec_widens_with_doubt_about_the_ends():
    curve = assay(weights=np.where(np.abs(np.log10(DOSE)) > 1.2, 0.02, 1.0))
    of_the_ec = np.diff(np.log(curve.ec_interval(50, **QUICK)))
    of_its_y = np.diff(np.log(curve.inverse_interval(curve(curve.ec(50)), **QUICK)))
    assert of_the_ec > 1.5 * of_its_y


def test_what_has_no_ec_is_refused():
    with pytest.raises(ValueError, match="between 0 and 100"):
        assay().ec([50, 100])
    with pytest.raises(ValueError, match="flat"):
        splines.fit(T, -T, shape="increasing", lam=1).ec(50)
    with pytest.raises(ValueError, match="monotone"):
        splines.fit(T, np.sin(9 * T), lam=1e-4).ec(50)


def test_a_falling_sigmoid_mirrors_a_rising_one(tmp_path):
    rising, falling = assay(shape="sigmoid"), assay(sign=-1, shape=["decreasing", "sigmoid"])
    assert_allclose(falling(DOSE), -rising(DOSE), atol=0.05)
    falling.save(tmp_path / "curve.json")
    assert splines.load(tmp_path / "curve.json").summary() == falling.summary()
    through = splines.interpolate(range(5), [9, 8, 4, 1, 0], shape=["sigmoid", "decreasing"])
    assert 1 < through.turning_point < 3


def test_shapes_that_force_a_constant_are_refused():
    with pytest.raises(ValueError, match="only a constant"):
        splines.fit(T, T, shape=["increasing", "decreasing"])
    with pytest.raises(ValueError, match="peak"):
        splines.fit(T, T, shape=["peak", "valley"])


@pytest.mark.parametrize("kind", ["plain", "log t", "counts", "crowded t", "second"])
def test_the_band_of_a_derivative_covers_and_is_narrow(kind):
    t, at, nu, options = 1 + 4 * T, 1 + 4 * INNER, 1, {}
    truth, slope = (lambda x: 9 + 5 * np.sin(x)), 5 * np.cos(at)
    if kind == "second":
        nu, slope, options = 2, -5 * np.sin(at), {"system": THIRD_ORDER}
    if kind == "crowded t":
        t, at = np.geomspace(1e-3, 5, 300), np.geomspace(3e-3, 2, 9)
        truth, slope = np.log, 1 / at
    options |= {"log t": {"t_scale": "log"}, "counts": {"loss": "poisson", "weights": 100}}.get(
        kind, {}
    )
    shares = []
    for rng in map(np.random.default_rng, range(5)):
        y = rng.poisson(100 * truth(t)) / 100 if kind == "counts" else rng.normal(truth(t), 0.2)
        curve = splines.fit(t, y, **options)
        lower, upper = curve.band(at, nu=nu, **QUICK)
        assert held((lower - 1e-9, upper + 1e-9), curve(at, nu)) == 1
        shares.append(held((lower, upper), slope))
        assert np.median(upper - lower) < 2 * np.median(np.abs(slope))
    assert np.mean(shares) > 0.85


def test_the_band_of_a_slope_keeps_its_limits():
    y = np.random.default_rng(0).normal(T.clip(0.3, 0.7), 0.05)
    curve = splines.fit(T, y, shape="increasing", constraints=Bound(upper=1.1, nu=1))
    lower, upper = curve.band(T, nu=1, **QUICK)
    assert (lower.min(), upper.max()) == pytest.approx((0, 1.1), abs=1e-8)


def test_bands_that_the_data_cannot_give_are_refused():
    curve = splines.fit(T, np.random.default_rng(0).normal(T), lam=1)
    with pytest.raises(ValueError, match=r"order 3, such as 1/s\^3"):
        curve.band(0.5, nu=2)
    with pytest.raises(ValueError, match="no readings"):
        curve.band(0.5, nu=1, kind="prediction")


MEAN = 5 + 10 * INNER
LAWS = {
    "poisson": (lambda m: stats.poisson(m), 1, {"loss": "poisson"}),
    "binomial": (lambda m: stats.binom(40, m / 20), 40, {"loss": "binomial", "weights": 40}),
    "gamma": (lambda m: stats.gamma(10, scale=m / 10), 1, {"loss": "gamma"}),
    "huber": (lambda m: stats.t(4, m), 1, {"loss": "huber"}),
    "median": (lambda m: stats.gamma(3, m), 1, {"loss": "quantile"}),
    "ninth decile": (lambda m: stats.norm(m), 1, {"loss": "quantile", "quantile": 0.9}),
}


@pytest.mark.parametrize("name", LAWS)
def test_a_prediction_band_has_the_tails_of_the_readings(name):
    (law, trials, options), t = LAWS[name], np.linspace(0, 1, 2000)
    y = law(5 + 10 * t).rvs(random_state=1) / trials
    curve = splines.fit(t, y, shape="increasing", **options)
    lower, upper = curve.band(INNER, kind="prediction", weight=trials, **QUICK)
    below, above = law(MEAN).cdf(trials * lower - 1e-6), law(MEAN).sf(trials * upper + 1e-6)
    assert 0.008 < below.mean() < 0.04
    assert 0.008 < above.mean() < 0.04
    readings = law(MEAN).rvs((200, 9), random_state=2) / trials
    readings = readings.clip(*curve([0.001, 0.999]))
    assert held(curve.inverse_interval(readings, weight=trials, **QUICK), INNER) > 0.92


@pytest.mark.parametrize("sizes", [(0.1, 1, 0.3), (1, 0.1, 1)])
def test_noise_that_rises_and_falls(sizes):
    noise = np.repeat(sizes, 100)
    y = np.random.default_rng(0).normal(3 * np.sin(5 * T), noise)
    curve, middles = splines.fit(T, y), [50, 150, 250]
    lower, upper = curve.band(T[middles], kind="prediction", **QUICK)
    assert np.abs(np.log((upper - lower) / 3.92 / sizes)).max() < np.log(1.7)
    weights = curve.estimated_weights
    assert weights.sum() == pytest.approx(300)
    assert np.corrcoef(np.log(weights), np.log(noise))[0, 1] < -0.9


def test_the_band_of_an_outer_quantile_covers():
    shares = []
    for rng in map(np.random.default_rng, range(12)):
        curve = splines.fit(T, rng.normal(5 * T), loss="quantile", quantile=0.05)
        edges = curve.band(INNER, **QUICK)
        shares.append(held(edges, 5 * INNER - 1.645))
        assert 0.4 < np.median(np.diff(edges, axis=0)) < 2
    assert np.mean(shares) > 0.85


def test_the_level_of_an_observation_on_a_chart():
    t = np.linspace(0, 1, 3000)
    y = np.random.default_rng(0).normal(4 * t, 1 + t)
    chart = splines.fit_quantiles(t, y, [0.1, 0.5, 0.9], df=3)
    scores = np.array([[-2], [-0.5], [0.3], [1.6]])
    found = chart.level(INNER, 4 * INNER + scores * (1 + INNER))
    assert_allclose(stats.norm.ppf(found), scores + 0 * INNER, atol=0.25)
    assert chart.level(0.4, chart[0.9](0.4)) == pytest.approx(0.9)
    assert np.isnan(chart.level(0.4, np.nan))


def test_a_level_needs_one_chart():
    y, labels = np.random.default_rng(0).normal(T) + 5 * (np.arange(300) % 2), ["a", "b"] * 150
    charts = splines.fit_quantiles(T, y, [0.2, 0.8], groups=labels, df=3, n_jobs=1)
    assert charts.level(0.5, 3, group="b") < 0.1 < 0.9 < charts.level(0.5, 3, group="a")
    with pytest.raises(ValueError, match="group must name"):
        charts.level(0.5, 3)
    with pytest.raises(ValueError, match="fit_quantiles"):
        splines.fit_groups(T, y, labels, df=3, n_jobs=1).level(0.5, 3)


def test_the_figures_of_a_fit_are_attributes():
    rng = np.random.default_rng(0)
    t = rng.permutation(T)
    y = np.where(np.arange(300) == 7, np.nan, rng.normal(np.sin(5 * t), 0.1))
    curve = splines.fit(t, y, missing="drop")
    misfit = np.nansum((y - curve(t)) ** 2)
    assert curve.r_squared == pytest.approx(1 - misfit / (299 * np.nanvar(y)))
    assert curve.noise == pytest.approx(np.sqrt(misfit / (299 - curve.df)))
    assert curve.notes == []
    assert_allclose(curve.estimated_weights, 1 + 0 * y, atol=0.35)
