"""A conflict at one end time, as a conflict at earlier ones.

Nothing in a journey depends on the time. So the part of a Farkas measure after a time s is a
measure for the journey that starts from x0 at s, and takes s less. Its value is the whole's, less

    W(s) = the integral from 0 to s of  costate . (A x0) dt + (signal of x0 - level) d(measure),

and it shows a conflict for as long as W stays below the margin by which the whole does. Neustadt
(1960) and Eaton (1962) computed least times in this way.
"""

import numpy as np

from sip.toolkit import from_power

from .._base.arrays import Floats
from .._base.polynomials import bump_densities, shift
from .._base.tolerances import BACKEND_ROUNDING
from .._native.check import Loads
from .measure import Measure

_PIECES, _ZOOMS = 32, 6  # a cell is cut so finely, and so often, to find where W gets too large


def spare_share(measure: Measure, start: Floats, margin: float) -> float:
    """The share of the time that may be left out, from 0 to 1, with the conflict still shown.

    ``start`` is x0 in the user's units. Every limit must be constant and hold throughout, and all
    other requirements be pins at the two ends.
    """
    rises, jumps, sizes = _rises(measure, start)
    before = np.append(0.0, (rises.sum(axis=1) + jumps)[:-1].cumsum()) + jumps
    rises[:, 0] = before + BACKEND_ROUNDING * sizes.cumsum()
    share, widths = 0.0, measure.widths[:-1]
    for zoom in range(_ZOOMS + 1):
        (failed,) = (~(from_power(rises).max(axis=1) < margin)).nonzero()
        if not failed.size:
            return share + float(widths.sum()) if zoom else 1.0
        share += float(widths[: failed[0]].sum())
        widths, places = np.full(_PIECES, widths[failed[0]] / _PIECES), np.arange(_PIECES) / _PIECES
        rises = shift(rises[failed[:1]].repeat(_PIECES, 0), places, np.full(_PIECES, 1 / _PIECES))
    return share


def _rises(measure: Measure, start: Floats) -> tuple[Floats, Floats, Floats]:
    """In each cell: the powers of what W gains, its jump at the start, and its terms' size."""
    reading, cells = measure.reading, len(measure.knots) - 1
    frame, A, n = reading.frame, reading.system.A, len(start)
    state = (start - frame.offset[:n]) / frame.scale[:n]
    degree = max([0, *(bumps.shape[1] - 1 for bumps in measure.bumps)])
    # The integrand is what the costate would leave on an input that had the column A x0.
    loads = Loads(np.column_stack([A, A @ state]), measure.widths, degree + 1)
    jumps, sizes, level = np.zeros(cells + 1), np.zeros(cells + 1), np.eye(1, n + 1, n)
    for i, (x, cover) in enumerate(zip(reading.envelopes, measure.covers, strict=True)):
        (atoms, bumps), masses = (measure.atoms[i], measure.bumps[i]), measure.masses[i]
        values, top = x.signals[:, :n] @ start - x.centre, x.coefficients[0, 0]
        at = cover.knots[: len(atoms)]
        jumps[at] += atoms @ values - masses[0] * top
        size = (
            np.abs(x.signals[:, :n]).sum(axis=0) @ np.abs(start) + np.abs(x.centre).sum() + abs(top)
        )
        sizes[at] += size * masses[0]
        sizes[cover.cells] += size * masses[1].sum(axis=1)
        if bumps.size:  # densities are in powers of 1 - s, since the costate runs backwards
            basis, rows = bump_densities(bumps.shape[1])[::-1], (x.signals * frame.scale)[:, :n]
            loads.add(cover.cells, bumps, basis, np.column_stack([rows, values]))
            loads.add(cover.cells, masses[1][..., None], basis, -top * level)
    terms = reading.series(float(measure.widths.max())).terms
    rates = loads.on_inputs(measure.costates, degree + terms + 1)[:, :, 0].T
    sizes[:-1] += np.abs(measure.costates) @ (np.abs(A) @ np.abs(state)) * measure.widths[:-1]
    rates = shift(rates, np.ones(cells), -np.ones(cells))
    rises = np.column_stack([np.zeros(cells), rates / np.arange(1, rates.shape[1] + 1)])
    return rises, jumps[:-1], sizes[:-1] + np.abs(rises).sum(axis=1)
