"""Rows that only look like comments, and rows of several lengths: none is lost."""

import pytest

from splines._cli.messages import InputError

T = list(range(1, 25))
WHERE = {"first": T[:1], "early": T[:9], "late": T[9:], "alternate": T[::2], "all": T}
anywhere = pytest.mark.parametrize("chosen", WHERE.values(), ids=WHERE)


@anywhere
@pytest.mark.parametrize("label", ["% fat", "%", "! urgent", "# 3", "#3", "// a"])
@pytest.mark.parametrize("header", ["g,t,y\n", "# Run 5\n# range,0,10\ng,t,y\n", ""])
def test_a_label_that_starts_like_a_comment(read, header, label, chosen):
    rows = "".join(f"{label if t in chosen else 'ash'},{t},{t * t}\n" for t in T)
    assert read(header + rows, "--t", "2", "--y", "3").t.tolist() == T


def test_such_labels_make_groups_and_a_note(fit):
    rows = [f"{g};{t};{t * t if t % 12 else ''}\n" for t in T for g in ("% fat", "# 3", "ash")]
    report = fit("g;t;y\n" + "".join(rows), "--by", "g", "--lam", 1, "--drop-missing", "--json")
    groups = [(one["group"], one["points"], one["dropped"]) for one in report.json["fits"]]
    assert groups == [("% fat", 22, 2), ("# 3", 22, 2), ("ash", 22, 2)]
    assert "start like comments fit its table, and were read: lines 2, 3, 5" in report.err


@pytest.mark.parametrize(
    "comment", ["# ash,7,8", "// ash,7,8", "# gain,10", "% gain,10,high", "# a,1,2,3", "! note,,"]
)
@pytest.mark.parametrize("at", [0, 9, 24])
def test_a_comment_among_labels_is_still_skipped(read, comment, at):
    rows = [f"ash,{t},{t * t}" for t in T]
    content = "\n".join(["g,t,y", *rows[:at], comment, *rows[at:]])
    assert read(content, "--t", "t", "--y", "y").t.tolist() == T


@pytest.mark.parametrize("form", ["%{}", "% {}"])
@pytest.mark.parametrize("header", ["t;y\n", ""])
def test_a_percent_sign_before_every_number(read, header, form):
    assert read(header + "".join(f"{form.format(t)};{t * t}\n" for t in T)).t.tolist() == T


@pytest.mark.parametrize("mark", ["%", "% ", "#", "# "])
def test_a_mark_before_some_numbers_switches_their_rows_off(read, mark):
    rows = "".join(f"{mark * (t > 5)}{t},{t * t},1\n" for t in T)
    assert read("t,y,w\n" + rows, "--t", "t", "--y", "y").t.tolist() == T[:5]


@pytest.mark.parametrize(
    ("header", "words", "name"),
    [
        ("% dose,y", (), "% dose"),
        ("% dose,y", ("--t", "% dose"), "% dose"),
        ("% dose,y", ("--t", "dose"), "dose"),
        ("% Run 5\n% dose,y", (), "dose"),
        ("# dose,y", (), "dose"),
        ("# dose,y", ("--t", "# dose"), "# dose"),
        ("# 3,y", ("--t", "# 3"), "3"),
        ("# of eggs,y", (), "# of eggs"),
        ("dose,y\n% mg,mV", (), "dose"),
    ],
)
def test_a_mark_in_a_header(read, header, words, name):
    data = read(f"{header}\n" + "".join(f"{t},{t * t}\n" for t in T), *words)
    assert (data.names["t"], data.t.tolist()) == (name, T)


@anywhere
@pytest.mark.parametrize("remark", ["warm", "5", "warm,Ann"])
@pytest.mark.parametrize("header", ["t,y,note,by", "Run 5\n\nt,y,note,by\n(s),(V)", "t,y,,"])
def test_rows_with_optional_cells(read, header, remark, chosen):
    rows = "".join(f"{t},{t * t}{f',{remark}' * (t in chosen)}\n" for t in T)
    assert read(f"{header}\n{rows}", "--t", "t", "--y", "y").t.tolist() == T
    assert read(f"{header}\n{rows}", "--t", "1", "--y", "2").t.tolist() == T


def test_first_rows_that_are_longer_than_the_header_are_an_error(read):
    with pytest.raises(InputError, match="line 2 has 3 cells"):
        read("t,y\n" + "".join(f"{t},{t * t}{',warm' * (t < 9)}\n" for t in T))


@pytest.mark.parametrize("above", ["24,2,0\n", "Sizes\n24,2,0\n1,1,1\n"])
def test_longer_rows_above_a_table_without_a_header_are_settings(read, above):
    assert read(above + "".join(f"{t},{t * t}\n" for t in T)).t.tolist() == T


@pytest.mark.parametrize("footer", ["n = 24", "N=24", "*", "(a)"])
def test_a_short_footer(read, footer):
    assert read("t,y\n" + "".join(f"{t},{t * t}\n" for t in T) + footer).t.tolist() == T


@pytest.mark.parametrize("at", [1, 9])
def test_a_damaged_row_with_a_marked_label_is_reported(read, at):
    rows = "".join(f"{'% fat' if t < 12 else 'ash'},{t},{'about ' * (t == at)}{t}\n" for t in T)
    with pytest.raises(InputError, match=f"line {at + 1}, column 3"):
        read(f"g,t,y\n{rows}", "--t", "t", "--y", "y")


@anywhere
@pytest.mark.parametrize("above", ["", "Run 5, 2024\n\n", "# range,0,10\n"])
@pytest.mark.parametrize("header", ["g,t,y,note", "# id,t,y,note", "% kind,t,y,note\n-,(s),(V)"])
def test_marks_and_optional_cells_together(read, above, header, chosen):
    rows = [f"{'% fat' if t in chosen else 'ash'},{t},{t * t}{',warm' * (t % 5 < 2)}" for t in T]
    assert read("\n".join([above + header, *rows]), "--t", "t", "--y", "y").t.tolist() == T


def test_a_block_of_commented_settings_is_no_table(read):
    settings = "".join(f"# channel {name},0,10\n" for name in "abcdefghijklmnopqrstuvwxyz")
    for header in ("", "g,t,y\n"):
        content = settings + header + "".join(f"ash,{t},{t * t}\n" for t in T)
        assert read(content, "--t", "2", "--y", "3").t.tolist() == T


def test_remarks_in_the_first_rows_without_a_header(read):
    rows = "".join(f"{t},{t * t}{',warm,Ann'[: 5 + 4 * (t % 2)] * (t < 9)}\n" for t in T)
    assert read(rows, "--t", "1", "--y", "2").t.tolist() == T
