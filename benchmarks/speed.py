"""A proved monotone fit beside peers that solve an easier problem."""

import contextlib
import io
import itertools
import subprocess
import sys
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from common import (
    PAPER_SYSTEM,
    check,
    check_increasing,
    in_new_process,
    sample,
    table,
    timed,
)
from csaps import CubicSmoothingSpline
from dask.distributed import Client
from joblib import parallel_config
from joblib.externals.loky import get_reusable_executor
from pygam import LinearGAM, s

import splines

LAM_PER_POINT = 1e-6
Rows = Iterator[list[Any]]


def ours(t: Any, y: Any, lam: float | None, **options: Any) -> float:
    seconds, spline = timed(splines.fit, t, y, shape="increasing", lam=lam, **options)
    check_increasing(spline, t, y)
    return 1e3 * seconds


def pygam(t: Any, y: Any) -> float:
    def search() -> Any:
        return LinearGAM(s(0, constraints="monotonic_inc")).gridsearch(
            t[:, None], y, progress=False
        )

    with contextlib.redirect_stdout(io.StringIO()):
        return 1e3 * timed(search)[0]


def default_call() -> Rows:
    for points, truth in itertools.product((100, 100_000), ("step and ramp", "wave")):
        t, y = sample(points, truth)
        own, lam = ours(t, y, None), splines.fit(t, y, shape="increasing").lam
        free = 1e3 * timed(CubicSmoothingSpline, t, y, smooth=1 / (1 + lam))[0]
        yield [points, truth, own, own / pygam(t, y), own / free, ours(t, y, lam) / free]


def scale() -> Rows:
    million, more = (ours(*sample(points), LAM_PER_POINT * points) for points in (10**6, 10**7))
    yield ["Ten million points over one million", more / million]
    large = "import common, splines; splines.fit(*common.sample(10**7), shape='increasing', lam=10)"
    yield ["Peak memory of a process that fits ten million (MB)", in_new_process(large)[1]]
    t, y = sample(100_000)
    yield [
        "The paper's fourth-order system over a cubic",
        ours(7 * t, y, 0.1, system=PAPER_SYSTEM) / ours(t, y, 0.1),
    ]
    t, y = sample(100)
    yield [
        "100 points by piqp over riccati",
        ours(t, y, 1e-4, backend="piqp") / ours(t, y, 1e-4),
    ]
    small = "import splines; splines.fit(range(9), [1, 3, 2, 4, 4, 7, 6, 8, 9], shape='increasing')"
    fit, imports = (
        float(np.median([in_new_process(code)[0] for _ in range(5)]))
        for code in (small, "import scipy.interpolate, qpsolvers")
    )
    yield ["A new process that fits 9 points, over importing SciPy and qpsolvers", fit / imports]
    yield ["The first of 200 such fits in a new process, less their median (ms)", first_fit()]
    yield from many_curves()


def first_fit() -> float:
    code = """
import time, numpy as np, splines
seconds = []
for _ in range(200):
    start = time.perf_counter()
    splines.fit(range(9), [1, 3, 2, 4, 4, 7, 6, 8, 9], shape="increasing")
    seconds.append(time.perf_counter() - start)
print(seconds[0] - np.median(seconds))
"""
    return 1e3 * float(subprocess.check_output([sys.executable, "-c", code]))


def many_curves(count: int = 10_000) -> Rows:
    t, y = np.concatenate([sample(100, seed=seed) for seed in range(count)], axis=1)

    def fitted(jobs: int, lam: float | None = 1e-4) -> tuple[float, Any]:
        start, groups = time.perf_counter(), np.arange(count).repeat(100)
        curves = splines.fit_groups(t, y, groups, shape="increasing", lam=lam, n_jobs=jobs)
        check_increasing(curves[count - 1], t[-100:], y[-100:])
        return time.perf_counter() - start, np.array([curve.cost for curve in curves.values()])

    (one, costs), (two, others) = fitted(1), fitted(2)
    yield [f"{count:,} curves of 100 points, one core over two", one / two]
    get_reusable_executor().shutdown()  # so that the workers' start is counted again
    yield ["The same with lambda chosen", fitted(1, None)[0] / fitted(2, None)[0]]
    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None), parallel_config("dask"):
        on_dask = fitted(2)[1]
    worst = float(np.abs(np.array([others, on_dask]) / costs - 1).max())
    check(worst < 1e-9, "the same curves")
    yield ["The most by which a cost differs there or on a local Dask cluster", worst]


def main() -> None:
    header = "Points", "Data", "ms", "/ pyGAM", "/ csaps", "Lambda given / csaps"
    table("The default call", header, default_call())
    table("Scale", ["Work", "Measured"], scale())


if __name__ == "__main__":
    main()
