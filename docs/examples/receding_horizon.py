"""Predictive control with a held input: a limit at every instant, and at the samples only."""

import numpy as np
from matplotlib.figure import Figure
from scipy.interpolate import PPoly

import splines
from splines import Bound

# A lightly damped mass on a spring must follow a reference that lies beyond a wall at first.
A, B, C = np.array([[0, 1], [-4, -0.2]]), np.array([[0], [1]]), np.array([[1, 0]])
WALL, FORCE, PERIOD, HORIZON = 1.0, 8.0, 0.6, 2.4
SAMPLES = PERIOD * np.arange(14)
REFERENCE = PPoly([[[1.3, 0], [0.3, 0]]], [0, 4.8, 12])


def run(walls):
    """At each sample, plan ahead from the state, and apply the first input until the next."""
    controller = splines.Controller(
        (A, B, C),
        horizon=HORIZON,
        hold=PERIOD,
        Q=np.diag([1, 0]),
        R=0.001,
        reference=REFERENCE,
        constraints=[Bound(-FORCE, FORCE, input=0), *walls],
    )
    x, plans = np.zeros(2), []
    for t in SAMPLES:
        plans.append(controller.step(x, t))
        x = plans[-1].state(t + PERIOD)  # a real loop applies control(t), and measures x
    return plans


def draw(everywhere, at_samples):
    figure = Figure(figsize=(7, 4.4), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[2, 1])
    times = SAMPLES[:, None] + np.linspace(0, PERIOD, 50)
    t = times.ravel()
    for plans, label in ((everywhere, "limit at every instant"), (at_samples, "at samples only")):
        y = np.concatenate([plan(own) for plan, own in zip(plans, times, strict=True)])
        top.plot(t, y, marker="o", markevery=50, markersize=4, label=label)
        inputs = [plan.control(start) for plan, start in zip(plans, SAMPLES, strict=True)]
        bottom.stairs(inputs, np.append(SAMPLES, t[-1]), baseline=None, linewidth=1.5)
    top.fill_between(t, WALL, y, where=y > WALL, color="tab:red", alpha=0.3, label="violation")
    top.axhline(WALL, color="0.4", linestyle="--", label="wall")
    top.plot(t, REFERENCE(t)[:, 0], ":", color="0.4", label="reference")
    top.set(ylabel="y", ylim=(-0.05, 1.55))
    top.legend(loc="center right", bbox_to_anchor=(1, 0.58), framealpha=1)
    bottom.set(xlabel="t", ylabel="u")
    return figure


if __name__ == "__main__":
    at_samples = [Bound(upper=WALL, on=(t, t)) for t in PERIOD * np.arange(20)]
    loops = run([Bound(upper=WALL)]), run(at_samples)
    draw(*loops).savefig("receding_horizon.png", dpi=110)
