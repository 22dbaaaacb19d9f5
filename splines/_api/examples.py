"""The spline problems that `sipqp` knows by name, through the entry points of pyproject.toml."""

from typing import Any

import numpy as np

from sip import Example, Recording

from .._model.constraints import Bound, Equal
from .fit import fit, formulate
from .plan import plan

# The paper gives neither its noise nor its lambda; these are one draw around 1.5 - exp(-t).
PAPER_T = np.arange(1.0, 8.0)
PAPER_Y = np.array([1.1744, 1.2478, 1.3578, 0.9358, 1.8957, 1.7534, 1.4263])
PAPER: dict[str, Any] = {
    "system": ([1], [1, 0, 1, 0, 0]),
    "shape": "increasing",
    "lam": 1e-3,
    "domain": (0, 7),
}


def paper() -> Example:
    """The example of Nagahara and Martin in their own subspace."""
    problem = formulate(PAPER_T, PAPER_Y, **PAPER).problem
    return Example(problem, "Nagahara and Martin: an increasing spline near 7 points")


def paper_stages() -> Recording:
    """The same example over all inputs."""
    return Recording.of(fit, PAPER_T, PAPER_Y, **PAPER, backend="piqp")


def cubic_stages() -> Recording:
    """An increasing cubic through 1,000 noisy points of a wave on a slope."""
    t = np.linspace(0, 1, 1000)
    y = np.sin(12 * t) + 2 * t + 0.2 * np.random.default_rng(0).normal(size=t.size)
    return Recording.of(fit, t, y, shape="increasing", lam=1e-3, backend="piqp")


def plan_stages() -> Recording:
    """Bryson and Denham's turn before a wall."""
    limits = [Equal(1, 0), Equal(1, -1, nu=1), Bound(upper=0.11)]
    options: dict[str, Any] = {"domain": (0, 1), "x0": [0, 1], "backend": "piqp"}
    return Recording.of(plan, ([1], [1, 0, 0]), constraints=limits, **options)
