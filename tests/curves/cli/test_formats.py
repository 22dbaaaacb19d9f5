"""Parquet files and workbooks mean what their CSV does, and only known formats are written."""

import datetime
import errno
import io
import os
import re
import subprocess
import sys
import zipfile
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter
from numpy.testing import assert_allclose, assert_array_equal
from oracles import DATA

import splines
from splines._cli.messages import InputError
from splines._cli.reading.column import UNCOMPUTED
from splines._cli.reading.workbooks import read_sheets

Y = [0.1, 0.7, 1.3, 2.9]
DAYS = pd.date_range("2024-01-01", periods=4)
TEXT = "t,y\n1,1\n2,4\n3,9\n4,16\n"


def parquet(table):
    pq.write_table(table if isinstance(table, pa.Table) else pa.table(table), file := io.BytesIO())
    return file.getvalue()


def workbook(rows, *merges):
    """A tuple is a formula with its stored result."""
    with xlsxwriter.Workbook(file := io.BytesIO(), {"default_date_format": "yyyy-mm-dd"}) as book:
        sheet = book.add_worksheet()
        for cells in merges:
            sheet.merge_range(cells, "")
        for i, row in enumerate(rows):
            for j, cell in enumerate(row):
                if isinstance(cell, tuple):
                    sheet.write_formula(i, j, cell[0], None, cell[1])
                else:
                    sheet.write(i, j, cell)
    return file.getvalue()


def edited(content, part, edit):
    with (
        zipfile.ZipFile(io.BytesIO(content)) as old,
        zipfile.ZipFile(file := io.BytesIO(), "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, edit(old.read(name).decode()) if part in name else old.read(name))
    return file.getvalue()


def cells(content):
    return [",".join(row) for row in read_sheets(content, "a", None)[0].rows]


def test_one_table_in_every_format(read):
    y = [Decimal(f"{i**0.5:.2f}") for i in range(16)]
    y[4], y[7] = Decimal("-99.99"), None
    table = {
        "t": [datetime.date(2024, 2, 20) + datetime.timedelta(i) for i in range(16)],
        "y": y,
        "g": ["a", "b"] * 7 + ["a", None],
        "w": [i != 2 for i in range(16)],
    }
    t, numbers = np.array(table["t"][:15], "M8[D]"), np.array(y[:15], float)
    numbers[4] = np.nan
    text = pd.DataFrame(table).astype({"w": int}).to_csv(index=False)
    words = "--t t --y y --by g --weights w --missing -99.99 --drop-missing"
    for content in (text, workbook([table, *zip(*table.values(), strict=True)]), parquet(table)):
        data = read(content, *words.split())
        assert_array_equal(data.t, t)
        assert_array_equal(data.y, numbers)
        assert (data.groups, data.weights.tolist()) == (table["g"][:15], table["w"][:15])

    def fitted(t, y, g, w):
        curves = splines.fit_groups(t, y, g, weights=w, lam=1, missing="drop", n_jobs=1)
        return [curves[label]("2024-02-26") for label in "ab"]

    expected, y[4] = fitted(data.t, data.y, data.groups, data.weights), None
    from_text = pd.read_csv(io.StringIO(text), na_values=["-99.99"])
    for frame in (table, from_text, pd.DataFrame(table), pl.DataFrame(table), pa.table(table)):
        assert_allclose(fitted(*(frame[name] for name in table)), expected)


class TestParquet:
    @pytest.mark.parametrize(
        "column",
        [
            np.float32(Y),
            np.float16(Y),
            pa.array([Decimal(str(x)) for x in Y], pa.decimal128(38, 18)),
        ],
    )
    def test_numbers_are_as_written(self, read, column):
        content = parquet({"t": range(4), "y": column, "g": column})
        assert read(content, "--t", "t", "--y", "y").y.tolist() == Y
        assert read(content, "--where", "g=0.7").t.tolist() == [1]

    @pytest.mark.parametrize(
        "kind", [pa.binary(), pa.large_string(), pa.dictionary(pa.int8(), pa.string())]
    )
    def test_labels(self, read, kind):
        content = parquet({"t": range(4), "y": Y, "g": pa.array(list("aébé"), kind)})
        assert read(content, "--by", "g").groups == list("aébé")

    def test_equal_names_and_nested_columns(self, read):
        columns = [[{"b": 1}] * 4, [[1, 2]] * 4, range(4), Y, Y[::-1]]
        table = pa.table([*map(pa.array, columns)], ["a", "list", "a.b", "v", "v"])
        assert read(parquet(table), "--t", "3", "--y", "5").y.tolist() == Y[::-1]
        data = read(parquet(table.select(range(4))))
        assert (data.t.tolist(), data.y.tolist()) == ([0, 1, 2, 3], Y)

    @pytest.mark.parametrize(
        "index",
        [
            DAYS,
            DAYS.rename("day"),
            DAYS.to_period(),
            DAYS.tz_localize("Asia/Tokyo"),
            pd.RangeIndex(2000, 2008, 2, name="year"),
            pd.Index([1, 2, 4, 8], name="dose"),
            pd.Index([0.5, 1, 2, 4]),
            pd.MultiIndex.from_arrays([list("aabb"), DAYS]),
        ],
    )
    def test_an_index_is_t_as_in_the_csv(self, read, index):
        frame = pd.DataFrame({"rain": Y}, index)
        data = read(frame.to_parquet())
        assert_array_equal(data.t, read(frame.to_csv()).t)
        assert data.y.tolist() == Y

    def test_an_index_moves_no_number_and_row_names_are_no_column(self, read):
        frame = pd.DataFrame({"a": range(4), "b": Y}, pd.RangeIndex(5, 9, name="year"))
        assert read(frame.to_parquet(), "--t", "1", "--y", "2").y.tolist() == Y
        assert read(frame.to_parquet(), "--t", "3", "--y", "2").t.tolist() == [5, 6, 7, 8]
        for index in (pd.RangeIndex(4), [7, 3, 9, 1], list("wxyz"), pd.RangeIndex(4, name="a")):
            data = read(frame.set_axis(index).to_parquet())
            assert (data.t.tolist(), data.y.tolist()) == ([0, 1, 2, 3], Y)

    def test_without_pandas(self, tmp_path):
        frame = pd.DataFrame({"t": DAYS.as_unit("ns") + pd.Timedelta(7), "y": np.float32(Y)})
        frame = frame.assign(lag=frame.t - DAYS[0], week=DAYS.to_period("W"))
        frame.rename_axis("n").to_parquet(tmp_path / "a")
        code = """
import sys
class NoPandas:
    def find_spec(self, name, path=None, target=None):
        if name == "pandas":
            raise ModuleNotFoundError(name)
sys.meta_path.insert(0, NoPandas())
from splines._cli.reading.parquet import parquet_table
table = parquet_table(open("a", "rb").read(), "a")
print(*(table.sample(i)[1] for i in range(5)))
"""
        said = subprocess.check_output([sys.executable, "-c", code], text=True, cwd=tmp_path)
        assert said.split() == ["2024-01-02T00:00:00", "0.7", "24:00:00", "2024-01-01", "1"]


class TestWorkbooks:
    @pytest.mark.parametrize(
        ("rows", "merges", "expected"),
        [
            ([["a", 1, 2], ["", "", 3]], ["A1:A2", "B1:B2"], ["a,1,2", "a,1,3"]),
            ([["Title"], [], [1, 2]], ["A1:B2"], ["Title,", "", "1,2"]),
            ([[1, 2], [3, 4, 5]], ["B1:C1"], ["1,2,", "3,4,5"]),
            ([[1, 2], [], [3, 4]], ["A1:A2", "B1:B2"], ["1,2", "", "3,4"]),
            ([["t", "y"], ["", "mm"]], ["A1:A2"], ["t,y", ",mm"]),
            ([["t", "y"], ["", "a", "b"]], ["A1:A2", "B1:C1"], ["t,y,", "t,a,b"]),
        ],
    )
    def test_merges(self, rows, merges, expected):
        assert cells(workbook(rows, *merges)) == expected

    def test_merges_in_ods(self):
        def number(x, more=""):
            return f'<table:table-cell office:value-type="float" office:value="{x}" {more}/>'

        def with_rows(xml):
            gap, merged = "<table:table-cell/>", number(7, 'table:number-rows-spanned="2"')
            rows = [gap + merged + number(1), gap + "<table:covered-table-cell/>" + number(2)]
            added = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
            empty = f'<table:table-row table:number-rows-repeated="3">{gap}</table:table-row>'
            return xml.replace("</table:table>", empty + added + "</table:table>")

        content = edited((DATA / "table.ods").read_bytes(), "content.xml", with_rows)
        assert [row.strip(",") for row in cells(content)[-2:]] == ["7,1", "7,2"]

    def test_zeros_that_stand_for_results(self):
        content = workbook([[1, "=A1", ("=A1-1", 0), ("=0", 0)], [2, "=A2", ("=A2-1", 1), 5]])
        assert cells(content) == [f"1,{UNCOMPUTED},0,0", f"2,{UNCOMPUTED},1,5"]
        saved = edited(content, "workbook.xml", lambda x: x.replace('fullCalcOnLoad="1"', ""))
        assert cells(saved) == ["1,0,0,0", "2,0,1,5"]

    @pytest.mark.parametrize(
        "formula", ["<f>A1</f><v></v>", "<f>A1</f><v />", '<f t="shared" si="0"/>']
    )
    def test_formulas_without_a_result(self, formula):
        def edit(xml):
            xml = xml.replace("<f>A1</f><v>0</v>", formula)
            return xml.replace("<v>blank</v>", "<v></v>")

        content = edited(workbook([[1, ('=""', "blank"), "=A1"]]), "sheet1.xml", edit)
        assert cells(content) == [f"1,,{UNCOMPUTED}"]

    def test_they_are_refused_only_where_used(self, read):
        content = workbook([["t", "y", "z"], *([i, y, "=1"] for i, y in enumerate(Y))])
        assert read(content, "--t", "t", "--y", "y").y.tolist() == Y
        with pytest.raises(InputError, match="computed"):
            read(content, "--t", "t", "--y", "z", "--drop-missing")


class TestOutput:
    @pytest.mark.parametrize("name", ["a.json", "a.TSV", "a.csv.bz2", "a.h5", "a.png", "a.7z"])
    def test_other_formats_are_refused(self, fit, run, name):
        for option in ("--output", "--residuals"):
            assert "not written" in fit(TEXT, option, name, code=2).err
        assert "not written" in run("eval", "curve.json", "--output", name, code=2).err
        assert not Path(name).exists()

    @pytest.mark.parametrize("name", ["a.CSV", "a.txt", "a.dat", "a", "lam0.5", "tmp.Xa3kQ9zLpw"])
    def test_plain_names_get_csv(self, fit, name):
        fit(TEXT, "--lam", 1, "--output", name, "--residuals", os.devnull)
        assert Path(name).read_text().startswith("t,y\n")

    def test_a_failure_keeps_the_old_workbook(self, fit, monkeypatch):
        def full(_):
            raise OSError(errno.ENOSPC, "No space left")

        Path("a.xlsx").write_text("old")
        long = TEXT.replace("y", "y" * 40_000)
        assert "32,767 characters" in fit(long, "--lam", 1, "--output", "a.xlsx", code=2).err
        monkeypatch.setattr(os, "fsync", full)
        said = fit(TEXT, "--lam", 1, "--output", "a.xlsx", code=2).err
        assert said == "splines: a.xlsx: No space left.\n"
        assert (sorted(os.listdir()), Path("a.xlsx").read_text()) == (["a.xlsx", "data.csv"], "old")


LONG = [["t", "y"], *([i, i % 7 / 4] for i in range(900))]


@pytest.mark.parametrize(
    "odd", [["# paused"], ["# 5", 3], ["t", "y"], [], [450.5, "n.d."], ["oops", 2], [450.5]]
)
def test_an_odd_row_deep_in_a_sheet_is_treated_as_in_text(read, odd):
    def outcome(content):
        try:
            data = read(content)
        except InputError as error:
            return re.search(r"(line|row) (\d+)", str(error))[2]
        return data.lines.tolist(), data.y.tolist(), [(x.first, x.last) for x in data.left_out]

    rows = [*LONG[:600], odd, *LONG[600:], [], ["Source: the lab"]]
    found = outcome(workbook(rows))
    assert found == outcome("".join(",".join(map(str, row)) + "\n" for row in rows))
    assert found == "601" or found[1] == [y for _, y in LONG[1:]]


@pytest.mark.parametrize(
    ("content", "words", "size"),
    [
        (lambda: parquet({"t": range(4), "y": Y}), (), 4),
        (lambda: workbook([["Title"], [], *LONG]), (), 900),
        (lambda: b"title\nt,1,2,3,4\ny,1,4,9,16\n", ("--transpose",), 4),
    ],
)
def test_inspect_gives_options_that_read_any_format(run, read, content, words, size):
    Path("table").write_bytes(content := content())
    (table,) = run("inspect", "table", "--json", *words).json["tables"]
    assert table["rows"] == len(read(content, *table["options"]).y) == size
