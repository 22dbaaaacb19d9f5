"""Several fitted curves, as users hold them."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .._base.arrays import Floats, as_floats
from .._base.words import refusal
from .plot import draw_together, is_chart
from .spline import Spline


class Curves(Mapping[Any, Spline]):
    """From `fit_groups` or `fit_quantiles`: a mapping from label or level to `Spline`, in order.

    For quantiles by group, each key is a pair of the two.

    Attributes
    ----------
    failures : dict
        The error of each group that has no curve.
    cost, lower_bound : float
        The total cost of the curves, and a bound below which no curves in that order can go.

    Examples
    --------
    >>> curves = fit_groups([1, 2, 1, 2], [1, 2, 3, 4], list("aabb"), lam=1, n_jobs=1)
    >>> list(curves), curves.failures
    (['a', 'b'], {})
    """

    def __init__(
        self, splines: dict[Any, Spline], failures: dict[Any, Exception], gap: float
    ) -> None:
        self._splines, self.failures = splines, failures
        self.cost = float(sum(spline.cost for spline in splines.values()))
        self.lower_bound = self.cost - gap

    def __getitem__(self, label: Any) -> Spline:
        if label not in self._splines:
            for group in (label, *label[:1]) if isinstance(label, tuple) else (label,):
                if group in self.failures:
                    raise KeyError(f"Group {group!r} could not be fitted: {self.failures[group]}")
        return self._splines[label]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._splines)

    def __len__(self) -> int:
        return len(self._splines)

    def level(self, t: Any, y: Any, *, group: Any = None) -> Any:
        """The quantile of a chart on which each observation lies.

        Between two curves, the level's normal score is linear in y. It goes on so beyond the outer
        curves, where it is only a guess.

        Parameters
        ----------
        t, y : array_like
            They broadcast against each other. A y of NaN gives NaN.
        group : optional
            The label of the chart, if there is one for each group.

        Returns
        -------
        ndarray, shaped like t and y together, from 0 to 1

        Examples
        --------
        >>> age = np.repeat([1, 2, 3, 4], 5)
        >>> chart = fit_quantiles(age, age * np.tile([8, 9, 10, 11, 12], 4), [0.1, 0.5, 0.9], lam=1)
        >>> chart.level(3, [24, 30, 33]).round(2).tolist()
        [0.1, 0.5, 0.74]
        """
        own = {
            key if group is None else key[1]: curve
            for key, curve in self.items()
            if (key[:1] if isinstance(key, tuple) else (None,)) == (group,)
        }
        if not own:
            raise refusal("<<group>> must name a chart of quantiles by group, not {!r}.", group)
        if len(own) < 2 or not is_chart([curve._curve for curve in own.values()]):
            raise refusal("A level is read between two curves or more from fit_quantiles.")
        *heights, y = np.broadcast_arrays(*(curve(t) for curve in own.values()), as_floats(y, "y"))
        found = _level_among(np.array([*own]), np.reshape(heights, (len(own), -1)), y.ravel())
        return found.reshape(y.shape)[()]

    def plot(self, ax: Any = None) -> Any:
        """Draw the curves with their data, on the given Matplotlib axes or new ones; return those.

        Quantiles of the same data are drawn as a chart, with each level at the end of its curve.
        """
        return draw_together({label: spline._curve for label, spline in self.items()}, ax)

    def __repr__(self) -> str:
        return f"<Curves: {len(self)} fitted, {len(self.failures)} failed>"


def _level_among(levels: Floats, heights: Floats, y: Floats) -> Floats:
    """The level (m,) of each y (m,), from rising levels (k,) and their curves' heights (k, m).

    Normal scores are linear in y between two curves, and go on so beyond the outer ones.
    """
    from scipy.special import ndtr, ndtri

    scores, each = ndtri(levels), np.arange(len(y))
    below, above = (heights < y).sum(axis=0), (heights <= y).sum(axis=0)
    upper = below.clip(1, len(levels) - 1)
    low, high = heights[upper - 1, each], heights[upper, each]
    with np.errstate(divide="ignore", invalid="ignore"):
        found = scores[upper - 1] + (y - low) / (high - low) * np.diff(scores)[upper - 1]
    # On several curves at once, where they meet, it is on the middle of those.
    met = (scores[below.clip(0, len(levels) - 1)] + scores[(above - 1).clip(0)]) / 2
    return np.asarray(ndtr(np.where(above > below, met, found)))
