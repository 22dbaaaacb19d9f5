"""A trajectory's own pictures: its path in the plane, and each limited signal against its limit."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sip.toolkit import plot_text

from .._base.arrays import Floats
from .._base.tolerances import FEASIBILITY
from .._base.words import refusal
from .._curve.curve import Curve
from .._model.levels import Level
from .._model.requirements import Cone, NormLimit

_MARKS = 12
_MOST_PANELS = 12
_SLIVER = 0.2  # of the picture's height: a narrower corridor is drawn about its own middle


@dataclass(eq=False)
class _Panel:
    name: str
    signals: Floats
    limits: list[Cone] = field(default_factory=list)
    reference: Level | None = None
    has_fuel: bool = False


def _times(curve: Curve) -> Floats:
    """With both sides of the knots, at which an input or a limit may jump."""
    (start, end), knots = curve.problem.span, curve.knots[:: len(curve.knots) // 2000 + 1]
    before = (knots - FEASIBILITY * (end - start)).clip(start)
    return np.unique(np.concatenate([np.linspace(start, end, 600), knots, before]))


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
    """One panel for each signal that has a limit, a price for fuel or a reference that moves."""
    panels = _panels(curve)
    if not 0 < len(panels) <= _MOST_PANELS:
        raise refusal(
            "This curve has limits on {} signals; 1 to {} can be drawn.", len(panels), _MOST_PANELS
        )
    if axes is None:
        import matplotlib.pyplot as plt

        size = 6.4, 0.8 + 1.3 * len(panels)
        axes = plt.subplots(len(panels), sharex=True, figsize=size, layout="constrained")[1]
    if len(axes := np.ravel(axes)) != len(panels):
        names = ", ".join(panel.name for panel in panels)
        raise refusal(
            "<<ax>> must be {} axes, one for each limited signal: {}.", len(panels), names
        )
    for ax, panel in zip(axes, panels, strict=True):
        _draw_panel(curve, panel, ax)
    axes[-1].set_xlabel("t")
    return axes


def _panels(curve: Curve) -> list[_Panel]:
    """Those without a limit are added while there is room."""
    problem, panels = curve.problem, dict[bytes, _Panel]()
    system, n = problem.system, problem.system.states

    def panel(name: str, signals: Floats, origin: Any = 0.0) -> _Panel:
        key = np.append(signals + 0.0, origin).tobytes()
        return panels.setdefault(key, _Panel(name, signals))

    for x in sorted(problem.cones + problem.soft_limits, key=lambda x: isinstance(x, NormLimit)):
        name = x.name.partition(" <=")[0].partition(" >=")[0]
        panel(name, x.signals, x.origin).limits.append(x)
    limited, units = len(panels), np.eye(n + system.inputs)
    for j in np.flatnonzero(problem.fuel):
        panel("u" + f"[{j}]" * (system.inputs > 1), units[n + j][None]).has_fuel = True
    for term in problem.costs:
        for i in range(system.own_states) if term.moving else ():
            signal = np.append(system.row(units[i, :n]), units[i, n:])
            mix = np.linalg.lstsq(term.signals.T, signal)[0]
            if np.abs(mix @ term.signals - signal).max() <= FEASIBILITY * np.abs(signal).max():
                assert term.moving is not None
                powers = term.moving.mixed(np.array([mix], float)).coefficients[0]
                panel(f"x[{i}]", signal[None]).reference = Level(term.moving.starts, powers)
    return list(panels.values())[: max(limited, _MOST_PANELS)]


def _draw_panel(curve: Curve, panel: _Panel, ax: Any) -> None:
    t, to_plot = _times(curve), curve.problem.axis.to_plot
    values = curve.evaluate(curve.polynomials(panel.signals), t)
    is_norm = any(isinstance(x, NormLimit) for x in panel.limits)
    values = np.linalg.norm(values - panel.limits[0].origin, axis=1) if is_norm else values[:, 0]
    lower, upper = _corridor(panel.limits, t)
    middle = _middle(t, values, lower, upper)
    zero = np.zeros(len(t)) if middle is None else middle
    (line,) = ax.plot(to_plot(t), values - zero, zorder=3)
    for x in panel.limits:
        own = t[(x.window[0] <= t) & (t < x.window[1])]
        own = own if len(own) > 1 else np.unique(x.window)
        level, is_soft = x.level.at(own) - np.interp(own, t, zero), x.price < np.inf
        style = "x" if len(own) == 1 else ":" if is_soft else "--"
        ax.plot(to_plot(own), level, style, color="0.3", lw=1.3 if is_soft else 1)
        if is_soft:
            heights = np.interp(own, t, values - zero)
            passed = np.where(x.sign * (heights - level) > 0, heights, level)
            ax.fill_between(to_plot(own), level, passed, color="tab:red", alpha=0.4, lw=0)
    if (closed := np.isfinite(lower) & np.isfinite(upper)).any():
        sides = (np.where(closed, x - zero, np.nan) for x in (lower, upper))
        ax.fill_between(to_plot(t), *sides, color="0.93", lw=0, zorder=0)
    if middle is None and not is_norm and (view := _view(values, lower, upper)):
        ax.set_ylim(view)
    if panel.has_fuel:
        ax.fill_between(to_plot(t), -zero, values - zero, color=line.get_color(), alpha=0.2, lw=0)
    if panel.reference is not None:
        ax.plot(to_plot(t), panel.reference.at(t) - zero, "-.", color="tab:green", lw=1)
    ax.set_ylabel(plot_text(panel.name + " - middle" * (middle is not None)))
    if is_norm:
        ax.set_ylim(0, 1.08 * ax.dataLim.ymax or None)


def _view(values: Floats, lower: Floats, upper: Floats) -> tuple[float, float] | None:
    """The range to show, if limits that are far off would squeeze those that are near."""
    levels, height = np.append(lower, upper), np.ptp(values)
    away = np.maximum(levels - values.max(), values.min() - levels)[np.isfinite(levels)]
    if not away.size or not away.min() < height < _SLIVER * away.max():
        return None
    shown = np.append(values, levels[np.isfinite(levels)][away < height])
    return shown.min() - height / 5, shown.max() + height / 5


def _corridor(limits: list[Cone], t: Floats) -> tuple[Floats, Floats]:
    """The tightest limit on each side, which is infinite where there is none."""
    sides = np.full((2, len(t)), np.inf)
    for x in limits:
        first, last = t.searchsorted(x.window)  # a window leaves its last instant to the next
        own, side = slice(first, last + (last == len(t) - 1)), sides[int(x.sign > 0)]
        side[own] = np.minimum(side[own], x.sign * x.level.at(t[own]))
    return -sides[0], sides[1]


def _middle(t: Floats, values: Floats, lower: Floats, upper: Floats) -> Floats | None:
    """That of a corridor which lasts for most of the time, and would be drawn as a sliver."""
    closed = np.isfinite(lower) & np.isfinite(upper)
    if np.diff(t) @ closed[:-1] < (t[-1] - t[0]) / 2:
        return None
    if np.median((upper - lower)[closed]) >= _SLIVER * np.ptp(values):
        return None
    middle = np.full(len(t), np.nan)
    middle[closed] = (lower[closed] + upper[closed]) / 2
    return middle
