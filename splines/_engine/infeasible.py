"""The error for a conflict that the checker has accepted: what takes part, and by how much."""

import numpy as np

from sip import InfeasibleError

from .._check.conflict import Refutation
from .._check.measure import Measure
from .pins import named_pins
from .scaled import Scaled

_MOST_NAMED = 8
_TAKES_PART = 1e-7  # of the largest multiplier; less is a solver's residue


def infeasible(scaled: Scaled, measure: Measure, refutation: Refutation) -> InfeasibleError:
    """The error carries the refutation, which `refutation_of` reads."""
    shortfall = refutation.shortfall
    times, show = scaled.frame.user_time(measure.knots), scaled.problem.axis.show
    # Each limit or integral that can give, with its first and last time, its multiplier in natural
    # scales, and that scale.
    loose: list[tuple[str, float, float, float, float]] = []
    for cone, cover, (atoms, bumps) in zip(
        scaled.cones, measure.covers, measure.masses, strict=True
    ):
        knots = np.append(cover.knots[: len(atoms)], cover.cells)
        masses = np.append(atoms, bumps.sum(axis=1)) * cone.unit
        ends = np.append(knots[: len(atoms)], cover.cells + 1)
        owners = np.append(cone.envelope.owners_at(times[knots[: len(atoms)]]), cover.owners)
        used = masses > _TAKES_PART * masses.max(initial=0.0)
        for owner in np.unique(owners[used]):
            own = used & (owners == owner)
            first, last = times[knots[own].min()], times[ends[own].max()]
            loose.append(
                (cone.envelope.sources[owner].name, first, last, masses[own].sum(), cone.unit)
            )
    fixed: list[tuple[str, float, float, float, float]] = []
    for limits, forces in zip(scaled.problem.ranges, measure.ranges, strict=True):
        units = scaled.natural_scale(limits) * limits.functionals.sizes
        for i in np.flatnonzero(forces).tolist():
            own_name, (_, last) = limits.describe(i, show), limits.functionals.extents[:, i]
            kind = fixed if limits.lower[i] == limits.upper[i] else loose
            kind.append((own_name, np.nan, last, abs(forces[i]) * units[i], units[i]))
    sizes = np.abs(scaled.reading.equalities.rows).max(axis=1)
    forces = np.abs(measure.equalities) * np.where(sizes > 0, sizes, 1.0)
    least = _TAKES_PART * max((x[3] for x in loose), default=0.0)
    loose = [x for x in loose if x[3] > least]
    least = _TAKES_PART * max([forces.max(initial=0.0), *(x[3] for x in fixed)])
    named = loose + [x for x in fixed if x[3] > least]
    pins = named_pins(scaled.reading, forces > least)

    parts = [
        name
        if np.isnan(a)
        else f"{name} at t = {show(a)}"
        if a == b
        else f"{name} for t in [{show(a)}, {show(b)}]"
        for name, a, b, *_ in named
    ] + [f"{name} at t = {show(t)}" for name, t in pins]
    points = [
        (name, float(t)) for name, *ends, _, _ in named for t in dict.fromkeys(ends) if t == t
    ]
    if len(parts) > _MOST_NAMED:
        parts[_MOST_NAMED:] = [f"{len(parts) - _MOST_NAMED} more (see `conflict`)"]
    if loose:
        share = shortfall / sum(x[3] for x in loose)
        amounts = ", ".join(f"{name} by {share * unit:.3g}" for name, *_, unit in loose[:3])
        remedy, weight = f"Drop one, or loosen the limits together: {amounts}.", 0.0
    else:  # then it is the values of the equalities that must give
        weight = float(np.abs(measure.equalities).sum())
        remedy = "The input cannot steer this uncontrollable system through them all; drop one."
        remedy = "Drop or correct one." if named or scaled.problem.holds else remedy
    weight += sum(mass / unit for *_, mass, unit in loose or named)
    if scaled.problem.holds and len({t for _, t in points + pins}) > 1:
        remedy = f"The input is held, so a shorter sample period may help. {remedy}"
    error = InfeasibleError(
        f"No curve meets all of these constraints: {'; '.join(parts)}. {remedy}",
        conflict=tuple(points + pins),
        relaxation=float(shortfall / weight),
    )
    vars(error)["_refutation"] = refutation
    return error


def refutation_of(error: InfeasibleError) -> Refutation | None:
    return vars(error).get("_refutation")
