"""Ranges of capture columns, and columns named by numbers."""

import dask.dataframe as dd
import pytest
from pytest import approx

import crr

model = crr.ConditionalLogitCR.from_formula
MICE = crr.datasets.deer_mice()
NIGHTS = [f"y{t}" for t in range(1, 7)]
NUMBERED = MICE.rename(columns={**{name: int(name[1]) for name in NIGHTS}, "weight": 7})
WANTED = model(" + ".join(NIGHTS) + " ~ weight + caught_before", MICE).fit()


@pytest.mark.parametrize("left", ["y1:y6", "y1 : y3 + y4 + Q('y5'):`y6`", "y1:y1 + y2:y6"])
def test_a_range_is_the_columns_between(left):
    res = model(f"{left} ~ weight + caught_before", MICE).fit()
    assert res.llf == WANTED.llf
    assert list(res.predict()) == NIGHTS


@pytest.mark.parametrize(
    ("left", "words"),
    [("y6:y1", "is empty"), ("y1:y7", "no column 'y7'"), ("y1:y3:y6", "a range"),
     ("y1:y4 + y3:y6", "twice"), ("y1:", "a range")],
)  # fmt: skip
def test_bad_ranges(left, words):
    with pytest.raises(crr.DataError, match=words):
        model(f"{left} ~ 1", MICE)


@pytest.mark.parametrize("order", ["y1 y2 male y3 y4 y5 y6", "y1 y3 y2 y4 y5 y6", "y1 y2 y6 y3"])
def test_a_range_that_is_not_what_it_seems_warns(order):
    data = MICE.assign(male=MICE.sex == "male")[order.split()].query("y1 + y2 > 0")
    with pytest.warns(crr.CRRWarning, match="follows the order of the columns"):
        model("y1:y6 ~ 1", data)


@pytest.mark.parametrize("left", ["1:6", "1 + 2 + 3 + 4 + 5 + 6", "Q(1):Q('5') + `6`"])
@pytest.mark.misfit
def test_columns_named_by_integers(left, tmp_path):
    res = model(f"{left} ~ Q(7) + caught_before", NUMBERED).fit()
    res.save(tmp_path / "fit.crr")
    for each in (res, crr.load(tmp_path / "fit.crr")):
        assert each.total("Q(7)").value == approx(WANTED.total("weight").value)
        assert each.predict(NUMBERED).to_numpy() == approx(WANTED.predict().to_numpy())
    assert 7 in NUMBERED.columns


def test_columns_named_by_integers_in_dask():
    res = model("1:6 ~ Q(7) + caught_before", dd.from_pandas(NUMBERED, npartitions=2)).fit()
    assert res.llf == approx(WANTED.llf)


@pytest.mark.misfit
def test_a_number_that_is_also_a_columns_name():
    res = model("1:6 ~ 1", NUMBERED).fit()
    with pytest.warns(crr.CRRWarning, match="For the column, write '7'"):
        res.total(7)
    with pytest.warns(crr.CRRWarning, match="For the column, write '7'"):
        res.population_size(by=7)
