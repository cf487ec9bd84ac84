import pandas as pd
import polars as pl
import pytest

import crr


def order(labels, **options):
    data = pd.DataFrame({"tag": range(len(labels)), "when": labels})
    return list(crr.pivot_captures(data, "tag", "when", **options).attrs["occasions"].values())


def test_the_deer_mice_come_back_from_a_shuffled_log():
    mice = crr.datasets.deer_mice().rename_axis("tag").reset_index()
    log = mice.melt(["tag", "sex", "age", "weight"], var_name="night").query("value == 1")
    log = log.drop(columns="value").sample(frac=1, random_state=0).set_axis([0] * len(log))
    before = log.copy()
    result = crr.pivot_captures(log, "tag", "night").sort_values("tag", ignore_index=True)
    pd.testing.assert_frame_equal(result[mice.columns], mice, check_dtype=False)
    pd.testing.assert_frame_equal(log, before)


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ([10, 2, 1], [1, 2, 10]),
        (["night 10", "Night 9", "night 1"], ["night 1", "Night 9", "night 10"]),
        (["1.5", "1.25", "-1", 10], ["-1", "1.25", "1.5", "10"]),
        (["2024-10-01", "2024-9-30"], ["2024-9-30", "2024-10-01"]),
        (pd.Categorical(["t10", "t2"]), ["t2", "t10"]),
        (pd.Categorical(["June", "May"], ["April", "May", "June"]), ["May", "June"]),
        (pd.to_datetime(["2024-03-02", "2024-03-01"]), ["2024-03-01", "2024-03-02"]),
    ],
)
def test_occasions_sort_naturally(labels, expected):
    assert order(labels) == expected


@pytest.mark.parametrize(
    "labels", [["May", "June"], ["1/2/2024", "2/1/2024"], ["Mon", "Tue"], ["V", "IX"]]
)
def test_an_unclear_order_must_be_declared(labels):
    with pytest.raises(crr.DataError, match="occasions="):
        order(labels)
    assert order(labels, occasions=labels) == labels


def test_an_empty_occasion_and_a_unit_of_two_columns():
    log = {"site": ["a", "b", "a"], "tag": [1, 1, 1], "day": [3, 1, 1], "sex": [" ", None, "f"]}
    for data in (log, pl.DataFrame(log)):
        result = crr.pivot_captures(data, ["site", "tag"], "day", occasions=range(1, 4))
        assert result.fillna("?").values.tolist() == [
            ["a", 1, 1, 0, 1, "f"],
            ["b", 1, 1, 0, 0, "?"],
        ]


def test_dates_may_be_declared_in_any_form_and_the_result_written_to_parquet(tmp_path):
    text = ["2024-03-01", "2024-03-02"]
    stamps = pd.to_datetime(text)
    for days in (stamps, stamps.date):
        for declared in (text, stamps, stamps.date, stamps.to_numpy()):
            log = {"tag": [1], "day": days[1:]}
            result = crr.pivot_captures(log, "tag", "day", occasions=declared)
            assert result.values.tolist() == [[1, 0, 1]]
            assert result.attrs == {"occasions": {"y1": text[0], "y2": text[1]}}
    result.to_parquet(tmp_path / "units.parquet")


def test_times_of_day_are_occasions_only_with_a_warning():
    times = pd.to_datetime(["2024-03-01 08:05", "2024-03-01 08:20", "2024-03-02 08:00"])
    with pytest.warns(crr.CRRWarning, match="3 times on 2 days"):
        assert order(times) == order(times, occasions=times)


def test_doubts_are_warnings():
    with pytest.warns(crr.CRRWarning, match=r"again in 1 row \(index 1\)"):
        result = crr.pivot_captures({"tag": [1, 1, 1], "day": [1, 1, 2]}, "tag", "day")
    assert result.values.tolist() == [[1, 1, 1]]
    for tags in (["a1", "A1 "], [17, "17"]):
        with pytest.warns(crr.CRRWarning, match="differ only"):
            crr.pivot_captures({"tag": tags, "day": [1, 2]}, "tag", "day")


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"sex": ["f", "m"]}, {}, r"'sex' in 1 unit \(unit 'a' has 'f', 'm'\)"),
        ({"tag": ["a", None]}, {}, "'tag' .*blank in 1 row"),
        ({"day": ["1", ""]}, {}, "'day' .*blank in 1 row"),
        ({"y1": [0, 0]}, {}, "already a column 'y1'"),
        ({}, {"occasions": [1, 3]}, "holds 2, which occasions does not list"),
        ({}, {"occasions": [1, 2, 2]}, "more than once"),
        ({"tag": [9.85e17, 1]}, {}, "lost its last digits"),
        ({}, {"occasions": [[1], [2]]}, "flat list"),
        ({}, {"occasions": 3}, "must list"),
    ],
)
def test_faults(columns, options, message):
    with pytest.raises(crr.DataError, match=message):
        crr.pivot_captures({"tag": ["a", "a"], "day": [1, 2]} | columns, "tag", "day", **options)
