"""Tobacco budworms: the dose of an insecticide that kills half of them, for each sex."""

import numpy as np
from matplotlib.figure import Figure

import splines

# From Venables and Ripley (2002): batches of 20 moths, and micrograms of cypermethrin.
DOSE = np.array([1, 2, 4, 8, 16, 32])
KILLED = {"male": np.array([1, 4, 9, 13, 18, 20]), "female": np.array([0, 2, 6, 10, 12, 16])}

curves = {
    sex: splines.fit(
        DOSE, killed / 20, weights=20, loss="binomial", shape="increasing", t_scale="log"
    )
    for sex, killed in KILLED.items()
}

if __name__ == "__main__":
    figure = Figure(figsize=(6.5, 3.6), layout="constrained")
    ax = figure.subplots()
    for sex, curve in curves.items():
        ld50, (low, high) = curve.inverse(0.5), curve.inverse_interval(0.5)
        curve.plot(ax, band=True, label=f"{sex}: LD50 {ld50:.1f} ({low:.1f} to {high:.1f})")
    ax.axhline(0.5, color="0.5", linestyle=":")
    ax.set_xticks(DOSE, DOSE)
    ax.set(xlabel="dose (µg)", ylabel="share killed")
    figure.savefig("dose_response.png", dpi=110)
