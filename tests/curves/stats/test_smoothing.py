"""Lambda from the data, and the bands that rest on the same model."""

import numpy as np
import pytest
from oracles import phase_variables
from scipy.integrate import quad_vec
from scipy.linalg import expm
from scipy.optimize import minimize_scalar

import splines
from splines import Bound

KINDS = "pointwise", "simultaneous", "prediction"
T = np.linspace(0, 3, 25)
Y = np.tanh(3 * T - 4) + 0.15 * np.random.default_rng(2).normal(size=25)


def dense_model(den, t):
    """The kernel of the forced response, and the free responses, at t."""
    A, B, C = phase_variables([1], den)

    def gramian(a):
        return quad_vec(lambda s: expm(A * s) @ B @ B.T @ expm(A.T * s), 0, a)[0]

    gramians = [gramian(a) for a in t]
    K = np.array(
        [
            [(C @ expm(A * abs(a - b)) @ gramians[min(i, j)] @ C.T).item() for j, b in enumerate(t)]
            for i, a in enumerate(t)
        ]
    )
    return K, np.vstack([C @ expm(A * a) for a in t])


@pytest.mark.parametrize("den", [[1, 0], [1, 0, 0], [1, 0, 0, 0], [1, 1, 2]])
def test_lambda_maximises_the_restricted_likelihood(den):
    K, F = dense_model(den, T)

    def deviance(log_lam):
        inverse = np.linalg.inv(K / np.exp(log_lam) + np.eye(len(T)))
        free = F.T @ inverse @ F
        residual = Y - F @ np.linalg.solve(free, F.T @ inverse @ Y)
        volume = np.linalg.slogdet(free)[1] - np.linalg.slogdet(inverse)[1]
        return (len(T) - F.shape[1]) * np.log(residual @ inverse @ residual) + volume

    expected = np.exp(minimize_scalar(deviance, bounds=(-12, 2)).x)
    assert splines.fit(T, Y, system=([1], den), lam="reml").lam == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(("waves", "error"), [(1, 0.01), (150, 0.06)])
def test_many_points_resolve_slow_and_fast_truths(waves, error):
    rng = np.random.default_rng(0)
    t = rng.uniform(0, 1, 20_000)
    truth = np.sin(2 * np.pi * waves * t)
    spline = splines.fit(t, truth + 0.2 * rng.normal(size=t.size))
    assert np.sqrt(np.mean((spline(t) - truth) ** 2)) < error


def test_clean_data_are_followed_closely():
    np.testing.assert_allclose(splines.fit(T, np.exp(T), shape="convex")(T), np.exp(T), rtol=1e-4)


@pytest.mark.parametrize("growth", [0, 1])
def test_bands_cover_a_square_root_at_about_their_level(growth):
    t, hits = np.linspace(0, 1, 100), []
    for rng in map(np.random.default_rng, range(40)):
        size = 0.1 + growth * (0.16 * t**0.5 - 0.08)
        y, new = t**0.5 + size * rng.normal(size=(2, t.size))
        spline = splines.fit(t, y, shape=["increasing", "concave"])
        edges = [spline.band(t, kind=kind, draws=60, n_jobs=1) for kind in KINDS]
        aims = zip(edges, (t**0.5, t**0.5, new), strict=True)
        hits.append([(lower <= aim) & (aim <= upper) for (lower, upper), aim in aims])
    pointwise, simultaneous, prediction = np.swapaxes(hits, 0, 1)
    assert 0.9 < pointwise.mean() < 0.99
    assert pointwise[:, 0].mean() > 0.7
    assert simultaneous.all(axis=1).mean() > 0.85
    assert 0.9 < prediction[:, :20].mean() < 0.99
    assert 0.9 < prediction[:, -20:].mean() < 0.99


def test_on_replicates_the_band_is_about_that_of_their_means_with_or_without_a_shape():
    dose = np.repeat(100 / 3.0 ** np.arange(8), 3)
    y = 100 / (1 + dose) + np.tile([-3, 0.5, 2.5], 8)
    of_a_mean = 2.12 * np.std([-3, 0.5, 2.5], ddof=1) / 3**0.5  # Student's t with 16
    for shape in (None, "decreasing"):
        lower, upper = (spline := splines.fit(dose, y, shape=shape)).band(dose)
        np.testing.assert_allclose((upper - lower) / 2, of_a_mean, rtol=0.35)
    assert spline.inverse_interval(50) == pytest.approx((0.85, 1.2), abs=0.15)


def test_a_band_does_not_depend_on_where_else_it_is_read():
    spline = splines.fit(T, Y, shape="increasing")
    alone, among = spline.band(0.4321), spline.band([0.4321, *np.linspace(0, 1, 3000)])
    assert alone == pytest.approx((among[0][0], among[1][0]), abs=1e-3)


@pytest.mark.parametrize(
    ("options", "message"), [({"kind": "whole"}, "simultaneous"), ({"weight": 2}, "prediction")]
)
def test_bad_kinds_of_band(options, message):
    with pytest.raises(ValueError, match=message):
        splines.fit(T, Y).band(1, **options)


def test_bands_keep_the_shape_and_follow_the_seed():
    spline, grid = (
        splines.fit(T, Y, shape="increasing", constraints=[Bound(-1, 1)]),
        np.linspace(0, 3, 400),
    )
    options = {"draws": 100, "n_jobs": 1}
    lower, upper = spline.band(grid, **options)
    assert (
        min(np.diff(lower).min(), np.diff(upper).min(), lower.min() + 1, 1 - upper.max()) >= -1e-9
    )
    assert ((lower <= spline(grid)) & (spline(grid) <= upper)).all()
    assert np.mean(np.abs(np.tanh(3 * grid - 4) - (lower + upper) / 2) <= (upper - lower) / 2) > 0.7
    np.testing.assert_array_equal(spline.band(grid, **options)[0], lower)
    assert not np.allclose(spline.band(grid, seed=1, **options)[0], lower)


def test_concavity_lifts_the_lower_edge_across_a_gap_in_the_data():
    t = np.append(T[:10], T[20:])
    spline = splines.fit(t, np.sqrt(t) + 0.02 * np.sin(40 * t), shape="concave", lam=1e-4)
    lower, upper = spline.band(np.linspace(0, 3, 301))
    assert np.diff(lower, 2).max() <= 1e-12
    assert lower[180] < np.sqrt(1.8) < upper[180]
    assert spline(1.8) - lower[180] < (upper[180] - spline(1.8)) / 3


def test_a_band_is_pinched_at_an_equality():
    spline = splines.fit(T, -Y, shape="decreasing", constraints=[splines.Equal(2.0, -0.9)])
    lower, upper = spline.band([1.9, 2.0, 2.1], draws=100)
    assert (lower[1], upper[1]) == pytest.approx((-0.9, -0.9))
    assert upper[2] <= -0.9 + 1e-12
    assert lower[0] >= -0.9 - 1e-12
    assert upper[0] - lower[0] > 0.02


def test_an_interval_that_leaves_the_domain_is_open():
    spline = splines.fit(T, Y, shape="increasing")
    lower, upper = spline.inverse_interval(spline(3.0), weight=1, draws=50, n_jobs=1)
    assert 1.3 < lower < 3
    assert upper == np.inf


def test_no_band_without_spare_data():
    with pytest.raises(ValueError, match="nothing is left to show the noise"):
        splines.fit([0, 1], [0, 1]).band(0.5)
