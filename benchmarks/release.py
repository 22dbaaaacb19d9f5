"""This checkout against the last release, on the work of the other benchmarks, in one run.

The two take turns, call by call, so that a change in the machine's speed falls on both.
"""

import io
import os
import subprocess
import sys
import tarfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import filter as low_pass
import landing
import losses
import numpy as np
import targets
import waypoints
from common import HERE, OUTPUT, PAPER_SYSTEM, reference_cases, sample, table

import sip
import splines

RELEASE = "0e8317a"
SECONDS = 4.0  # for each kind of work, in at least nine turns


def workloads() -> dict[str, Callable[[], Any]]:
    def fit(t: Any, y: Any, lam: float | None, **options: Any) -> Callable[[], Any]:
        return partial(splines.fit, t, y, shape="increasing", lam=lam, **options)

    t, y = sample(100_000)
    filters, path = sip.example("fir", size=201).problem, waypoints.points(100)
    library = [sip.example(name).problem for name in sip.example_names()]
    models = {
        f"100,000 points, {loss}": fit(*losses.data(loss, 100_000), 0.1, loss=loss)
        for loss in ("huber", "binomial", "quantile")
    }
    return {
        "20 points, lambda given": fit(*sample(20), 1e-4),
        "100 points, lambda chosen": fit(*sample(100), None),
        "100 points, lambda given": fit(*sample(100), 1e-4),
        "100,000 points, lambda chosen": fit(t, y, None),
        "100,000 points, lambda given": fit(t, y, 0.1),
        "100,000 points, lambda 1e-10": fit(t, y, 1e-10),
        **models,
        "Fourth order": fit(7 * t, y, 0.1, system=PAPER_SYSTEM),
        "The paper's example": partial(
            sip.solve_exchange, splines.formulate(**reference_cases()["paper"]).problem
        ),
        "201-tap filter": partial(low_pass.by_exchange, filters.P, filters.q),
        "100 waypoints": partial(waypoints.plan, path),
        "Minimum snap": targets.snap_problem(100)[0],
        "A landing": landing.ours,
        "100 points by piqp": fit(*sample(100), 1e-4, backend="piqp"),
        "50 curves, lambda chosen": targets.many_curves(50)[0],
        "Values at a million points": partial(
            fit(*sample(100), 1e-4)(), np.linspace(0.1, 0.9, 10**6)
        ),
        **{f"Minimax, {n:,} taps": targets.minimax_design(n) for n in (101, 501, 1001)},
        "The library's problems": lambda: [sip.solve_exchange(one) for one in library],
    }


def serve() -> None:
    """Name the workloads, then time each one that is asked for."""
    for system in (None, PAPER_SYSTEM):  # the release compiles at run time, which is not timed
        splines.fit(*sample(100), shape="increasing", system=system, backend="riccati")
    work = workloads()
    print("|".join(work), flush=True)
    for name in sys.stdin:
        start = time.perf_counter()
        work[name.strip()]()
        print(time.perf_counter() - start, flush=True)


def ratios() -> Iterator[list[Any]]:
    if not (release := OUTPUT / RELEASE).exists():
        command = ["git", "archive", RELEASE, "sip", "splines"]
        archive = subprocess.run(command, cwd=HERE.parent, stdout=subprocess.PIPE, check=True)
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(release, filter="data")
    servers: list[Any] = [
        subprocess.Popen(
            [sys.executable, __file__, "serve"],
            env=os.environ | {"PYTHONPATH": str(folder)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        for folder in (release, HERE.parent)
    ]

    def seconds(server: Any, name: str) -> float:
        print(name, file=server.stdin, flush=True)
        return float(server.stdout.readline())

    names, _ = (server.stdout.readline().strip().split("|") for server in servers)
    for name in names:
        turns: list[list[float]] = []
        while len(turns) < 10 or np.sum(turns[1:]) < SECONDS:
            turns.append([seconds(server, name) for server in servers])
        before, now = np.transpose(turns[1:])
        yield [name, float(np.median(now / before))]
    for server in servers:
        server.communicate()


def main() -> None:
    table("Against the last release", ["Work", f"Now / {RELEASE}"], ratios())


if __name__ == "__main__":
    serve() if sys.argv[1:] == ["serve"] else main()
