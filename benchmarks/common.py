"""Data, timing, checks and tables that the benchmarks share."""

import gc
import json
import re
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from timeit import timeit
from typing import Any

import numpy as np

import splines

HERE = Path(__file__).parent
OUTPUT, PAGE = HERE / "output", HERE.parent / "docs/performance.md"
PAPER_SYSTEM = [1], [1, 0, 1, 0, 0]
TRUTHS = {
    "step and ramp": lambda t: np.tanh(20 * (t - 0.3)) + 3 * np.maximum(t - 0.7, 0),
    "square root": np.sqrt,
    "wave": lambda t: np.sin(12 * t) + 2 * t,
}


def sample(points: int, truth: str = "step and ramp", seed: int = 0) -> tuple[Any, Any]:
    """Sorted uniform t on [0, 1], and noise of standard deviation 0.2."""
    rng = np.random.default_rng(seed)
    t = np.sort(rng.uniform(0, 1, points))
    return t, TRUTHS[truth](t) + 0.2 * rng.normal(size=points)


def reference_cases() -> dict[str, dict[str, Any]]:
    """The arguments of `fit` for each reference problem of the test suite."""
    cases = json.loads((HERE.parent / "tests/data/reference_splines.json").read_text())
    return {
        case["name"]: {key: case[key] for key in ("t", "y", "lam", "weights", "domain")}
        | {
            "system": (case["num"], case["den"]),
            "constraints": [splines.Bound(**bound) for bound in case["bounds"]]
            + [splines.Equal(**equal) for equal in case["equal"]],
        }
        for case in cases
    }


def timed(call: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[float, Any]:
    """The median seconds of warm calls, at least three and a second's worth, and the answer."""
    answer, seconds = call(*arguments, **options), []
    while len(seconds) < 3 or sum(seconds) < 1.0:
        start = time.perf_counter()
        call(*arguments, **options)
        seconds.append(time.perf_counter() - start)
    return float(np.median(seconds)), answer


def by_turns(*calls: Callable[[], Any], least: int = 5) -> Any:
    """The median seconds of each warm call. Taking turns cancels the drift of the machine."""
    seconds: list[list[float]] = []
    while len(seconds) <= least or np.sum(seconds[1:]) < 1.5 * len(calls):
        seconds.append(
            [timeit(call, "gc.enable()", number=1, globals={"gc": gc}) for call in calls]
        )
    return np.median(seconds[1:], axis=0)


def in_new_process(code: str) -> tuple[float, float]:
    """The seconds and peak megabytes of a fresh interpreter that runs ``code`` (Linux)."""
    peak = "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", f"{code}\n{peak}"], cwd=HERE, stdout=subprocess.PIPE, check=True
    )
    return time.perf_counter() - start, int(done.stdout.split()[-1]) / 1024


def check(condition: Any, what: str) -> None:
    if not condition:
        raise RuntimeError(f"Wrong answer: {what}.")


def check_increasing(spline: splines.Spline, t: Any, y: Any) -> None:
    """Recompute the violation and the cost from the returned curve."""
    breaks = spline.to_ppoly().x
    nodes, weights = np.polynomial.legendre.leggauss(12)
    half = np.diff(breaks)[:, None] / 2
    energy = np.sum(half * weights * spline.control(breaks[:-1, None] + half * (nodes + 1)) ** 2)
    cost = spline.lam * energy + np.sum((spline(t) - y) ** 2)
    slope = spline(np.linspace(t.min(), t.max(), 200_001), 1).min()
    check(spline.guarantee == "proved" and slope >= -1e-9 * np.ptp(y) / np.ptp(t), "violation")
    check(abs(cost - spline.cost) <= 1e-9 * cost, "cost")
    check(0 <= spline.cost - spline.lower_bound <= 1e-6 * cost, "gap")


def table(title: str, header: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    """Print Markdown, and put it in the manual under the comment with this title, if any."""

    def cell(value: Any) -> str:
        if isinstance(value, float):
            return f"{value:,.0f}" if abs(value) >= 100 else f"{value + 0.0:.3g}"
        return f"{value:,}" if isinstance(value, int) else str(value)

    header = list(header)
    lines = [f"| {' | '.join(header)} |", f"|{'---|' * len(header)}"]
    print(f"\n## {title}\n", *lines, sep="\n")
    for row in rows:
        lines.append(f"| {' | '.join(map(cell, row))} |")
        print(lines[-1], flush=True)
    place = rf"(?<=<!-- {re.escape(title)} -->\n\n)(\|.*\n)*"
    text = re.sub(place, lambda _: "\n".join([*lines, ""]), PAGE.read_text(encoding="utf-8"))
    PAGE.write_text(text, encoding="utf-8")
