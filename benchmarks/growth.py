"""What ten times the windows, integrals or periodic outputs cost in time and memory."""

import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from common import by_turns, check, table

import splines
from splines import Bound, Integral

Call = Callable[[], splines.Spline]


def corridor(count: int) -> Call:
    middle = np.sin(np.arange(count) / 9)
    limits = [Bound(c - 0.2, c + 0.2, on=(i, i + 1)) for i, c in enumerate(middle)]
    return partial(splines.plan, None, domain=(0, count), x0=[0, 0], constraints=limits)


def dry_days(count: int) -> Call:
    rng = np.random.default_rng(0)
    total = np.cumsum(rng.exponential(1, count) * (rng.random(count) < 0.5))
    return partial(splines.interpolate, np.arange(count), total, shape="increasing")


def area(start: Any, end: Any) -> Any:
    """Under ``1 + sin(t / 5)``."""
    return end - start + 5 * (np.cos(start / 5) - np.cos(end / 5))


WINDOWS = {
    "side by side": lambda k: (k, k + 1),
    "overlapping by 5": lambda k: (k, k + 5),
    "overlapping by 20": lambda k: (k, k + 20),
    "from one start": lambda k: (0 * k, k + 1),
    "to one end": lambda k: (k, 0 * k + len(k)),
    "nested": lambda k: (k, 3 * len(k) - 2 * k),
    "overlapping by a fifth of all": lambda k: (k, k + len(k) // 5),
}


def integrals(layout: str, count: int) -> Call:
    start, end = WINDOWS[layout](np.arange(count))
    limits = [
        Integral((a, b), lower=x - 0.1, upper=x + 0.1)
        for a, b, x in zip(start, end, area(start, end), strict=True)
    ]
    return partial(splines.plan, None, domain=(0, end.max()), constraints=[*limits, Bound(0.03)])


def totals(count: int) -> Call:
    start = np.arange(count)
    noisy = area(start, start + 5) + 0.2 * np.random.default_rng(0).normal(size=count)
    return partial(splines.fit_totals, start, start + 5, noisy, lam=1, constraints=Bound(0.1))


def cycles(count: int) -> Call:
    t = np.arange(48) / 48
    y = np.sin(2 * np.pi * t)[:, None] + 0.2 * np.random.default_rng(0).normal(size=(48, count))
    options = {"lam": 1e-4, "periodic": True, "domain": (0, 1), "constraints": Bound(-0.8)}
    return partial(splines.fit, t, y, **options)


WORK: dict[str, tuple[Callable[[int], Call], int]] = {
    "Windows of a corridor": (corridor, 300),
    "Days to interpolate, half of them dry": (dry_days, 600),
    **{f"Integrals with limits, {name}": (partial(integrals, name), 100) for name in WINDOWS},
    "Noisy totals, overlapping by 5": (totals, 1000),
    "Periodic outputs": (cycles, 3),
}


def peak(call: Call) -> float:
    tracemalloc.start()
    curve, (_, most) = call(), tracemalloc.get_traced_memory()
    tracemalloc.stop()
    check(curve.guarantee == "proved" and curve.lower_bound >= (1 - 1e-6) * curve.cost, "gap")
    return most


def measure(name: str) -> list[Any]:
    make, count = WORK[name]
    few, many = make(count), make(10 * count)
    seconds = by_turns(few, many, least=3)
    return [name, 10 * count, 1e3 * seconds[1], seconds[1] / seconds[0], peak(many) / peak(few)]


def main() -> None:
    header = "Work", "Count", "ms", "Time / a tenth's", "Memory / a tenth's"
    table("Ten times as many", header, map(measure, WORK))


if __name__ == "__main__":
    main()
