"""The comparison of `make compat` notices a break."""

import pytest
from compat.comparison import breaks

FIT = {"points": 1000, "cost": 2.0, "values": [0.0, 5.0], "guarantee": "proved"}


def found(now, name="fit", second=None):
    released = {"0.1.0": {name: {"answer": FIT}}, "0.2.0": {name: second or {"answer": FIT}}}
    return [len(breaks(version, released, {name: now} if now else {})) for version in released]


@pytest.mark.parametrize(
    "change",
    [
        {"points": 999},
        {"cost": 2.001},
        {"values": [0.1, 5]},
        {"values": [0]},
        {"guarantee": "none"},
    ],
)
def test_a_changed_answer_is_a_break(change):
    assert found({"answer": FIT | change}) == [1, 1]


def test_a_refusal_or_a_lost_case_is_a_break():
    assert found({"error": "no"}) == found(None) == [1, 1]
    assert found({"error": "no"}, "file: label 'a'") == [1, 1]


def test_rounding_and_new_keys_are_no_break():
    assert found({"answer": FIT | {"cost": 2.000001, "values": [1e-4, 5], "df": 3}}) == [0, 0]


def test_where_releases_disagree_only_the_listed_one_may_be_followed():
    lossy = {"answer": FIT | {"points": 15}}
    assert found({"answer": FIT}, "file: label '% fat'", lossy) == [0, 0]
    assert found(lossy, "file: label '% fat'", lossy) == [1, 0]
    assert found({"answer": FIT}, "fit", lossy) == [0, 1]
