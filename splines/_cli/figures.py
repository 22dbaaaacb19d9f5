"""Plots as files. They need no display, since pyplot is never loaded."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from typing import Any

from sip.toolkit import plot_text, replacing

from .._spline import plot
from .._spline.spline import Spline
from .fitting import LevelOfGroup
from .messages import Notes, printable

SUFFIXES = (".png", ".pdf", ".svg")
_MOST_DRAWN = 100
_MOST_NAMED = 20


@contextmanager
def figure_file(
    path: str | PathLike[str], size: tuple[float, float], notes: Notes
) -> Iterator[Any]:
    """Yield a figure, and then write it."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with rc_context({"text.usetex": False}), warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph")
        figure = Figure(figsize=size, layout="constrained")
        yield figure
        with replacing(path) as scratch:
            figure.savefig(scratch, dpi=110)
    if any("Glyph" in str(warning.message) for warning in caught):
        notes.add("The plot's font lacks some characters; set font.family in your matplotlibrc.")


def plot_curves(
    path: str | PathLike[str],
    curves: Mapping[Any, Spline],
    bands: Mapping[Any, tuple[Any, Any, Any]],
    names: Mapping[str, str],
    notes: Notes,
    nu: int = 0,
) -> None:
    """Draw the curves together. The label None is a lone curve; a band is (t, lower, upper)."""
    from matplotlib import colormaps

    drawn = list(curves)[:_MOST_DRAWN]
    if len(curves) > _MOST_DRAWN:
        notes.add(f"The plot shows only the first {_MOST_DRAWN} of {len(curves)} curves.")
    with figure_file(path, (7, 4.4), notes) as figure:
        ax = figure.subplots()
        if len(drawn) > 10:
            paired: Any = colormaps["tab20"]
            ax.set_prop_cycle(color=paired.colors[::2] + paired.colors[1::2])
        if chart := "quantile" in names:
            keys = [label.parts if isinstance(label, LevelOfGroup) else label for label in drawn]
            plot.draw_together(
                {key: curves[x]._curve for key, x in zip(keys, drawn, strict=True)}, ax
            )
        for label in () if chart else drawn:
            name = None if label is None else _short(label, 30)
            plot.draw_curve(curves[label]._curve, ax, name, bands.get(label), nu)
        kind = curves[drawn[0]]._curve.problem.axis.kind
        t, y = _short(names["t"]), _short(names["y"])
        if "end" in names:
            y += " per unit of t" if kind == "number" else " per day"
        y = plot.derivative_name(t if kind == "number" else "day", y, nu)
        ax.set(xlabel=plot_text(t), ylabel=plot_text(y))
        if kind == "duration":
            ax.set_xlabel(ax.get_xlabel() + " (days)")
        if len(drawn) <= _MOST_NAMED and not chart:
            beside = {"loc": "upper left", "bbox_to_anchor": (1, 1)} if len(drawn) > 4 else {}
            title = plot_text(_short(names["by"], 30)) if "by" in names else None
            plot.add_legend(ax, title=title, fontsize="small", **beside)


def _short(text: str, most: int = 60) -> str:
    text = printable(text)
    return text if len(text) <= most else f"{text[: most - 11]}...{text[-8:]}"
