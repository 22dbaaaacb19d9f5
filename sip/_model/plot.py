"""Drawing a model's constraints at its solution."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._compile.compiler import resolved
from .._compile.infinity import half_lines
from .._compile.integrals import Integrals
from .._compile.region import Region
from .._core.linalg import Array, product
from .._core.text import plot_text
from .._formula.graph import Coordinate, Node, Supremum, in_order, joined, ordered
from .._formula.structure import with_values
from .._formula.tape import Tape

if TYPE_CHECKING:
    from .model import Model

_MOST_PANELS, _MOST_CURVES = 12, 8
_POINTS = {1: (4000,), 2: (200, 200)}  # along each axis; with more indices, 60 and then few
_FARTHEST = 0.12  # that is drawn of an unbounded index, on its way from 1 to 0


class _Panel(NamedTuple):
    """A signal that is to stay below its limit, or above if ``sign`` is -1."""

    title: str
    signal: tuple[str, Node]
    limit: tuple[str, Node]
    sign: int
    conditions: list[Node]
    source: int | None


def _panels(model: "Model") -> Iterator[_Panel]:
    def of_suprema(nodes: Sequence[Node], source: int | None) -> Iterator[_Panel]:
        for node in in_order(nodes):
            for part, words in (
                zip(node.parts, node.labels, strict=True) if isinstance(node, Supremum) else ()
            ):
                if part.indices:
                    yield _Panel(f"sup({words})", (words, part), ("sup", node), 1, [], source)

    yield from of_suprema([model.objective._tensor.real], None)
    for position, one in enumerate(model.constraints):
        if one._excess.real.indices:
            left, right = ((str(side), side._tensor.real) for side in (one._left, one._right))
            if left[1].size != right[1].size and min(left[1].size, right[1].size) > 1:
                left, right = (
                    ("excess", one._excess.real * (-1 if one._sense == ">=" else 1)),
                    ("0", 0 * left[1][0]),
                )
            conditions = [condition._excess.real for condition in one._conditions]
            yield _Panel(
                model._label(position),
                left,
                right,
                -1 if one._sense == ">=" else 1,
                conditions,
                position,
            )
        yield from of_suprema(one._excess.parts, position)


def draw(model: "Model", values: Mapping[Any, Array], active: Sequence[Any]) -> Any:
    """Return a figure with a panel for each of the first constraints and suprema."""
    import matplotlib.pyplot as plt

    if not (panels := list(_panels(model))):
        raise ValueError("The model has no constraint or sup with an index, so there is no plot.")
    shown = panels[:_MOST_PANELS]
    columns = 1 if len(shown) == 1 else 2 if len(shown) <= 6 else 3
    rows = -(-len(shown) // columns)
    figure = plt.figure(figsize=(max(4.6 * columns, 6), 3.3 * rows), layout="constrained")
    if len(panels) > len(shown):
        figure.suptitle(f"The first {len(shown)} of {len(panels)}")
    for place, panel in enumerate(shown):
        ax = figure.add_subplot(rows, columns, place + 1)
        nodes = [panel.signal[1], panel.limit[1], *panel.conditions]
        nodes = [resolved(with_values(node, values), Integrals()) for node in nodes]
        indices = ordered(joined(nodes).indices)
        own = [p for p in active if p.family == panel.source and np.size(p.t) == len(indices)]
        if panel.source is None:
            own = [point for point in own if point.name.endswith(panel.title)]
        marks = np.reshape([point.t for point in own], (-1, len(indices)))
        inside = [
            (x.lower <= t) & (t <= x.upper) & np.isfinite(t)
            for x, t in zip(indices, marks.T, strict=True)
        ]
        _draw_panel(ax, panel, nodes, indices, marks[np.all(inside, axis=0)])
    return figure


def _draw_panel(
    ax: Any, panel: _Panel, nodes: list[Node], indices: Sequence[Coordinate], marks: Array
) -> None:
    d, tape = len(indices), Tape(nodes)

    def at(t: Array) -> list[Array]:
        signal, limit, *conditions = tape.at({x: t[:, [i]] for i, x in enumerate(indices)}, len(t))
        outside = np.hstack([np.zeros((len(t), 1)), *conditions]).max(axis=1, keepdims=True) > 0
        return [np.where(outside | np.isinf(side), np.nan, side) for side in (signal, limit)]

    counts = _POINTS.get(d) or (60, 60, *[int(300 ** (1 / (d - 2)))] * (d - 2))
    axes = [
        _axis(x, nodes, n, marks[:, i])
        for i, (x, n) in enumerate(zip(indices, counts, strict=True))
    ]
    signal, limit = at(product([points for points, _ in axes]))
    if d == 1:
        for values, (words, _), style in (
            (signal, panel.signal, "C0-"),
            (limit, panel.limit, "C1--"),
        ):
            lines = ax.plot(axes[0][0], values[:, :_MOST_CURVES], style, lw=1.2)
            lines[0].set_label(" " + plot_text(words))  # a leading underscore would hide it
        if len(marks):
            there, limits = np.broadcast_arrays(*at(marks))
            heights = there[
                np.arange(len(marks)),
                np.nan_to_num(panel.sign * (there - limits), nan=-np.inf).argmax(axis=1),
            ]
            ax.plot(marks[:, 0], heights, "o", color="C3", ms=3.5, label="binds", clip_on=False)
        ax.legend(
            loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=3, frameon=False, fontsize="small"
        )
    else:
        room = (panel.sign * (limit - signal)).reshape(axes[0][0].size, axes[1][0].size, -1)
        image = ax.pcolormesh(
            axes[0][0], axes[1][0], np.fmin.reduce(room, axis=2).T, cmap="viridis", rasterized=True
        )
        ax.figure.colorbar(
            image,
            ax=ax,
            label="room to the limit" if d == 2 else "least room over the other indices",
        )
        ax.plot(*marks.T[:2], "o", color="C3", mec="white", mew=0.5, ms=4, clip_on=False)
        ax.set_ylabel(plot_text(indices[1].name))
    for (_, linear), scale in zip(axes, (ax.set_xscale, ax.set_yscale), strict=False):
        if linear is not None:
            scale("symlog", linthresh=linear)
    ax.set_xlabel(plot_text(indices[0].name))
    ax.set_title(plot_text(panel.title), fontsize="medium", wrap=True)
    ax.margins(x=0)


def _axis(
    index: Coordinate, nodes: list[Node], count: int, marks: Array
) -> tuple[Array, float | None]:
    """Return points that show an index, and where its scale turns logarithmic, if it does."""
    if np.isfinite(index.upper - index.lower):
        return np.union1d(np.linspace(index.lower, index.upper, count), marks), None
    parts, s = [marks], np.linspace(_FARTHEST, 1, count)[:, None]
    for line in half_lines(index, nodes, {}):
        parts.append(Region((line.axis,)).original(s)[:, 0])
    points = np.unique(np.concatenate(parts))
    sizes = np.abs(points[points != 0])
    least = np.quantile(sizes, 0.1)
    return points, 10 ** np.floor(np.log10(least)) if sizes.max() > 1e3 * least else None
