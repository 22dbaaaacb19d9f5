"""The cells that a plan names. Nothing here leaves out a line that is not blank."""

from functools import partial
from itertools import pairwise

import numpy as np

from ..._base.arrays import Ints
from .cells import COMMENT_MARKS, VALUE, WORD, Row, kind_of, kinds_of
from .column import Column, is_blank, stored_numbers
from .plan import Plan
from .sheets import Sheet, Text


def read_body(sheet: Sheet, plan: Plan, wanted: list[int]) -> list[Column]:
    """Those distinct columns. The compiled scan reads regular lines, and ``row`` the others."""
    lines, width = np.concatenate([sheet.filled(*span) for span in plan.spans]), len(plan.names)
    widths, numbers, forms = sheet.scan(lines, wanted)
    is_odd = (widths < (width if sheet.delimiter == " " else 1)) | (widths > width)
    if plan.edges and isinstance(sheet, Text):
        is_odd |= np.diff(sheet.ends)[lines - 1] > plan.widest + 1
    odd, keep = dict[int, list[str]](), np.ones(len(lines), bool)
    for k, line in zip(np.flatnonzero(is_odd).tolist(), lines[is_odd].tolist(), strict=True):
        if not keep[k] or not any((row := sheet.row(line)).cells):
            keep[k] = False
            continue
        odd[line] = _fitted(sheet, plan, row)
        if row.last > line:  # a quoted cell takes up the next lines
            keep[k + 1 : lines.searchsorted(row.last, "right")] = False
    if not keep.all():
        lines, is_odd, numbers, forms = lines[keep], is_odd[keep], numbers[:, keep], forms[:, keep]

    def text(index: int, asked: Ints) -> list[str]:
        cells = sheet.cells(asked, index)
        for k in np.flatnonzero(is_odd[lines.searchsorted(asked)]).tolist() if odd else ():
            cells[k] = odd[asked[k]][index]
        return cells

    columns, without = [], plan.options if plan.can_cut else None
    for i, values, form in zip(wanted, numbers, forms, strict=True):
        values[is_odd], form[is_odd] = stored_numbers([cells[i] for cells in odd.values()])
        place = plan.names[i], i + 1, sheet.address, without
        columns.append(Column(sheet.source, partial(text, i), lines, values, form, *place))
    return columns


def _fitted(sheet: Sheet, plan: Plan, row: Row) -> list[str]:
    """The cells at the table's width. Between spaces, only their alignment shows a gap."""
    cells, width, edges = row.filled, len(plan.names), plan.edges
    if len(row.cells) == width and len(row.text) <= plan.widest and not row.broken:
        return row.cells
    if sheet.delimiter != " " and len(cells) <= width and not row.broken:
        return cells + [""] * (width - len(cells))
    beyond = row.text[edges[-1] :] if len(edges) == width else "0"
    ends_there = not beyond.strip() or (beyond[0] == " " and kind_of(beyond.strip()) == WORD)
    if len(cells) <= width and ends_there:
        cut = [row.text[a:b].ljust(b - a) for a, b in pairwise([0, *edges])]
        if all(is_blank(x.strip()) or (kind_of(x.lstrip()) == VALUE and x[-1] != " ") for x in cut):
            return [x.strip() for x in cut]
    after = cells[width] if len(cells) > width and sheet.delimiter == " " else ""
    is_remark = after.startswith(COMMENT_MARKS) or kind_of(after) == WORD
    is_whole = len(cells) == width and not row.broken
    if is_whole or (is_remark and WORD not in kinds_of(cells[:width])):
        return cells[:width]
    raise plan.misfit(sheet, row)
