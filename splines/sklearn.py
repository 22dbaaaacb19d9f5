"""A scikit-learn regressor and classifier. They need the extra ``sip-splines[sklearn]``."""

from typing import Any, Self

import numpy as np

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError("splines.sklearn needs scikit-learn 1.6 or later; install it.") from error

from . import fit
from ._model.logit_axis import LogitAxis
from ._stats.smoothing import CONSTANT_RULES

__all__ = ["SplineClassifier", "SplineRegressor"]

_NEAR_AN_END, _CROWD = 0.01, 0.1  # of the scores; evenly spread ones have a fifth of that


class SplineRegressor(RegressorMixin, BaseEstimator):
    """`splines.fit` on one feature.

    Parameters
    ----------
    shape, system, lam, df, rms, t_scale, loss, quantile, delta, periodic
        As in `splines.fit`.
    domain, constraints, backend
        As in `splines.fit`.
    extrapolate : bool or "hold"
        How `predict` goes beyond the data, as cross-validation needs: along the tangent, not at
        all, or at the end values.

    Attributes
    ----------
    spline_ : splines.Spline
    lam_ : float

    Examples
    --------
    >>> model = SplineRegressor(shape="increasing").fit([[1], [2], [3], [4]], [2, 4, 6, 8])
    >>> model.predict([[2.5], [5]]).round(6).tolist()
    [5.0, 10.0]
    """

    def __init__(
        self,
        *,
        shape: Any = None,
        system: Any = None,
        lam: Any = None,
        df: float | None = None,
        rms: float | None = None,
        t_scale: str = "linear",
        loss: str = "squared_error",
        quantile: float = 0.5,
        delta: float | None = None,
        periodic: bool = False,
        domain: Any = None,
        constraints: Any = (),
        backend: str | None = None,
        extrapolate: bool | str = True,
    ) -> None:
        self.shape = shape
        self.system = system
        self.lam = lam
        self.df = df
        self.rms = rms
        self.t_scale = t_scale
        self.loss = loss
        self.quantile = quantile
        self.delta = delta
        self.periodic = periodic
        self.domain = domain
        self.constraints = constraints
        self.backend = backend
        self.extrapolate = extrapolate

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit to X of shape (m, 1), with y and sample_weight of shape (m,)."""
        X, y = validate_data(self, X, y, y_numeric=True, ensure_min_samples=2)
        t, y, weights = _used_rows(X, y, sample_weight)
        self.spline_ = fit(t, y, weights=weights, **_options(self))
        self.lam_ = self.spline_.lam
        return self

    def predict(self, X: Any) -> np.ndarray:
        """The curve at X of shape (m, 1), as shape (m,)."""
        return _curve_at(self, X)


class SplineClassifier(ClassifierMixin, BaseEstimator):
    """The probability of the second of two classes, as a smooth curve in one feature.

    It calibrates a model's scores: unlike Platt's sigmoid it can follow any monotone curve, and
    unlike isotonic regression it has no steps. As in Platt's method, the n rows of a class count
    as a share 1 / (n + 2) of the other, so separated classes still give a finite curve.

    Parameters
    ----------
    shape : str, list of str or None
        As in `splines.fit`, of the logit. "auto" is increasing or decreasing, as the data suggest.
    t_scale : {"auto", "linear", "log"}
        With "auto", scores from 0 to 1 that crowd at either end are smoothed on their logit. That
        is not done if ``system``, ``domain``, ``constraints`` or a ``lam`` is given in their units.
    system, lam, df, domain, constraints, backend
        As in `splines.fit`.
    extrapolate : bool or "hold"
        As in `SplineRegressor`.

    Attributes
    ----------
    classes_ : ndarray, shape (2,)
    spline_ : splines.Spline
        The probability of ``classes_[1]``.
    lam_ : float

    Examples
    --------
    >>> model = SplineClassifier().fit([[1], [2], [3], [4], [5], [6]], list("aababb"))
    >>> model.predict([[1.5], [5.5]]).tolist()
    ['a', 'b']
    """

    def __init__(
        self,
        *,
        shape: Any = "auto",
        system: Any = None,
        lam: Any = None,
        df: float | None = None,
        t_scale: str = "auto",
        domain: Any = None,
        constraints: Any = (),
        backend: str | None = None,
        extrapolate: bool | str = "hold",
    ) -> None:
        self.shape = shape
        self.system = system
        self.lam = lam
        self.df = df
        self.t_scale = t_scale
        self.domain = domain
        self.constraints = constraints
        self.backend = backend
        self.extrapolate = extrapolate

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit to X of shape (m, 1), with labels y and sample_weight of shape (m,)."""
        X, y = validate_data(self, X, y, ensure_min_samples=2)
        check_classification_targets(y)
        if (count := len(np.unique(y))) > 2:
            raise ValueError(f"Only binary classification is supported. y has {count} classes.")
        t, y, weights = _used_rows(X, y, sample_weight)
        self.classes_, second = np.unique(y, return_inverse=True)
        if len(self.classes_) < 2:
            raise ValueError("y has only one class among the rows with weight; two are needed.")
        totals, options = np.bincount(second, np.abs(weights)), _options(self)
        if isinstance(self.shape, str) and self.shape == "auto":
            ranks = np.searchsorted(np.unique(t), t)
            means = np.bincount(second, weights * ranks) / totals
            options["shape"] = "increasing" if means[1] >= means[0] else "decreasing"
        if self.t_scale == "auto":
            in_units = self.system is not None or self.domain is not None or self.constraints
            unitless = self.lam is None or (
                isinstance(self.lam, str) and self.lam in CONSTANT_RULES
            )
            crowded = unitless and not in_units and _crowd_at_the_ends(t)
            options["t_scale"] = LogitAxis.around(t.astype(float)) if crowded else "linear"
        shares = np.abs([0, 1] - 1 / (totals + 2))
        self.spline_ = fit(t, shares[second], weights=weights, loss="binomial", **options)
        self.lam_ = self.spline_.lam
        return self

    def predict_proba(self, X: Any) -> np.ndarray:
        """The probability of each class at X of shape (m, 1), as shape (m, 2)."""
        second = _curve_at(self, X)
        return np.column_stack([1 - second, second])

    def predict(self, X: Any) -> np.ndarray:
        """The likelier class at X of shape (m, 1), as shape (m,)."""
        likelier = self.predict_proba(X).argmax(axis=1)
        return np.asarray(self.classes_[likelier])

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags


def _crowd_at_the_ends(scores: np.ndarray) -> bool:
    inner = np.unique(scores[(scores > 0) & (scores < 1)])
    near = np.count_nonzero(np.minimum(inner, 1 - inner) < _NEAR_AN_END)
    return bool(scores.min() >= 0 and scores.max() <= 1 and near > max(_CROWD * len(inner), 2))


def _used_rows(X: np.ndarray, y: np.ndarray, weights: Any) -> tuple[np.ndarray, ...]:
    """Here a weight of zero must act as a removed row, which does not widen the domain."""
    if X.shape[1] != 1:
        raise ValueError(f"X has {X.shape[1]} features, but a spline takes one; select it.")
    weights = np.asarray(1.0 if weights is None else weights, dtype=float)
    weights = weights[:, 0] if weights.shape == (len(y), 1) else weights
    if weights.shape not in ((), y.shape):
        raise ValueError(f"sample_weight must have shape {y.shape}, not {weights.shape}.")
    if not (used := np.broadcast_to(weights != 0, y.shape)).any():
        raise ValueError("Every sample_weight is zero; at least one weight must not be.")
    return X[used, 0], y[used], np.broadcast_to(weights, y.shape)[used]


def _options(model: Any) -> dict[str, Any]:
    return {key: x for key, x in model.get_params(deep=False).items() if key != "extrapolate"}


def _curve_at(model: Any, X: Any) -> np.ndarray:
    check_is_fitted(model)
    t = validate_data(model, X, reset=False)[:, 0]
    return np.asarray(model.spline_(t, extrapolate=model.extrapolate))
