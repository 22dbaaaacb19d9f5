"""Plots of a comparison of methods and of a benchmark of backends."""

from typing import Any

import numpy as np

from .._core.text import plot_text
from .table import Row

_MARKERS = "os*^vDP"
_DASHES = ("-", "--", "-.", ":")


def draw_comparison(figure: Any, title: str, rows: list[Row]) -> None:
    """Plot violation, distance from the optimum and time against the points used."""
    solved = [row for row in rows if row["status"] == "solved"]
    panels = {
        "violation": "Worst violation",
        "distance": "Distance from the optimum",
        "seconds": "Seconds",
    }
    for axes, (key, label) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        for index, method in enumerate(dict.fromkeys(row["method"] for row in rows)):
            runs = [row for row in solved if row["method"] == method and row[key] is not None]
            axes.plot(
                [max(row["points"], 1) for row in runs],
                [abs(row[key]) for row in runs],
                marker=_MARKERS[index],
                markersize=12 if method == "exchange" else 5,
                label=method,
                clip_on=not runs,  # an empty line that is not clipped upsets the layout
            )
        values = [abs(row[key]) for row in solved if row[key] is not None]
        values += _draw_direct(axes, rows) if key == "seconds" else []
        axes.set(xscale="log", xlabel="Points constrained", title=label)
        _scale_with_zero(axes, values)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    figure.suptitle(plot_text(title))


def _draw_direct(axes: Any, rows: list[Row]) -> list[float]:
    """Add the times of the grids handed whole to the backend, and return them."""
    timed = [row for row in rows if row["direct_seconds"] is not None]
    for index, method in enumerate(dict.fromkeys(row["method"] for row in rows)):
        if runs := [(r["points"], r["direct_seconds"]) for r in timed if r["method"] == method]:
            style = {"marker": _MARKERS[index], "color": f"C{index}", "mfc": "none"}
            axes.plot(*zip(*runs, strict=True), "--", label=f"{method} as one QP", **style)
    return [row["direct_seconds"] for row in timed]


def draw_benchmark(figure: Any, title: str, rows: list[Row]) -> None:
    """Plot the profile of the solves that needed no rescue, and each backend's failed QPs."""
    times: dict[str, list[float]] = {}
    for row in rows:
        seconds = row["seconds"] if row["status"] == "solved" else np.inf
        times.setdefault(row["backend"], []).append(seconds)
    profile, failures = figure.subplots(1, 2, width_ratios=(2, 1))
    _draw_profile(profile, times, list(times))
    profile.set(title="Performance profile", ylabel="Share solved without a rescue")
    profile.legend(loc="lower right", ncols=2)
    for backend in times:
        failed = sum(row["failed_qps"] or 0 for row in rows if row["backend"] == backend)
        failures.bar_label(failures.barh(backend, failed, color="0.6"))
    failures.set(title="Finite QPs failed", xlim=(0, max(1, 1.1 * failures.get_xlim()[1])))
    failures.locator_params(axis="x", integer=True)
    figure.suptitle(plot_text(title))


def draw_profiles(
    times: dict[str, dict[str, list[float]]], figure: Any, title: str, _: list[Row]
) -> None:
    """Plot a profile for each kind of QP, from each backend's time on each QP."""
    names = list(dict.fromkeys(name for own in times.values() for name in own))
    panels = figure.subplots(1, len(times) or 1, sharey=True, squeeze=False)[0]
    lines: dict[str, Any] = {}
    for axes, (kind, own) in zip(panels, times.items(), strict=False):
        _draw_profile(axes, own, names)
        axes.set_title(f"{kind} ({len(next(iter(own.values())))})")
        lines |= {line.get_label(): line for line in axes.lines}
    panels[0].set_ylabel("Share of QPs solved")
    figure.legend(lines.values(), lines, loc="outside right center")
    figure.suptitle(plot_text(title))


def _draw_profile(axes: Any, times: dict[str, list[float]], names: list[str]) -> None:
    """Dolan and More's profile. A backend's place in ``names`` gives it its style."""
    seconds = np.array(list(times.values()))
    fastest = seconds.min(axis=0)
    ratios = seconds / np.where(np.isfinite(fastest), fastest, 1.0)
    last = 1.2 * ratios[np.isfinite(ratios)].max(initial=2.0)
    for name, own in zip(times, ratios, strict=True):
        steps, index = np.unique([1.0, *own[np.isfinite(own)], last]), names.index(name)
        share = (own <= steps[:, None]).mean(axis=1)
        axes.step(steps, share, _DASHES[index % 4], color=f"C{index}", where="post", label=name)
    axes.set_xscale("log", base=2 if last < 100 else 10)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(xlim=(1, last), ylim=(0, 1.03), xlabel="Time over the fastest backend's")


def _scale_with_zero(axes: Any, values: list[float]) -> None:
    """Use a logarithmic axis for a wide range, with a place for exact zeros at its foot."""
    least = min((value for value in values if value > 0), default=1.0)
    if values and all(values) and max(values) < 20 * least:
        axes.set_ylim(bottom=0)
    elif values and all(values):
        axes.set_yscale("log")
    else:
        axes.set_yscale("symlog", linthresh=10.0 ** np.floor(np.log10(least)))
        axes.set_ylim(0, 3 * max([least, *values]))
    axes.grid(alpha=0.3)
