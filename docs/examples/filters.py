"""A minimax low-pass filter of 61 taps: from a grid of frequencies, and from all of them."""

import numpy as np
from matplotlib.figure import Figure

import sip

a, w, v = sip.Variable(31), sip.Index(0, 0.3 * np.pi), sip.Index(0.38 * np.pi, np.pi)
passed, stopped = (np.cos(np.arange(31) * band) @ a for band in (w, v))
problem = sip.Model(sip.sup(abs(passed - 1), abs(stopped)))
designs = {
    "on 61 frequencies in each band": sip.solve_uniform(problem, intervals=60),
    "on all, proved": sip.solve_exchange(problem),
}

if __name__ == "__main__":
    figure = Figure(figsize=(8, 3), layout="constrained")
    ax, grid = figure.subplots(), np.linspace(0.38, 0.62, 2000)
    for label, design in designs.items():
        gain = design.evaluate(stopped, {v: np.pi * grid})
        (line,) = ax.plot(grid, 1000 * np.abs(gain), label=label)
        ax.axhline(1000 * design.objective, color=line.get_color(), linestyle="--", lw=1)
    ax.set(xlabel="frequency / π, at the start of the stop band", ylabel="gain × 1000")  # noqa: RUF001
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    figure.savefig("filters.png", dpi=110)
