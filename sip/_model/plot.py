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
_POINTS = {1: (4000,), 2: (300, 300)}  # along each axis; with more indices, 60 and then few
_STEEP = 30  # times the median of a curve's size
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
        _draw_panel(figure.add_subplot(rows, columns, place + 1), panel, values, active)
    return figure


def _draw_panel(ax: Any, panel: _Panel, values: Mapping[Any, Array], active: Sequence[Any]) -> None:
    stated = [
        resolved(a, Integrals()) for a in (panel.signal[1], panel.limit[1], *panel.conditions)
    ]
    tape = Tape([resolved(with_values(node, values), Integrals()) for node in stated])
    indices = ordered(joined(stated).indices)
    d, marks = len(indices), _marks(panel, indices, active)

    def at(t: Array) -> list[Array]:
        signal, limit, *conditions = tape.at({x: t[:, [i]] for i, x in enumerate(indices)}, len(t))
        outside = np.hstack([np.zeros((len(t), 1)), *conditions]).max(axis=1, keepdims=True) > 0
        return [np.where(outside | np.isinf(side), np.nan, side) for side in (signal, limit)]

    counts = _POINTS.get(d) or (60, 60, *[int(300 ** (1 / (d - 2)))] * (d - 2))
    varying = [
        node for node in stated if not any(isinstance(a, Supremum) for a in in_order([node]))
    ]
    axes = [_axis(indices[i], varying, counts[i], marks[:, i]) for i in range(d)]
    signal, limit = at(product(axes))
    if d == 1:
        _draw_curves(
            ax, panel, axes[0], [signal, limit], marks[:, 0], at(marks) if len(marks) else []
        )
    else:
        room = (panel.sign * (limit - signal)).reshape(axes[0].size, axes[1].size, -1)
        _draw_room(ax, axes, np.fmin.reduce(room, axis=2), marks)
    for index, points, axis in zip(indices, axes, (ax.xaxis, ax.yaxis), strict=False):
        axis.set_label_text(plot_text(index.name))
        sizes = np.abs(points[points != 0])
        if np.isinf(index.upper - index.lower) and sizes.max() > 1e3 * np.quantile(sizes, 0.1):
            _logarithmic(ax, axis, np.quantile(sizes, 0.1))
    ax.set_title(plot_text(panel.title), fontsize="medium", wrap=True)


def _marks(panel: _Panel, indices: Sequence[Coordinate], active: Sequence[Any]) -> Array:
    """Return the finite points (k, d) at which a panel's limit binds."""
    own = [p for p in active if p.family == panel.source and np.size(p.t) == len(indices)]
    own = [p for p in own if panel.source is not None or p.name.endswith(panel.title)]
    t, (low, high) = (
        np.reshape([p.t for p in own], (-1, len(indices))),
        np.transpose([(x.lower, x.upper) for x in indices]),
    )
    return t[((low <= t) & (t <= high) & np.isfinite(t)).all(axis=1)]


def _draw_curves(
    ax: Any, panel: _Panel, t: Array, sides: list[Array], marks: Array, there: list[Array]
) -> None:
    for values, (words, _), style in zip(
        sides, (panel.signal, panel.limit), ("C0-", "C1--"), strict=True
    ):
        lines = ax.plot(t, values[:, :_MOST_CURVES], style, lw=1.2)
        lines[0].set_label(" " + plot_text(words))  # a leading underscore would hide it
    if there:
        signal, limit = np.broadcast_arrays(*there)
        nearest = np.nan_to_num(panel.sign * (signal - limit), nan=-np.inf).argmax(axis=1)
        heights = signal[np.arange(len(marks)), nearest]
        ax.plot(marks, heights, "o", color="C3", ms=3.5, label="binds", clip_on=False)
        sizes = np.abs(np.nan_to_num(np.hstack(sides))).max(axis=1)
        if sizes.max() > _STEEP * (usual := np.median(sizes)) > 0:  # which would flatten the rest
            _logarithmic(ax, ax.yaxis, usual)
    ax.legend(
        loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=3, frameon=False, fontsize="small"
    )
    ax.margins(x=0)


def _draw_room(ax: Any, axes: list[Array], room: Array, marks: Array) -> None:
    shown: Any = [np.isfinite(room).any(axis=1 - i) | ~np.isfinite(room).any() for i in range(2)]
    first, second = (slice(one.argmax(), one.size - one[::-1].argmax()) for one in shown)
    image = ax.pcolormesh(axes[0][first], axes[1][second], room[first, second].T, rasterized=True)
    words = "room to the limit" if len(axes) == 2 else "least room over the other indices"
    ax.figure.colorbar(image, ax=ax, label=words)
    ax.plot(*marks.T[:2], "o", color="C3", mec="white", mew=0.5, ms=4, clip_on=False)


def _logarithmic(ax: Any, axis: Any, linear: float) -> None:
    """Make an axis logarithmic beyond about that size."""
    scale = ax.set_xscale if axis is ax.xaxis else ax.set_yscale
    scale("symlog", linthresh=10 ** np.floor(np.log10(linear)))
    axis.get_major_locator().set_params(numticks=7)


def _axis(index: Coordinate, nodes: list[Node], count: int, marks: Array) -> Array:
    """Return points that show an index: all of it, or as far as its formulas have features."""
    if np.isfinite(index.upper - index.lower):
        return np.union1d(np.linspace(index.lower, index.upper, count), marks)
    s, lines = np.linspace(_FARTHEST, 1, count)[:, None], half_lines(index, nodes, {})
    parts = [Region((line.axis,)).original(s)[:, 0] for line in lines]
    end = lines[0].end
    beyond = np.multiply.outer(marks - end, np.linspace(0, 1.5, count // 10)).ravel() + end
    return np.unique(np.concatenate([marks, beyond, *parts]))
