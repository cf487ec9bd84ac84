"""Formulas mean what they mean to patsy, without its traps."""

import math
import pickle

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose

import crr

model = crr.ConditionalLogitCR.from_formula


def simulated(size):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {
            "x": rng.normal(size=size),
            "u": rng.uniform(1, 5, size).round(1),
            "g": rng.choice(["b", "a", "c"], size),
            "year": rng.integers(2001, 2004, size),
            "flag": rng.random(size) < 0.4,
            "y1": rng.random(size) < 0.7,
            "y2": rng.random(size) < 0.7,
        }
    )
    return data[data.y1 | data.y2]


DATA = simulated(600)


def squash(values, by=2):
    return np.tanh(values / by)


@pytest.mark.parametrize(
    "terms",
    [
        "g * x + flag",
        "0 + g:flag + C(year)",
        "g / x + I(u > 3):C(year)",
        "C(g, Treatment('c')) * C(year, Sum) + C(flag, Helmert)",
        "C(g, Poly) + C(year, levels=[2003, 2001, 2002])",
        "center(x) + standardize(u, ddof=1) + scale(x * u) + I(center(x) ** 2)",
        "bs(x, df=6) + bs(u, df=4, degree=1):flag",
        "bs(center(u), knots=knots, degree=2, lower_bound=-3, upper_bound=3)",
        "0 + cr(x, df=4) + cc(u, df=3, constraints='center')",
        "te(cr(x, df=3), cr(u, df=3), constraints='center')",
        "squash(x, by=limit) + np.log(u) + I(u.clip(2, 4) * math.pi)",
        "g.str.upper() + I(year - 2000) + np.where(u > 2, 'hi', 'lo')",
    ],
)
def test_columns_are_patsys(terms):
    knots, limit = [-0.5, 0.5], math.e  # noqa: F841 - the formulas use them
    expected = patsy.dmatrix(terms, DATA, return_type="dataframe")
    res = model(f"y1 + y2 ~ {terms}", DATA).fit()
    assert list(res.params.index) == list(expected.columns)
    assert_allclose(res.predict(which="linear")["y1"], expected @ res.params, atol=1e-9)
    # A single new row has one level of each factor, and other means and knots.
    restored = pickle.loads(pickle.dumps(res)) if "squash" not in terms else res
    assert_allclose(restored.predict(DATA.iloc[[5]]), res.predict().iloc[[5]])


def test_a_callers_variable_never_stands_in_for_a_column():
    age, shift = np.arange(len(DATA)), 3.0  # noqa: F841 - the formulas use them
    for terms in ("age", "I(age * x)", "x:shift"):
        with pytest.raises(crr.DataError, match=r"'age'|'shift'"):
            model(f"y1 + y2 ~ {terms}", DATA)


def test_a_callers_constant_is_frozen():
    names = {"cut": 2.0}
    res = model("y1 + y2 ~ I(u > cut)", DATA, eval_env=names).fit()
    names["cut"] = 4.0
    assert_allclose(res.predict(DATA), res.predict())


def test_a_callers_function_may_share_a_name_with_patsys():
    res = model("y1 + y2 ~ scale(u)", DATA, eval_env={"scale": lambda values: values * 2}).fit()
    assert_allclose(res.params * [1, 2], model("y1 + y2 ~ u", DATA).fit().params)


@pytest.mark.parametrize("term", ["I(x - x.mean())", "I(u > np.median(u))", "pd.qcut(x, 3)"])
def test_a_term_that_depends_on_other_rows_fits_but_does_not_predict(term):
    res = model(f"y1 + y2 ~ {term}", DATA).fit()
    assert res.population_size().value > len(DATA)
    with pytest.raises(crr.DataError, match="depends on the other rows"):
        res.predict(DATA.head())


def test_values_beyond_a_spline_are_held_and_counted():
    res = model("y1 + y2 ~ bs(u, df=4)", DATA).fit()
    with pytest.warns(crr.CRRWarning, match="In 2 rows"):
        held = res.predict({"u": [-9.0, 99.0, 5 + 1e-14]})
    assert_allclose(held, res.predict({"u": [1.0, 5.0, 5.0]}))


@pytest.mark.parametrize("repeats", [1, 3000])
def test_new_levels_are_named_and_counted(repeats):
    res = model("y1 + y2 ~ g", DATA).fit()
    with pytest.raises(crr.DataError, match=rf"never saw: 'z' \({2 * repeats:,} rows\)"):
        res.predict({"g": ["a", "z", "z"] * repeats})


def test_new_data_is_checked_like_the_old():
    res = model("y1 + y2 ~ x + C(year)", DATA).fit()
    assert_allclose(res.predict(DATA.astype({"year": float})), res.predict())
    for data, message in [
        (DATA.drop(columns="x"), "no column 'x'"),
        (DATA.assign(x=np.nan), "'x'.*missing"),
        (DATA.astype({"x": str}), "numbers stored as text"),
    ]:
        with pytest.raises(crr.DataError, match=message):
            res.predict(data)


def test_varying_levels_and_transforms_span_the_occasions():
    data = DATA.assign(h=DATA.g.replace({"a": "d"}), v=DATA.u + 10)
    varying = {"observer": ["g", "h"], "effort": ["u", "v"]}
    res = model("y1 + y2 ~ observer + center(effort)", data, varying=varying).fit()
    stacked = pd.DataFrame({"observer": [*data.g, *data.h], "effort": [*data.u, *data.v]})
    expected = patsy.dmatrix("observer + center(effort)", stacked) @ res.params.to_numpy()
    assert_allclose(res.predict(which="linear").T.to_numpy().ravel(), expected, atol=1e-10)
