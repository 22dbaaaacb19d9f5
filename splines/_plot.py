"""Drawing a spline with matplotlib."""

from typing import TYPE_CHECKING, Any

import numpy as np

from sip._text import plot_text

from ._curve import Curve
from ._report import active_stretches

if TYPE_CHECKING:
    from ._spline import Spline

_MOST_MARKERS = 20_000
_ACTIVE = "limit active"


def draw(spline: "Spline", curve: Curve, ax: Any, band: bool, label: str | None) -> Any:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(layout="constrained")[1]
    statement = curve.statement
    data, outputs = statement.data, statement.system.outputs

    def on_axis(t: Any) -> Any:  # matplotlib draws dates, but not durations
        return statement.axis.from_floats(t) if statement.axis.kind == "date" else t

    t = np.linspace(curve.knots[0], curve.knots[-1], 600)
    t = np.union1d(t, curve.knots[:: len(curve.knots) // 2000 + 1])
    values = curve.evaluate(curve.output_polynomials(), t)
    edges = spline.band(statement.axis.from_floats(t)) if band else ()
    for j in range(outputs):
        name = str(label) if label is not None else "curve" if outputs == 1 else "y"
        name += f"[{j}]" if outputs > 1 else ""
        (line,) = ax.plot(on_axis(t), values[:, j], label=plot_text(name), zorder=3)
        seen = np.flatnonzero(data.weights[:, j])[:: len(data.t) // _MOST_MARKERS + 1]
        size, alpha = (4, 0.6) if len(seen) < 1000 else (1, 0.15)
        style = {"color": line.get_color(), "linewidth": 0}
        ax.plot(on_axis(data.t[seen]), data.y[seen, j], "o", ms=size, mew=0, alpha=alpha, **style)
        if band:
            lower, upper = (edge.reshape(len(t), -1)[:, j] for edge in edges)
            ax.fill_between(on_axis(t), lower, upper, alpha=0.2, **style)

    limits = {limit.name: limit for limit in statement.limits}
    for name, start, end in active_stretches(curve):
        stretch, weights = np.linspace(start, end, 50), limits[name].outputs
        heights = curve.evaluate(curve.output_polynomials(), stretch)
        for j in range(outputs) if weights is None else weights.nonzero()[0]:
            listed = _ACTIVE in ax.get_legend_handles_labels()[1]
            marker = {"marker": "o", "markevery": [0, -1], "ms": 7, "mew": 0}
            ax.plot(
                on_axis(stretch), heights[:, j], color="#ffd54a", lw=7, zorder=1,
                label=None if listed else _ACTIVE, **marker,
            )  # fmt: skip
    ax.legend()
    return ax
