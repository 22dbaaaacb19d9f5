"""Tables among other text, in workbooks and in Parquet, wide, damaged and too large."""

import datetime
import gzip
import io
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
import xlsxwriter
from numpy.testing import assert_array_equal
from oracles import DATA

from splines._cli.messages import InputError
from splines._cli.reading import files, observations, sheets

T, Y = [0.5, 1, 2.5, 4, 6], [-1.25, 2, 3.5, 13, 14]
ROWS = "".join(f"{t},{y}\n" for t, y in zip(T, Y, strict=True))
SPACED, LINES = ROWS.replace(",", "   "), ROWS.splitlines(keepends=True)
DRESSED = {
    **{
        f"{mark} comments": f"{mark} 12 of 14\nt,y\n{LINES[0]}{mark} gain,10\n{mark}7,8\n"
        + "".join(LINES[1:])
        for mark in ("#", "%", "!", "//")
    },
    "a quote in a comment": '# said,"hello\nt,y\n' + ROWS,
    "a commented header": "% Station 12, 1990\n%\n% t,  y\n%\n" + SPACED,
    "numbers above": "Set 4\n b1 = 500 250 2.4\n b2 = 1 2 3\nCount: 14\nData:  t   y\n" + SPACED,
    "a long preamble": "".join(f"Note {i}: see page {i}, top\n" for i in range(500))
    + "t y\n"
    + SPACED,
    "tabs above spaces": "Model:\tDT\nLimit:\t500.0\t(Kelvin)\n\nt   y\n\n" + SPACED,
    "a small table above": "gain,offset\n1,2\n\nt,y\n" + ROWS,
    "a wider table above": "a,b,c\n1,2,3\n4,5,6\n7,8,9\nt,y\n" + ROWS,
    "a small table below": "t,y\n" + ROWS + "\nmean,sd\n1,2\n",
    "a ruler": "t    y\n---  ---\n" + SPACED + "========\n",
    "units": "t,y\ns,mV\n" + ROWS,
    "spaced units": "t y\ndegC mm\n" + SPACED,
    "the header again": "t,y\n(s),(V)\n"
    + "".join(LINES[:2])
    + "t,y\n(s),(V)\n"
    + "".join(LINES[2:]),
    "totals": "t,y\n" + ROWS + "Total,31\n",
    "notes": "t y\n"
    + SPACED
    + "\n1) Measured on 3 May 2020\n* provisional\nn = 5\nSource: lab 7\n",
    "notes with commas": "t,y\n" + ROWS + "Source: A, B, and C, 2020\n1 Provisional\n",
    "footnote marks": "t,y\n"
    + ROWS.replace("3.5", "3.5*").replace("13", "13†").replace("14", "14[1]"),
    "a remark at the end of a row": "t y\n" + SPACED.replace("14", "14  Provisional"),
    "row names": '"t","y"\n' + "".join(f'"{i}",{x}' for i, x in enumerate(LINES, 3)),
    "unquoted row names": "t y\n"
    + "".join(f"r{i} {x.replace(',', ' ')}" for i, x in enumerate(LINES)),
    "quoted row names between spaces": '"t" "y"\n'
    + "".join(f'"{i}" {x.replace(",", " ")}' for i, x in enumerate(LINES, 3)),
    "a commented header above units": "# t y\n# (s) (V)\n# ---\n" + SPACED,
    "fortran": "t y\n" + SPACED.replace("13", "1.3D+01"),
    "gzip": gzip.compress(f"t,y\n{ROWS}".encode()),
}


@pytest.mark.parametrize("content", DRESSED.values(), ids=DRESSED)
@pytest.mark.parametrize("words", [(), ("--x", "t", "--y", "y")], ids=["bare", "named"])
def test_the_table_is_found(read, content, words):
    data = read(content, *words)
    assert (data.t.tolist(), data.y.tolist(), data.names) == (T, Y, {"t": "t", "y": "y"})


@pytest.mark.parametrize(
    ("header", "name"),
    [
        ("Time (s)   Voltage (V)", "Voltage (V)"),
        ("Time [s] Voltage [V]", "Voltage [V]"),
        ("Time since start    Cell voltage", "Cell voltage"),
        ("time in seconds and voltage", "y"),
    ],
)
def test_a_header_with_more_words_than_columns(read, header, name):
    data = read(f"{header}\n{SPACED}")
    assert (data.y.tolist(), data.names["y"]) == (Y, name)


def test_a_header_above_rows_that_start_with_gaps(read):
    data = read(
        "t y z\n" + "0 nan nan\n" * 9 + "1 2 3\n2 3 4\n" * 9,
        "--t",
        "1",
        "--y",
        "2",
        "--drop-missing",
    )
    assert (data.names["y"], len(data.t)) == ("y", 27)


def test_a_far_comment_names_no_columns(read):
    data = read("# Free to use, with credit\n# Made in May\n" + ROWS)
    assert (data.names, data.y.tolist()) == ({"t": "t", "y": "y"}, Y)


def test_a_longer_table_of_one_column_serves_only_where_one_is_enough(read):
    content = "t y\n" + SPACED + "Record\n" + "7\n" * 30
    assert read(content, "--t", "1", "--y", "2").y.tolist() == Y
    assert read(content, "--t", "row", "--y", "1").y.tolist() == [7] * 30


def test_columns_by_number_pass_over_a_longer_block_of_settings(read):
    settings = "".join(f"Gain {x},1,2\n" for x in "ABCDEFG")
    assert read(f"{settings}t,y\n{ROWS}", "--t", "1", "--y", "2").y.tolist() == Y
    with pytest.raises(InputError, match="'ash' is not a number"):
        read("g,a,b\n" + "ash,1,2\n" * 7 + f"t,y\n{ROWS}", "--t", "1", "--y", "2")


def test_a_damaged_row_below_the_header_again_is_not_lost(read):
    with pytest.raises(InputError, match="line 8, column 2"):
        read(f"t,y\n{ROWS}t,y\n7,n.d.\n")


def test_a_level_of_names_that_repeats_one_word_is_no_header(read):
    data = read("t,y,z\nblock,mean,mean\n1,2,3\n2,3,4\n", "--t", "1", "--y", "2")
    assert data.names["y"] == "y"


def test_two_tables_need_a_choice(read):
    content = f"t,y\n{ROWS}\nAgain\nt,z\n{ROWS.replace('14', '15')}"
    with pytest.raises(InputError, match=r"--lines 2\.\.6 or --header-line 9 --lines 10\.\.14"):
        read(content)
    assert read(content, "--skip", "0").y.tolist() == Y
    assert read(content, "--skip", "8").y[-1] == read(content, "--y", "z").y[-1] == 15


@pytest.mark.parametrize("gap", [" ", ","])
@pytest.mark.parametrize("remark", ["oops", "sensor replaced here", "bad bad", "7"])
@pytest.mark.parametrize("rows", [4, 3000])
def test_text_among_the_data_never_cuts_the_table_short(read, gap, remark, rows):
    half = "".join(f"{i} {i}.5\n" for i in range(rows))
    with pytest.raises(InputError, match=f"line {rows + 2}|line {rows + 3}"):
        read(f"t y\n{half}{remark}\n{half}".replace(" ", gap))


class TestGaps:
    content = "t,y\n" + "".join(f"{i},{'CODE' if i in (3, 9) else 315 + i}\n" for i in range(12))

    @pytest.mark.parametrize("mark", ["***", "---", "....", "*******", "////"])
    def test_marks(self, read, mark):
        assert np.isnan(read(self.content.replace("CODE", mark), "--drop-missing").y).sum() == 2

    @pytest.mark.parametrize("code", ["-99.99", "-9999", "999.9", "-999.25", "1e+30", "-32768"])
    def test_a_code_is_named_or_dropped(self, fit, code):
        content = self.content.replace("CODE", code)
        assert f"--missing {code}" in fit(content, "--lam", 1).err
        assert fit(content, "--missing", code, "--json").json["fits"][0]["dropped"] == 2

    def test_a_named_code_excuses_no_other_gap(self, read):
        content = self.content.replace("CODE", "n.d.")
        assert np.isnan(read(content, "--missing", "x", "--missing", "N.D.").y).sum() == 2
        with pytest.raises(InputError, match=r"line 14.*--drop-missing"):
            read(content + "12,\n", "--missing", "n.d.")

    def test_a_long_code_can_be_named_as_the_note_says(self, read, capsys):
        read(content := self.content.replace("CODE", "1.2345678901234e38"))
        code = capsys.readouterr().err.split()[-1].rstrip(".")
        assert np.isnan(read(content, "--missing", code).y).sum() == 2

    def test_large_values_among_their_like_are_numbers(self, read, capsys):
        read("t,y\n" + "".join(f"{i},{3.0**i}\n" for i in range(60)))
        assert "code" not in capsys.readouterr().err

    def test_a_99_among_its_like_is_a_number(self, fit):
        assert "code" not in fit("t,y\n1,80\n2,91\n3,95\n4,99\n").err


def workbook(**sheets):
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"default_date_format": "yyyy-mm-dd"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for i, row in enumerate(rows):
                sheet.write_row(i + 1, 1, row)
    return file.getvalue()


def parquet(**columns):
    return pd.DataFrame(columns, index=np.arange(5)[::-1] ** 2).to_parquet()


TABLE = [["Trial", 3], [], ["t", "y"], *zip(T, Y, strict=True), [], ["Source: us"]]


class TestOtherFormats:
    def test_the_same_search_in_a_sheet(self, read):
        data = read(workbook(About=[["Read me"]], Data=TABLE))
        assert (data.t.tolist(), data.y.tolist(), data.lines[0]) == (T, Y, 5)

    @pytest.mark.parametrize("suffix", ["xls", "ods"])
    def test_older_workbooks(self, read, suffix):
        data = read((DATA / f"table.{suffix}").read_bytes())
        assert_array_equal(data.t, np.datetime64("2024-01-01") + np.arange(5))
        assert data.y.tolist() == Y

    def test_sheets_are_listed_and_chosen(self, read):
        book = workbook(First=TABLE, Second=[[1, 500], [2, 1.234], [3, "1,5"]])
        with pytest.raises(InputError, match=r"'First', 'Second'.*--sheet"):
            read(book)
        assert read(book, "--sheet", "first").y.tolist() == Y
        assert read(book, "--sheet", "2").y.tolist() == [500, 1.234, 1.5]
        with pytest.raises(InputError, match="sheets of"):
            read(book, "--sheet", "3")

    def test_dates_labels_and_gaps(self, read):
        days = [datetime.datetime(2024, 2, 1 + i, 6 * (i % 2)) for i in range(5)]
        y, labels = [1, None, 3, 4, 5], [1, 1, 2, 2, 2]
        book = workbook(Data=[["t", "y", "g"], *zip(days, y, labels, strict=True)])
        for content in (book, gzip.compress(book), parquet(t=days, y=y, g=labels)):
            data = read(content, "--by", "g", "--drop-missing")
            assert_array_equal(data.t, np.array(days, "M8[us]"))
            assert_array_equal(data.y, np.array(y, float))
            assert data.groups == list("11222")

    def test_parquet_says_what_to_install(self, read, monkeypatch):
        content = parquet(t=T, y=Y)
        monkeypatch.setitem(sys.modules, "pyarrow", None)
        with pytest.raises(InputError, match=r"sip-splines\[parquet\]"):
            read(content)


class TestWide:
    content = "t,a,b,c,g\n1,1,2,3,u\n2,4,5,6,u\n3,7,8,9,v\n"

    @pytest.mark.parametrize("y", [["a", "b"], ["a..b"], ["2-3"], ["a:3", "a"]])
    def test_one_curve_each_or_pooled(self, read, y):
        words = ["--t", "t", *(word for name in y for word in ("--y", name))]
        data = read(self.content, *words)
        assert (data.groups, data.y.tolist()) == (list("aaabbb"), [1, 4, 7, 2, 5, 8])
        pooled = read(self.content, *words, "--replicates")
        assert (pooled.groups, pooled.t.tolist()) == (None, [1, 2, 3] * 2)

    def test_a_bad_cell_costs_its_own_curve(self, read):
        data = read(self.content.replace("5", "x"), "--t", "t", "--y", "a..c", "--by", "g")
        assert list(data.faults) == ["u: b"]

    def test_where(self, read):
        content, words = self.content.replace("9", "x"), ["--t", "t", "--y", "c", "--where"]
        assert read(content, *words, "g=u").y.tolist() == [3, 6]
        assert read(content, *words, "g=u", "--where", "a=4.0", "--where", "a=7").y.tolist() == [6]
        with pytest.raises(InputError, match="no row has 'w'; that column has 'u', 'v'"):
            read(content, *words, "g=w")

    def test_transpose(self, read):
        rows = [["Plate 1"], ["t", *T], ["y", *Y], ["z", *T], ["End of run"]]
        text = "".join(",".join(map(str, row)) + "\n" for row in rows)
        for content in (text, workbook(Data=rows)):
            data = read(content, "--transpose", "--t", "t", "--y", "y")
            assert (data.t.tolist(), data.y.tolist()) == (T, Y)


def zipped(**parts):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return file.getvalue()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: "1," * 600_000, "line 1 is over the limit of 1,000,000 characters"),
        (lambda: "1" * 500_001 + "é" * 500_000, "line 1 is over the limit of 1,000,000 characters"),
        (lambda: "\n" * 200_000, "is empty"),
        (lambda: "1," * 30_000, "limit of 20,000 columns"),
        (lambda: gzip.compress(b"1,2\n" * 600_000), "unpacked, is over the limit"),
        (lambda: zipped(**{"xl/big": " " * 3_000_000}), "unpacked, is over the limit"),
        (lambda: zipped(**{"data.csv": ROWS}), "a zip archive, not a workbook"),
        (lambda: b"\x89PNG\r\n", "a PNG image"),
        (lambda: bytes(range(256)), "a binary file"),
        (lambda: '[{"t": 1, "y": 2}]', "is JSON"),
    ],
)
def test_limits_and_foreign_files(read, monkeypatch, make, message):
    monkeypatch.setattr(files, "MAX_BYTES", 2_000_000)
    with pytest.raises(InputError, match=message):
        read(make())


def test_a_lone_far_cell_and_too_many_groups(read, monkeypatch):
    file = io.BytesIO()
    with xlsxwriter.Workbook(file) as book:
        sheet = book.add_worksheet()
        sheet.write(0, 0, 1)
        sheet.write(1_000_000, 16_000, 1)
    with pytest.raises(InputError, match=r"more cells than the limit|cannot be read"):
        read(file.getvalue())
    monkeypatch.setattr(observations, "MAX_GROUPS", 1)
    with pytest.raises(InputError, match=r"limit of .* groups"):
        read(TestWide.content, "--t", "t", "--y", "a", "--by", "g")


def dressed(rng):
    """A random table in random dress, and its numbers."""

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    rows, gap = pick(4, 30, 1500), pick(",", ";", "\t", " ", "   ", "|")
    numbers = [np.round(pick(1, 100, 1e4) * rng.normal(size=rows), pick(0, 1, 3, 6)) for _ in "ty"]
    cells = [[f"{x:.15g}" for x in own] for own in numbers]
    if pick(0, 1):
        cells = [[x.replace(".", ",") for x in own] for own in cells]
    if gap == "," or not pick(*range(6)):
        cells = [[f'"{x}"' if "," in x else x for x in own] for own in cells]
    for row in rng.integers(rows, size=pick(0, 1)):
        cells[1][row], numbers[1][row] = pick("NA", "***", "-"), np.nan
    labels = [pick("é", "b2", '"c d"') for _ in range(rows)]
    table = [("t", "y", "note"), *zip(*cells, labels, strict=True)]
    order = pick([0, 1], [0, 1, 2], [2, 0, 1], [1, 0])
    lines = [gap.join(row[i] for i in order) for row in table]
    for _ in range(pick(0, 0, 3)):
        aside = pick("", "# 3 4", "% gain, 10", "// 5;6", lines[0])
        lines.insert(rng.integers(1, len(lines)), aside)
    above = [
        pick("Run 7 of 12", "Gain: 1.5", "# 1 2 3", "", "Room 2; May") for _ in range(pick(0, 6))
    ]
    below = [pick("", "Source: lab 7", "* estimated", "End") for _ in range(pick(0, 3))]
    text = pick("\n", "\r\n").join([*above, *lines, *below, ""])
    return text.encode(pick("utf-8", "utf-8-sig", "utf-16", "cp1252")), numbers


def outcome(read, content):
    try:
        data = read(content, "--t", "t", "--y", "y", "--drop-missing")
    except InputError as error:
        return str(error)
    return np.array([data.t, data.y, data.lines])


def row_by_row(read, monkeypatch, content):
    """With every line left to Python, as those of a workbook are."""
    with monkeypatch.context() as patch:
        patch.setattr(sheets.Text, "scan", sheets.Grid.scan)
        patch.setattr(sheets.Text, "end_of_run", lambda _, line, *rest: line)
        return outcome(read, content)


@pytest.mark.parametrize("seed", range(12))
def test_random_dress_gives_the_same_numbers_row_by_row(read, monkeypatch, seed):
    for rng in np.random.default_rng(seed).spawn(12):
        content, numbers = dressed(rng)
        found = outcome(read, content)
        assert_array_equal(found, row_by_row(read, monkeypatch, content))
        if isinstance(found, str):
            assert "--decimal" in found
        else:
            assert_array_equal(found[:2], numbers)


ODD = "0x10", "inf", "1_0", "+5", " 5", "5 ", "1e999", "1.000", "1,000", "0,5", "500", "nan", ""
ODD += "5x", "5%", '"5"', '"5', '"5"x', "5;", "5;6", "\xa05", "1e", "-"


@pytest.mark.parametrize("odd", ODD)
@pytest.mark.parametrize("usual", ["7", "7.5", "7,5", "7.125"])
def test_an_odd_cell_far_down_reads_alike_row_by_row(read, monkeypatch, odd, usual):
    content = "t\ty\n" + "".join(f"{i}\t{odd if i == 300 else usual}\n" for i in range(400))
    for gap in "\t; ":
        own = content.replace("\t", gap)
        assert_array_equal(outcome(read, own), row_by_row(read, monkeypatch, own))


def test_python_looks_at_few_lines_of_a_regular_body(read, monkeypatch):
    looked, original = [], sheets.Text.row
    monkeypatch.setattr(sheets.Text, "row", lambda *x: looked.append(1) or original(*x))
    rows = (
        f'"a ""b""",{"" if i % 3 == 1 else i},{i}.5{",warm" * (i % 2)}\n' for i in range(99_000)
    )
    data = read(
        "g,t,y,note\n" + "".join(rows), "--t", "t", "--y", "y", "--by", "g", "--drop-missing"
    )
    assert len(looked) < 1000
    assert_array_equal(data.y, np.arange(99_000) + 0.5)
    assert set(data.groups) == {'a "b"'}


def test_a_delimiter_of_several_bytes(read):
    assert read(f"t,y\n{ROWS}".replace(",", "§"), "--delimiter", "§").y.tolist() == Y


@pytest.mark.parametrize("seed", range(6))
def test_damage_is_read_or_refused_but_never_a_traceback(read, seed):
    rng, refused = np.random.default_rng(seed), 0
    whole = [workbook(Data=TABLE), parquet(t=T, y=Y), (DATA / "table.xls").read_bytes()]
    whole += [DRESSED["gzip"], *(dressed(rng)[0][:2000] for _ in range(12))]
    for content in whole * 3:
        damaged = bytearray(content)
        for at in rng.integers(len(damaged), size=rng.integers(1, 9)):
            damaged[at : at + rng.integers(9)] = (
                rng.choice([*b'",; \n#-.e0\x00\xff'], 2).astype("u1").tobytes()
            )
        refused += isinstance(outcome(read, bytes(damaged[: rng.choice([-1, -1, 40])])), str)
    assert 0 < refused < 3 * len(whole)
