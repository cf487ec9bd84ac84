"""Ordinary mistakes: each gets the right answer or a message, never another number."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import crr

Model = crr.ConditionalLogitCR
NIGHTS = [f"y{t}" for t in range(1, 7)]
MICE = crr.datasets.deer_mice().assign(
    male=lambda mice: mice.sex == "male", young=lambda mice: mice.age == "young"
)
SORTED = MICE.sort_values("weight")


def fit(right, data=MICE, **options):
    return Model.from_formula(f"{' + '.join(NIGHTS)} ~ {right}", data, **options).fit()


def lazy(data):
    return dd.from_pandas(data.reset_index(drop=True), npartitions=3)


@pytest.mark.parametrize("form", ["arrays", "polars", "dict", "loaded"])
@pytest.mark.misfit
def test_a_series_is_not_aligned_with_data_that_have_no_index(form, tmp_path):
    columns = {name: SORTED[name].tolist() for name in SORTED}
    if form == "arrays":
        exog = np.repeat(np.c_[np.ones(38), SORTED.weight][:, None], 6, axis=1)
        res = Model(SORTED[NIGHTS].to_numpy(), exog).fit()
    else:
        res = fit("weight", pl.DataFrame(columns) if form == "polars" else columns)
    if form == "loaded":
        res.save(tmp_path / "fit.crr")
        res = crr.load(tmp_path / "fit.crr")
    with pytest.raises(crr.DataError, match="came without one"):
        res.total(SORTED.weight)
    assert res.total(SORTED.weight.to_numpy()).value == approx(fit("weight").total("weight").value)
    assert res.predict().index.name is None


@pytest.mark.misfit
def test_an_ampersand_beside_a_comparison():
    res = fit("sex")
    with pytest.raises(crr.DataError, match="before the comparison"):
        res.total("weight > 15 & male")
    wanted = res.total((MICE.weight > 15) & MICE.male).value
    assert (
        res.total("(weight > 15) & male").value == res.total("weight > 15 and male").value == wanted
    )


@pytest.mark.parametrize("z", ["male + young", "-male", "male - young", "(weight > 9) + male"])
@pytest.mark.misfit
def test_booleans_count_as_numbers(z):
    numbers = MICE.astype({"male": float, "young": float})
    assert fit("sex").total(z).value == approx(fit("sex", numbers).total(z).value)


@pytest.mark.parametrize(
    "options", [{"z": "y1"}, {"z": "y1 + y2"}, {"z": MICE.y1}, {"z": 1, "by": ["sex", "y2"]}]
)
def test_captures_cannot_be_totalled(options):
    with pytest.raises(crr.DataError, match="is a capture"):
        fit("sex").total(**options)


@pytest.mark.misfit
def test_a_misspelt_level_warns():
    with pytest.warns(crr.CRRWarning, match="'Male', which column 'sex' of data never holds"):
        fit("sex").total("sex != 'Male'")


@pytest.mark.misfit
def test_single_precision_is_compared_as_stored():
    data = MICE.assign(w=(MICE.weight / 10).astype(np.float32))
    assert fit("sex", data).total("w >= 1.3").value == fit("sex").total("weight >= 13").value


def test_text_is_not_ordered_by_the_alphabet():
    size = pd.cut(MICE.weight, [0, 12, 16, 99], labels=["low", "mid", "high"])
    res = fit("I(size >= 'mid')", MICE.assign(size=size))
    assert res.llf == approx(fit("I(weight > 12)").llf)
    with pytest.raises(crr.DataError, match="to have an order"):
        res.predict({"size": ["high"]})


def test_varying_by_label():
    rain = pd.Series([0, 2.5, 0.1, 7, 0, 1.2], NIGHTS)
    wanted = fit("rain", varying={"rain": rain.tolist()}).params
    for given in (rain.sort_values(), rain.sort_values().to_dict()):
        assert_allclose(fit("rain", varying={"rain": given}).params, wanted)
    with pytest.raises(crr.DataError, match="no entry for 'y1'"):
        fit("rain", varying={"rain": rain.rename({"y1": "y7"})})


def test_a_summary_of_a_column_is_taken_over_all_its_rows():
    k = np.random.default_rng(0).poisson(1, 20_000)
    seen = crr.simulate.population(len(k), [0.3] * 6, covariates={"k": k}, rng=1).seen

    def capped(k):
        return np.minimum(k, k.quantile(0.99))

    wanted = fit("c", seen.assign(c=capped(seen.k))).params
    assert_allclose(fit("np.minimum(k, k.quantile(0.99))", seen).params, wanted, rtol=1e-8)
    assert_allclose(fit("capped(k)", seen, eval_env={"capped": capped}).params, wanted, rtol=1e-8)


def test_a_summary_is_not_taken_anew_in_each_occasion_or_partition():
    with pytest.raises(crr.DataError, match="anew on each one"):
        fit("I(rain - rain.mean())", varying={"rain": range(6)})
    with pytest.raises(crr.DataError, match="in a partition"):
        fit("sex", lazy(SORTED)).total("weight < 0.8 * weight.median()")


def test_a_negative_zero_is_the_level_zero():
    data = MICE.assign(x=np.resize([-0.2, 0.2, 1.0], 38))
    res = fit("C(np.round(x))", data)
    assert_allclose(res.predict(data), res.predict())


@pytest.mark.misfit
def test_dask_keeps_the_order_of_levels_and_a_boolean_with_a_gap():
    size = pd.cut(SORTED.weight, [0, 12, 16, 99], labels=["low", "mid", "high"])
    data = SORTED.assign(size=size, male=SORTED.male.astype("boolean").mask(SORTED.index == 3))
    with pytest.warns(crr.CRRWarning, match="Dropped 1 row"):
        ours, theirs = (fit("male", each, missing="drop") for each in (data, lazy(data)))
    assert list(ours.params.index) == list(theirs.params.index) == ["Intercept", "male[T.True]"]
    assert list(theirs.population_size(by="size").value.index) == ["low", "mid", "high"]


def test_exog_takes_booleans_as_numbers_and_refuses_text():
    exog = MICE[["male", "weight"]].assign(const=1)
    res = Model(MICE[NIGHTS], exog).fit()
    assert res.llf == approx(Model(MICE[NIGHTS], exog.astype(float)).fit().llf)
    assert_allclose(res.predict(exog), res.predict())
    with pytest.raises(crr.DataError, match="'sex' of exog holds text"):
        Model(MICE[NIGHTS], MICE[["sex"]])


def test_new_matrices_are_read_by_column_name():
    exog = MICE[["weight"]].assign(const=1)
    res = Model(MICE[NIGHTS], [exog] * 6).fit()
    assert_allclose(res.predict([exog[["const", "weight"]]] * 6), res.predict())


def test_joint_tests_do_not_depend_on_a_covariates_units():
    terms = "sex + x + I(x ** 2)"
    small, large = (fit(terms, MICE.assign(x=MICE.weight * scale)) for scale in (1, 5000))
    assert large.wald_test(np.eye(4)[1:]).pvalue == approx(small.wald_test(np.eye(4)[1:]).pvalue)
    assert large.wald_test_terms(combine_terms="x ").table.df_constraint.tolist() == [1] * 5
    with pytest.raises(crr.DataError, match="lost in rounding"):
        fit("x", MICE.assign(x=MICE.weight + 1.7e9)).t_test([1, 1.7e9 + 14])


def test_a_hypothesis_is_read_by_label():
    res = fit("sex")
    assert res.t_test(pd.Series({"sex[T.male]": 1, "Intercept": 0})).effect == res.params.iloc[1]


@pytest.mark.misfit
def test_a_sum_of_means_is_not_called_a_mean():
    assert repr(fit("sex").mean("weight", by="sex").sum()).startswith("Sum over the domains")


@pytest.mark.parametrize("dtype", [object, "category"])
@pytest.mark.parametrize(
    "use",
    [
        lambda data: fit("sex", data, freq_weights="huge"),
        lambda data: fit("sex", data, offset=["huge"] * 6),
        lambda data: fit("sex", data).total("huge"),
        lambda data: Model(data[NIGHTS], data[["weight", "huge"]]),
        lambda data: crr.expand_removals(data[["y1", "huge"]], ["y1", "huge"]),
    ],
)
@pytest.mark.misfit
def test_a_column_with_an_integer_beyond_any_float(use, dtype):
    levels = pd.Index([1, 10**400], dtype=object)
    huge = pd.Series(pd.Categorical.from_codes([0] * 37 + [1], levels)).astype(dtype)
    with pytest.raises(crr.DataError, match=r"'huge'.* too large for a float"):
        use(MICE.assign(huge=huge))


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda: fit("sex", freq_weights=10**400), "freq_weights holds a number too large"),
        (lambda: fit("sex").conf_int(10**400), "alpha holds a number too large"),
        (lambda: crr.simulate.population(10**400, [0.5, 0.5]), "size must be numbers, in rows"),
        (lambda: crr.simulate.population(9, [0.5, np.nan]), "probs must be finite numbers, with"),
    ],
)
@pytest.mark.misfit
def test_an_argument_that_no_finite_float_can_hold(use, message):
    with pytest.raises(crr.DataError, match=message):
        use()
