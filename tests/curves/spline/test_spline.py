"""Using a curve: derivatives, integrals, the inverse, the outside, reports and plots."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.integrate import quad

import splines
from splines import Bound

T = np.linspace(0, 4, 21)
STEP = np.array([0.0, 0.3, 0.6, 0.9, 1.2] + [1.6] * 5 + [1.4] * 6 + [1.8, 2.1, 2.4, 2.7, 3.0])


@pytest.fixture(scope="module")
def flat():
    return splines.fit(T, STEP, shape="increasing", lam=1e-4)


@pytest.mark.parametrize("system", [None, ([1, 2], [1, 1, 4, 0])])
def test_derivatives_and_integrals_agree(system):
    spline = splines.fit(T, np.sin(T), system=system, lam=1e-2)
    for nu in (0, 1):
        rise = quad(spline, 0.33, 3.1, args=(nu + 1,), points=T[2:16], limit=200)[0]
        assert spline(3.1, nu) - spline(0.33, nu) == pytest.approx(rise, abs=1e-9)
    assert spline(0.51, 3) == pytest.approx((spline(0.5101, 2) - spline(0.5099, 2)) / 2e-4, 1e-6)
    area = quad(spline, 0.33, 3.1, points=T[2:16])[0]
    assert spline.integrate([0.33, 3.1], [3.1, 0.33]) == pytest.approx([area, -area], rel=1e-11)
    np.testing.assert_allclose(spline.to_ppoly()(T[1:] - 0.07), spline(T[1:] - 0.07), atol=1e-14)


def test_shapes_of_results(flat):
    assert np.ndim(flat(1)) == np.ndim(flat.control(1)) == np.ndim(flat.inverse(1)) == 0
    assert flat(np.ones((2, 3))).shape == flat.control(np.ones((2, 3))).shape == (2, 3)
    assert flat.state(np.ones((2, 3))).shape == (2, 3, 2)
    assert flat([]).shape == flat.inverse([]).shape == (0,)
    assert flat(1.0, 9) == 0


@pytest.mark.parametrize("sign", [1, -1])
def test_inverse_round_trip(sign):
    spline = splines.fit(T, sign * np.sqrt(T), lam=1e-3)
    t = np.linspace(0, 4, 101)
    np.testing.assert_allclose(spline.inverse(spline(t)), t, atol=1e-12)


def test_inverse_of_a_flat_stretch_is_its_start(flat):
    _, start, end = max(flat.active, key=lambda stretch: stretch[2] - stretch[1])
    assert start < 1.1 < 2.7 < end
    answers = flat.inverse(flat([1.5, 2.0, 2.5]))
    assert np.ptp(answers) == 0
    assert answers[0] == pytest.approx(start, abs=0.02)


def test_inverse_refuses_what_it_cannot_answer(flat):
    with pytest.raises(ValueError, match="y = 9 is outside the curve's range"):
        flat.inverse([1, 9])
    assert np.isnan(flat.inverse([-9, 1, 9], outside="nan")).tolist() == [True, False, True]
    with pytest.raises(ValueError, match="not monotone"):
        splines.fit(T, STEP, lam=1e-4).inverse(1)


def test_continuation_stops_at_a_bound_or_refuses_to_break_the_shape():
    capped = splines.fit(T, T, shape="increasing", constraints=[Bound(upper=5)])
    assert capped([-2, 4.5, 60], extrapolate=True) == pytest.approx([-2, 4.5, 5])
    assert capped([4.5, 60], 1, extrapolate=True) == pytest.approx([1, 0])
    convex = splines.fit(T, T, shape="convex", constraints=[Bound(upper=5)])
    assert convex(4.5, extrapolate=True) == pytest.approx(4.5)
    with pytest.raises(ValueError, match=r"cannot be continued to t = 60 and keep y'' >= 0"):
        convex([4.5, 60], extrapolate=True)
    with pytest.raises(ValueError, match="cannot be continued"):
        splines.fit(T, T**2, constraints=[Bound(lower=1, nu=2)])(5, extrapolate=True)


def test_summary(flat):
    text = str(flat)
    assert "guarantee  proved" in text
    assert "points     21" in text
    assert "y' >= 0 (increasing): active at 1.0" in text
    assert "slack" in splines.fit(T, T, shape="increasing").summary()


def test_plot_shows_the_curve_and_its_active_stretch(flat):
    ax = flat.plot(Figure().subplots(), label="$5 dose")
    lines = {line.get_label(): line for line in ax.lines}
    t, y = lines[r"\$5 dose"].get_data()
    np.testing.assert_allclose(y, flat(t))
    np.testing.assert_allclose(lines["limit active"].get_ydata(), flat(2.0), atol=1e-5)
