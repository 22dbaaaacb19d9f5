"""From a file and the options that name its columns to the arrays of a fit."""

from argparse import Namespace
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..._base.arrays import Floats, Ints
from ..._model.losses import as_loss
from ..messages import InputError, Notes
from .choosing import choose_columns
from .column import Column
from .counting import counted, places_of
from .plan import LeftOut
from .typed import Kind, Typed, read_typed

MAX_GROUPS = 100_000

_TOO_MANY = f"--by gives more than the limit of {MAX_GROUPS:,} groups; check its column."
_KINDS: dict[str | int, Kind] = {"t": "value", "end": "value", "by": "label"}
Key = str | int  # a role, or the index of a column of y
Fault = tuple[Key, list[int], str]  # a column, its bad rows, and what is wrong with them


@dataclass(frozen=True)
class Observations:
    """The rows of a file, NaN where a value is missing; several columns of y follow one another.

    ``faults`` holds the first error of each group with a bad row; such a row's y is infinite.
    """

    t: np.ndarray
    y: Floats
    weights: Floats | None
    groups: list[str] | None
    names: dict[str, str]
    faults: dict[str, InputError]
    lines: Ints
    source: str
    end: np.ndarray | None = None  # of the window from t over which y is a total
    left_out: Sequence[LeftOut] = ()


def read_observations(options: Namespace, notes: Notes) -> Observations:
    table, roles, ys = choose_columns(options, notes)
    places: dict[Key, int] = dict([*roles.items(), *((i, i) for i in ys)])
    asked = [(i, _KINDS.get(key, "number")) for key, i in places.items()]
    read = dict(zip(places, read_typed(table, asked, options, notes), strict=True))
    series = {i: read[i].column for i in ys}
    by = _labels(read.pop("by"), options.drop_missing, notes) if "by" in read else None
    lines = read[ys[0]].column.lines
    if "t" in read:
        t = read["t"].values
    else:
        t = counted(places_of(table, lines, by, notes), options, notes)
    y, weights, checks = weighted(read, ys, options.loss or "squared_error", options, notes)
    if "end" in read:
        if read["end"].values.dtype.kind != t.dtype.kind:
            raise InputError("--t and --end must both hold numbers, or both dates or durations.")
        empty = np.flatnonzero(read["end"].values <= t).tolist()
        checks.append(("end", empty, "is not after the start of its window; correct that row."))
    groups = _groups(by, [*series.values()], len(t), options.replicates)
    faults: dict[str, InputError] = {}
    checks = [x for x in [*checks, *_cell_faults(read, options)] if x[1]]
    y = y.copy() if checks else y
    for key, rows, complaint in checks:
        for j in (j for j, own in enumerate(series) if own == key or key not in series):
            for row in rows:
                if (label := groups and groups[j * len(t) + row]) not in faults:
                    error = read[key].column.refusal(row, complaint)
                    if not isinstance(label, str):
                        raise error
                    faults[label] = error
            y[j, rows] = np.inf  # the group fails, and an order still holds on through it

    keep = np.array(list(map(bool, groups))) if groups and "" in groups else slice(None)

    def for_each_y(column: np.ndarray) -> np.ndarray:
        return (np.tile(column, len(y)) if len(y) > 1 else column)[keep]

    return Observations(
        for_each_y(t),
        y.ravel()[keep],
        None if weights is None else for_each_y(weights),
        groups and list(filter(None, groups)),
        _names({key: table.names[i] for key, i in places.items()}, groups is not None),
        faults,
        for_each_y(lines),
        table.source,
        for_each_y(read["end"].values) if "end" in read else None,
        table.left_out,
    )


def _cell_faults(read: dict[Key, Typed], options: Namespace) -> Iterator[Fault]:
    for key, own in read.items():
        remedy = "describe dates with --date-format" if key in _KINDS else "pass it to --missing"
        yield from ((key, *fault) for fault in own.faults(options, remedy))


def weighted(
    read: Mapping[Key, Typed], series: Sequence[Key], loss: str, options: Namespace, notes: Notes
) -> tuple[Floats, Floats | None, list[Fault]]:
    """Each series of y over any divisor, the weights, and the rows at which these are unfit."""
    each, weights, faults = [read[key].values for key in series], None, list[Fault]()
    y = np.array(each) if len(each) > 1 else each[0][None]
    if "weights" in read:
        negative = np.flatnonzero((weights := read["weights"].values) < 0).tolist()
        faults.append(("weights", negative, "is a negative weight; use 0 to ignore a row."))
    if "divide_by" in read:
        zeros = np.flatnonzero((divisor := read["divide_by"].values) == 0).tolist()
        advice = "cannot be divided by; correct it, or pass --drop-missing."
        faults.append(("divide_by", [] if options.drop_missing else zeros, advice))
        y = y / np.where(divisor == 0, np.nan, divisor)
        if weights is None and loss in ("binomial", "poisson"):
            weights = divisor
            notes.add("--divide-by gives the trials or exposures, and so the weights.")
    rule = as_loss(loss)
    wrong = f"does not suit --loss {rule.name}, whose y must be {rule.wanted}."
    for key, own in zip(series, y, strict=True):
        faults.append((key, np.flatnonzero(rule.refuses(own)).tolist(), wrong))
    return y, weights, faults


def _labels(by: Typed, drop_missing: bool, notes: Notes) -> list[str]:
    """Each row's label; empty for a row to drop."""
    if empty := np.count_nonzero(absent := by.absent):
        if not drop_missing or empty == len(absent):
            place = by.column.place(int(absent.argmax()))
            raise InputError(f"{place} names no group; fill it in, or pass --drop-missing.")
        notes.add(f"Rows dropped because they name no group: {empty}.")
    return list(np.where(absent, "", by.values).tolist())


def _groups(
    by: list[str] | None, series: list[Column], rows: int, pooled: bool
) -> list[str] | None:
    """A label for each row of each column of y, if there is more than one curve."""
    titles = [""] * len(series)
    if len(series) > 1 and not pooled:
        counts = Counter(column.name for column in series)
        titles = [
            x.name if x.name and counts[x.name] == 1 else f"{x.name or 'column'} {x.number}"
            for x in series
        ]
    if by is None:
        return [title for title in titles for _ in range(rows)] if titles[0] else None
    if len(set(by)) * len(set(titles)) > MAX_GROUPS:
        raise InputError(_TOO_MANY)
    return [f"{x}: {title}" if x and title else x for title in titles for x in by]


def _names(given: dict[Key, str], grouped: bool) -> dict[str, str]:
    series = [name for key, name in given.items() if isinstance(key, int)]
    y = series[0] or "y"
    if len(series) > 1:
        y = "y" if grouped or not all(series) else f"{series[0]}..{series[-1]}"
    names = {"t": "t", "y": y}
    names |= {k: x or k.replace("by", "group") for k, x in given.items() if isinstance(k, str)}
    if "divide_by" in names:
        names["y"] += "/" + (given["divide_by"] or "divisor")
    return names | ({"by": "column"} if grouped and "by" not in names else {})
