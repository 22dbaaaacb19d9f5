"""The compiled scan of text, against Python's `float` and `csv`."""

import csv
import re
from decimal import Decimal

import numpy as np
import pytest

from splines._native import delimited
from splines._native.delimited import COMMA, PLAIN, POINT, THREE_DIGITS, Lines

NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE]([+-]\d{1,3}|\d{1,4}))?")


def scanned(cells):
    lines = Lines("\n".join([*cells, ""]).encode(), ";")
    _, (values,), (forms,) = lines.scan(np.arange(len(cells)) + 1, [0])
    return values, forms


@pytest.mark.parametrize("style", ["{!r}", "{:.6f}", "{:.3e}", "{:.18e}", "{:.16g}", "{:.25g}"])
def test_numbers_have_the_bits_of_float(style, monkeypatch):
    monkeypatch.setattr(delimited, "_BLOCK", 3000)
    rng = np.random.default_rng(0)
    numbers = rng.normal(size=20_000) * 10.0 ** rng.integers(-30, 30, 20_000)
    cells = [style.format(x) for x in numbers.tolist()]
    for own in (cells, [x.replace(".", ",") for x in cells]):
        values, forms = scanned(own)
        assert forms.all()
        assert values.tobytes() == np.array([*map(float, cells)]).tobytes()


def test_numbers_at_and_beside_a_tie():
    rng = np.random.default_rng(1)
    lows = (rng.uniform(1, 2, 5000) * 2.0 ** rng.integers(44, 63, 5000)).tolist()
    ties = [(Decimal(x) + Decimal(np.nextafter(x, np.inf))) / 2 for x in lows]
    cells = [f"{x + Decimal(step):.19g}" for x in ties for step in ("0", "0.001", "-0.001", "1")]
    assert scanned(cells)[0].tolist() == [*map(float, cells)]


def test_exactly_the_plain_numbers_have_a_form():
    rng = np.random.default_rng(2)
    cells = ["".join(rng.choice([*"0011559..,,+-eEx "], rng.integers(8))) for _ in range(30_000)]
    for cell, value, form in zip(map(str.strip, cells), *scanned(cells), strict=True):
        assert bool(form) == bool(NUMBER.fullmatch(cell)), cell
        if form:
            three = bool(re.fullmatch(r"\d{3}|[+-]?[1-9]\d{0,2}[.,]\d{3}", cell))
            assert (
                form == PLAIN + POINT * ("." in cell) + COMMA * ("," in cell) + THREE_DIGITS * three
            )
            assert value == float(cell.replace(",", "."))


@pytest.mark.parametrize("delimiter", ",\t ")
def test_a_line_with_a_width_has_the_cells_that_csv_finds(delimiter):
    rng, letters = np.random.default_rng(3), [*'aa1é\xa0  ""', delimiter, delimiter]
    texts = ["".join(rng.choice(letters, rng.integers(12))) for _ in range(20_000)]
    lines, every = Lines("\n".join([*texts, ""]).encode(), delimiter), np.arange(len(texts)) + 1
    widths, columns = lines.scan(every, [0])[0], [lines.cells(every, j) for j in range(12)]
    assert 0.2 < np.mean(widths > 0) < 0.9
    for i in np.flatnonzero(widths):
        reader = csv.reader([texts[i]], delimiter=delimiter, skipinitialspace=True, strict=True)
        cells = [cell.strip() for cell in next(reader)]
        assert [column[i] for column in columns] == cells + [""] * (12 - len(cells))
        assert any(cells) and not any(cells[widths[i] :])


@pytest.mark.parametrize(
    ("line", "goes_on"),
    [
        *((x, True) for x in ("b,5", "b,-$5", '"b,c", "5"', "", "b,,5", "b,NA,5", "b,5x")),
        *((x, False) for x in ("b", "b,x5", "b,", "b,NA", "b,,x5", "# b,5", " %b,5", '"#b",5')),
    ],
)
def test_where_a_run_ends(line, goes_on):
    lines = Lines(f"a,1\na,2\n{line}\na,4\n".encode())
    assert lines.end_of_run(1, 99, 1) == (4 if goes_on else 2)
    assert lines.end_of_run(1, 2, 1) == 2


@pytest.mark.parametrize("line", [-1, 0, 3])
def test_lines_outside_the_text_are_refused(line):
    lines = Lines(b"1\n2")
    for read in (lambda x: lines.scan(x, [0]), lambda x: lines.cells(x, 0)):
        with pytest.raises(ValueError, match="must lie"):
            read(np.array([1, line]))
