"""Plots of a comparison of methods and of a benchmark of backends."""

from typing import Any

import numpy as np

from .._base.text import plot_text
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
        axes.set(xscale="log", xlabel="Points constrained", title=label)
        _scale_with_zero(axes, [abs(row[key]) for row in solved if row[key] is not None])
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.suptitle(plot_text(title))


def draw_benchmark(figure: Any, title: str, rows: list[Row]) -> None:
    """Plot Dolan and More's performance profile, and how many QPs each backend failed."""
    problems, backends = (
        list(dict.fromkeys(r[key] for r in rows)) for key in ("problem", "backend")
    )
    seconds = np.full((len(backends), len(problems)), np.inf)
    for row in rows:
        if row["status"] == "solved":
            seconds[backends.index(row["backend"]), problems.index(row["problem"])] = row["seconds"]
    fastest = seconds.min(axis=0)
    ratios = seconds / np.where(np.isfinite(fastest), fastest, 1.0)
    last = 1.2 * ratios[np.isfinite(ratios)].max(initial=2.0)
    profile, failures = figure.subplots(1, 2, width_ratios=(2, 1))
    for index, (backend, own) in enumerate(zip(backends, ratios, strict=True)):
        steps = np.unique([1.0, *own[np.isfinite(own)], last])
        share = (own <= steps[:, None]).mean(axis=1)
        profile.step(steps, share, _DASHES[index % 4], where="post", label=backend)
        failed = sum(row["failed_qps"] or 0 for row in rows if row["backend"] == backend)
        failures.bar_label(failures.bar(backend, failed))
    profile.set_xscale("log", base=2)
    profile.xaxis.set_major_formatter("{x:g}")
    profile.set(xlim=(1, last), ylim=(0, 1.03), title="Performance profile")
    profile.set(xlabel="Time over the fastest backend's", ylabel="Share of problems solved")
    profile.legend(loc="lower right")
    failures.set(title="Finite QPs failed", ylim=(0, max(1, failures.get_ylim()[1])))
    failures.locator_params(axis="y", integer=True)
    figure.suptitle(plot_text(title))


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
