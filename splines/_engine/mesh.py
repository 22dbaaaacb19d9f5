"""Where the knots go: the first mesh, and how a mesh is refined."""

import numpy as np

from .._base.arrays import Floats, Ints, ranges
from .scaled import Scaled

MANY_CELLS = 2000  # with fewer, one more round costs more than cells to spare do
_NARROWEST = 1e-13  # a cell keeps three digits of its width
_TWINS = 1e-10  # data closer than this share a knot
_HINTED = 1e-7  # a hinted knot this near another is not worth its cell
_NEAR_ITS_SHARE, _IDLE_SHARE = 0.3, 0.01  # of the wanted gap, in one cell
_STEP = 4.0  # between the widths of graded cells


def first_knots(scaled: Scaled, data_knots: int, least_cells: int) -> Floats:
    """The knots that constraints need, up to ``data_knots`` at data, and no wide cell."""
    times = scaled.data_times
    if len(times) > data_knots:
        times = times[_thinned(times, data_knots)]
    knots = _merged(scaled.needed_knots, times, _TWINS)
    # Short Taylor series are worth extra cells, but only up to a point.
    cells = max(least_cells, scaled.rate / 3, min(2 * scaled.rate, 48))
    # The odd factor keeps evenly spaced data clear of a tie that rounding would decide.
    pieces = np.ceil(np.diff(knots) * cells * 0.9973).astype(np.intp)
    return knots if pieces.max() == 1 else np.sort(np.append(knots, _cuts(knots, pieces)[0]))


def with_hints(knots: Floats, hints: Floats) -> Floats:
    """Add the knots that a like problem needed."""
    return _merged(knots, hints[(hints > 0) & (hints < 1)], _HINTED)


def carried_on(
    knots: Floats, gaps: Floats | None, elapsed: float, needed: Floats, widest: float
) -> Floats:
    """The mesh for the same problem a little later, given any cell's share of the wanted gap.

    Its knots stay where they are in time, since so do the instants at which limits begin to bind.
    Those in the last stretch also move on with the end, which may be what they were for.
    """
    hints = knots[1:-1] if gaps is None else _adapted(knots, gaps, widest)
    ending = hints[hints > 1 - widest / 2]
    # Between reviews there is no telling which of the two a knot was for, so it does not double.
    hints = np.append(hints[hints <= 1 - widest / 2] if gaps is None else hints, ending + elapsed)
    hints = np.sort(hints) - elapsed
    knots = with_hints(needed, hints)
    if knots[-1] - knots[-2] > widest + _HINTED:  # a full cell now spares one for the whole horizon
        knots = np.append(knots[:-1], [knots[-2] + widest, 1.0])
    return narrowed(knots, widest)


def gap_if_even(knots: Floats, gaps: Floats, widest: float) -> float:
    """About what the cells' gaps would add up to if all were that wide."""
    return float(np.maximum(gaps - _IDLE_SHARE, 0.0) @ (widest / (knots[1:] - knots[:-1])) ** 4)


def _adapted(knots: Floats, gaps: Floats, widest: float) -> Floats:
    """Halve cells that are near their share before they fail; drop the knots between idle ones."""
    at, shares, kept, last = knots.tolist(), gaps.tolist(), [], 0
    worst = 0.0  # of the cells since the last knot: its gap over the fourth power of its width
    for k in range(1, len(shares)):
        own, following = (shares[i] / (at[i + 1] - at[i]) ** 4 for i in (k - 1, k))
        worst, width = max(worst, own), min(at[k + 1] - at[last], widest)
        if max(worst, following) * width**4 > _IDLE_SHARE:
            kept.append(at[k])
            last, worst = k, 0.0
    busy = gaps > _NEAR_ITS_SHARE
    return np.sort(np.append(kept, (knots[:-1][busy] + knots[1:][busy]) / 2))


def narrowed(knots: Floats, widest: float) -> Floats:
    """Cut evenly each cell that is wider than that, by more than rounding."""
    pieces = np.ceil((knots[1:] - knots[:-1]) / (widest + _TWINS)).astype(np.intp)
    return knots if pieces.max() == 1 else np.sort(np.append(knots, _cuts(knots, pieces)[0]))


def _is_abrupt(widths: Floats) -> np.ndarray:
    """Mark the knots between cells of very different widths."""
    return np.maximum(widths[1:], widths[:-1]) > _STEP**3 * np.minimum(widths[1:], widths[:-1])


def _thinned(times: Floats, count: int) -> Ints:
    """Evenly spaced ranks, and both ends of a gap that dwarfs its neighbours' cells.

    Data huddled at the ends of a cell would leave its moments no digits.
    """
    ranks = np.linspace(0, len(times) - 1, count).astype(np.intp)
    widths = np.diff(times[ranks])
    abrupt = np.flatnonzero(_is_abrupt(widths))
    wide = abrupt + (widths[abrupt + 1] > widths[abrupt])
    gaps = [ranks[k] + np.diff(times[ranks[k] : ranks[k + 1] + 1]).argmax() for k in wide]
    return (
        np.unique(np.concatenate([ranks, gaps, np.add(gaps, 1)])).astype(np.intp) if gaps else ranks
    )


def pieces_for(gaps: Floats, budget: float, most: int) -> Ints:
    """Into how many pieces to cut each cell, so that the gaps (K,) add up to about the budget.

    A cell's gap falls like the cube of the number of pieces; this spends the fewest on that model.
    """
    roots = np.sqrt(np.sqrt(gaps))
    pieces = roots * (roots.sum() / budget) ** (1 / 3)
    return np.clip(np.ceil(pieces), 1, most).astype(np.intp)


def split(knots: Floats, pieces: Ints, times: Floats) -> Floats:
    """Cut each cell into about that many pieces, at data where there are any near."""
    cuts, spacing = _cuts(knots, pieces)
    if times.size and cuts.size:
        after = np.minimum(np.searchsorted(times, cuts), len(times) - 1)
        before = np.maximum(after - 1, 0)
        nearest = times[
            np.where(cuts - times[before] < 0.999 * (times[after] - cuts), before, after)
        ]
        cuts = np.where(np.abs(nearest - cuts) < 0.49 * spacing, nearest, cuts)
        starts = np.searchsorted(times, knots)
        counts = np.diff(starts)
        counts[(pieces == 1) | (counts > (2 if len(knots) < MANY_CELLS else 1) * pieces)] = 0
        cell, rank = _ranks(counts)
        cuts = np.unique(np.append(cuts, times[starts[cell] + rank]))
    return _graded(_merged(knots, cuts, _NARROWEST), knots[:-1][pieces > 1], knots[1:][pieces > 1])


def _graded(knots: Floats, starts: Floats, ends: Floats) -> Floats:
    """Let the cells shrink by steps towards any of these ends whose neighbour is far narrower.

    What the curve does in a burst of data, it must undo just outside.
    """
    widths, extra = knots[1:] - knots[:-1], []
    if not _is_abrupt(widths).any():
        return knots
    widths = np.concatenate([[np.inf], widths, [np.inf]])
    for at, side in ((knots.searchsorted(starts), 1), (knots.searchsorted(ends), -1)):
        own, other = (widths[at + 1], widths[at])[::side]
        steep = own > _STEP**3 * other
        cell, rank = _ranks((np.log(own[steep] / other[steep]) / np.log(_STEP)).astype(np.intp))
        extra.append(knots[at[steep]][cell] + side * own[steep][cell] / _STEP ** (rank + 1))
    return _merged(knots, np.sort(np.concatenate(extra)), _NARROWEST)


def _ranks(counts: Ints) -> tuple[Ints, Ints]:
    """For ``counts[k]`` items in each cell k: every item's cell, and its rank there."""
    return ranges(0 * counts, counts)


def _cuts(knots: Floats, pieces: Ints) -> tuple[Floats, Floats]:
    cell, rank = _ranks(pieces - 1)
    spacing = (np.diff(knots) / pieces)[cell]
    return knots[cell] + (rank + 1) * spacing, spacing


def _merged(knots: Floats, extra: Floats, least_gap: float) -> Floats:
    """Add the sorted ``extra`` knots, but none that would leave a sliver."""
    after = np.minimum(np.searchsorted(knots, extra), len(knots) - 1)
    clear = np.minimum(knots[after] - extra, np.abs(extra - knots[after - 1])) > least_gap
    clear[1:] &= extra[1:] - extra[:-1] > least_gap
    return np.sort(np.append(knots, extra[clear]), kind="stable")
