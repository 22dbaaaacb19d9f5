"""The Lipschitz constants that size a guaranteed grid: given, known to a family, or estimated."""

from typing import NamedTuple

import numpy as np

from .._base.checks import show_point
from .._base.linalg import Array, largest, product
from .._base.tolerances import EPS
from .._model.domain import Box
from .._model.families import AffineFamily, Family, chunks

_SAFETY = 1.25  # on an estimate
_ROUNDED = 1e-5  # by how much a true constant may exceed its value in six digits
_SAMPLES = 4096


class Slope(NamedTuple):
    """A bound on the slope of g in t for every theta in the box, and whether it is certain."""

    value: float
    certain: bool


def slope_bound(
    family: Family, lb: Array, ub: Array, r: float, mu: float | None, mu_b: float | None
) -> Slope:
    """Return ``r mu + mu_b``, after testing against samples whichever the user gave."""
    if not isinstance(family, AffineFamily):
        return _nonlinear_slope(family, lb, ub, r, mu, mu_b)
    fixed_limits = not any(callable(limit) for _, _, limit in family._limits())
    known = family._mu, 0.0 if fixed_limits else family._mu_b
    if mu is None and mu_b is None and known[0] is not None and known[1] is not None:
        return Slope(r * known[0] + known[1], True)
    seen, where = _sampled_affine_slopes(family, lb.size)
    rows = _settle("mu", family, mu, known[0], seen[0], where[0])
    limits = _settle("mu_b", family, mu_b, known[1], seen[1], where[1])
    return Slope(r * rows.value + limits.value, rows.certain and limits.certain)


def _settle(
    name: str, family: Family, given: float | None, known: float | None, seen: float, where: Array
) -> Slope:
    if given is None:
        return Slope(_SAFETY * seen, False) if known is None else Slope(known, True)
    if seen > given * (1 + _ROUNDED):
        raise ValueError(
            f"{name} is too small for {family.name}: it allows a slope of {given:.6g}, and samples "
            f"near t = {show_point(where)} show {seen:.6g}. Give a true bound, or none."
        )
    return Slope(given if seen <= given else given * (1 + _ROUNDED), True)


def _pairs(boxes: list[Box]) -> tuple[Array, Array, Array]:
    """Return pairs of neighbouring points along each axis, and their distances."""
    starts, ends = [], []
    for box in boxes:
        d = box.low.size
        axis = np.linspace(0, 1, round(_SAMPLES ** (1 / d)) + 1)
        for along in range(d):
            starts.append(box.at(product([axis[:-1] if i == along else axis for i in range(d)])))
            ends.append(box.at(product([axis[1:] if i == along else axis for i in range(d)])))
    start, end = np.concatenate(starts), np.concatenate(ends)
    distance = np.linalg.norm(end - start, axis=1)
    return start, end, np.where(distance > 0, distance, np.inf)


def _sampled_affine_slopes(family: AffineFamily, n: int) -> tuple[Array, Array]:
    """Return the steepest slopes seen in a(t) and in the limits, and where."""
    start, end, distance = _pairs(family._domain.boxes)
    changes = []
    for first, second in zip(chunks(start, n), chunks(end, n), strict=True):
        a, limits, _ = family._sample(first, n)
        a, other = a.copy(), family._sample(second, n)
        rows = abs(other.a - a).sum(axis=1) - 8 * EPS * abs(a).sum(axis=1)
        sides = np.abs(other.limits - limits) - 8 * EPS * np.abs(limits)
        changes.append(np.column_stack([rows, sides.max(axis=1)]))
    slopes = np.concatenate(changes).clip(0) / distance[:, None]
    return slopes.max(axis=0), start[slopes.argmax(axis=0)]


def _nonlinear_slope(
    family: Family, lb: Array, ub: Array, r: float, mu: float | None, mu_b: float | None
) -> Slope:
    start, end, distance = _pairs(family._domain.boxes)
    slopes = np.zeros(len(start))
    for upper in np.random.default_rng(0).random((16, lb.size)) < 0.5:
        theta = np.where(upper, ub, lb)
        first, second = family._values(theta, start), family._values(theta, end)
        slopes = np.maximum(slopes, (np.abs(second - first) - 8 * EPS * largest(first)) / distance)
    given = None if mu is None else r * mu + (mu_b or 0.0)
    if given is None and isinstance(family._lipschitz, int | float):
        # It is promised only near the solution, where the final check puts it to use.
        return Slope(family._lipschitz, False)
    return _settle("r * mu + mu_b", family, given, None, slopes.max(), start[slopes.argmax()])
