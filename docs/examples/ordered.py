"""Puromycin: the reaction rate of treated cells stays above that of untreated ones."""

from importlib.resources import files

import numpy as np
from matplotlib.figure import Figure

import splines

with files("splines").joinpath("data/Puromycin.csv").open() as file:
    DATA = np.genfromtxt(file, delimiter=",", names=True, dtype=None)


def solve(order):
    return splines.fit_groups(
        DATA["conc"],
        DATA["rate"],
        DATA["state"],
        order=order,
        shape=["increasing", "concave"],
        domain=(0, 1.1),
        n_jobs=1,
    )


def draw(apart, ordered):
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    whole, near_zero = figure.subplots(1, 2)
    for label, curve in ordered.items():
        curve.plot(whole, label=label)
    t = np.linspace(0, 0.08, 400)
    for curves, label in ((ordered, "fitted in order"), (apart, "fitted apart")):
        near_zero.plot(t, curves["treated"](t) - curves["untreated"](t), label=label)
    near_zero.axhline(0, color="0.4", linestyle="--")
    near_zero.legend()
    whole.set(xlabel="concentration (ppm)", ylabel="rate")
    near_zero.set(xlabel="concentration (ppm)", ylabel="treated minus untreated")
    return figure


if __name__ == "__main__":
    draw(solve(None), solve([("untreated", "treated")])).savefig("ordered.png", dpi=110)
