"""The Lipschitz constants that size a guaranteed grid: given, known to a family, or estimated."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._core.arguments import show_point
from .._core.linalg import Array, largest, product
from .._core.tolerances import EPS
from .domain import Domain

if TYPE_CHECKING:
    from .family import Family

_SAFETY = 1.25  # on an estimate
_ROUNDED = 1e-5  # by how much a true constant may exceed its value in six digits
_SAMPLES = 4096


class Slope(NamedTuple):
    """A bound on the slope of g in t for every theta in the box, and whether it is certain."""

    value: float
    certain: bool


def settled(
    name: str, family: "Family", given: float | None, known: float | None, seen: float, where: Array
) -> Slope:
    """Return the constant that the user gave, the family knows, or the samples suggest."""
    if given is None:
        return Slope(_SAFETY * seen, False) if known is None else Slope(known, True)
    if seen > given * (1 + _ROUNDED):
        raise ValueError(
            f"{name} is too small for {family.name}: it allows a slope of {given:.6g}, and samples "
            f"near t = {show_point(where)} show {seen:.6g}. Give a true bound, or none."
        )
    return Slope(given if seen <= given else given * (1 + _ROUNDED), True)


def neighbouring_pairs(domain: Domain) -> tuple[Array, Array, Array]:
    """Return pairs of neighbouring points along each axis, and their distances."""
    starts, ends = [], []
    for box in domain.boxes:
        d = box.low.size
        axis = np.linspace(0, 1, round(_SAMPLES ** (1 / d)) + 1)
        for along in range(d):
            starts.append(box.at(product([axis[:-1] if i == along else axis for i in range(d)])))
            ends.append(box.at(product([axis[1:] if i == along else axis for i in range(d)])))
    start, end = np.concatenate(starts), np.concatenate(ends)
    distance = np.linalg.norm(end - start, axis=1)
    return start, end, np.where(distance > 0, distance, np.inf)


def sampled_slope(family: "Family", given: float | None) -> Slope:
    """Return the slope of a nonlinear g, sampled at some corners of the box on theta."""
    start, end, distance = neighbouring_pairs(family._domain)
    slopes = np.zeros(len(start))
    for upper in np.random.default_rng(0).random((16, family._lb.size)) < 0.5:
        theta = np.where(upper, family._ub, family._lb)
        first, second = family._values(theta, start), family._values(theta, end)
        slopes = np.maximum(slopes, (np.abs(second - first) - 8 * EPS * largest(first)) / distance)
    return settled("r * mu + mu_b", family, given, None, slopes.max(), start[slopes.argmax()])
