"""A scikit-learn regressor. It needs the extra ``sip-splines[sklearn]``."""

from typing import Any, Self

import numpy as np

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError("splines.sklearn needs scikit-learn 1.6 or later; install it.") from error

from . import fit

__all__ = ["SplineRegressor"]


class SplineRegressor(RegressorMixin, BaseEstimator):
    """`splines.fit` on one feature.

    Parameters
    ----------
    shape, system, lam, df, rms, t_scale, domain, constraints, backend
        As in `splines.fit`.
    extrapolate : bool or "hold"
        How `predict` goes beyond the data, as cross-validation needs: along the tangent, not at
        all, or at the end values.

    Attributes
    ----------
    spline_ : splines.Spline
    lam_ : float
    """

    def __init__(
        self,
        *,
        shape: Any = None,
        system: Any = None,
        lam: float | None = None,
        df: float | None = None,
        rms: float | None = None,
        t_scale: str = "linear",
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
        self.domain = domain
        self.constraints = constraints
        self.backend = backend
        self.extrapolate = extrapolate

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit to X of shape (m, 1), with y and sample_weight of shape (m,)."""
        X, y = validate_data(self, X, y, y_numeric=True, ensure_min_samples=2)
        if X.shape[1] != 1:
            raise ValueError(f"X has {X.shape[1]} features, but a spline takes one; select it.")
        if sample_weight is not None and np.asarray(sample_weight).shape == y.shape:
            # Here a weight of zero must act as a removed row, which does not widen the domain.
            used = np.asarray(sample_weight) != 0
            if used.any():
                X, y, sample_weight = X[used], y[used], np.asarray(sample_weight)[used]
        options = self.get_params(deep=False)
        del options["extrapolate"]
        self.spline_ = fit(X[:, 0], y, weights=sample_weight, **options)
        self.lam_ = self.spline_.lam
        return self

    def predict(self, X: Any) -> np.ndarray:
        """The curve at X of shape (m, 1), as shape (m,)."""
        check_is_fitted(self)
        return self.spline_(validate_data(self, X, reset=False)[:, 0], extrapolate=self.extrapolate)
