"""Every ordinary form of a frame gives the clean one's answer; an ambiguous one, a message."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import crr

pytestmark = pytest.mark.misfit
model = crr.ConditionalLogitCR.from_formula
Y = [f"y{t}" for t in range(1, 7)]
LEFT = " + ".join(Y)
MICE = crr.datasets.deer_mice()


def answer(data, terms="caught_before + sex + I(weight**2)", z="weight", by="age"):
    res = model(f"{LEFT} ~ {terms}", data).fit()
    total = res.total(z, by=by)
    return [*sorted(total.value), *sorted(total.se), *sorted(res.predict(data, "seen"))]


EXPECTED = answer(MICE)


def recoded(yes, no):
    return MICE.assign(**{name: np.where(MICE[name], yes, no) for name in Y})


FORMS = {
    "nullable": MICE.convert_dtypes(),
    "arrow": MICE.convert_dtypes(dtype_backend="pyarrow"),
    "objects": MICE.astype(object),
    "categorical": MICE.astype(dict.fromkeys(["sex", "age", "y1"], "category")),
    "unused levels": MICE.assign(sex=pd.Categorical(MICE.sex, ["other", "male", "female"])),
    "small integers": MICE.astype({"weight": "int8"}),
    "float32": MICE.astype({"weight": "float32"}),
    "decimals": MICE.assign(weight=[Decimal(int(w)) for w in MICE.weight]),
    "boolean covariate": MICE.assign(sex=(MICE.sex == "male").astype("boolean")),
    "level spelt Nan": MICE.replace({"male": "Nan", "young": "nan"}),
    "repeated index": MICE.set_axis([7] * len(MICE)),
    "multi-index": MICE.set_index(["age", "sex"], drop=False),
    "dict": MICE.to_dict("list"),
    "polars": pl.DataFrame(MICE.to_dict("list")),
    "polars levels": pl.DataFrame(MICE.to_dict("list")).cast(
        {"sex": pl.Enum(["male", "x", "female"]), "age": pl.Categorical, "y1": pl.Boolean}
    ),
    "float captures": recoded(1.0, 0.0),
    "boolean captures": recoded(True, False),
    "nullable captures": recoded(True, False).convert_dtypes(),
    "arrow captures": recoded(True, False).convert_dtypes(dtype_backend="pyarrow"),
    "yes and no": recoded(" Yes", "NO "),
    "y and n": recoded("y", "N"),
    "true and false": recoded("TRUE", "false"),
    "digits as text": recoded("1", " 0"),
}


@pytest.mark.parametrize("form", FORMS)
def test_ordinary_forms(form):
    assert_allclose(answer(FORMS[form]), EXPECTED, 1e-8)


@pytest.mark.parametrize(
    ("name", "written"),
    [
        ("C", "C"),
        ("I", "I"),
        ("Q", "Q"),
        ("np", "np"),
        ("scale", "scale"),
        ("body mass", "Q('body mass')"),
        ("body mass", "`body mass`"),
        ("body.mass", "body.mass"),
        ("größe", "größe"),
        ("\u00b5g", "\u00b5g"),
        ("it's+", """Q("it's+")"""),
    ],
)
def test_awkward_column_names(name, written):
    data = MICE.rename(columns={"weight": name})
    terms = f"caught_before + C(Q('sex')) + I({written}**2)"
    assert_allclose(answer(data, terms, z=name), EXPECTED, 1e-8)
    assert_allclose(answer(data, terms, z=f"{written} * 1"), EXPECTED, 1e-8)


def test_lists_named_like_patsys_functions():
    data = MICE.rename(columns={"y1": "A", "y2": "list b", "y3": "C", "y4": "I", "y5": "Q"})
    found = model("A + Q('list b') + C + I + Q + y6 ~ C(occasion)", data).fit()
    assert_allclose(found.params, model(f"{LEFT} ~ occasion", MICE).fit().params)


@given(
    order=st.permutations(range(len(MICE))),
    index=st.lists(st.integers(-3, 60), min_size=len(MICE), max_size=len(MICE)),
    levels=st.lists(st.text("abNan<é", min_size=1), min_size=2, max_size=2, unique_by=str.casefold),
    dtype=st.sampled_from(["object", "category", "string"]),
    scale=st.floats(1e-6, 1e6),
)
def test_totals_ignore_presentation_and_leave_the_frame_alone(order, index, levels, dtype, scale):
    data = MICE.iloc[list(order)].set_axis(index)
    data["sex"] = pd.array(np.where(data.sex == "male", *levels), dtype=dtype)
    data["scaled"] = data.weight * scale
    before = data.copy(deep=True)
    assert_allclose(answer(data, "caught_before + sex + I(scaled**2)"), EXPECTED, 1e-7)
    pd.testing.assert_frame_equal(data, before)


def test_later_changes_to_the_frame_do_not_reach_a_fit():
    data, counts = MICE.astype({"weight": float}), np.ones(len(MICE))
    res = model(f"{LEFT} ~ weight", data, freq_weights=counts).fit()
    before = res.total("weight").value
    data.loc[:, "weight"] = 0.0
    counts[:] = 5
    assert res.total("weight").value == before


DAYS = pd.date_range("2020-01-01", periods=3)[MICE.index % 3]


@pytest.mark.parametrize("terms", ["weight", "np.log(weight)", "I(weight * 2)", "bs(weight, df=3)"])
@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([f"{w},5" for w in MICE.weight], "'weight' holds numbers stored as text.*decimal"),
        (["?", *MICE.weight[1:]], r"'weight' holds numbers stored as text: '\?'"),
        (MICE.weight.astype(str), "'weight' holds numbers stored as text"),
        (DAYS, "'weight' holds dates"),
        (DAYS.strftime("%d/%m/%Y"), "'weight' holds dates stored as text"),
        ([datetime.date(2020, 1, w) for w in MICE.weight], "'weight' holds dates"),
        ([[w] for w in MICE.weight], "'weight' holds lists"),
    ],
)
def test_ambiguous_covariates(values, message, terms):
    with pytest.raises(crr.DataError, match=message):
        model(f"{LEFT} ~ {terms}", MICE.assign(weight=values))


def test_numbers_as_text_are_levels_on_request_and_dates_are_domains():
    data = MICE.replace({"male": "1", "female": "2"}).assign(day=DAYS)
    assert_allclose(answer(data, "caught_before + C(sex) + I(weight**2)"), EXPECTED, 1e-8)
    assert len(model(f"{LEFT} ~ 1", data).fit().population_size(by="day").value) == 3


@pytest.mark.parametrize("form", ["nullable", "arrow", "objects"])
@pytest.mark.parametrize("column", ["sex", "weight", "y1"])
def test_missing_values_are_found_in_every_dtype(form, column):
    data = FORMS[form].copy()
    data.loc[4, column] = pd.NA
    with pytest.raises(crr.DataError, match=rf"'{column}'.* 1 row of data \(index 4\)"):
        answer(data)


def test_duplicate_column_names():
    with pytest.raises(crr.DataError, match="more than one column named 'sex'"):
        answer(MICE.rename(columns={"age": "sex"}))


def test_levels_that_look_alike_are_named():
    data = MICE.assign(sex=MICE.sex.mask((MICE.sex == "male") & (MICE.index % 2 == 0), "Male "))
    with pytest.warns(crr.CRRWarning, match="'Male ', 'male'"):
        model(f"{LEFT} ~ sex", data)
    with pytest.warns(crr.CRRWarning, match="'Male ', 'male'"):
        model(f"{LEFT} ~ 1", data).fit().population_size(by="sex")


def test_limits_are_met_before_any_matrix_is_built():
    with pytest.raises(crr.DataError, match="identifier"):
        model(f"{LEFT} ~ C(tag)", MICE.assign(tag=MICE.index))
    many = pd.DataFrame(
        {"y1": 1, "y2": 1, "a": np.arange(100_000) % 307, "b": np.arange(100_000) % 311}
    )
    with pytest.raises(crr.DataError, match="limit is 2,000"):
        model("y1 + y2 ~ C(a) * C(b)", many)
    wide = pd.DataFrame(1, index=[0], columns=[f"y{t}" for t in range(1001)])
    with pytest.raises(crr.DataError, match="1,001 occasions"):
        model(" + ".join(wide.columns) + " ~ 1", wide)
    with pytest.raises(crr.DataError, match="1,001 occasions"):
        crr.ConditionalLogitCR(wide, [[1.0]])


def test_hundreds_of_occasions_work():
    y = np.random.default_rng(0).random((60, 1000)) < 0.01
    data = pd.DataFrame(y).add_prefix("day")
    res = model(" + ".join(data.columns) + " ~ 1", data).fit()
    assert res.predict().iloc[0, 0] == pytest.approx(y.mean(), rel=1e-3)
