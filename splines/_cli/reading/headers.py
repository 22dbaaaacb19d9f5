"""Which of the rows above a table names its columns."""

import re
from collections.abc import Sequence

from .cells import MARK, VALUE, WORD, Row, are_units, kind_of, kinds_of, named_among, squeezed
from .shape import Shape

_GAPS = r",?\s+", r"\s{2,}|\t", r"\s+(?![\s(\[])(?![^(\[]*[)\]])", r",\s*"
_SENTENCE = re.compile(r"(?:[^\W\d]+,? ){3}[^\W\d]+[.!?]( |$)")
_UNIT = re.compile(
    r"|-|#|%|°\s?\w?|deg\s?\w{0,4}|\w+/\S+|[pnµμumckMG]?(?:m|g|s|V|A|W|J|N|K|L|l|M|Hz|Pa|mol|bar|[Oo]hm)"
    r"|min|sec|h|hr|d|days?|hours?|years?|yr|ppm|ppb|AU|OD|counts?|rpm|psi|mph|ft|in|lb|C|F"
)
_FARTHEST = 3  # rows of other text between the data and a header that no delimiter marks as one


def _names_in(row: Row, shape: Shape) -> list[str] | None:
    """The row as the names of exactly the table's columns, if it can be."""
    is_plain = not shape.spaced or not (row.aside or row.cells[0].endswith(":"))
    if len(row.cells) == shape.width and is_plain:
        return row.cells
    if not shape.spaced:  # one cell may hold them all, well apart
        names = re.split(_GAPS[1], row.cells[0])
        return names if len(row.cells) == 1 and len(names) == shape.width else None
    text = MARK.sub("", row.text).strip()
    for line in (re.sub(r"^(\S+:|~A\w*)\s+", "", text), text):
        for gap in _GAPS:
            if len(names := re.split(gap, line)) == shape.width:
                return [name.strip('"') for name in names]
    return None


def is_like_units(cells: list[str]) -> bool:
    """Whether a row of words reads like "s, mV" or "deg C, m/s"."""
    others = sum(not _UNIT.fullmatch(cell) for cell in cells)
    return are_units(cells) or 2 * others < sum(map(bool, cells))


def header_among(rows: list[Row], shape: Shape, wanted: Sequence[str]) -> int | None:
    """Best is the row with the names asked for, then words only, then "dose, 2023, 2024"."""
    named = {i: names for i, row in enumerate(rows) if (names := _offered(row, shape, wanted))}
    hits = {i: named_among(wanted, [*names, *rows[i].bare[:1]]) for i, names in named.items()}
    if any(hits.values()):
        return max(hits, key=lambda i: (hits[i], i))
    settings = [i for i, row in enumerate(rows) if shape.is_setting(row) and not shape.is_full(row)]
    others = [i for i, row in enumerate(rows) if not (_is_filler(row) or shape.may_start(row))]
    top = max([-1, *settings[-2:-1], *(others[-_FARTHEST - 2 : -_FARTHEST - 1] * shape.spaced)])
    near = [i for i in named if i > top and not _SENTENCE.search(rows[i].text * shape.spaced)]
    prose = [i for i in near if shape.is_prose(rows[i]) and not are_units(rows[i].bare)]
    plain = [i for i in prose if not rows[i].aside]
    fitting = [i for i in plain if len(named[i]) >= shape.width]
    fitting = [i for i in fitting if len(set(named[i][1:])) > 1 or shape.width < 3] or fitting
    while fitting[1:] and fitting[-2] == fitting[-1] - 1 and is_like_units(rows[fitting[-1]].cells):
        fitting.pop()
    cuts = {i: shape.cut(rows[i]) for i in near if not shape.is_prose(rows[i])}
    mixed = [i for i, cut in cuts.items() if cut and (cut[0] == WORD or VALUE not in cut)]
    # A comment names the columns only if it is the last one, and has the data right below.
    choices = fitting or plain or mixed or [i for i in prose if i >= max(others, default=0)]
    return choices[-1] if choices else None


def _offered(row: Row, shape: Shape, wanted: Sequence[str]) -> list[str] | None:
    """A header with delimiters need not fit the data; that is reported when they are read."""
    if row.aside == "ruler" or (row.aside and shape.cut(row) and VALUE in kinds_of(row.cells[1:])):
        return None
    if (names := _names_in(row, shape)) is None:
        short = len(row.cells) == shape.width - 1 and '"' in row.text
        least = shape.width if row.aside else shape.width / 2
        near = not shape.spaced and len(row.cells) >= least
        names = row.cells if short or near or named_among(wanted, row.cells) else []
    count = sum(map(bool, names))
    alone = len(row.cells) == shape.width and (not row.cells[0] or shape.width == 1)
    return names if count > 1 or (count and alone) else None


def _is_filler(row: Row) -> bool:
    return row.aside == "ruler" or are_units(row.bare) or not "".join(row.bare).strip("-=")


def _keeps_mark(header: Row, above: list[Row], wanted: Sequence[str], shape: Shape) -> bool:
    """Whether a comment mark is part of the header's first name, as in "% dose"."""
    first, bare = header.cells[0], header.bare[0]
    if any(MARK.match(name) and squeezed(name) == squeezed(first) for name in wanted):
        return not bare[:1].isdigit()  # "# 3" is the name 3
    if squeezed(bare) in {*map(squeezed, wanted)} - {*map(squeezed, header.cells[1:])}:
        return False
    # NumPy writes "# " before a header, and other marks come with more lines of comment.
    like_a_name = not first.startswith("#") or first.startswith("# of ")
    alone = not any(row.cells[0][:1] == first[:1] for row in above)
    return like_a_name and alone and (bool(bare) or not shape.spaced)


def names_of(above: list[Row], shape: Shape, body: list[Row], wanted: Sequence[str]) -> list[str]:
    """One for each column, from the last of the rows ``above``; empty if there is none."""
    if not above:
        is_ragged = not shape.spaced and len(body[0].filled) > shape.width
        return [""] * (max(len(row.filled) for row in body) if is_ragged else shape.width)
    if (header := above[-1]).aside and _keeps_mark(header, above[:-1], wanted, shape):
        header = header._replace(aside="")
    elif header.aside and header.cells[0][1:2] == " ":
        header = header._replace(cells=header.bare)
    if not (names := _names_in(header, shape)):
        names, firsts = header.cells, [row.cells[0] for row in body]
        if len(names) == shape.width - 1 > 1 and all(row.cells[-1] for row in body):  # as from R
            counted = firsts == [str(i + 1) for i in range(len(firsts))]
            counted &= shape.delimiter != "," or any("." in row.text for row in body)
            named = all(x.text.startswith('"') or kind_of(x.cells[0]) != VALUE for x in body)
            names = [""] * (len(set(firsts)) == len(firsts) and (counted or named)) + names
        if shape.spaced and len(names) > shape.width:
            names = [""] * shape.width
    return [" ".join(name.split()) for name in names]
