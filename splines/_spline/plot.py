"""Drawing a spline with matplotlib."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from sip.toolkit import plot_text

from .._curve.curve import Curve
from .._curve.reading import values
from .._model.axis import Axis
from .._model.indirect import IndirectData
from .._model.log_axis import CONTROL_FACTOR, LogAxis
from .._model.losses import Quantile
from .report import active_stretches

if TYPE_CHECKING:
    from .spline import Spline

_MOST_MARKERS = 20_000
_ACTIVE = "limit active"
_OWN = "spline"  # marks the lines that belong in the legend whatever their labels


def draw(spline: "Spline", curve: Curve, ax: Any, band: bool, label: str | None) -> Any:
    ax = new_axes(ax)
    t = curve.problem.axis.from_floats(np.linspace(curve.knots[0], curve.knots[-1], 400))
    draw_curve(curve, ax, label, (t, *spline.band(t)) if band else None)
    add_legend(ax)
    return ax


def new_axes(given: Any) -> Any:
    if given is not None:
        return given
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def draw_together(curves: Mapping[Any, Curve], ax: Any) -> Any:
    """Several curves; as a chart, if they are quantiles of the same data."""
    ax, charts = new_axes(ax), dict[Any, list[Curve]]()
    for key, curve in curves.items():  # with groups, a key is a label and a level
        charts.setdefault(key[0] if isinstance(key, tuple) and key else None, []).append(curve)
    if charts and all(map(_is_chart, charts.values())):
        for number, (label, own) in enumerate(charts.items()):
            _draw_chart(own, ax, f"C{number % 10}", label)
        if None not in charts:
            add_legend(ax)
        return ax
    for label, curve in curves.items():
        draw_curve(curve, ax, str(label), None)
    add_legend(ax)
    return ax


def _is_chart(curves: list[Curve]) -> bool:
    tables = [curve.problem.data for curve in curves]
    levels = {data.loss(0) for data in tables if isinstance(data.loss(0), Quantile)}
    return len(levels) == len(tables) and tables[0].y.shape[1] == 1


def _draw_chart(curves: list[Curve], ax: Any, color: str, group: Any) -> None:
    """The data once, and a fan that darkens towards the middle."""
    data, axis = curves[0].problem.data, curves[0].problem.axis
    seen = np.flatnonzero(data.weights[:, 0])[:: len(data.t) // _MOST_MARKERS + 1]
    size = 3 if len(seen) < 1000 else 1.5
    dots = {"ms": size, "mew": 0, "color": "0.4" if group is None else color, "alpha": 0.4}
    ax.plot(axis.to_plot(data.t[seen]), data.y[seen, 0], "o", **dots)
    if group is not None:
        ax.plot([], [], color=color, label=plot_text(str(group)), gid=f"{_OWN}-{len(ax.lines)}")
    t = np.linspace(*curves[0].problem.span, 600)
    heights, t = [curve.outputs(t)[:, 0] for curve in curves], axis.to_plot(t)
    for lower, upper in zip(heights[: len(heights) // 2], heights[::-1], strict=False):
        ax.fill_between(t, lower, upper, color=color, alpha=0.1, lw=0)
    for curve, y in zip(curves, heights, strict=True):
        level = -curve.problem.data.loss(0).forces(y)[0]
        name = f"{100 * level:g}%" if group is None else None
        ax.plot(t, y, color=color, lw=2 if level == 0.5 else 1, label=name)
        place = {"xytext": (3, 0), "textcoords": "offset points", "va": "center"}
        ax.annotate(f"{100 * level:g}%", (t[-1], y[-1]), fontsize="x-small", color=color, **place)
    _format_axis(ax, axis)


def draw_curve(curve: Curve, ax: Any, label: str | None, band: tuple[Any, Any, Any] | None) -> None:
    """Draw the curve, its data, its active stretches, and a band (t, lower, upper) if given."""
    problem = curve.problem
    data, outputs, axis = problem.data, problem.system.outputs, problem.axis
    on_axis = axis.to_plot
    t = np.linspace(curve.knots[0], curve.knots[-1], 600)
    t = np.union1d(t, curve.knots[:: len(curve.knots) // 2000 + 1])
    heights = values(curve, t, 0, False)
    for j in range(outputs):
        name = str(label) if label is not None else "curve" if outputs == 1 else "y"
        name += f"[{j}]" if outputs > 1 else ""
        (line,) = ax.plot(on_axis(t), heights[:, j], label=plot_text(name), zorder=3)
        line.set_gid(f"{_OWN}-{len(ax.lines)}")
        seen = np.flatnonzero(data.weights[:, j])[:: len(data.t) // _MOST_MARKERS + 1]
        size, alpha = (4, 0.6) if len(seen) < 1000 else (1, 0.15)
        style = {"color": line.get_color(), "linewidth": 0}
        if not isinstance(data, IndirectData):
            ax.plot(
                on_axis(data.t[seen]), data.y[seen, j], "o", ms=size, mew=0, alpha=alpha, **style
            )
        elif data.functionals.has_areas:  # each total as its mean over its window
            own = data.functionals
            once = seen[np.bincount(own.rows[own.areas != 0], minlength=own.count)[seen] == 2]
            means = data.y[once, j] / own.masses[once]
            ax.hlines(
                means, *on_axis(own.extents[:, once]), color=line.get_color(), lw=1, alpha=alpha
            )
        for pin in () if data.count else problem.pins:  # as of an interpolant
            if (
                not pin.nu
                and pin.outputs is not None
                and pin.outputs[j] == abs(pin.outputs).sum() == 1
            ):
                ax.plot(on_axis(pin.t), pin.value, "o", ms=4, mew=0, **style)
        if band is not None:
            times = on_axis(axis.to_floats(band[0], "t"))
            lower, upper = (edge.reshape(len(times), -1)[:, j] for edge in band[1:])
            ax.fill_between(times, lower, upper, alpha=0.2, **style)

    listed = _ACTIVE in ax.get_legend_handles_labels()[1]
    marker = {"marker": "o", "markevery": [0, -1], "ms": 7, "mew": 0}
    for limit, start, end in active_stretches(curve):
        stretch, weights = np.linspace(start, end, 50), limit.outputs
        heights = values(curve, stretch, 0, False)
        for j in range(outputs) if weights is None else np.unique(weights.nonzero()[-1]).tolist():
            ax.plot(
                on_axis(stretch), heights[:, j], color="#ffe07a", lw=7, zorder=0.5,
                label=None if listed else _ACTIVE, **marker,
            )  # fmt: skip
            listed = True
    _format_axis(ax, axis)


def _format_axis(ax: Any, axis: Axis) -> None:
    if isinstance(axis, LogAxis):
        _log_scale(ax, axis)
    if axis.kind == "date":
        from matplotlib.dates import ConciseDateFormatter

        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))


def _log_scale(ax: Any, axis: LogAxis) -> None:
    """A t of 0 is drawn where the fit has it, and labelled as what it is."""
    from matplotlib.ticker import LogLocator, NullLocator

    ax.set_xscale("log")
    if axis.zero is not None:
        zero, end = np.exp(axis.zero), ax.get_xlim()[1]
        ticks = LogLocator(numticks=8).tick_values(zero, end)
        ticks = ticks[(ticks > CONTROL_FACTOR**0.45 * zero) & (ticks <= end)]
        ax.set_xticks([zero, *ticks], ["0", *(f"{tick:g}" for tick in ticks)])
        ax.xaxis.set_minor_locator(NullLocator())


def add_legend(ax: Any, **options: Any) -> None:
    """Like ``ax.legend``, which would hide a curve whose name starts with an underscore."""
    own = [line for line in ax.lines if (line.get_gid() or "").startswith(_OWN)]
    handles = own + [handle for handle in ax.get_legend_handles_labels()[0] if handle not in own]
    legend = ax.legend(handles, ["curve"] * len(handles), **options)
    for text, handle in zip(legend.get_texts(), handles, strict=True):
        text.set_text(handle.get_label())
