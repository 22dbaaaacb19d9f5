"""A daily rate from noisy totals over overlapping windows. The data are simulated."""

import numpy as np
from matplotlib.figure import Figure

import splines

rng = np.random.default_rng(0)
start = np.append(0, rng.uniform(0, 55, 39))
end = np.minimum(start + rng.uniform(3, 12, 40), 60)
days = np.linspace(0, 60, 6001)
truth = 8 * np.exp(-(((days - 20) / 6) ** 2)) + 4 * np.exp(-(((days - 44) / 4) ** 2))
so_far = np.cumsum(truth) * (days[1] - days[0])
totals = np.interp(end, days, so_far) - np.interp(start, days, so_far) + rng.normal(0, 1.5, 40)

rate = splines.fit_totals(start, end, totals, domain=(0, 60), constraints=splines.Bound(lower=0))

if __name__ == "__main__":
    figure = Figure(figsize=(6.5, 3.4), layout="constrained")
    ax = rate.plot(figure.subplots(), band=True, label="fit")
    ax.plot(days, truth, "k--", linewidth=1, label="true rate")
    ax.set(xlabel="day", ylabel="amount per day")
    ax.legend()
    figure.savefig("totals.png", dpi=110)
