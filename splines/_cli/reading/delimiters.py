"""Which character parts the cells of a text."""

import re
from collections.abc import Iterable, Iterator
from itertools import groupby, islice
from statistics import mode

from .cells import LOOKED_AT, VALUE, has_digits, kind_of, kinds_of
from .sheets import ENOUGH, Text, scanned

_MOST_SEARCHED = 10_000  # lines
_FEW_LINES = 5  # too few to be more than titles and a header
_DELIMITERS = "\t;,| "  # in order of preference
_DECLARED = re.compile(r'"?sep=(.)"?(?=[\r\n])', re.IGNORECASE)
_NUMBER = re.compile(
    r"""(?<![^\s,;|"'(])[^\w\s,;|"]{0,2}\d[\d.:/TZeEdD+-]*(?<!:)(?![^\s,;|"')%*])"""
)


def delimited(source: str, text: str, delimiter: str | None, first: int, last: int) -> Text:
    """The text with the delimiter that was given, that it declares, or that suits those lines."""
    if declared := _DECLARED.match(text):
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    sheet = Text(source, text)
    sheet.delimiter = delimiter or _best_delimiter(sheet, first, min(last, len(sheet)))
    return sheet


def _share_of_digits(lines: list[str]) -> float:
    """Summed over the lines, so that a few rows of numbers outweigh more of prose."""
    return sum((sum(map(str.isdigit, x)) / sum(map(str.isalnum, x))) ** 2 for x in lines)


def _numeric_run(lines: Iterable[str]) -> tuple[list[str], list[str]]:
    """A few lines above the best run of lines with numbers, and that run; else the first lines."""
    above: list[str] = []
    best: tuple[list[str], list[str]] = [], []
    for numeric, run in groupby(lines, lambda line: len(_NUMBER.findall(line)) > 1):
        own = list(islice(run, ENOUGH if numeric else None))
        if numeric and (len(own) == ENOUGH or _share_of_digits(own) > _share_of_digits(best[1])):
            best = above[-3:], own
        if len(best[1]) > ENOUGH // 4 and len(above) + len(own) >= ENOUGH:
            break
        above += own
    return best if best[1] else ([], above[:ENOUGH])


def _best_delimiter(sheet: Text, first: int, last: int) -> str:
    """The one that cuts the longest run of numbers into rows of values, best under a header."""

    def lines() -> Iterator[str]:
        every = (line for i in range(first, last + 1) if (line := sheet.between(i, i)).strip())
        return (line[: 40 * LOOKED_AT] for line in islice(every, _MOST_SEARCHED))

    above, body = _numeric_run(x for x in lines() if not re.match(r"\s*(#|%|!|//)\s", x))
    if len(body) < _FEW_LINES and sum(len(_NUMBER.findall(line)) > 1 for line in body) < 2:
        above, body = _numeric_run(lines())  # every row may start with a label such as "% fat"
    merits: dict[str, tuple[int, int]] = {}
    headed, usual = {}, {}
    for delimiter in _DELIMITERS:
        if not any(delimiter in line for line in body):
            merits[delimiter], headed[delimiter], usual[delimiter] = (0, 0), False, False
            continue
        parts = (Text("", "\n".join(x), delimiter) for x in (above, body))
        top, rows = ([row.cells[:LOOKED_AT] for row in scanned(part)] for part in parts)
        width = mode(map(len, rows[len(rows) // 2 :])) if rows else 0
        values = [[x for x in cells if kind_of(x) == VALUE] for cells in rows if len(cells) > 1]
        headed[delimiter] = any(
            len(cells) == width > 1 and not has_digits(kinds_of(cells)) for cells in top + rows
        )
        read = sum(len("".join(own)) for own in values if len(own) > 1)
        usual[delimiter] = width > 1 and read > 0
        merits[delimiter] = read * (1 + headed[delimiter]), len(values)
    # Spaces also occur within dates, numbers and labels, so they are the last resort.
    others = any(headed[d] or usual[d] for d in "\t;|") or headed[","]
    merits[" "] = 0 if others else merits[" "][0] * 3 // 4, 0
    return max(merits, key=merits.__getitem__)
