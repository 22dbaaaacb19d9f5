"""The small notations of option values: bounds, equalities, systems, orders and times."""

import json
import re
from argparse import Namespace
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from .._model.constraints import Bound, Equal, Integral
from .messages import InputError, Notes
from .reading.column import Column
from .reading.dates import read_dates, read_durations
from .reading.typed import as_label

_SIGNAL = r"y('*|\d)"
_RELATION = re.compile(r"(<=?|>=?|==?)")


def number(text: str, option: str) -> float:
    try:
        value = float(text.replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        value = np.nan
    if np.isnan(value):
        raise InputError(f"{option}: {text.strip()!r} is not a number such as -1.5 or 2e-3.")
    return value


def shapes(given: list[str]) -> list[str]:
    return [name.strip().lower() for text in given for name in text.split(",")]


def implied_loss(options: Namespace) -> str:
    """``--quantile`` and ``--delta`` each name their loss."""
    implied = "quantile" if options.quantile else "huber" if options.delta else "squared_error"
    return str(options.loss or implied)


class TimeReader:
    """Reads values of t in options as what the data hold: numbers, dates or durations."""

    def __init__(self, kind: str, date_format: str | None, notes: Notes) -> None:
        self._kind, self._date_format, self._notes = kind, date_format, notes

    def __call__(self, texts: Sequence[str], option: str) -> np.ndarray:
        if self._kind == "number":
            return np.array([number(text, option) for text in texts])
        column = Column.of(option, [text.strip() for text in texts])
        if self._kind == "duration":
            times = read_durations(column)
        else:
            times = read_dates(column, self._date_format, self._notes)
        if np.isnat(times).any():
            raise InputError(f"{column.cite(int(np.isnat(times).argmax()))} is not a {self._kind}.")
        return times


def bound(text: str, times: TimeReader, flag: str = "--bound") -> Bound:
    """Read ``0 <= y <= 1`` or ``y' >= 0.5 on 2..5``."""
    option = f"{flag} {text!r}"
    wrong = InputError(
        f'{option} should look like "0 <= y <= 1" or "y\' >= 0.5 on 2..5", in quotes.'
    )
    inequality, *window = re.split(r"\s+on\s+", text.replace("≤", "<=").replace("≥", ">="))
    parts = [part.strip() for part in _RELATION.split(inequality)]
    places = [i for i, part in enumerate(parts) if re.fullmatch(_SIGNAL, part)]
    if (len(parts), places) not in ((3, [0]), (3, [2]), (5, [2])) or len(window) > 1:
        raise wrong
    place, limits = places[0], {}
    for step in (-1, 1):
        if 0 <= place + step < len(parts):
            relation = parts[place + step][0]
            side = "upper" if (relation == "<") == (step == 1) else "lower"
            for name in ("lower", "upper") if relation == "=" else (side,):
                if name in limits:
                    raise wrong
                limits[name] = number(parts[place + 2 * step], option)
    on = None
    if window:
        ends = window[0].split("..")
        if len(ends) != 2 or "..." in window[0]:
            raise wrong
        on = [times([end], option)[0] if end.strip() else None for end in ends]
        if on[0] is not None and on[1] is not None and on[0] > on[1]:
            raise InputError(f"{option}: the window ends before it starts; swap its ends.")
    return Bound(limits.get("lower"), limits.get("upper"), _derivative(parts[place][1:]), on)


def integral(text: str, times: TimeReader) -> Integral:
    """Read a bound on y as one on its area. The y may be left out, as in ``1 on 0..5``."""
    if not re.search(r"(?<![a-zA-Z])y(?![a-zA-Z])", text):
        text = ("y " if re.match(r"\s*[<>=≤≥]", text) else "y = ") + text
    limits = bound(text, times, "--integral")
    if limits.nu:
        raise InputError(f"--integral {text!r} must be of y itself; use --equal for a derivative.")
    return Integral(limits.on, lower=limits.lower, upper=limits.upper)


def equality(text: str, times: TimeReader) -> Equal:
    """Read ``y(0) = 0`` or ``y'(7) = 0``."""
    option = f"--equal {text!r}"
    match = re.fullmatch(rf"\s*{_SIGNAL}\s*\((.+)\)\s*==?(.+)", text)
    if not match:
        raise InputError(f'{option} should look like "y(0) = 0" or "y\'(7) = 0", in quotes.')
    return Equal(times([match[2]], option)[0], number(match[3], option), _derivative(match[1]))


def system(text: str) -> Any:
    """Read ``1/1,0,0``, or a JSON list of num and den, or of A, B and C."""
    try:
        if text.count("/") == 1:
            sides = [re.split(r"\s*,\s*|\s+", side.strip(" []()")) for side in text.split("/")]
            return [[float(coefficient) for coefficient in side] for side in sides]
        if isinstance(parts := json.loads(text), list) and 2 <= len(parts) <= 4:
            return parts
    except (ValueError, RecursionError):
        pass
    raise InputError(
        f"--system {text!r} should be NUM/DEN with the coefficients of falling powers of s, such "
        "as 1/1,0,0 for 1/s^2, or [A, B, C] in JSON."
    )


def order(text: str) -> list[tuple[str, str]]:
    """Read ``low <= middle <= high`` as (lower, upper) pairs. Double quotes protect a label."""
    parts = re.split(r'(<=?|>=?)(?=(?:[^"]*"[^"]*")*[^"]*$)', text)
    labels = [as_label(re.sub(r'^\s*"(.*)"\s*$', r"\1", part)) for part in parts[::2]]
    if len(labels) < 2 or not all(labels):
        raise InputError(f'--order {text!r} should look like "untreated <= treated", in quotes.')
    pairs = zip(pairwise(labels), parts[1::2], strict=True)
    return [(a, b) if relation[0] == "<" else (b, a) for (a, b), relation in pairs]


def _derivative(suffix: str) -> int:
    return int(suffix) if suffix.isdigit() else len(suffix)
