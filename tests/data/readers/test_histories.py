from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import crr

EXPECTED = [[0, 1, 1, 0], [1, 0, 0, 1], [0, 0, 0, 1]]
TEXT, NUMBERS = ["0110", "1001", "0001"], [110, 1001, 1]


def expand(values, **options):
    return crr.expand_histories({"ch": values}, "ch", **options).drop(columns="ch").values.tolist()


@pytest.mark.parametrize(
    "values",
    [
        *(pd.Series(TEXT, dtype=t) for t in (object, "string", "string[pyarrow]", "category")),
        *(pd.Series(NUMBERS, dtype=t) for t in (int, float, "Int16", "category", "int64[pyarrow]")),
        [" 0110", "'1001", "0 0 0 1\xa0"],
        ["0110", 1001, 1.0],
        [Decimal(n) for n in NUMBERS],
        [each.encode() for each in TEXT],
    ],
)
def test_every_form_gives_the_same_captures(values):
    assert expand(values) == EXPECTED


@given(st.integers(2, 15).flatmap(lambda t: st.lists(st.text("01", min_size=t, max_size=t))))
def test_numbers_give_what_their_text_did(histories):
    histories = histories or ["01"]
    expected = [list(map(int, each)) for each in histories]
    assert expand(histories) == expected
    for damage in (int, float, lambda each: str(int(each))):
        assert expand(list(map(damage, histories)), n_occasions=len(histories[0])) == expected


def test_the_frame_is_kept_and_not_changed():
    data = pd.DataFrame({"ch": TEXT, "mass": [1, 2, 3]}, index=[7, 7, 2])
    before, result = data.copy(), crr.expand_histories(data, "ch")
    pd.testing.assert_frame_equal(result[["ch", "mass"]], before)
    result.iloc[0, 1] = 99
    pd.testing.assert_frame_equal(data, before)
    assert crr.expand_histories(pl.DataFrame({"ch": NUMBERS}), "ch")["y2"].tolist() == [1, 0, 0]


def test_long_numbers():
    assert expand([10**17 + 1, 1])[0] == [1, *[0] * 16, 1]
    with pytest.warns(crr.CRRWarning, match="erases captures"):
        expand([10**17 + 1000, 1])


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (["011", None, " "], {}, "blank in 2 rows"),
        (["011", "0-1", "012"], {}, "'0-1', '012'.* 2 rows"),
        (["110.0", "101.0"], {}, "decimal point"),
        (["1101", "1.1"], {"n_occasions": 4}, "Correct those rows"),
        ([11, -1], {}, "not a history"),
        ([11, 1.5], {}, "not a history"),
        ([True, False], {}, "not a history"),
        ([1.01e17, 1], {}, "lost its last digits"),
        (np.float32([101010101, 1]), {}, "lost its last digits"),
        (["110", "10"], {}, "n_occasions=3"),
        (["011", "10"], {"n_occasions": 3}, "Correct those rows"),
        (["011", 1011], {}, "over 3 occasions"),
        (["1" * 1001], {}, "limit"),
        ([11], {"n_occasions": 10**12}, "limit"),
        ([11], {"n_occasions": 2.5}, "whole number"),
        ([[0, 1], [1, 1]], {}, "lists"),
        ([], {}, "no rows"),
    ],
)
def test_faults(values, options, message):
    with pytest.raises(crr.DataError, match=message):
        expand(values, **options)


def test_no_column_is_overwritten():
    with pytest.raises(crr.DataError, match="already a column 'y2'"):
        crr.expand_histories({"ch": TEXT, "y2": 0}, "ch")


def test_dots_are_blank():
    np.testing.assert_array_equal(expand(["1.0", ".11"]), [[1, np.nan, 0], [np.nan, 1, 1]])
