"""The classifier on scores that crowd at 0 and 1."""

from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import expit

import splines
from splines.sklearn import SplineClassifier

RNG = np.random.default_rng(0)
LOGITS = RNG.normal(0, 2, 3000)
LABELS = RNG.random(3000) < expit(LOGITS)


def calibrated(scores, **options):
    return SplineClassifier(**options).fit(scores[:, None], LABELS)


@pytest.mark.parametrize(("gain", "shift"), [(1, 0), (10, 0), (-10, 0), (4, -15), (3, 12)])
def test_the_true_probability_is_found_however_sure_the_scores_are(gain, shift):
    scores = expit(gain * LOGITS + shift)
    found = calibrated(scores).predict_proba(scores[:, None])[:, 1]
    assert np.abs(found - expit(LOGITS)).mean() < 0.02


def test_scores_of_exactly_0_and_1_and_beyond_keep_their_order():
    model = calibrated(expit(8 * LOGITS).round(9))
    found = model.predict_proba([[-1], [0], [1e-8], [0.5], [1 - 1e-8], [1], [2]])[:, 1]
    assert (np.diff(found) >= 0).all()
    assert found[1] < 0.1 < 0.9 < found[-2]


@pytest.mark.parametrize("options", [{"lam": 0.01}, {"domain": (0, 1)}, {"t_scale": "linear"}])
def test_what_is_given_in_the_units_of_the_score_keeps_them(options):
    assert "logit scale" not in calibrated(expit(10 * LOGITS), **options).spline_.summary()


def test_the_curve_is_a_function_of_the_score_itself():
    curve = calibrated(expit(4 * LOGITS)).spline_
    assert "logit scale" in curve.summary()
    at, step = np.array([0.01, 0.3, 0.95]), 1e-6
    for nu in (1, 2):
        change = (curve(at + step, nu - 1) - curve(at - step, nu - 1)) / (2 * step)
        np.testing.assert_allclose(curve(at, nu), change, rtol=1e-4)
    assert curve.integrate(0.1, 0.8) == pytest.approx(quad(curve, 0.1, 0.8)[0], rel=1e-6)
    np.testing.assert_allclose(curve.inverse(curve(at)), at, rtol=1e-6)


def test_a_saved_curve_on_the_logit_scale_still_opens():
    curve = splines.load(Path(__file__).parents[2] / "data/format_v3_logit.json")
    np.testing.assert_allclose(curve(expit([-10.0, 0, 10])), expit([-1, 0, 1]), atol=0.15)
