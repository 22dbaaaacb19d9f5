"""A planar vehicle through a corridor with two bends, under speed and thrust limits."""

import numpy as np
from matplotlib.figure import Figure

import splines
from splines import Bound, Equal, Norm

# The states are (x, y, x', y'), and the inputs are the thrusts along x and y.
DRAG = 0.1
A = np.block([[np.zeros((2, 2)), np.eye(2)], [np.zeros((2, 2)), -DRAG * np.eye(2)]])
B, C = np.eye(4)[:, 2:], np.eye(2, 4)
SPEED, THRUST, END = 1.15, 0.85, 12.0
# Each leg is a window of time, with the ranges of x and y allowed during it.
LEGS = [((0, 4), (0, 5), (0, 1)), ((4, 7.5), (4, 5), (0, 5)), ((7.5, END), (4, 9), (4, 5))]


def solve():
    constraints = [Equal(END, [8.5, 4.5]), Equal(END, 0, nu=1)]
    constraints += [Norm(SPEED, nu=1), Norm(THRUST, input=np.eye(2))]
    for window, *ranges in LEGS:
        constraints += [Bound(*ranges[j], on=window, output=j) for j in (0, 1)]
    return splines.plan((A, B, C), domain=(0, END), x0=[0.5, 0.5, 0, 0], constraints=constraints)


def draw(path):
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    axes = figure.subplot_mosaic([["map", "speed"], ["map", "thrust"]])
    t = np.linspace(0, END, 1201)
    for _, x, y in LEGS:
        axes["map"].fill_between(x, *y, color="0.88", linewidth=0)
    axes["map"].plot(*path(t).T, marker="o", markevery=100, markersize=4)
    axes["map"].set(aspect="equal", xlabel="x", ylabel="y", title="The path, marked every second")
    for name, values, limit in (("speed", path(t, 1), SPEED), ("thrust", path.control(t), THRUST)):
        axes[name].plot(t, np.linalg.norm(values, axis=1))
        axes[name].axhline(limit, color="0.4", linestyle="--")
        axes[name].set(ylabel=name, ylim=(0, 1.15 * limit))
    axes["thrust"].set_xlabel("t")
    return figure


if __name__ == "__main__":
    path = solve()
    print(f"energy {path.cost:.5f}, {path.guarantee}")
    draw(path).savefig("vehicle.png", dpi=110)
