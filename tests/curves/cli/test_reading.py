"""CSV as people save it gives the clean file's values, or a message that settles it."""

import codecs

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from splines._cli.messages import InputError
from splines._cli.reading import files

CLEAN = "dose,yield\n0.5,-1.25\n1,2\n2.5,1234.5\n4,1300\n"
BODY = CLEAN.partition("\n")[2]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
T, Y = [0.5, 1, 2.5, 4], [-1.25, 2, 1234.5, 1300]


def with_t(cells):
    return "t;y\n" + "".join(f"{cell};{i}\n" for i, cell in enumerate(cells))


FORMS = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": GERMAN,
    "tabs with decimal commas": GERMAN.replace(";", "\t"),
    "pipes": CLEAN.replace(",", " | "),
    "aligned": "  " + CLEAN.replace(",", "    ").replace("\n", " \n  "),
    "spaces with decimal commas": GERMAN.replace(";", " "),
    "numpy": "# " + CLEAN.replace(",", " "),
    "declared": "sep=;\n" + GERMAN,
    "quoted commas": 'dose,yield\n"0,5","-1,25"\n1,2\n"2,5","1.234,5"\n4,"1.300"\n',
    "thousands": CLEAN.replace("1234.5", '"1,234.5"').replace("1300", '"1,300"'),
    "spaced thousands": GERMAN.replace("1234", "1\xa0234").replace("1300", "1 300"),
    "typeset": CLEAN.replace("-", "\u2212").replace("1300", "\uff11\uff13\uff10\uff10"),
    "money": "dose,yield\n0.5,($1.25)\n1,$2\n2.5,$1234.5\n4,$1.3e3\n",
    "crlf": CLEAN.replace("\n", "\r\n") + "\x1a",
    "cr": CLEAN.replace("\n", "\r"),
    "title": "Trial 3, spring; 2024\n\n" + CLEAN,
    "padded title": "Trial;\n;\n" + GERMAN + ";\n;\n",
    "settings": "Site,North\nTemperature,21\nStarted,2024-01-05\n" + CLEAN,
    "bracketed units": "dose,yield\n(mg),[kg]\n" + BODY,
    "comments and source": "# by hand\n" + CLEAN.replace("1,2\n", "1,2\n# rain\n") + "Source: us\n",
    "empty rows": CLEAN.replace("\n", "\n\n ,\n"),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "leading delimiter": "".join(f",{line}\n" for line in CLEAN.split()),
    "row names": ",dose,yield\n" + "".join(f"{i},{x}\n" for i, x in enumerate(BODY.split())),
    "remarks": CLEAN.replace("\n", ',"two\nlines; or, so"\n'),
    "utf-8 mark": codecs.BOM_UTF8 + CLEAN.encode(),
    **{name: CLEAN.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")},
}


@pytest.mark.parametrize("content", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize("words", [(), ("--t", " DOSE", "--y", "Yield")], ids=["bare", "named"])
def test_every_form_gives_the_clean_values(read, content, words):
    data = read(content, *words)
    assert (data.t.tolist(), data.y.tolist()) == (T, Y)
    assert data.names == {"t": "dose", "y": "yield"}


@pytest.mark.parametrize("content", [BODY, "Trial\n" + BODY, GERMAN.partition("\n")[2]])
def test_no_row_is_lost_without_a_header(read, content, capsys):
    data = read(content)
    assert (data.t.tolist(), data.y.tolist()) == (T, Y)
    assert "no header" in capsys.readouterr().err


def test_a_column_called_y_is_y(read):
    assert read("y,x\n1,2\n3,4\n").y.tolist() == [1, 3]


def test_doubts_are_noted(read, capsys):
    assert read("Date,y\n45296,1\n45310,2\n").t.tolist() == [45296, 45310]
    assert "count of days" in capsys.readouterr().err
    read(with_t(["23:50", "00:10"]))
    assert "line 3, column 1 ('t'): '00:10' sorts earlier" in capsys.readouterr().err


def test_numbers_as_names(read):
    assert read("dose,2023,2024\n1,2,3\n4,5,6\n", "--y", "2024", "--t", "1").y.tolist() == [3, 6]
    assert read("0,1\n1,2\n4,5\n", "--header-line", "1").y.tolist() == [2, 5]


@pytest.mark.parametrize(
    ("page", "name"),
    [("cp1252", "Größe €"), ("cp1251", "Рост"), ("cp932", "高さ"), ("cp1250", "Výška ř")],
)
def test_the_code_page_follows_the_names_typed(read, page, name, capsys):
    data = read(CLEAN.replace("yield", name).encode(page), "--y", name)
    assert (data.names["y"], data.y.tolist()) == (name, Y)
    assert page in capsys.readouterr().err


def test_one_label_in_several_spellings_is_one_group(read):
    content = "t,y,g\n1,1,Zürich\n2,2, Zu\u0308rich\n".encode() + "3,3,Zürich\n".encode("cp1252")
    assert read(content, "--by", "g").groups == ["Zürich"] * 3


@pytest.mark.parametrize(
    "cells",
    [
        ("2024-01-05", "2024-01-19", "2024-02-02"),
        ("05/01/2024", "19/01/2024", "02/02/2024"),
        ("1/5/2024", "1/19/2024", "2/2/2024"),
        ("1/5/24", "1/19/24", "2/2/24"),
        ("5.1.2024", "19.1.2024", "2.2.2024"),
        ("2024/1/5", "2024/1/19", "2024/2/2"),
        ("05-Jan-24", "19-Jan-24", "02-Feb-24"),
        ("January 5th, 2024", "Fri, 19 Jan 2024", "Fri Feb  2 00:00:00 2024"),
        ("1/5/2024 12:00 AM", "1/19/2024 0:00", "2/2/2024 12:00:00 am"),
        ("2024-01-05T01:00+01:00", "2024-01-19 00:00:00 UTC", "1 Feb 2024 7:00 PM -0500"),
    ],
)
def test_spellings_of_dates(read, cells):
    expected = np.array(["2024-01-05", "2024-01-19", "2024-02-02"], "M8[us]")
    assert_array_equal(read(with_t(cells)).t, expected)


def test_midnight_at_the_end_of_the_calendar(read):
    data = read(with_t(["30/12/9999 23:00", "31/12/9999 24:00"]))
    assert np.diff(data.t) == np.timedelta64(25, "h")


def test_durations_months_and_dates_in_the_second_column(read):
    seconds = read(with_t(["0:30", "26:00:01,5"])).t / np.timedelta64(1, "s")
    assert seconds.tolist() == [1800, 93601.5]
    data = read("y,month\n7,2024-01\n8,2024-03\n")
    assert_array_equal(data.t, np.array(["2024-01-01", "2024-03-01"], "M8[us]"))
    assert data.y.tolist() == [7, 8]


@pytest.mark.parametrize(
    ("cells", "option", "value", "first"),
    [
        (("1.234", "2.345"), "--decimal", "point", 1.234),
        (("1.234", "2.345"), "--decimal", "comma", 1234),
        (("1,234", "987"), "--decimal", "point", 1234),
        (("01/02/2024", "01/03/2024"), "--date-format", "dmy", np.datetime64("2024-02-01")),
        (("01/02/2024", "01/03/2024"), "--date-format", "mdy", np.datetime64("2024-01-02")),
        (("24-01-15", "24-02-20"), "--date-format", "ymd", np.datetime64("2024-01-15")),
        (("13/1/70", "13/1/65"), "--date-format", "dmy", np.datetime64("1970-01-13")),
        (("20240131", "20240201"), "--date-format", "ymd", np.datetime64("2024-01-31")),
        (("20240131", "20240201"), "--date-format", "none", 20240131),
        (("202412", "202501"), "--date-format", "%Y%m", np.datetime64("2024-12-01")),
        (("Jan-24", "Feb-24"), "--date-format", "%b-%y", np.datetime64("2024-01-01")),
    ],
)
def test_ambiguity_names_the_option_that_settles_it(read, cells, option, value, first):
    with pytest.raises(InputError, match=f"line 2, column 1 .*{option}"):
        read(with_t(cells))
    assert read(with_t(cells), option, value).t[0] == first


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("t,y\n", "no rows of data"),
        (b"PK\x03\x04...", "workbook"),
        ("t,y\n1,2\n\n2,x\n3,4\n", r"line 4, column 2 \('y'\): 'x' is not a number"),
        ("Title\nt,y\n1,\n2,3\n3,4\n", "line 3, column 2 .*--drop-missing"),
        ("t,y\nNA,NA\n2,3\n3,4\n", "line 2, column 1 .*--drop-missing"),
        ("t,y\n<0.1,n.d.\n2,3\n3,4\n", "line 2, column 1 .* not a number"),
        ("1,x\n2,3\n3,4\n", "line 1, column 2: 'x'"),
        ("O.5,1\n2,3\n3,4\n", "line 1, column 1: 'O.5'"),
        (CLEAN + "Second trial\n" + CLEAN, "2 such tables"),
        (CLEAN + "5,1_0\n", "'1_0' is not a number"),
        (CLEAN + "5,1e999\n", "'1e999' is not a number"),
        ("t,y\n1,5,2,5\n2,5,3,5\n", "line 2 has 4 cells"),
        ("y\n1,5\n2,5\n", "one column with decimal commas"),
        ("t;y\n1;2,5\n2;3.5\n", "different decimal marks"),
        ("t\ty\n1\t500\n2\t1.000\n", "--decimal"),
        ("t,y\n1,5%\n2,0.07\n", "not in the unit"),
        ('t,y,note\n1,2,"a\n2,3,b"\n3,4,c\n4,5,d\n', "line 2: a quotation mark"),
        ("t,y,\n1,2,5\n2,3,\n", "--t and --y"),
        ("t,y\n1,2\n#N/A,#N/A\n2,3\n", "line 3, column 1"),
        ("a,b,c\n1,2,3\n4,5,6\n", "--t and --y"),
        (with_t(["13/01/2024", "01/14/2024"]), "line 3, column 1 .* not a date like"),
        (with_t(["2024-01-05", "2024-01-06", "2024-02-30"]), "line 4, column 1"),
        (with_t(["2024-01-05 10:00Z", "2024-01-06 10:00"]), "no time zone"),
    ],
)
def test_what_cannot_be_read_is_named(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_repeated_name_must_be_given_by_number(read):
    content = "t,y,y\n1,2,3\n4,5,6\n"
    with pytest.raises(InputError, match="columns 2 and 3"):
        read(content, "--t", "t", "--y", "y")
    assert read(content, "--t", "t", "--y", "3").y.tolist() == [3, 6]


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_LINES"])
def test_limits(read, monkeypatch, limit):
    monkeypatch.setattr(files, limit, 4)
    with pytest.raises(InputError, match="over the limit"):
        read(CLEAN)


def test_evidence_far_down_a_long_file_counts(read):
    data = read("t;y\n" + "".join(f"{i};1,250\n" for i in range(5000)) + "5000;0,5\n")
    assert data.y.tolist() == [1.25] * 5000 + [0.5]
