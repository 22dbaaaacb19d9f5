"""Every line is accounted for, the plan can be seen and overridden, and remedies work."""

import io
import re
import shlex
from contextlib import suppress
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from dress import dressed
from numpy.testing import assert_array_equal

from splines._cli.messages import InputError
from splines._cli.reading import sheets

NAMED = "--t", "t", "--y", "y", "--drop-missing"
ROWS = [f"{t},{t * t}" for t in range(1, 9)]


def text(*lines):
    return "\n".join(lines) + "\n"


def damaged(table, rng):
    """With a few lines of other kinds put in anywhere, so that only the account can be known."""
    lines = table.text.splitlines()
    for _ in range(rng.integers(1, 4)):
        junk = [
            "oops",
            "5",
            "1,2,3,4,5,6,7",
            "a,b",
            "Total,9",
            "7 8",
            "t,z",
            lines[table.lines[0] - 1],
        ]
        lines.insert(rng.integers(len(lines)), rng.choice(junk))
    return text(*lines)


@pytest.mark.parametrize("seed", range(10))
def test_a_dressed_table_is_read_whole_or_refused(read, capsys, seed):
    refused = 0
    for rng in np.random.default_rng(seed).spawn(25):
        table, _ = dressed(rng), capsys.readouterr()
        try:
            data = read(table.text, *NAMED)
        except InputError:
            refused += 1
            continue
        assert data.lines.tolist() == table.lines
        assert_array_equal([data.t, data.y], [table.t, table.y])
        flagged = {i for x in data.left_out if x.like_data for i in range(x.first, x.last + 1)}
        assert flagged >= set(table.others)
        if len(table.others) > 2:
            said = f"on lines {table.others[0]} to {table.others[-1]}"
            assert said in capsys.readouterr().err or len(flagged) > len(table.others)
    assert refused <= 2


@pytest.mark.parametrize("seed", range(10))
def test_each_line_is_data_the_header_or_left_out_for_a_reason(read, capsys, seed):
    answered = 0
    for rng in np.random.default_rng(100 + seed).spawn(25):
        content, _ = damaged(dressed(rng), rng), capsys.readouterr()
        try:
            data = read(content, *NAMED)
        except InputError:
            continue
        answered, said = answered + 1, capsys.readouterr().err
        filled = {i for i, line in enumerate(content.splitlines(), 1) if line.strip()}
        parts = [filled & set(range(x.first, x.last + 1)) for x in data.left_out]
        assert [*map(len, parts)] == [x.rows for x in data.left_out]
        named = [*data.lines, *(i for part in parts for i in part)]
        assert len(set(named)) == len(named) == len(filled) - 1  # the other is the header
        counts = re.findall(r"([\d,]+) rows? that looks? like data, on line", said)
        total = sum(x.rows for x in data.left_out if x.like_data)
        assert sum(int(count.replace(",", "")) for count in counts) == total
    assert answered > 3


@pytest.mark.parametrize("seed", range(4))
def test_the_options_that_inspect_shows_select_each_table(run, read, seed):
    for rng in np.random.default_rng(200 + seed).spawn(12):
        Path("a.txt").write_text((table := dressed(rng)).text, "utf-8", newline="")
        for found in run("inspect", "a.txt", "--json").json["tables"]:
            names = [column["name"] for column in found["columns"]]
            if "t" in names and found["lines"][-1][1] == table.lines[-1]:
                data = read(table.text, *NAMED, *found["options"])
                assert (data.lines.tolist(), found["rows"]) == (table.lines, len(table.lines))
                assert_array_equal([data.t, data.y], [table.t, table.y])
            elif "aa" in names:
                data = read(table.text, "--t", "aa", "--y", "bb", *found["options"])
                assert data.lines.tolist() == table.others


def test_what_inspect_prints(run):
    rows = [f"2024-01-{i:02};{i},5;a;1:{i:02};0{i}/02/2024;" for i in range(1, 5)]
    Path("a.txt").write_text(
        text("Trial", "day;y;g;run;due;", *rows, "", "p;q", "1;2", "3;4", "5;6")
    )
    out = run("inspect", "a.txt").out
    assert "options    --delimiter semicolon --header-line 2 --lines 3..6 --decimal comma" in out
    kinds = re.findall(r"^ +\d+  (\w*) +(needs \S+|\w+)", out, re.MULTILINE)
    assert kinds[:5] == [
        ("day", "dates"),
        ("y", "numbers"),
        ("g", "labels"),
        ("run", "durations"),
        ("due", "needs --date-format"),
    ]
    assert "left out   lines 9 to 11: another table, like data" in out
    Path("a.txt").write_text("Only words\n")
    assert "no rows of numbers" in run("inspect", "a.txt", code=2).err


REMEDY = r"--(?:header-line \d+|no-header) --lines [\d.,]*\d"
SPOILED = {
    "a remark": (text("t,y", *ROWS[:3], "sensor changed", *ROWS[3:]), [8]),
    "a long row": (text("t,y", *ROWS[:3], "1,2,3", *ROWS[3:]), [8]),
    "a bad last number": (text("Title", "t,y", *ROWS, "9,x1"), [8]),
    "an open quotation": (text("t,y", *ROWS[:5], '5,"6', *ROWS[5:]), [8]),
    "no header": (text(*ROWS[:3], "4,oops", *ROWS[3:]), [8]),
    "a bad date": (text("t,y", *(f"2024-02-{d},1" for d in (11, 12, 31, 14))), [3]),
    "two runs": (text("t,y", *ROWS, "Run 2", "t,y", "(s),(V)", *ROWS[:4]), [8, 4, 12]),
    "words for each column": (text("t,y", *ROWS[:5], "probe,moved", *ROWS[5:]), [5, 3, 8]),
    "two as long": (text("a,b", *ROWS, "", "c,d", *ROWS), [8, 8, 16]),
    "a short header": (text("t,y", *(f"{row},7" for row in ROWS[:1] * 4)), [4, None]),
}


@pytest.mark.parametrize(("content", "counts"), SPOILED.values(), ids=SPOILED)
def test_a_remedy_works(read, content, counts):
    words = "--t", "1", "--y", "2"
    with pytest.raises(InputError) as raised:
        read(content, *words)
    for remedy, count in zip(re.findall(REMEDY, str(raised.value)), counts, strict=True):
        if count is not None:
            assert len(read(content, *words, *shlex.split(remedy)).t) == count


def test_the_remedies_in_notes_work(read, capsys):
    for content, count in (
        (text("a,b", *ROWS[:3], "", "t,y", *ROWS), 3),
        (text("g,t,y", *(f"a,{row}" for row in ROWS), "Total,36,204"), 8),
        (text("x,2023,2024", *(f"{row},1" for row in ROWS)), None),
    ):
        read(content, "--t", "2", "--y", "3" if content[0] != "a" else "1")
        (remedy,) = re.findall(REMEDY, capsys.readouterr().err)
        data = read(content, "--t", "3" if content[0] != "a" else "1", "--y", "2", *remedy.split())
        assert len(data.t) == (count or 9)


@pytest.mark.parametrize("seed", range(4))
def test_following_remedies_ends_in_a_fit_of_true_rows(read, seed):
    for rng in np.random.default_rng(300 + seed).spawn(10):
        lines, words = ["t,y", *(f"{t},{t * t}" for t in range(rng.choice([9, 600])))], []
        count = len(lines) - 1
        for junk in rng.choice(["oops", "1,2,3", "4,n.d.", "x,5"], 3):
            lines.insert(rng.integers(2, len(lines) - 1), junk)
        for _ in range(4):
            try:
                data = read(text(*lines), *words)
            except InputError as error:
                words, data = re.findall(REMEDY, str(error))[-1].split(), None
        assert_array_equal([data.t, data.y], [np.arange(count), np.arange(count) ** 2])


@pytest.mark.parametrize(
    ("lines", "t"),
    [("4..6", [2, 3, 4]), ("8..", [6, 7, 8]), ("..4", [1, 2]), ("3,5,9-10", [1, 3, 7, 8])],
)
def test_a_range_of_lines_keeps_its_header(read, capsys, lines, t):
    data = read(text("Title", "t,y", *ROWS, "Source: us"), "--lines", lines)
    assert (data.t.tolist(), data.names) == (t, {"t": "t", "y": "y"})
    assert f"{8 - len(t)} rows that look like data" in capsys.readouterr().err


def test_a_range_within_a_long_run(read):
    content = text("t,y", *(f"{t},1" for t in range(2, 5000)))
    assert read(content, "--lines", "1000..1999,3000..3004").t.tolist() == [
        *range(1000, 2000),
        *range(3000, 3005),
    ]


@pytest.mark.parametrize("lines", ["0..3", "5..2", "1..4,3..9", "x", "", "1,,2"])
def test_a_bad_range(read, lines):
    with pytest.raises(InputError, match="--lines"):
        read(text("t,y", *ROWS), "--lines", lines)


def days(*texts):
    return np.array(texts, "M8[us]")


@pytest.mark.parametrize(
    ("words", "t"),
    [
        ("--t row", [1, 2, 3]),
        ("--t-step 0.5", [1, 1.5, 2]),
        ("--t-start 2000 --t-step -2", [2000, 1998, 1996]),
        ("--t-start 2024-02-28", days("2024-02-28", "2024-02-29", "2024-03-01")),
        ("--t-start 2024-11 --t-step '1 month'", days("2024-11-01", "2024-12-01", "2025-01-01")),
        ("--t-start 2024-03-15 --t-step year", days("2024-03-15", "2025-03-15", "2026-03-15")),
        ("--t-step 0:15", np.array([0, 15, 30], "m8[m]")),
    ],
)
@pytest.mark.parametrize("content", ["y\n5\n7\n6\n", "Run 2\n\n5\n7\n6\n", "g,y\na,5\nb,7\nc,6\n"])
def test_t_from_the_rows(read, content, words, t):
    data = read(content, *shlex.split(words))
    assert_array_equal(data.t, t)
    assert data.y.tolist() == [5, 7, 6]


def test_counting_keeps_gaps_and_starts_again_in_each_group(read):
    assert read("y\n5\nNA\n\n6\n", "--t", "row", "--drop-missing").t.tolist() == [1, 2, 4]
    assert read("y\n\n5\n\n6\n\n7\n", "--t", "row").t.tolist() == [1, 2, 3]
    assert read("g,y\na,5\nb,7\na,6\nb,1\n", "--t", "row", "--by", "g").t.tolist() == [1, 1, 2, 2]
    assert read("row,y\n10,5\n20,6\n", "--t", "row").t.tolist() == [10, 20]


@pytest.mark.parametrize(
    "words",
    [
        "--t-step 0",
        "--t-step soon",
        "--t-start 5 --t-step day",
        "--t-start 2024-01-31 --t-step month",
        "--t-step '1e9 days'",
        "--t y --t-step 1",
    ],
)
def test_a_bad_step(read, words):
    with pytest.raises(InputError, match="--t-st"):
        read("y\n5\n7\n6\n", *shlex.split(words))


@pytest.mark.parametrize("save", ["to_csv", "to_excel", "to_parquet"])
@pytest.mark.parametrize("width", [1, 2])
def test_rows_without_any_value_count_in_every_format(read, save, width):
    y = [np.nan, np.nan, 5, 6, np.nan, 7, 8]
    getattr(pd.DataFrame({"y": y, "z": y}).iloc[:, :width], save)(file := io.BytesIO(), index=False)
    data = read(file.getvalue(), "--t", "row", "--y", "y", "--drop-missing")
    assert data.t[~np.isnan(data.y)].tolist() == [3, 4, 6, 7]


@pytest.mark.parametrize("gap", ["NA", "***", "---"])
def test_a_struck_out_row_counts(read, gap):
    data = read(text("y", "NA", "5", gap, "6", "7"), "--t", "row", "--drop-missing")
    assert data.t[~np.isnan(data.y)].tolist() == [2, 4, 5]


def test_tables_with_their_columns_in_another_order_are_not_offered_as_one(read):
    with pytest.raises(InputError, match="2 such tables") as raised:
        read(text("t,y", *ROWS, "", "y,t", *ROWS), "--t", "t", "--y", "y")
    assert "as one" not in str(raised.value)


def test_much_text_is_refused_unless_the_table_is_placed(read, monkeypatch):
    monkeypatch.setattr(sheets, "MAX_TEXT", 20)
    content = text("t,y", *ROWS, *["Only words here"] * 30)
    with pytest.raises(InputError, match="limit of 20 lines of text"):
        read(content)
    assert len(read(content, "--lines", "2..9").t) == 8


@pytest.mark.parametrize("skip", range(5))
def test_skipping_into_blocks_that_repeat_their_heading_reads_all_the_rest(read, skip):
    block = "Mean", "t,y", "(s),(V)", *ROWS
    data = read(text(*block * 3), "--skip", str(skip), "--t", "1", "--y", "2")
    assert len(data.t) == 24 - max(skip - 3, 0)


@pytest.mark.parametrize("seed", range(3))
def test_any_line_may_be_named_as_the_header_or_the_start(read, seed):
    answered = 0
    for rng in np.random.default_rng(400 + seed).spawn(10):
        table = dressed(rng)
        for option, line in product(("--header-line", "--skip"), range(table.lines[0])[-4:]):
            with suppress(InputError):
                data = read(table.text, option, str(line), *NAMED)
                assert data.lines.tolist() == table.lines
                answered += 1
    assert answered > 10
