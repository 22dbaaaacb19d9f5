"""A proved monotone fit beside peers that solve an easier problem."""

import contextlib
import io
from collections.abc import Iterator
from typing import Any

import numpy as np
from common import (
    OUTPUT,
    PAPER_SYSTEM,
    TRUTHS,
    check,
    check_increasing,
    in_new_process,
    sample,
    table,
    timed,
)
from csaps import CubicSmoothingSpline
from matplotlib.figure import Figure
from pygam import LinearGAM, s
from scipy.interpolate import make_smoothing_spline

import splines

LAM_PER_POINT = 1e-6
Rows = Iterator[list[Any]]


def ours(t: Any, y: Any, lam: float | None, **options: Any) -> float:
    seconds, spline = timed(splines.fit, t, y, shape="increasing", lam=lam, **options)
    check_increasing(spline, t, y)
    return 1e3 * seconds


def pygam(t: Any, y: Any) -> float:
    with contextlib.redirect_stdout(io.StringIO()):
        return 1e3 * timed(lambda: LinearGAM(s(0, constraints="monotonic_inc")).fit(t, y))[0]


def free_peers(t: Any, y: Any, lam: float) -> tuple[float, float]:
    """SciPy and csaps, on the same cost without the constraint."""
    scipy = timed(make_smoothing_spline, t, y, lam=lam)[0]
    return 1e3 * scipy, 1e3 * timed(CubicSmoothingSpline, t, y, smooth=1 / (1 + lam))[0]


def against_peers() -> Rows:
    for points in (100, 100_000):
        for truth in TRUTHS:
            (t, y), lam = sample(points, truth), LAM_PER_POINT * points
            own = ours(t, y, lam)
            yield [points, truth, own, *(x / own for x in (pygam(t, y), *free_peers(t, y, lam)))]


def other_work() -> Rows:
    for truth in TRUTHS:
        t, y = sample(100_000, truth)
        cubic = ours(t, y, 0.1)
        chosen = splines.fit(t, y, shape="increasing").lam
        yield [
            truth,
            ours(*sample(1_000_000, truth), 1.0) / cubic,
            ours(7 * t, y, 0.1, system=PAPER_SYSTEM) / cubic,
            ours(t, y, None),
            ours(t, y, chosen),
        ]


def little_smoothing() -> Rows:
    t, y = np.linspace(0, 1, 100_000), sample(100_000)[1]
    for lam in (1e-4, 1e-6, 1e-8, 1e-10, 1e-15):
        own, cells = (
            ours(t, y, lam),
            len(splines.fit(t, y, shape="increasing", lam=lam).to_ppoly().x),
        )
        yield [lam, cells - 1, own, *(x / own for x in free_peers(t, y, lam))]


def backends() -> Rows:
    for points in (10, 30, 100, 1000, 10_000, 100_000):
        (t, y), lam = sample(points), LAM_PER_POINT * points
        yield [points, *(ours(t, y, lam, backend=b) for b in ("riccati", "piqp", "clarabel"))]


def processes() -> Rows:
    small = "import splines; splines.fit(range(9), [1, 3, 2, 4, 4, 7, 6, 8, 9], shape='increasing')"
    fit, imports = (
        float(np.median([in_new_process(code)[0] for _ in range(9)]))
        for code in (small, "import scipy.interpolate, qpsolvers")
    )
    yield ["New process, 9 points, over importing scipy.interpolate and qpsolvers", fit / imports]
    large = "import common, splines; splines.fit(*common.sample(10**6), shape='increasing', lam=1)"
    yield ["Peak memory of a process that fits 1,000,000 points (MB)", in_new_process(large)[1]]
    t, y = np.concatenate([sample(100, seed=seed) for seed in range(1000)], axis=1)
    groups = np.arange(1000).repeat(100)
    (one, serial), (two, parallel) = (
        timed(splines.fit_groups, t, y, groups, shape="increasing", n_jobs=n) for n in (1, 2)
    )
    check(len(parallel) == 1000 and abs(parallel.cost / serial.cost - 1) < 1e-9, "batch")
    for label, curve in parallel.items():
        check_increasing(curve, t[groups == label], y[groups == label])
    yield ["1,000 curves of 100 points, lambda chosen, on one core (s)", one]
    yield ["The same, one core over two", one / two]


def scaling_plot() -> None:
    sizes = [100, 1000, 10_000, 100_000, 1_000_000]
    times = []
    for points in sizes:
        (t, y), lam = sample(points), LAM_PER_POINT * points
        t += np.linspace(0, 1e-3, points)  # SciPy cannot factor points that nearly coincide
        times.append([ours(t, y, lam), pygam(t, y), *free_peers(t, y, lam)])
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    ax = figure.subplots()
    names = (
        "splines.fit, proved",
        "pyGAM, penalised",
        "SciPy, unconstrained",
        "csaps, unconstrained",
    )
    for name, column in zip(names, np.transpose(times), strict=True):
        ax.loglog(sizes, column, "o-", label=name, linewidth=2.5 if name == names[0] else 1)
    ax.set(xlabel="points", ylabel="milliseconds", title="Monotone cubic, lambda given")
    ax.legend()
    OUTPUT.mkdir(exist_ok=True)
    figure.savefig(OUTPUT / "scaling.png", dpi=110)


def main() -> None:
    splines.fit(*sample(100), shape="increasing", backend="riccati")  # compile before timing
    peers = ["SciPy / ours", "csaps / ours"]
    table("Against peers", ["Points", "Data", "Ours (ms)", "pyGAM / ours", *peers], against_peers())
    header = (
        "Data",
        "1,000,000 points / cubic",
        "Fourth order / cubic",
        "Lambda chosen (ms)",
        "That lambda given (ms)",
    )
    table("Other work", header, other_work())
    table("Little smoothing", ["Lambda", "Cells", "Ours (ms)", *peers], little_smoothing())
    table("Backends", ["Points", "riccati (ms)", "piqp (ms)", "clarabel (ms)"], backends())
    table("Processes", ["Work", "Measured"], processes())
    scaling_plot()


if __name__ == "__main__":
    main()
