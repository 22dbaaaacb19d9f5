"""The scikit-learn regressor and classifier."""

import doctest

import numpy as np
import pytest
import sklearn
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator, parametrize_with_checks
from sklearn.utils.validation import check_is_fitted, validate_data

import splines
from splines.sklearn import SplineClassifier, SplineRegressor

X = np.linspace(0, 3, 45)[:, None]
Y = np.sqrt(X[:, 0]) + 0.05 * np.random.default_rng(0).normal(size=45)


def test_pipeline_gives_the_plain_fit():
    model = make_pipeline(StandardScaler(), SplineRegressor(shape="increasing")).fit(X, Y)
    np.testing.assert_allclose(
        model.predict(X), splines.fit(X, Y, shape="increasing")(X[:, 0]), atol=1e-7
    )


def test_clone_and_grid_search():
    model = clone(SplineRegressor(shape="concave", constraints=[splines.Bound(upper=9)]))
    search = GridSearchCV(model, {"lam": [1e-2, 1e4]}, scoring="neg_mean_squared_error").fit(X, Y)
    assert search.best_estimator_.lam_ == 1e-2


def test_several_features_are_refused():
    with pytest.raises(ValueError, match="X has 2 features"):
        SplineRegressor().fit(np.hstack([X, X]), Y)


class FirstFeature(SplineRegressor):
    """Most checks bring several features; this hands the first to the real methods."""

    def fit(self, X, y, sample_weight=None):
        X, y = validate_data(self, X, y, y_numeric=True, ensure_min_samples=2)
        self.inner_ = SplineRegressor(**self.get_params()).fit(X[:, :1], y, sample_weight)
        return self

    def predict(self, X):
        inner = getattr(self, "inner_", SplineRegressor())
        return inner.predict(
            validate_data(self, X, reset=False)[:, :1] if hasattr(self, "inner_") else X
        )

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True  # the informative feature is not the first
        return tags


@parametrize_with_checks([FirstFeature(lam=0.1, shape="increasing")])
def test_estimator_checks(estimator, check):
    check(estimator)


def test_estimator_checks_fail_only_for_bringing_several_features():
    results = check_estimator(SplineRegressor(), on_fail=None, on_skip=None)
    assert sum(result["status"] == "passed" for result in results) >= 15
    for error in (result["exception"] for result in results if result["status"] == "failed"):
        assert "but a spline takes one" in f"{error} {error.__cause__} {error.__context__}"


class FirstScore(SplineClassifier):
    """As FirstFeature."""

    def fit(self, X, y, sample_weight=None):
        X, y = validate_data(self, X, y, ensure_min_samples=2)
        self.inner_ = SplineClassifier(**self.get_params()).fit(X[:, :1], y, sample_weight)
        self.classes_ = self.inner_.classes_
        return self

    def predict_proba(self, X):
        check_is_fitted(self)
        return self.inner_.predict_proba(validate_data(self, X, reset=False)[:, :1])

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.classifier_tags.poor_score = True
        return tags


@parametrize_with_checks([FirstScore(lam=1.0)])
def test_classifier_checks(estimator, check):
    if sklearn.__version__.startswith("1.6.") and "weight_equivalence" in check.func.__name__:
        pytest.skip("this release of the check gives its two fits different labels")
    check(estimator)


def test_a_classifiers_weights_act_as_repeated_rows():
    rng = np.random.default_rng(0)
    labels, counts = rng.random(45) < X[:, 0] / 3, rng.integers(0, 4, 45)
    weighted = SplineClassifier(lam=1.0).fit(X, labels, counts)
    repeated = SplineClassifier(lam=1.0).fit(X.repeat(counts, axis=0), labels.repeat(counts))
    np.testing.assert_allclose(weighted.predict_proba(X), repeated.predict_proba(X), rtol=1e-7)


@pytest.mark.parametrize("sign", [1, -1])
def test_calibration_finds_a_curve_that_is_no_sigmoid(sign):
    rng = np.random.default_rng(0)
    scores = rng.uniform(0, 1, 3000)
    chance = 0.1 + 0.8 * scores**4
    model = SplineClassifier().fit(sign * scores[:, None], rng.random(3000) < chance)
    assert np.abs(model.predict_proba(sign * scores[:, None])[:, 1] - chance).mean() < 0.02


def test_separated_classes_keep_some_doubt():
    chance = SplineClassifier().fit(X, X[:, 0] > 1.5).predict_proba(X)[:, 1]
    assert 1e-4 < chance[0] < 0.1 and 0.9 < chance[-1] < 1 - 1e-4


def test_the_regressor_takes_a_loss():
    options = {"loss": "quantile", "quantile": 0.9, "lam": 1.0}
    expected = splines.fit(X, Y, **options)(X[:, 0])
    np.testing.assert_allclose(SplineRegressor(**options).fit(X, Y).predict(X), expected)


@pytest.mark.parametrize("kind", [SplineRegressor, SplineClassifier])
def test_docstring_example(kind):
    (test,) = [x for x in doctest.DocTestFinder().find(kind, globs=globals()) if x.examples]
    assert doctest.DocTestRunner().run(test).failed == 0


@pytest.mark.parametrize("model", [SplineRegressor(lam=1.0), SplineClassifier(lam=1.0)])
def test_weights_may_be_a_column(model):
    X, y, weights = np.arange(8.0)[:, None], [0, 0, 1, 0, 1, 1, 0, 1], np.arange(8.0) % 3
    flat, column = (clone(model).fit(X, y, own) for own in (weights, weights[:, None]))
    assert flat.spline_.cost == column.spline_.cost
    with pytest.raises(ValueError, match="sample_weight must have shape"):
        clone(model).fit(X, y, np.c_[weights, weights])
