"""Errors and notes in the command line's own words, and its exit codes."""

import re
import sys
from typing import Any

from sip import ConvergenceError, InfeasibleError, UnboundedError

BAD_INPUT = 2
SOME_GROUPS_FAILED = 6
INTERRUPTED = 130
BROKEN_PIPE = 141
_SOLVER_CODES = {InfeasibleError: 3, UnboundedError: 4, ConvergenceError: 5}

# How the library names its arguments, and the options that stand for them.
_OPTIONS = {
    r"extrapolate=True": "--extrapolate",
    r"outside='nan'": "--allow-outside",
    r"missing='drop'": "--drop-missing",
    r"(?:fit with )?\b(basis|shape)='(\w+)'": r"--\1 \2",
    r"^Bound: on\b": "--bound: the window's end",
    r"^Bound\b": "--bound",
    r"^Equal\b|\bEqual constraints": "--equal",
    r"\bnu=(\d+)": r"derivative \1",
    r"Lower nu\b": "Use a lower derivative",
    r"\bto fix x0": "to fix the curve",
    r",? or pass x0": "",
    r"^(system|lam|tol|domain|order|backend|shape|level|draws)\b": r"--\1",
    r"^output must": "--component must",
    r"\b(larger|raise) lam\b": r"\1 --lam",
    r"\b(wider|pass a|with a) domain\b": r"\1 --domain",
    r"\b(another|leave) backend\b": r"\1 --backend",
}
# Control codes, and the marks that reorder the text around them.
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


class InputError(ValueError):
    """Bad input, already worded for the command line."""


def exit_code(error: BaseException) -> int:
    return next((c for kind, c in _SOLVER_CODES.items() if isinstance(error, kind)), BAD_INPUT)


def explain(error: BaseException) -> str:
    if isinstance(error, MemoryError):
        return "There is not enough memory; use fewer points."
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}."
    text = str(error)
    if not isinstance(error, InputError):
        for pattern, option in _OPTIONS.items():
            text = re.sub(pattern, option, text)
    return text


def as_record(error: BaseException) -> dict[str, Any]:
    return {"message": explain(error), "exit_code": exit_code(error)}


def printable(text: str) -> str:
    """Spell out the characters that a terminal would obey."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def quoted(text: str) -> str:
    """A cell or a label, short enough for a message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def say(text: str) -> None:
    print(f"splines: {printable(text)}", file=sys.stderr)


class Notes(list[str]):
    """What was assumed or left out. Each is shown at once, as it may explain a later error."""

    def add(self, text: str) -> None:
        if text not in self:
            self.append(text)
            say(f"note: {text}")
