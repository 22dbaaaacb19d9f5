"""The example of Nagahara and Martin, and the core's comparisons on the spline problems."""

from typing import Any

import numpy as np
import qpsolvers
from common import OUTPUT, check, in_new_process, reference_cases, table, timed

import sip
import splines

OPTIMUM = 0.3517738
GRID = np.linspace(0, 7, 100_000)
LARGEST_GRID = """
import common, sip, splines
form = splines.formulate(**common.reference_cases()["paper"])
result = sip.solve_uniform(form.problem, epsilon=1e-3, r=30)
common.check(result.guarantee == "proved" and result.grid_points > 8e6, "label")
common.check(abs(form.spline(result).cost - 0.3527354) < 1e-6, "cost")
"""


def whole_grid(problem: sip.SemiInfiniteQP) -> Any:
    G = problem.families[0].a(GRID)
    return qpsolvers.solve_qp(problem.P, problem.q, G, np.zeros(len(G)), solver="piqp")


def main() -> None:
    cases = reference_cases()
    form = splines.formulate(**cases["paper"])
    ours, result = timed(sip.solve_exchange, form.problem)
    theirs, theta = timed(whole_grid, form.problem)
    check(
        result.guarantee == "proved" and abs(form.spline(result).cost - OPTIMUM) < 1e-6, "exchange"
    )
    runs = ("`sip.solve_exchange`", ours, result.theta), ("piqp, 100,000 points", theirs, theta)
    rows = [
        [
            name,
            1e3 * seconds,
            seconds / ours,
            sip.verify(form.problem, answer).max_violation,
            f"{form.problem.objective(answer) + form.constant:.7f}",
        ]
        for name, seconds, answer in runs
    ]
    table(
        "The paper's example",
        ["Method", "Time (ms)", "Relative time", "Worst violation", "Cost"],
        rows,
    )
    print(f"\nPeak memory at eps = 1e-3, r = 30: {in_new_process(LARGEST_GRID)[1]:.0f} MB")

    problems = {name: splines.formulate(**case).problem for name, case in cases.items()}
    tables = {f"compare-{name}": sip.compare(p, time_limit=5) for name, p in problems.items()}
    OUTPUT.mkdir(exist_ok=True)
    for name, results in tables.items():
        for suffix in ("csv", "png"):
            results.save(OUTPUT / f"{name}.{suffix}")


if __name__ == "__main__":
    main()
