"""The same rising data, fitted freely, with the slope limited at the data, and at every t."""

import numpy as np
from matplotlib.figure import Figure

import splines

t, y = np.array([0, 1, 2, 2.6, 3.1, 5.4, 6.2, 8]), np.array([0, 0.1, 0.15, 1.2, 4, 4.2, 4.3, 6])
at_the_data = [splines.Bound(lower=0, nu=1, on=(x, x)) for x in t]
curves = {
    "An ordinary spline": splines.fit(t, y, lam=1e-3),
    "Rising at each datum": splines.fit(t, y, lam=1e-3, constraints=at_the_data),
    "Rising everywhere, proved": splines.fit(t, y, lam=1e-3, shape="increasing"),
}

if __name__ == "__main__":
    figure, grid = Figure(figsize=(9, 2.7), layout="constrained"), np.linspace(0, 8, 1000)
    for ax, (title, curve) in zip(figure.subplots(1, 3, sharey=True), curves.items(), strict=True):
        ax.plot(grid, curve(grid))
        (falls,) = ax.plot(grid, np.where(curve(grid, 1) < 0, curve(grid), np.nan), "r", lw=3)
        ax.plot(t, y, "ko", ms=4)
        ax.set(title=title, xticks=[], yticks=[])
    figure.axes[0].legend([falls], ["it falls"], loc="lower right", frameon=False)
    figure.savefig("three_curves.png", dpi=110)
