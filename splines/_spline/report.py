"""A fit in words: where its limits bind, and a short summary."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from .._base.polynomials import horner
from .._curve.curve import Curve
from .._curve.reading import values
from .._model.augmented import DRIFT, PERIOD
from .._model.statement import Limit, NormLimit

if TYPE_CHECKING:
    from .spline import Spline

_TOUCHING = 1e-5  # of the signal's own size
_LEAST_SIZE = 1e-4  # of the level, for a signal that hardly moves
_ROUND = 10  # a polynomial follows a circle less closely than a line
_RIPPLE = 2e-3  # of the span
_MOST_LISTED = 4


def active_stretches(curve: Curve) -> list[tuple[Limit | NormLimit, float, float]]:
    """Each limit, with the start and end of each stretch on which the curve lies at it."""
    statement, stretches = curve.statement, []
    data, scaled_knots = statement.data, curve.trajectory.knots
    observed = np.concatenate([data.latent(j) for j in range(statement.system.outputs)])
    spread = float(np.ptp(observed)) if data.count else 0.0
    positions = np.linspace(0, 1, 9)
    for limit in statement.requirements:
        first, last = np.searchsorted(scaled_knots, curve.frame.scaled_time(np.array(limit.window)))
        if first == last:
            continue
        cell, position = np.arange(last - first).repeat(9), np.tile(positions, last - first)
        left, widths = curve.knots[first:last], np.diff(curve.knots[first : last + 1])
        signals = horner(curve.polynomials(limit.signals)[first:last], cell, position)
        if isinstance(limit, NormLimit):
            slack, size = limit.upper - np.linalg.norm(signals, axis=1), _ROUND * limit.upper
        else:
            levels = limit.level.on_cells(left, widths)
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
    statement = curve.statement
    data, system, axis = statement.data, statement.system, statement.axis

    def show(t: float) -> str:
        if axis.scale == "log":
            return f"{axis.landmark(t):.4g}"
        if axis.kind != "number":
            return axis.show(t if curve.frame.length < 30 else round(t))
        return axis.show(round(t, 3 - int(np.floor(np.log10(curve.frame.length)))))

    scale = ", on a log scale" * (axis.scale == "log") + ", as one period" * statement.periodic
    rows = [("domain", " to ".join(map(axis.show, statement.domain)) + scale)]
    if data.count:
        squares = (data.y - values(curve, data.t, 0, False)) ** 2
        rms = np.sqrt(np.average(squares, weights=data.weights))
        dropped = f" ({data.dropped} dropped as missing)" if data.dropped else ""
        rows += [
            ("points", f"{data.count}{dropped}"),
            ("lambda", ", ".join(f"{lam:.6g}" for lam in np.atleast_1d(spline.lam))),
            ("residual", f"{rms:.4g} (root mean square)"),
        ]
        rows += [("loss", str(loss)) for loss in dict.fromkeys(data.losses)]
        figures = zip(("df", "R²", "noise"), spline._quality, strict=True)
        rows += [(label, f"{value:.4g}") for label, value in figures if np.isfinite(value)]
    rows += [
        (
            "system",
            f"order {system.states - statement.hidden}, {system.inputs} in, {system.outputs} out",
        ),
        ("cost", f"{spline.cost:.9g} (lower bound {spline.lower_bound:.9g})"),
        ("guarantee", str(spline.guarantee)),
    ]
    if statement.turn is not None:
        rows.append(("turns at", show(statement.turn)))
    active = active_stretches(curve)
    # Limits that read the same, as one bound on several windows does, share a line.
    lines: dict[str, list[str]] = {limit.name: [] for limit in statement.requirements}
    for limit, start, end in active:
        lines[limit.name].append(" to ".join(dict.fromkeys((show(start), show(end)))))
    for name, spans in lines.items():
        rows.append(("limit", f"{name}: " + (f"active at {_some(spans)}" if spans else "slack")))
    for pin in (pin for pin in statement.pins if pin.name not in (PERIOD, DRIFT)):
        own = (
            data.link.outward(pin.value)
            if data.link and pin.outputs is not None and not pin.nu
            else pin.value
        )
        items = [f"{v:.10g} at {axis.show(t)}" for t, v in zip(pin.t, own, strict=True)]
        rows.append(("equal", f"{pin.name} = {_some(items)}"))
    rows += [("note", note.in_terms(terms or {})) for note in spline._notes]
    return "\n".join(f"{label:<10} {text}" for label, text in rows)


def _some(items: list[str]) -> str:
    more = len(items) - _MOST_LISTED
    return ", ".join(items[:_MOST_LISTED]) + (f" and {more} more" if more > 0 else "")
