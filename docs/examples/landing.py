"""A powered landing: the gentlest in 8 s, and the fastest, under one limit on the thrust."""

import numpy as np
from matplotlib.figure import Figure

import splines
from splines import Bound, Equal, Norm

# The states are the position and the velocity, and the inputs are the thrusts, in units of gravity.
A, B, C = np.eye(6, k=3), np.eye(6)[:, 3:], np.eye(3, 6)
START, GRAVITY, THRUST = [4, -2, 6, 0, 1, -2], [0, 0, 0, 0, 0, -1], 1.38
LIMITS = [Norm(THRUST, input=np.eye(3)), Bound(lower=0, output=2)]

gentle = splines.plan(
    (A, B, C),
    domain=(0, 8),
    x0=START,
    drift=GRAVITY,
    constraints=[*LIMITS, Equal(8, 0), Equal(8, 0, nu=1)],
)
fastest = splines.plan_fastest(
    (A, B, C), x0=START, x_end=np.zeros(6), drift=GRAVITY, constraints=LIMITS
)

if __name__ == "__main__":
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    axes = figure.subplot_mosaic([["path", "height"], ["path", "thrust"]])
    for path in (gentle, fastest):
        path.plot_path(axes["path"])
        path.plot_limits([axes["height"], axes["thrust"]])
    names = "gentlest in 8 s", f"fastest, in {fastest.cost:.3f} s"
    axes["path"].legend(axes["path"].lines[::3], names)
    axes["path"].set(xlabel="range", ylabel="height")
    axes["height"].set_ylabel("height")
    axes["thrust"].set(ylabel="thrust", ylim=(1, 1.45))
    figure.savefig("landing.png", dpi=110)
