"""The rules for lambda, against known signals and SciPy's cross-validation."""

import numpy as np
import pytest
from scipy.interpolate import PPoly, make_smoothing_spline
from scipy.optimize import minimize_scalar
from scipy.signal import square

import splines

T = np.arange(400.0)
X = T / T[-1]
ROUGH = {
    "chirp": np.sin(90 * X**3),
    "square wave": square(25 * X + 1),
    "peaks": np.exp(-(((X[:, None] - [0.2, 0.26, 0.5, 0.83]) / 0.01) ** 2)) @ [3, 1, 4, 2],
}


def noisy(truth, size=0.1, seed=0):
    return truth + size * np.random.default_rng(seed).normal(size=len(truth))


def error(curve, truth, t=T):
    return np.sqrt(np.mean((curve(t) - truth) ** 2))


@pytest.mark.parametrize("name", ROUGH)
def test_a_rough_signal_is_followed_and_an_adaptive_lambda_follows_it_better(name):
    truth, y = ROUGH[name], noisy(ROUGH[name])
    theirs = error(make_smoothing_spline(T, y), truth)
    assert error(splines.fit(T, y), truth) < 1.2 * theirs
    assert error(splines.fit(T, y, lam="adaptive"), truth) < 0.9 * theirs


@pytest.mark.parametrize("levels", [3, 5, 7])
def test_a_staircase_stays_a_staircase(levels):
    truth = np.floor(0.999 * levels * X)
    for y in (truth, noisy(truth)):  # a line is off by 0.29
        assert error(splines.fit(T, y, shape="increasing"), truth) < 0.1


def test_gcv_minimises_the_dense_criterion():
    t, y = T[:40], noisy(np.sin(T[:40] / 4), 0.2)

    def criterion(log_lam):
        hat = np.array([make_smoothing_spline(t, e, lam=np.exp(log_lam))(t) for e in np.eye(40)])
        return np.sum((y - hat @ y) ** 2) / (40 - np.trace(hat)) ** 2

    expected = np.exp(minimize_scalar(criterion, bounds=(-3, 6)).x)
    assert splines.fit(t, y, lam="gcv").lam == pytest.approx(expected, rel=0.02)


def test_an_adaptive_lambda_is_small_at_a_peak_and_can_be_given_again(tmp_path):
    y = noisy(3 * np.exp(-(((X - 0.3) / 0.01) ** 2)))
    curve = splines.fit(T, y, lam="adaptive", constraints=splines.Bound(lower=0))
    assert isinstance(curve.lam, PPoly)
    assert curve.lam(120) < 1e-3 * curve.lam(300)
    again = splines.fit(T, y, lam=curve.lam, constraints=splines.Bound(lower=0))
    assert again.cost == pytest.approx(curve.cost, rel=2e-6)
    curve.save(tmp_path / "curve.json")
    assert splines.load(tmp_path / "curve.json").lam(120) == curve.lam(120)


def test_an_adaptive_lambda_does_no_harm_on_a_smooth_curve():
    truth = np.tanh(6 * X - 3)
    own, plain = (
        np.mean([error(splines.fit(T, noisy(truth, seed=s), lam=lam), truth) for s in range(4)])
        for lam in ("adaptive", None)
    )
    assert own < 1.2 * plain


@pytest.mark.parametrize("seed", range(3))
def test_an_adaptive_lambda_keeps_a_bump_where_the_noise_is_largest(seed):
    truth = -11 * np.exp(-(((X - 0.35) / 0.08) ** 2)) + 4 * np.exp(-(((X - 0.55) / 0.07) ** 2))
    y = noisy(truth, np.select([X < 0.23, X < 0.66], [0.15, 3], 1.2), seed)
    assert splines.fit(T, y, lam="adaptive")(T).max() > 2.5


@pytest.mark.parametrize("lam", [None, "correlated"])
def test_copies_of_a_row_act_as_its_weight(lam):
    rng = np.random.default_rng(0)
    t = np.sort(rng.uniform(0, 10, 50))
    y, counts = noisy(np.tanh(t - 5), 0.2), rng.integers(1, 4, 50)
    copied = splines.fit(np.repeat(t, counts), np.repeat(y, counts), lam=lam)
    assert copied.lam == pytest.approx(splines.fit(t, y, weights=counts, lam=lam).lam, rel=1e-6)
    assert copied.df < 12


def test_true_replicates_are_not_merged():
    """They show that the noise is small, so the zigzag between them is signal."""
    t = np.repeat(T[:12], 3)
    truth = t % 2
    assert error(splines.fit(t, noisy(truth, 0.02)), truth, t) < 0.03


def test_noise_before_the_rounding_keeps_detail_of_the_size_of_a_step():
    t = np.arange(3000.0)
    truth = t / 200 + 0.4 * np.sin(t / 30)
    assert error(splines.fit(t, np.round(noisy(truth, 0.5))), truth, t) < 0.12


@pytest.mark.parametrize("seed", range(6))
def test_quiet_rows_that_crowd_together_do_not_pass_for_an_absence_of_noise(seed):
    rng = np.random.default_rng(seed)
    t = rng.lognormal(0, 2, 300)
    curve = splines.fit(t, t * rng.lognormal(0, 0.5, 300), shape="increasing")
    assert curve.df < 60
    assert "unequal" in " ".join(curve.notes)


@pytest.mark.parametrize("level", [0.01, 0.03, 0.9, 0.97])
def test_an_outer_quantile_of_a_line_is_nearly_one(level):
    found = [
        splines.fit(X[::4], noisy(X[::4], seed=seed), loss="quantile", quantile=level).df
        for seed in range(5)
    ]
    assert max(found) < 8


def test_the_levels_of_a_chart_share_their_freedom():
    chart = splines.fit_quantiles(T, noisy(np.sin(6 * X), 0.3), [0.03, 0.5, 0.97])
    freedoms = [curve.df for curve in chart.values()]
    assert freedoms == pytest.approx([freedoms[1]] * 3, rel=0.05)
    assert 4 < freedoms[1] < 12


def test_an_unknown_rule_is_refused_with_the_known_ones():
    with pytest.raises(ValueError, match="reml, gcv, correlated, adaptive, not 'aic'"):
        splines.fit(T, T, lam="aic")
