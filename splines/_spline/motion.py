"""A trajectory's own pictures: its path in the plane, and each limited signal against its limit."""

from typing import Any

import numpy as np

from sip.toolkit import plot_text

from .._base.words import refusal
from .._curve.curve import Curve
from .._model.requirements import Cone, NormLimit

_MARKS = 12
_MOST_PANELS = 12


def _times(curve: Curve) -> np.ndarray:
    return np.union1d(
        np.linspace(*curve.problem.span, 600), curve.knots[:: len(curve.knots) // 2000 + 1]
    )


def draw_path(curve: Curve, ax: Any) -> Any:
    """The first output against the last, which for three is the view from the side."""
    last = curve.problem.system.outputs - 1
    if not last:
        raise refusal("A path needs two outputs or more, and this curve has one.")
    (line,) = ax.plot(*curve.outputs(_times(curve))[:, [0, last]].T)
    marks = curve.outputs(np.linspace(*curve.problem.span, _MARKS + 1))[:, [0, last]]
    ax.plot(*marks.T, "o", ms=4, color=line.get_color())
    ax.plot(*marks[0], "o", ms=9, mfc="none", color=line.get_color())
    ax.set(xlabel="y[0]", ylabel=f"y[{last}]")
    ax.set_aspect("equal", adjustable="datalim")
    return ax


def draw_limits(curve: Curve, axes: Any) -> Any:
    """One panel for each signal that has a limit."""
    problem, t = curve.problem, _times(curve)
    panels: dict[bytes, list[Cone]] = {}
    for x in problem.cones:
        panels.setdefault(x.signals.tobytes(), []).append(x)
    if not 0 < len(panels) <= _MOST_PANELS:
        raise refusal(
            "This curve has limits on {} signals; 1 to {} can be drawn.", len(panels), _MOST_PANELS
        )
    if axes is None:
        import matplotlib.pyplot as plt

        size = 6.4, 0.8 + 1.3 * len(panels)
        axes = plt.subplots(len(panels), sharex=True, figsize=size, layout="constrained")[1]
    if len(axes := np.ravel(axes)) != len(panels):
        raise refusal("<<ax>> must be {} axes, one for each limited signal.", len(panels))
    for ax, limits in zip(axes, panels.values(), strict=True):
        values = curve.evaluate(curve.polynomials(limits[0].signals), t)
        is_norm = isinstance(limits[0], NormLimit)
        ax.plot(problem.axis.to_plot(t), np.linalg.norm(values, axis=1) if is_norm else values)
        for x in limits:
            own = np.linspace(*x.window, 200)
            level = x.level.at(own)
            style = "x" if x.window[0] == x.window[1] else "--"
            ax.plot(problem.axis.to_plot(own), level, style, color="0.3", lw=1)
        ax.set_ylabel(plot_text(limits[0].name.partition(" <=")[0].partition(" >=")[0]))
        ax.set_ylim(bottom=0 if is_norm else None)
    axes[-1].set_xlabel("t")
    return axes
