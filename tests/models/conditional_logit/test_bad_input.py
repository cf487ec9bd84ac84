"""Each error names the column, the rows and the cause."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import crr

model = crr.ConditionalLogitCR.from_formula


def changed(data, column, value, rows=(3, 7)):
    data = data.astype({column: object if isinstance(value, str) else data[column].dtype})
    if isinstance(value, float):
        data = data.astype({column: object if column == "g" else float})
    data.loc[list(rows), column] = value
    return data


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("y1", 2, r"'y1' is not 0 or 1 \(it holds 2\) in 2 rows of data \(index 3, 7\)"),
        ("y1", "maybe", r"'y1' is not 0 or 1 \(it holds 'maybe'\)"),
        ("y2", np.nan, r"'y2' is blank.*index 3, 7.*fillna"),
        ("y2", " ", r"'y2' is blank"),
        ("x", np.nan, r"'x'.* missing.*index 3, 7.*missing='drop'"),
        ("x", np.inf, r"'x'.* infinite.*index 3, 7"),
        ("g", np.nan, r"'g'.* missing.*index 3, 7"),
        ("g", "", r"'g'.* missing.*index 3, 7"),
        ("n", -1, r"'n' \(freq_weights\) is negative.*index 3, 7"),
        ("f", 0.0, r"'f' \(inclusion_prob\) is outside \(0, 1\].*index 3, 7"),
        ("f", 1.5, r"'f' \(inclusion_prob\) is outside \(0, 1\]"),
    ],
)
def test_bad_values(two, column, value, message):
    data = changed(two.assign(n=1, f=0.5), column, value)
    design = crr.SurveyDesign(inclusion_prob="f")
    with pytest.raises(crr.DataError, match=message):
        model(["y1 ~ I(x > 1)", "y2 ~ g"], data, freq_weights="n", design=design)


@pytest.mark.parametrize(
    ("formulas", "message"),
    [
        ("y1 + y2 ~ xx", "no column 'xx'.*Did you mean 'x'"),
        ("y1 + y3 ~ x", "no column 'y3'"),
        ("y1 ~ x", "One occasion"),
        ("y1 + y1 + y2 ~ x", "'y1' is on a left side twice"),
        (["y1 ~ x", "y1 + y2 ~ x"], "'y1' is on a left side twice"),
        ("~ x", "left side"),
        ("y1*y2 ~ x", "left side"),
        ("y1 + y2 ~ (x", "cannot be read"),
        ("y1 + y2 ~ 0", "no terms"),
        (["y1 ~ x", "y2 ~ y1"], "caught_before"),
        ("y1 + y2 ~ x + I(2 * x + 1)", r"'I\(2 \* x \+ 1\)' is collinear with 'Intercept', 'x'"),
        (["y1 ~ 1", "y2 ~ g + I(g == 'a')"], r"y2:I\(g == 'a'\).*collinear with 'y2:Intercept'"),
        (["y1 ~ caught_before", "y2 ~ 1"], "'y1:caught_before' is 0 in every row"),
        ("y1 + y2 ~ np.log(x)", r"np.log\(x\) is missing or infinite in \d+ rows"),
        ("y1 + y2 ~ log(x)", "Write np.log"),
        ("y1 + y2 ~ np.sqrt(g)", "could not be computed"),
        (3, "must be a string"),
    ],
)
def test_bad_formulas(two, formulas, message):
    with pytest.raises(crr.DataError, match=message):
        model(formulas, two)


@pytest.mark.parametrize(
    ("varying", "message"),
    [
        ({"rain": [1, 2, 3]}, "each of the 2 occasions"),
        ({"rain": [1, np.nan]}, "entry that is missing"),
        ({"rain": ["x", "x2"]}, "no column 'x2'"),
        ({"rain": ["x", "g"]}, "numeric on some occasions"),
        ({"rain": [0, "y1"]}, "caught_before"),
        ({"rain": [0, 1], "x": [0, 1]}, "'x' is both a column"),
    ],
)
def test_bad_varying(two, varying, message):
    with pytest.raises(crr.DataError, match=message):
        model("y1 + y2 ~ rain + x", two, varying=varying)


@pytest.mark.parametrize("name", ["occasion", "caught_before"])
def test_a_provided_name_clashes_only_when_used(two, name):
    data = two.assign(**{name: 1})
    assert model("y1 + y2 ~ x", data).fit().converged
    with pytest.raises(crr.DataError, match=f"'{name}' is both a column"):
        model(f"y1 + y2 ~ {name}", data)


def test_no_rows_and_no_recaptures(two):
    with pytest.raises(crr.DataError, match="no rows"):
        model("y1 + y2 ~ x", two.iloc[:0])
    with pytest.raises(crr.DataError, match="no rows"):
        model("y1 + y2 ~ x", two.assign(y1=0, y2=0))
    with pytest.raises(crr.NotIdentifiedError, match="no recaptures"):
        model("y1 + y2 ~ x", two[two.y1 != two.y2]).fit()


def test_dropped_rows_leave_every_occasion_together(two):
    data = changed(changed(two, "x", np.nan), "g", np.nan, rows=(7, 8, 9))
    formulas, z = ["y1 ~ center(x)", "y2 ~ g"], np.arange(len(two))
    with pytest.warns(crr.CRRWarning, match="Dropped 4 rows.*total omits"):
        res = model(formulas, data, missing="drop").fit()
    expected = model(formulas, data.assign(z=z).dropna()).fit()
    assert_allclose(res.params, expected.params)
    assert_allclose(res.total(z).value, expected.total("z").value)
    assert "Dropped 4 rows" in repr(res.population_size())


def test_rows_never_caught_are_counted_and_left_out(two):
    data = pd.concat([pd.DataFrame({"y1": [0] * 3, "y2": 0, "g": "d"}), two])
    with pytest.warns(crr.CRRWarning, match="3 rows never caught") as caught:
        res = model("y1 + y2 ~ x + g", data).fit()
    assert caught[0].filename == __file__
    assert_allclose(res.params, model("y1 + y2 ~ x + g", two).fit().params)


def test_fractional_frequencies_are_questioned(two):
    with pytest.warns(crr.CRRWarning, match="survey weights belong in design"):
        model("y1 + y2 ~ x", two, freq_weights=1.5)


@pytest.mark.parametrize(
    ("z", "by", "message"),
    [
        ("gappy", None, r"'gappy' \(z\) is missing.*index 3, 7"),
        ("gappy > 0", None, r"'gappy' \(z\) is missing.*index 3, 7"),
        ("x", "gappy", r"'gappy' \(by\) is missing.*index 3, 7"),
        ("g", None, "must be numeric"),
        ("income", None, "no column 'income'"),
        ("x", ["g", "region"], "no column 'region'"),
        (np.ones(3), None, "z has 3 values"),
        (pd.Series([1.0, 2.0]), None, "has no value"),
    ],
)
def test_bad_z_and_by(two, z, by, message):
    res = model("y1 + y2 ~ x", changed(two.assign(gappy=1.0), "gappy", np.nan)).fit()
    with pytest.raises(crr.DataError, match=message):
        res.total(z, by=by)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cov_type": "HC3"}, "cov_type must be one of"),
        ({"cov_type": "design"}, "needs a design"),
        ({"use_weights": True}, "needs weights"),
        ({"penalty": "ridge"}, "penalty must be one of"),
        ({"start_params": [0.0]}, "start_params must be 2 finite numbers"),
    ],
)
def test_bad_fit_options(two, options, message):
    with pytest.raises(crr.DataError, match=message):
        model("y1 + y2 ~ x", two).fit(**options)
