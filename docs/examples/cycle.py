"""Nottingham, 1920 to 1939: the yearly cycle of air temperature."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import splines

# Monthly means from Anderson (1976), as R ships them in nottem.
fahrenheit = np.loadtxt(Path(__file__).parent / "data/nottingham.csv", skiprows=1)
month = np.arange(len(fahrenheit)) + 0.5

year = splines.fit(month, fahrenheit, periodic=True, domain=(0, 12), loss="huber")

if __name__ == "__main__":
    figure = Figure(figsize=(6.5, 3.4), layout="constrained")
    ax = year.plot(figure.subplots(), band=True)
    ax.set_xticks(month[:12], list("JFMAMJJASOND"))
    ax.set(ylabel="mean temperature (°F)")
    figure.savefig("cycle.png", dpi=110)
