"""The example of Nagahara and Martin, by exchange and on grids."""

from typing import Any

import numpy as np
import qpsolvers
from common import PAGE, check, in_new_process, reference_cases, table, timed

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
    peak = in_new_process(LARGEST_GRID)[1]
    table("The paper's grid", ["Points", "Peak memory of the process (MB)"], [["8 million", peak]])
    sip.compare("paper").save(PAGE.parent / "images/compare.png")


if __name__ == "__main__":
    main()
