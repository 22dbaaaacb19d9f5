"""t_scale="log" against the same fit in ln t, by calculus and by quadrature."""

from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.integrate import quad

import splines
from splines import Bound, Equal

DOSE = np.repeat([0, *3.0 ** np.arange(-4, 5)], 3)
Y = 100 * DOSE / (1 + DOSE) + np.random.default_rng(0).normal(0, 3, DOSE.size)
ZERO = 3.0**-4 / 100


@pytest.fixture(scope="module")
def curve():
    return splines.fit(DOSE, Y, shape="increasing", t_scale="log", lam=0.5)


def test_it_is_the_fit_in_ln_t_with_the_control_two_decades_down(curve):
    logs = np.log(np.maximum(DOSE, ZERO))
    plain = splines.fit(logs, Y, shape="increasing", lam=0.5)
    assert (curve.cost, curve.df) == pytest.approx((plain.cost, plain.df))
    np.testing.assert_allclose(curve(DOSE), plain(logs), atol=1e-3)
    np.testing.assert_allclose(curve.latent(logs, 2), curve.control(DOSE), atol=1e-9)
    assert curve.domain == (0, 81)
    assert curve(0) == curve(ZERO / 2) == curve(ZERO)
    assert plain.latent is plain


@pytest.mark.parametrize("nu", [1, 2, 3])
def test_derivatives_are_by_the_users_t(curve, nu):
    t = np.array([0.02, 0.7, 40.0])
    differences = (curve(t * (1 + 1e-6), nu - 1) - curve(t * (1 - 1e-6), nu - 1)) / (2e-6 * t)
    np.testing.assert_allclose(curve(t, nu), differences, rtol=1e-5)
    assert curve(0, nu) == curve(ZERO / 2, nu) == 0


@pytest.mark.parametrize("ends", [(0, ZERO / 2), (0, 0.01), (0.3, 81), (5, 2)])
def test_integrals_are_over_the_users_t(curve, ends):
    assert curve.integrate(*ends) == pytest.approx(quad(curve, *ends, limit=200)[0], rel=1e-6)


def test_an_ec50_with_its_interval(curve):
    ec50, (low, high) = curve.inverse(50), curve.inverse_interval(50)
    assert curve(ec50) == pytest.approx(50)
    assert 0.7 < low < min(ec50, 1) <= max(ec50, 1) < high < 1.4
    assert curve.inverse(curve(0)) == 0


def test_windows_and_equalities_are_in_the_users_t():
    limits = [Bound(upper=30, on=(0, 1)), Equal(27, 90)]
    for own in (slice(None), DOSE > 0):
        curve = splines.fit(DOSE[own], Y[own], t_scale="log", constraints=limits, lam=0.5)
        assert curve(np.geomspace(0.02, 1, 500)).max() <= 30 < curve(1.2)
        assert curve(27) == pytest.approx(90)
        assert curve.active[0][2] == 1


def test_zero_is_outside_a_curve_without_a_control():
    curve = splines.fit(DOSE[3:], Y[3:], t_scale="log")
    assert curve(0, extrapolate="hold") == curve(DOSE[3])
    for options in ({}, {"extrapolate": True}):
        with pytest.raises(ValueError, match="t = 0 is outside"):
            curve(0, **options)


def test_saving_groups_and_the_plot(curve, tmp_path):
    curve.save(tmp_path / "curve.json")
    np.testing.assert_array_equal(splines.load(tmp_path / "curve.json")(DOSE), curve(DOSE))
    saved = splines.load(Path(__file__).parents[2] / "data/format_v2_log.json")
    np.testing.assert_allclose(saved.residuals[::-1], curve.residuals, atol=1e-3)
    groups = splines.fit_groups(DOSE, Y, [0, 1, 2] * 10, t_scale="log", n_jobs=1)
    assert groups[1](1) == pytest.approx(50, abs=8)
    ax = curve.plot(Figure().subplots(), band=True)
    assert (ax.get_xscale(), ax.get_xticklabels()[0].get_text()) == ("log", "0")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda _: splines.fit([1, -2, 3], [1, 2, 3], t_scale="log"), "negative at row 1"),
        (lambda _: splines.fit([0, 0, 0], [1, 2, 3], t_scale="log"), "above 0"),
        (lambda _: splines.fit(DOSE, Y, t_scale="ln"), "'linear' or 'log'"),
        (lambda _: splines.fit(np.arange(3).astype("M8[D]"), Y[:3], t_scale="log"), "not dates"),
        (lambda curve: curve(-1), "negative"),
        (lambda curve: curve.to_ppoly(), "latent"),
    ],
)
def test_bad_input(curve, call, message):
    with pytest.raises(ValueError, match=message):
        call(curve)
