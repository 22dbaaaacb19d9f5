"""When a curve passes its soft limits, and by how much."""

from typing import NamedTuple

import numpy as np

from sip.toolkit import from_power

from .._base.arrays import Floats
from .._base.polynomials import horner
from .._base.tolerances import EPS, FEASIBILITY
from .._check.price import excess_on_cells
from .._curve.curve import Curve
from .._model.envelope import envelopes
from .._model.requirements import SoftLimit


class Excess(NamedTuple):
    """A stretch on which a limit is passed, by ``amount`` at the most."""

    limit: SoftLimit
    start: float
    end: float
    amount: float


def excesses(curve: Curve) -> list[Excess]:
    """Every stretch on which a soft limit is passed by more than a hard one could be."""
    return [x for limit in curve.problem.soft_limits for x in _of_limit(curve, limit)]


def _of_limit(curve: Curve, limit: SoftLimit) -> list[Excess]:
    cells, powers = excess_on_cells(envelopes([limit])[0], curve)
    coefficients = from_power(powers)
    size = np.abs(limit.level.samples(limit.window[1])).max() or np.abs(coefficients).max()
    found: list[Excess] = []
    for i in np.flatnonzero(coefficients.max(axis=1) > 0).tolist():
        # Between these places the excess is monotone and has one sign.
        slope = powers[i, 1:] * np.arange(1, powers.shape[1])
        places = np.unique(np.concatenate([[0, 1], _roots(powers[i]), _roots(slope)]))
        ends, middles = (
            horner(powers, np.full(len(s), i), s) for s in (places, (places[1:] + places[:-1]) / 2)
        )
        t = np.interp(places, [0, 1], curve.knots[cells[i] : cells[i] + 2]).tolist()
        for j in np.flatnonzero(middles > 0).tolist():
            start, amount = t[j], float(ends[j : j + 2].max())
            if found and found[-1].end == start:
                _, start, _, before = found.pop()
                amount = max(amount, before)
            found.append(Excess(limit, start, t[j + 1], amount))
    return [x for x in found if x.amount > FEASIBILITY * size]


def _roots(powers: Floats) -> Floats:
    """The real parts of a polynomial's roots, brought into [0, 1]."""
    used = np.flatnonzero(np.abs(powers) > EPS * np.abs(powers).sum())
    if not used.size:
        return np.empty(0)
    return np.asarray(np.polynomial.polynomial.polyroots(powers[: used[-1] + 1]).real.clip(0, 1))
