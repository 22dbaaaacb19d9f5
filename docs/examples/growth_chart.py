"""Fifty chicks: percentiles of weight against age, which rise and never cross."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import splines

# Crowder and Hand (1990), as R ships them in ChickWeight.
day, grams = np.loadtxt(Path(__file__).parent / "data/chicks.csv", delimiter=",", skiprows=1).T

chart = splines.fit_quantiles(
    day, grams, [0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97], shape="increasing"
)

if __name__ == "__main__":
    figure = Figure(figsize=(6.5, 3.8), layout="constrained")
    chart.plot(figure.subplots()).set(xlabel="age (days)", ylabel="weight (g)")
    figure.savefig("growth_chart.png", dpi=110)
