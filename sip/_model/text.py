"""An expression as the user wrote it, short enough for a message."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._core.linalg import Array

_LONGEST = 44
_MOST_NAMES = 4
_TIGHTEST = 4
_OPERATORS = {
    "add": (" + ", 0),
    "subtract": (" - ", 0),
    "multiply": (" * ", 1),
    "divide": (" / ", 1),
    "matmul": (" @ ", 1),
    "power": ("**", 3),
}


class Text(NamedTuple):
    """Words, and how tightly their outermost operator binds."""

    words: str
    binding: int = _TIGHTEST

    def within(self, binding: int) -> str:
        return self.words if self.binding >= binding else f"({self.words})"


def of_numbers(numbers: Array) -> Text:
    if numbers.ndim:
        return Text("[...]")
    words = f"{numbers.imag:.6g}j" if numbers.imag and not numbers.real else f"{numbers:.6g}"
    return Text(words, 0 if numbers.real and numbers.imag else 2 if words[0] == "-" else _TIGHTEST)


def of_call(name: str, args: Sequence[Text]) -> Text:
    if name in _OPERATORS:
        (sign, binding), (a, b) = _OPERATORS[name], args
        return Text(a.within(binding + (name == "power")) + sign + b.within(binding + 1), binding)
    if name == "negative":
        return Text("-" + args[0].within(2), 2)
    return Text(f"{'abs' if name == 'absolute' else name}({', '.join(a.words for a in args)})")


def of_entries(a: Text, key: Any) -> Text:
    keys = key if isinstance(key, tuple) else (key,)
    inside = ", ".join(str(one) if isinstance(one, int | np.integer) else "..." for one in keys)
    return Text(f"{a.within(_TIGHTEST)}[{inside}]")


def shortened(text: Text, names: Iterable[str]) -> Text:
    """Replace a long formula by the names of what it depends on."""
    if len(text.words) <= _LONGEST:
        return text
    listed = list(dict.fromkeys(names))
    return Text(f"f({', '.join(listed[:_MOST_NAMES] + ['...'] * (len(listed) > _MOST_NAMES))})")
