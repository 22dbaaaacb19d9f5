"""When no curve can exist: the dual bound with a cost of zero, and clashes at one instant."""

from typing import NamedTuple

import numpy as np

from sip import InfeasibleError

from .._base.arrays import Floats, Ints, apply
from .._base.tolerances import BACKEND_ROUNDING, EPS, FEASIBILITY, NOISE
from .._base.words import words
from .._model.statement import multiple_of
from .duality import imbalance, is_balanced
from .measure import Forces, Measure
from .scaled import Scaled

_MOST_NAMED = 8
_TAKES_PART = 1e-7  # of the largest multiplier; less is a solver's residue
_SAFETY = 1e3  # a conflict must exceed by this factor what the residues could hide


class Evidence(NamedTuple):
    """The error if a measure proves a conflict, and how far each cell (K,) is from proving it."""

    error: InfeasibleError | None
    residue: Floats


def conflict(measure: Measure, states: Floats) -> Evidence:
    """Judge a Farkas measure. It must leave no gradient on an input that may be of any size."""
    cells, forces = measure.cells, Forces(measure)
    if measure.data or measure.costs or not measure.is_valid():
        return Evidence(None, np.zeros(len(cells.knots) - 1))
    widths = cells.widths[:-1, None]
    residue = (forces.gradient()[0] ** 2).sum(axis=0) / widths
    bounded = np.isfinite(cells.largest_inputs)
    gain = float(np.sqrt(residue * widths)[bounded] @ cells.largest_inputs[bounded])
    everywhere, residue = residue.sum(axis=1), residue * ~bounded
    terms = forces.adjoint(sizes=True)[1][0] ** 2 / widths
    cancels = (residue.sum(axis=0) <= BACKEND_ROUNDING**2 * terms.sum(axis=0)).all()

    defects, _ = forces.adjoint()
    offset, size = measure.limit_offset()
    moved, hidden = imbalance(measure, defects, states)
    mass = sum(float(part.sum()) for own in measure.masses for part in own)
    promised = mass or float(np.abs(measure.equalities) @ cells.scaled.equalities.scales)
    doubt = FEASIBILITY * promised + 4 * EPS * size + hidden + gain
    doubt += _SAFETY * np.sqrt(residue.sum())
    holds = cancels and moved - offset > doubt and is_balanced(measure, defects, FEASIBILITY)
    error = _error(measure, -offset / promised) if holds else None
    return Evidence(error, everywhere if cancels else residue.sum(axis=1))


def _error(measure: Measure, shortfall: float) -> InfeasibleError:
    scaled, knots = measure.cells.scaled, measure.cells.knots
    times, show = scaled.frame.user_time(knots), scaled.statement.axis.show
    least = _TAKES_PART * max(
        (part.max(initial=0.0) for own in measure.masses for part in own), default=0.0
    )
    parts, points, amounts, mass, per_unit = [], [], [], 0.0, 0.0
    for limit, atoms, bumps in zip(scaled.requirements, *measure.masses, strict=True):
        inside, name = np.flatnonzero((bumps > least).any(axis=1)), limit.source.name
        own = float(atoms.sum() + bumps.sum())
        mass, per_unit = mass + own, per_unit + own / limit.unit
        used = np.concatenate([np.flatnonzero(atoms > least), inside, inside + 1])
        if used.size:
            a, b = times[
                np.searchsorted(knots, limit.window[0]) + np.array([used.min(), used.max()])
            ]
            parts.append(
                f"{name} at t = {show(a)}" if a == b else f"{name} for t in [{show(a)}, {show(b)}]"
            )
            points += [(name, float(t)) for t in dict.fromkeys((a, b))]
            amounts.append(f"{name} by {shortfall * limit.unit:.3g}")
    forces = np.abs(measure.equalities)
    pins = _named_pins(scaled, forces > _TAKES_PART * forces.max(initial=0.0))
    parts += [f"{name} at t = {show(t)}" for name, t in pins]
    if not mass:  # then it is the values of the equalities that must give
        equalities = scaled.equalities
        mass, per_unit = forces.dot(equalities.scales), forces.dot(1 / equalities.sizes)
    if len(parts) > _MOST_NAMED:
        parts[_MOST_NAMED:] = [f"{len(parts) - _MOST_NAMED} more (see `conflict`)"]
    remedy = "The input cannot steer this uncontrollable system through them all; drop one."
    if amounts:
        remedy = f"Drop one, or loosen the limits together: {', '.join(amounts[:3])}."
    return InfeasibleError(
        f"No curve meets all of these constraints: {'; '.join(parts)}. {remedy}",
        conflict=tuple(points + pins),
        relaxation=float(shortfall * mass / per_unit),
    )


def _named_pins(scaled: Scaled, chosen: np.ndarray) -> list[tuple[str, float]]:
    """Some of the user's equalities, in words and in order of time."""
    every = [
        (pin, t, value)
        for pin in scaled.implied.pins
        for t, value in zip(pin.t, pin.value, strict=True)
    ]
    named = [
        (f"{every[i][0].name} = {every[i][2]:.10g}", float(every[i][1]))
        for i in np.flatnonzero(chosen)
    ]
    return sorted(named, key=lambda item: item[1])


def by_time(tau: Floats, rows: Floats, values: Floats) -> tuple[Floats, Ints, Ints, Floats, Floats]:
    """The distinct times, each equality's place among them, and padded tables of both sides."""
    times, group = np.unique(tau, return_inverse=True)
    order, slot = np.argsort(group, kind="stable"), np.zeros(len(tau), np.intp)
    slot[order] = np.arange(len(tau)) - np.searchsorted(group[order], group[order])
    table = np.zeros((len(times), slot.max(initial=-1) + 1, rows.shape[1]))
    targets = np.zeros(table.shape[:2])
    table[group, slot], targets[group, slot] = rows, values
    return times, group, slot, table, targets


def clash_at_an_instant(scaled: Scaled) -> InfeasibleError | None:
    """The error if equalities, or the limits of two windows on an input, contradict at one t."""
    return _clashing_equalities(scaled) or _clashing_windows(scaled)


def _clashing_equalities(scaled: Scaled) -> InfeasibleError | None:
    tau, rows, values, _, sizes = scaled.equalities
    if not tau.size:
        return None
    _, group, slot, table, targets = by_time(tau, rows, values)
    left, strengths, _ = np.linalg.svd(table, full_matrices=False)
    along = apply(left.swapaxes(1, 2), targets) * (strengths > NOISE)
    misses = targets - apply(left, along)  # a combination whose rows cancel
    mismatch = np.abs(misses).max(axis=1)
    clashes = np.flatnonzero(mismatch > BACKEND_ROUNDING * (1 + np.abs(targets).max(axis=1)))
    if not clashes.size:
        return None
    pins = _named_pins(scaled, own := group == clashes[0])
    forces = np.abs(misses[clashes[0], slot[own]])
    return InfeasibleError(
        f"The equalities at t = {scaled.statement.axis.show(pins[0][1])} contradict each other: "
        f"{', '.join(name for name, _ in pins)}. Remove or correct one.",
        conflict=tuple(pins),
        relaxation=float(forces @ forces / (forces @ (1 / sizes[own]))),
    )


def _clashing_windows(scaled: Scaled) -> InfeasibleError | None:
    """A t that ends one window and starts another is in both, though no measure has mass there."""
    jumping = [limit for limit in scaled.limits if limit.may_jump]
    starting: dict[float, list[int]] = {}
    for index, limit in enumerate(jumping):
        starting.setdefault(limit.window[0], []).append(index)
    for first in jumping:
        for second in (jumping[index] for index in starting.get(first.window[1], ())):
            ratio, tau = multiple_of(first.signal, second.signal), first.window[1:]
            room = first.level.at(tau)[0] - ratio * second.level.at(tau)[0]
            if ratio < 0 and room < -FEASIBILITY * (1 - ratio):
                t, names = first.source.window[1], (first.source.name, second.source.name)
                return InfeasibleError(
                    words(
                        "{} and {} cannot both hold at t = {}, which lies in both of their "
                        "windows. Start the second window a little later.",
                        *names,
                        scaled.statement.axis.show(t),
                    ),
                    conflict=tuple((name, t) for name in names),
                    relaxation=float(-room / (1 / first.unit - ratio / second.unit)),
                )
    return None
