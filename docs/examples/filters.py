"""A minimax low-pass filter of 61 taps: from a grid of frequencies, and from all of them."""

import numpy as np
from matplotlib.figure import Figure

import sip

# The unknowns are 31 cosine coefficients and the ripple, which each side of each band must cover.
response, ripple = np.eye(31, 32), np.outer(np.eye(31)[0], np.eye(32)[31])
BANDS = (1, (0, 0.3 * np.pi)), (0, (0.38 * np.pi, np.pi))
families = [
    sip.TrigonometricFamily(sign * response - ripple, None, sign * gain, band)
    for gain, band in BANDS
    for sign in (1, -1)
]
problem = sip.SemiInfiniteQP(None, np.eye(32)[31], families)
designs = {
    "on 61 frequencies in each band": sip.solve_uniform(problem, intervals=60),
    "on all, proved": sip.solve_exchange(problem),
}

if __name__ == "__main__":
    figure = Figure(figsize=(8, 3), layout="constrained")
    ax, w = figure.subplots(), np.linspace(0.38, 0.62, 2000)
    for label, design in designs.items():
        gain = np.cos(np.pi * np.outer(w, np.arange(31))) @ design.theta[:31]
        (line,) = ax.plot(w, 1000 * np.abs(gain), label=label)
        ax.axhline(1000 * design.objective, color=line.get_color(), linestyle="--", lw=1)
    ax.set(xlabel="frequency / π, at the start of the stop band", ylabel="gain × 1000")  # noqa: RUF001
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    figure.savefig("filters.png", dpi=110)
