"""Predictive control with uneven sampling: a limit at every instant, and at the samples only."""

import numpy as np
from matplotlib.figure import Figure

import splines
from splines import Bound

# A lightly damped mass on a spring must follow a reference that lies beyond a wall.
A, B, C = np.array([[0, 1], [-4, -0.2]]), np.array([[0], [1]]), np.array([[1, 0]])
WALL, FORCE, HORIZON = 1.0, 8.0, 4
SAMPLES = np.append(0, np.cumsum(np.random.default_rng(1).uniform(0.3, 1.1, 15)))


def reference(t):
    return np.where(t < SAMPLES[6], 1.3, 0.3)


def run(everywhere):
    """Plan over the next few samples, apply the plan until the first of them, and repeat."""
    steps = []
    for k in range(len(SAMPLES) - HORIZON):
        now, ahead = SAMPLES[k], SAMPLES[k + 1 : k + 1 + HORIZON]
        windows = [None] if everywhere else [(t, t) for t in ahead]
        plan = splines.plan(
            (A, B, C),
            domain=(now, ahead[-1]),
            x0=None if steps else np.zeros(2),
            start=steps[-1][2] if steps else None,
            Q=np.diag([1, 0]),
            R=0.01,
            reference=[reference(now), 0],
            constraints=[
                Bound(-FORCE, FORCE, input=0),
                *(Bound(upper=WALL, on=w) for w in windows),
            ],
        )
        steps.append((now, ahead[0], plan))
    return steps


def trace(steps):
    """The times and outputs of the closed loop."""
    times = [np.linspace(start, end, 200) for start, end, _ in steps]
    outputs = [plan(t) for t, (_, _, plan) in zip(times, steps, strict=True)]
    return np.concatenate(times), np.concatenate(outputs)


def draw(everywhere, at_samples):
    figure = Figure(figsize=(7, 3.4), layout="constrained")
    ax = figure.subplots()
    for steps, label in ((everywhere, "limit at every instant"), (at_samples, "at samples only")):
        t, y = trace(steps)
        ax.plot(t, y, marker="o", markevery=200, markersize=4, label=label)
    ax.fill_between(t, WALL, y, where=y > WALL, color="tab:red", alpha=0.3, label="violation")
    ax.axhline(WALL, color="0.4", linestyle="--", label="wall")
    ax.plot(t, reference(t), ":", color="0.4", label="reference")
    ax.set(xlabel="t", ylabel="y", ylim=(-0.05, 1.45))
    ax.legend(loc="upper right")
    return figure


if __name__ == "__main__":
    loops = run(everywhere=True), run(everywhere=False)
    print("highest y:", *(f"{trace(steps)[1].max():.4f}" for steps in loops))
    draw(*loops).savefig("receding_horizon.png", dpi=110)
