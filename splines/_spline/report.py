"""A fit in words: where its limits bind, and a short summary."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from .._base.arrays import Floats
from .._base.polynomials import horner
from .._curve.curve import Curve
from .._curve.reading import values
from .._model.requirements import Cone, NormLimit, Period
from .._model.stating import DRIFT
from .excess import excesses

if TYPE_CHECKING:
    from .spline import Spline

_TOUCHING = 1e-5  # of the signal's own size
_LEAST_SIZE = 1e-4  # of the level, for a signal that hardly moves
_ROUND = 10  # a polynomial follows a circle less closely than a line
_RIPPLE = 2e-3  # of the span
_MOST_LISTED = 4


def fitted(curve: Curve) -> Floats:
    """What the curve gives (m, q) for each row of the data, on the scale of y."""
    data = curve.problem.data
    return values(curve, data.t, 0, False) if data.is_direct else curve.fitted()


def active_stretches(curve: Curve) -> list[tuple[Cone, float, float]]:
    """Each limit, with the start and end of each stretch on which the curve lies at it."""
    problem, stretches = curve.problem, []
    data, scaled_knots = problem.data, curve.trajectory.knots
    observed = np.concatenate([data.latent(j) for j in range(problem.system.outputs)])
    spread = float(np.ptp(observed)) if data.count else 0.0
    positions, powers = np.linspace(0, 1, 9), dict[bytes, Floats]()
    for limit in problem.cones:
        first, last = np.searchsorted(scaled_knots, curve.frame.scaled_time(np.array(limit.window)))
        if first == last:
            continue
        cell, position = np.arange(last - first).repeat(9), np.tile(positions, last - first)
        left, widths = curve.knots[first:last], np.diff(curve.knots[first : last + 1])
        if (key := limit.signal.tobytes()) not in powers:
            powers[key] = curve.polynomials(limit.signals)
        signals = horner(powers[key][first:last], cell, position)
        levels = limit.level.on_cells(left, widths)
        if isinstance(limit, NormLimit):
            slack = horner(levels, cell, position) - np.linalg.norm(signals - limit.origin, axis=1)
            size = _ROUND * float(levels[:, 0].max())
        else:
            slack = limit.sign * (horner(levels, cell, position) - signals[:, 0])
            natural = 0.0 if limit.outputs is None else spread / curve.frame.length**limit.nu
            size = max(
                float(np.ptp(slack)), natural, _LEAST_SIZE * float(np.abs(levels[:, 0]).max())
            )
        edges = np.diff((slack <= _TOUCHING * size).astype(int), prepend=0, append=0)
        t = left[cell] + position * widths[cell]
        starts, ends = t[edges[:-1] == 1], t[edges[1:] == -1]
        # Junctions ripple on a very small scale; such breaks are not worth reporting.
        apart = np.flatnonzero(starts[1:] - ends[:-1] > _RIPPLE * curve.frame.length)
        if starts.size:
            pairs = zip(starts[np.append(0, apart + 1)], ends[np.append(apart, -1)], strict=True)
            stretches += [(limit, float(start), float(end)) for start, end in pairs]
    return stretches


def summarise(spline: "Spline", curve: Curve, terms: Mapping[str, str] | None = None) -> str:
    """``terms`` are another front end's words for the arguments."""
    problem = curve.problem
    data, system, axis = problem.data, problem.system, problem.axis

    def show(t: float) -> str:
        if axis.scale != "linear":
            return f"{axis.landmark(t):.4g}"
        if axis.kind != "number":
            return axis.show(t if curve.frame.length < 30 else round(t))
        return axis.show(round(t, 3 - int(np.floor(np.log10(curve.frame.length)))))

    scale = (
        f", on a {axis.scale} scale" * (axis.scale != "linear")
        + ", as one period" * problem.periodic
    )
    rows = [("domain", " to ".join(map(axis.show, problem.domain)) + scale)]
    if data.count:
        squares = (data.y - fitted(curve)) ** 2
        rms = np.sqrt(np.average(squares, weights=data.weights))
        dropped = f" ({data.dropped} dropped as missing)" if data.dropped else ""
        rows += [
            ("points", f"{data.count}{dropped}"),
            ("lambda", _lambda(spline)),
            ("residual", f"{rms:.4g} (root mean square)"),
        ]
        rows += [("loss", str(loss)) for loss in dict.fromkeys(data.losses)]
        figures = zip(("df", "R²", "noise"), spline._statistics.quality, strict=True)
        rows += [(label, f"{value:.4g}") for label, value in figures if np.isfinite(value)]
    rows += [
        (
            "system",
            f"order {system.own_states}, {system.inputs} in, {system.outputs} out",
        ),
        ("cost", f"{spline.cost:.9g} (lower bound {spline.lower_bound:.9g})"),
        ("guarantee", str(spline.guarantee)),
    ]
    if problem.turns:
        rows.append(("turns at", ", ".join(show(turn.point) for turn in problem.turns)))
    active = active_stretches(curve)
    # Limits that read the same, as one bound on several windows does, share a line.
    lines: dict[str, list[str]] = {limit.name: [] for limit in problem.cones}
    for limit, start, end in active:
        lines[limit.name].append(" to ".join(dict.fromkeys((show(start), show(end)))))
    for name, spans in lines.items():
        rows.append(("limit", f"{name}: " + (f"active at {_some(spans)}" if spans else "slack")))
    passed: dict[str, list[str]] = {limit.name: [] for limit in problem.soft_limits}
    for x in sorted(excesses(curve), key=lambda x: -x.amount):
        passed[x.limit.name].append(f"by {x.amount:.3g} at {show(x.start)} to {show(x.end)}")
    for name, spans in passed.items():
        rows.append(("soft limit", f"{name}: " + (f"passed {_some(spans)}" if spans else "kept")))
    if (held := problem.sample_times) is not None:
        rows.append(("input", f"held over {len(held)} sample period" + "s" * (len(held) > 1)))
    for pin in (pin for pin in problem.pins if pin.name != DRIFT):
        own = (
            data.link.outward(pin.value)
            if data.link and pin.outputs is not None and not pin.nu
            else pin.value
        )
        items = [f"{v:.10g} at {axis.show(t)}" for t, v in zip(pin.t, own, strict=True)]
        rows.append(("equal", f"{pin.name} = {_some(items)}"))
    for limits in (x for x in problem.ranges if not isinstance(x, Period)):
        some = [limits.describe(i, axis.show) for i in range(len(limits.lower))]
        rows += [("integral", text) for text in some[:_MOST_LISTED]]
        if len(some) > _MOST_LISTED:
            rows.append(("integral", f"and {len(some) - _MOST_LISTED} more"))
    rows += [("note", note.in_terms(terms or {})) for note in spline._statistics.notes]
    return "\n".join(f"{label:<10} {text}" for label, text in rows)


def _lambda(spline: "Spline") -> str:
    energy = spline._curve.problem.energy
    if energy.profile is None:
        return ", ".join(f"{lam:.6g}" for lam in np.atleast_1d(spline.lam))
    samples = energy.lam[0] * energy.profile.samples(spline._curve.problem.span[1])
    return f"varies with t, from {samples.min():.4g} to {samples.max():.4g}"


def _some(items: list[str]) -> str:
    more = len(items) - _MOST_LISTED
    return ", ".join(items[:_MOST_LISTED]) + (f" and {more} more" if more > 0 else "")
