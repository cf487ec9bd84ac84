"""Unexposed occasions, losses and offsets, each against a second route to the same fit."""

import json
import zipfile
from functools import partial

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from statsmodels.tools.numdiff import approx_fprime

import crr
from crr._likelihoods.huggins import Huggins

Y = [f"y{t}" for t in range(1, 7)]
LEFT = " + ".join(Y) + " ~ "
OFF = [f"off{t}" for t in range(1, 7)]
EFFORT = [f"effort{t}" for t in range(1, 7)]
ALL = {"blanks": "unexposed", "lost": "died", "offset": EFFORT}
model = crr.ConditionalLogitCR.from_formula


def study(size=400, gaps=True, fatal=0.2, effort=0.5, classes=0.0):
    """Simulated: two grids with their own nights and efforts, and captures that can kill."""
    rng = np.random.default_rng(0)
    grid, x = rng.integers(2, size=(2, size))
    exposed = np.array([[1, 1, 0, 1, 1, 0], [0, 1, 1, 1, 0, 1]], bool)[grid] | (not gaps)
    offset = effort * rng.normal(size=(2, 6))[grid]
    logit = 0.6 * x - 0.6 + classes * rng.choice([-1, 1], size)
    y = exposed & (rng.random((size, 6)) < expit(logit[:, None] + offset))
    kills = y & (rng.random((size, 6)) < fatal)
    gone = kills.cumsum(axis=1) - kills > 0
    data = pd.DataFrame(np.where(exposed, y & ~gone, np.nan), columns=Y)
    data[OFF], data[EFFORT] = (~exposed | gone) * 1, np.where(exposed, offset, -np.inf)
    return data.assign(x=x, died=kills.any(axis=1), plot=np.arange(size) % 10)[y.any(axis=1)]


def figures(res):
    size = res.population_size()
    return [res.llf, size.value, size.se, res.params["x"], res.bse["x"]]


def by_hand(data, params):
    p = expit(params[0] + params[1] * data[["x"]].to_numpy() + data[EFFORT].to_numpy())
    trials = np.where(data[OFF], 1, np.where(data[Y] == 1, p, 1 - p))
    seen = 1 - (1 - p).prod(axis=1)
    return np.log(trials).sum() - np.log(seen).sum(), seen


@pytest.mark.parametrize("size", [400, 4000])  # the larger is collapsed into patterns
def test_the_likelihood_is_the_one_written_out(size):
    data = study(size)
    res = model(LEFT + "x", data, **ALL).fit()
    loglike, seen = by_hand(data, res.params.to_numpy())
    assert_allclose(res.llf, loglike)
    assert_allclose(res.predict(which="seen"), seen)
    assert_allclose(res.predict(data, which="seen"), seen)
    assert_allclose(res.population_size().value, (1 / seen).sum())
    assert ((res.predict() == 0) == data[Y].isna()).all(axis=None)
    assert (np.isneginf(res.predict(which="linear")) == data[Y].isna()).all(axis=None)


def test_patterns_keep_their_conditions_apart():
    data = study(6000).drop(columns=["y5", "y6"]).query("y2 == 1 | y4 == 1").assign(y1=0, y3=0)
    data = data.assign(y3=np.where(data["plot"] < 5, np.nan, 0), e=data["plot"] % 2)
    given = {"blanks": "unexposed", "lost": "died", "offset": [0, "e", 0, 0]}
    columns = ["y2", "y3", "y4", "x", "died", "e"]
    counts = data[columns].value_counts(dropna=False).rename("n").reset_index().assign(y1=0)
    rows = model("y1 + y2 + y3 + y4 ~ x", data, **given)
    assert rows._study.data_counts.patterns < 100 < len(data)
    counted = model("y1 + y2 + y3 + y4 ~ x", counts, freq_weights="n", **given)
    assert_allclose(rows.loglike([0.1, 0.2]), counted.loglike([0.1, 0.2]))


@pytest.mark.parametrize("right", ["x", "x + caught_before"])
@pytest.mark.parametrize("cls", [crr.ConditionalLogitCR, crr.LatentClassCR])
def test_derivatives(cls, right):
    built = cls.from_formula(LEFT + right, study(), **ALL)
    at = np.sin(np.arange(1, len(built.exog_names) + 1))
    assert_allclose(built.score(at), approx_fprime(at, built.loglike, centered=True), rtol=1e-5)
    assert_allclose(built.hessian(at), approx_fprime(at, built.score, centered=True), atol=1e-5)


def test_a_mixture_is_the_one_written_out():
    data = study()
    built = crr.LatentClassCR.from_formula(LEFT + "x", data, **ALL)
    joint = seen = 0
    for intercept, share in [(-1, 0.5), (0.5, 0.5)]:
        p = expit(intercept + 0.3 * data[["x"]].to_numpy() + data[EFFORT].to_numpy())
        joint += share * np.where(data[OFF], 1, np.where(data[Y] == 1, p, 1 - p)).prod(axis=1)
        seen += share * (1 - (1 - p).prod(axis=1))
    assert_allclose(built.loglike([-1, 0.5, 0.3, 0]), np.log(joint / seen).sum())


@pytest.mark.parametrize(
    ("data", "given", "term"),
    [
        (study(fatal=0, effort=0), {"blanks": "unexposed"}, "off"),
        (study(gaps=False, effort=0), {"lost": "died"}, "caught_before:off"),
    ],
)
@pytest.mark.filterwarnings("ignore:The varying covariate .off. foretells")
def test_an_indicator_at_minus_infinity_gives_the_same_fit(data, given, term):
    res = model(LEFT + "x", data, **given).fit()
    other = model(LEFT + "x + " + term, data, varying={"off": OFF}, blanks="zero").fit()
    assert_allclose(figures(res), figures(other), rtol=1e-6)
    assert_allclose(res.get_influence().summary_frame().influence,
                    other.get_influence().summary_frame().influence, rtol=1e-4)  # fmt: skip
    assert (res.resid_response.isna().to_numpy() == data[OFF]).all(axis=None)
    assert_allclose(res.resid_response.fillna(0), other.resid_response, atol=1e-6)


@pytest.mark.misfit
def test_an_occasion_without_exposure_is_as_if_left_out():
    data = study(gaps=False, fatal=0).assign(y3=np.nan).query("y2 + y4 + y5 > 0")
    whole = model(LEFT + "x + caught_before", data, blanks="unexposed")
    short = model("y1 + y2 + y4 + y5 + y6 ~ x + caught_before", data)
    assert_allclose(
        *(each.fit().goodness_of_fit().cells.observed["times caught"] for each in (whole, short))
    )
    assert_allclose(*(each.fit().heterogeneity_test().statistic for each in (whole, short)))
    for penalty in (None, "firth"):
        assert_allclose(*(figures(each.fit(penalty=penalty)) for each in (whole, short)), 1e-6)
    limits = (each.fit().empirical_likelihood().conf_int() for each in (whole, short))
    assert_allclose(*limits, rtol=1e-5)


@pytest.mark.parametrize("level", [0, 12, -12, 40])
def test_an_offset_that_a_term_can_absorb_moves_only_its_coefficient(level):
    data = study(gaps=False, fatal=0, effort=0).eval(f"e = {level} + 2 * x")
    plain, moved = model(LEFT + "x", data).fit(), model(LEFT + "x", data, offset=["e"] * 6).fit()
    assert_allclose(moved.params, plain.params - [level, 2], atol=1e-6)
    assert_allclose(figures(moved)[:3], figures(plain)[:3], rtol=1e-6)
    assert_allclose(moved.empirical_likelihood().value, plain.empirical_likelihood().value, 1e-6)
    firth = (each.model.fit(penalty="firth").population_size().value for each in (moved, plain))
    assert_allclose(*firth, rtol=1e-6)


def removals(*catches):
    names = Y[: len(catches)]
    data = pd.DataFrame(np.eye(len(catches)), columns=names).assign(freq=catches, lost=1)
    return " + ".join(names) + " ~ ", data


def test_removal_studies():
    left, data = removals(60, 30, 15)
    given = {"freq_weights": "freq", "lost": "lost"}
    size = model(left + "1", data, **given).fit().population_size()
    assert_allclose(size.value, 120)
    blank = data.assign(y2=[np.nan, 1, 0], y3=[np.nan, np.nan, 1])
    assert_allclose(model(left + "1", blank, **given).fit().population_size().se, size.se)
    with pytest.raises(crr.NotIdentifiedError, match="each occasion its own"):
        model(left + "occasion", data, **given).fit().population_size()
    with pytest.raises(crr.NotIdentifiedError, match="do not decline"):
        model(left + "1", data.assign(freq=[20, 25, 30]), **given).fit().population_size()
    with pytest.raises(crr.DataError, match="caught_before"):
        model(left + "caught_before", data, **given)
    with pytest.warns(crr.CRRWarning, match='Give lost="lost"'):
        model(left + "1", data, freq_weights="freq")
    left, data = removals(60, 15)
    res = model(left + "1", data, offset=np.log([2, 1]), **given).fit()
    assert_allclose(res.population_size().value, 90)
    for level in (-30, 200):
        res = model(left + "1", data, offset=level + np.log([2, 1]), **given).fit()
        assert_allclose(res.population_size().value, 90)
    with pytest.warns(crr.CRRWarning, match="give their logarithms"):
        model(left + "1", data, offset=[200, 100], **given)


def test_a_group_without_recaptures_has_no_bound_whatever_its_nights():
    data = study(fatal=0, effort=0)
    data = data[(data.x == 0) | (data[Y].sum(axis=1) == 1)]
    res = model(LEFT + "x", data, blanks="unexposed").fit()
    with pytest.warns(crr.CRRWarning, match="no finite bound"):
        assert np.isinf(res.population_size(by="x").value).tolist() == [False, True]


def test_dask_and_saving(tmp_path):
    data, path = study(), tmp_path / "fit.crr"
    given = ALL | {"design": crr.SurveyDesign(clusters="plot", weights=3)}
    res = model(LEFT + "x", data, **given).fit()
    assert_allclose(
        figures(model(LEFT + "x", dd.from_pandas(data, 2), **given).fit()), figures(res)
    )
    for remove_data in (False, True):
        res.save(path, remove_data=remove_data)
        # Without the rows the file holds the size's note on the design, with its kind.
        version = json.loads(zipfile.ZipFile(path).read("manifest.json"))["version"]
        assert version == (3 if remove_data else 2)
        assert_allclose(figures(crr.load(path)), figures(res))
        assert_allclose(crr.load(path).predict(data), res.predict())
    assert "lost='died'" in str(crr.load(path).summary())
    model(LEFT + "x", data.fillna(0)).fit().save(path)
    assert json.loads(zipfile.ZipFile(path).read("manifest.json"))["version"] == 1


def test_comparisons():
    data = study()
    full = model(LEFT + "x", data, **ALL).fit()
    assert full.compare_lr_test(model(LEFT + "1", data, **ALL).fit())[2] == 1
    unshifted = model(LEFT + "1", data, **ALL | {"offset": None}).fit()
    assert len(crr.compare({"a": full, "b": unshifted})) == 2
    with pytest.raises(crr.DataError, match="not nested"):
        full.compare_lr_test(unshifted)
    for change in ({"lost": None}, {"blanks": "zero", "offset": None}):
        with pytest.raises(crr.DataError, match="different captures"):
            crr.compare({"a": full, "b": model(LEFT + "x", data, **ALL | change).fit()})


def test_blanks_that_a_loss_caused_are_noticed():
    data = study()
    data[Y] = data[Y].mask(data[OFF].to_numpy() == 1)
    with pytest.warns(crr.CRRWarning, match="blank on every occasion after their loss"):
        model(LEFT + "x", data, **ALL)


@pytest.mark.parametrize(
    ("change", "given", "message"),
    [
        ({}, {"blanks": "raise"}, "'y1' is blank.*blanks='zero'.*blanks='unexposed'"),
        ({}, {"blanks": "skip"}, "blanks must be"),
        (dict.fromkeys(Y, np.nan), {}, "blank in 1 row.*index 0.*exposed on no occasion"),
        ({"y2": np.inf}, {}, "'y2' is not 0 or 1.*index 0"),
        ({"died": 2}, {}, r"'died' \(lost\) is not 0 or 1.*index 0"),
        ({"died": np.nan}, {}, r"'died' \(lost\) is blank.*index 0"),
        ({}, {"lost": "dead"}, "no column 'dead'"),
        ({}, {"lost": np.ones(3)}, "name of a 0/1 column"),
        ({}, {"lost": "x"}, "cannot also be a covariate"),
        ({}, {"lost": "y1"}, "on a left side"),
        ({"effort2": -np.inf}, {}, r"'effort2' \(offset\) is missing or infinite.*index 0"),
        ({}, {"offset": [0, 0, np.nan, 0, 0, 0]}, "offset is neither.*'y3'"),
        ({}, {"offset": "x"}, "for each of the 6 occasions"),
    ],
)
def test_bad_input(change, given, message):
    data = study().astype({"died": float}).reset_index(drop=True)
    for name, value in change.items():
        data.loc[0, name] = value
    with pytest.raises(crr.DataError, match=message):
        model(LEFT + "x", data, **ALL | given)


@pytest.mark.parametrize("given", [{"blanks": "unexposed"}, {"lost": "died"}, {"offset": [0] * 6}])
def test_dependent_lists_take_blanks_as_zeros_and_nothing_else(given):
    build = partial(crr.LogLinearCR.from_formula, LEFT + "x", interactions=["y1:y2 ~ x"])
    assert build(study(), blanks="zero").fit().llf == build(study().fillna(0)).fit().llf
    with pytest.raises(crr.CRRError, match="LogLinearCR is not available with"):
        build(study().fillna(0), **given)


def test_the_default_check_runs():
    for fatal, lost in [(0, None), (0.1, "died")]:
        built = model(LEFT + "x", study(1500, fatal=fatal, classes=1.2), **ALL | {"lost": lost})
        with pytest.warns(crr.CRRWarning, match="does not fit"):
            built.fit().population_size()
    with pytest.raises(crr.CRRError, match="does not allow for lost="):
        model(LEFT + "x", study(), **ALL).fit().heterogeneity_test()


def test_what_would_be_wrong_is_refused(monkeypatch):
    res = model(LEFT + "x", study(), **ALL).fit()
    for call in (
        lambda: res.model.fit(penalty="firth"),
        res.empirical_likelihood,
        lambda: res.census_total(study()),
        lambda: res.allocate_effort(crr.CatchEffort([1] * 6, [1] * 6), 100),
    ):
        with pytest.raises(crr.CRRError, match=r"not available with.*lost="):
            call()
    monkeypatch.setattr(Huggins, "supports", ("lost",))
    with pytest.raises(crr.CRRError, match="not available with blanks='unexposed' or offset="):
        model(LEFT + "x", study(), **ALL)
