"""Logs as they come from the field. All the data are made up or simulated."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import crr

LOG = {
    "tag": ["a", "b", "a", "a", "a"],
    "night": [3, 1, 1, 2, 4],
    "trap": ["x", "y", "z", "x", None],
    "mass": [24, None, None, 20, 19],
}
GRIDS = {"grid": ["n", "n", "s"], "tag": [1, 1, 2], "night": [1, 3, 2]}
SCHEDULE = {"grid": ["n", "n", "s", "s"], "night": [1, 3, 2, 4]}


def pivot(log, unit="tag", **options):
    return crr.pivot_captures(log, unit, "night", **options)


def histories(frame):
    return frame.filter(regex=r"^y\d").fillna(9).astype(int).values.tolist()


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize(
    ("column", "rule", "expected"),
    [
        ("mass", "first", 20),
        ("mass", "last", 19),
        ("mass", "mean", 21),
        ("mass", "mode", 20),
        ("trap", "first", "z"),
        ("trap", "last", "x"),
        ("trap", "mode", "x"),
    ],
)
def test_rules_follow_time_and_pass_over_blanks(frame, column, rule, expected):
    result = pivot(frame(LOG), covariates={column: rule})
    assert list(result)[5:] == [column]
    assert result[column][0] == expected
    assert pd.isna(result[column][1]) == (column == "mass")


def test_a_table_with_its_misses():
    mice = crr.datasets.deer_mice().rename_axis("tag").reset_index()
    log = mice.melt(["tag", "sex", "age", "weight"], var_name="night")
    pd.testing.assert_frame_equal(pivot(log, caught="value")[mice.columns], mice, check_dtype=False)
    with pytest.warns(crr.CRRWarning, match="caught='value'"):
        pivot(log, covariates=["sex"])


@pytest.mark.parametrize(
    "tags",
    [
        [1401.0, "1401"],
        ["1401.0", "1401"],
        [1401, "01401"],
        ["1,401", 1401],
        ["1.401e3", "1401"],
        ["'1401", "1401"],
        [b"1401", "1401"],
        ["A-07", "a7"],
        ["A\u20137", "A-7\u200b"],
        ["985.121004", 985121004],
    ],
)
def test_one_tag_in_two_spellings(tags):
    with pytest.warns(crr.CRRWarning, match="differ only"):
        pivot({"tag": tags, "night": [1, 2]})


def test_different_tags_pass():
    tags = ["1-12", "11-2", "10", "100", "A1", "1A", "1.5", "15"]
    assert len(pivot({"tag": tags, "night": [1, 2] * 4})) == 8


def test_many_units_under_one_label():
    with pytest.warns(crr.CRRWarning, match="'-' in 2 rows.*unmarked="):
        pivot({"tag": ["-", "-"], "night": [1, 2]})
    with pytest.warns(crr.CRRWarning, match="most often for unit 999.*unmarked="):
        pivot({"tag": [1, 999, 999], "night": [1, 2, 2]})
    with pytest.warns(crr.CRRWarning, match="rounded"):
        pivot({"tag": ["9.85E+14"] * 2, "night": [1, 2]})


def test_unmarked_rows_are_units():
    log = {"tag": ["a", "-", None, "a", "- "], "night": [1, 2, 2, 2, 2], "cm": [1, 2, 3, 1, 4]}
    result = pivot(log, unmarked=["-", None])
    assert histories(result) == [[1, 1], [0, 1], [0, 1], [0, 1]]
    assert result["cm"].tolist() == [1, 2, 3, 4]
    with pytest.warns(crr.CRRWarning, match="before the last occasion, in 1 row"):
        assert len(pivot({"tag": [0.0, 0.0], "night": [1, 2]}, unmarked=[0])) == 2


def test_a_schedule_leaves_blanks():
    for unit in ("tag", ["grid", "tag"]):
        result = pivot(GRIDS, unit, schedule=SCHEDULE, covariates=[])
        assert histories(result) == [[1, 9, 1, 9], [9, 1, 9, 0]]
        assert result["grid"].tolist() == ["n", "s"]


def test_sessions_of_different_lengths_need_a_schedule():
    tag, night = np.nonzero(np.random.default_rng(0).random((200, 6)) < 0.3)
    log = pd.DataFrame({"tag": tag, "night": night + 1, "session": tag % 2})
    pivot(log, ["session", "tag"])
    for unit in ("tag", ["session", "tag"]):
        with pytest.warns(crr.CRRWarning, match="'session' is 1 .*'y4', 'y5', 'y6'.*schedule="):
            pivot(log.query("session == 0 or night < 4"), unit)


@pytest.mark.parametrize(
    "nights",
    [[1, 2, 4], [2, 3, 4], ["n1", "n2", "n4"], pd.date_range("2024-05-01", periods=4).delete(2)],
)
def test_a_night_with_no_capture_does_not_vanish_in_silence(nights):
    with pytest.warns(crr.CRRWarning, match="skips .*occasions="):
        pivot({"tag": [1, 2, 3], "night": nights})


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"night": [1, 2, 2]}, {"schedule": SCHEDULE}, "not in the schedule in 1 row"),
        ({"night": [1, 5, 2]}, {"schedule": SCHEDULE}, "the schedule does not list"),
        ({"grid": ["n", "n", "e"]}, {"schedule": SCHEDULE}, "group .*not in the schedule"),
        ({"tag": [1, 1, 1]}, {"schedule": SCHEDULE}, "unit's first row"),
        ({}, {"schedule": SCHEDULE | {"effort": [1] * 4}}, "'effort', which data lacks"),
        ({}, {"covariates": ["gird"]}, "gird"),
        ({}, {"covariates": {"grid": "max"}}, "must be one of"),
        ({}, {"covariates": {"grid": "mean"}}, "no mean"),
        ({"hit": [1, None, 0]}, {"caught": "hit"}, "blank"),
        ({"hit": [1, 2, 0]}, {"caught": "hit"}, "not 0 or 1"),
        ({"tag": np.float32([2e7, 1, 2])}, {}, "lost its last digits"),
    ],
)
def test_faults(columns, options, message):
    with pytest.raises(crr.DataError, match=message):
        pivot(GRIDS | columns, **options)


def test_removals_keep_empty_sites_and_passes_not_made():
    data = pd.DataFrame({"site": list("abc"), 1: [6, 0, 4], 2: [0, 0, 2], 3: [1, 0, None]})
    result = crr.expand_removals(data, [1, 2, 3])
    assert histories(result) == [[1, 0, 0], [0, 0, 1], [0, 0, 0], [1, 0, 9], [0, 1, 9]]
    assert result["freq"].tolist() == [6, 1, 0, 4, 2]
    assert result["lost"].tolist() == [1, 1, 0, 1, 1]
    assert "".join(result["site"]) == "aabcc"


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"b": [1, -1]}, "'b' .*negative in 1 row"),
        ({"b": [1, 0.5]}, "whole number"),
        ({"b": [1, np.inf]}, "whole number"),
        ({"b": ["1", "x"]}, "text"),
        ({"a": [1, None], "b": [1, None]}, "blank in 1 row"),
        ({"lost": [0, 0]}, "Rename"),
    ],
)
def test_faulty_removals(columns, message):
    with pytest.raises(crr.DataError, match=message):
        crr.expand_removals({"a": [5, 3], "b": [2, 1]} | columns, ["a", "b"])
