from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import chdtri, gammaln

import crr

pytestmark = pytest.mark.filterwarnings("ignore:The model does not fit")

LISTS = pd.read_csv(Path(__file__).parent / "glm" / "lists.csv")
GLM = pd.read_csv(Path(__file__).parent / "glm" / "fits.csv", index_col=0)
FORMULA = "a + b + c + d ~ occasion * (sex + x)"
MODELS = {
    "pairs": {},
    "varying": {"interactions": ["a:b ~ sex", "c:d"]},
    "triple": {"interactions": ["a:b:c ~ x"]},
    "darroch": {"interactions": ["a:b"], "heterogeneity": "darroch"},
    "poisson": {"interactions": None, "heterogeneity": "poisson"},
    "gamma": {"interactions": None, "heterogeneity": "gamma"},
    "odds_ratio": {"interactions": ["a:b"], "odds_ratio": 2.5},
}


def fit(formula=FORMULA, data=LISTS, **options):
    return crr.LogLinearCR.from_formula(formula, data, freq_weights="n", **options).fit()


def three(counts, **options):
    """Counts of a, b, ab, c, ac, bc and abc."""
    data = {name: np.arange(1, 8) >> at & 1 for at, name in enumerate("abc")}
    return fit("a + b + c ~ occasion", data | {"n": counts}, **options)


def figures(estimate):
    return [estimate.value, estimate.se]


@pytest.mark.parametrize("name", MODELS)
def test_against_poisson_glm(name):
    res = fit(**MODELS[name])
    found = [*figures(res.population_size()), res.deviance, res.goodness_of_fit().df]
    assert_allclose(found, GLM.loc[name, ["size", "se", "deviance", "df"]], rtol=1e-6)


def test_residuals_are_glms_score_tests():
    test = fit(interactions=["a:b"]).goodness_of_fit()
    assert_allclose(test.table.statistic["c:d"], GLM.rao.iloc[0], rtol=1e-5)
    assert test.cells.observed["c:d"] == LISTS.n @ (LISTS.c * LISTS.d)
    assert test.cells.residual["c:d"] < 0
    assert len(test.plot().patches) == 5


def test_a_bad_fit_names_the_pair():
    with pytest.warns(crr.CRRWarning, match="lists a:b overlap more"):
        fit(interactions=None).population_size()


@pytest.mark.filterwarnings("ignore::crr.CRRWarning")
@pytest.mark.parametrize("formula", [FORMULA, ["a + b ~ x", "c ~ x", "d ~ sex"]])
def test_without_interactions_it_is_the_conditional_logit(formula):
    res = fit(formula, interactions=None)
    plain = crr.ConditionalLogitCR.from_formula(formula, LISTS, freq_weights="n").fit()
    assert_allclose(res.params, plain.params, atol=1e-9)
    assert_allclose(res.predict(), plain.predict())
    assert_allclose(figures(res.total("x", by="sex")), figures(plain.total("x", by="sex")))
    assert_allclose(res.empirical_likelihood().conf_int(), plain.empirical_likelihood().conf_int())
    assert_allclose(crr.compare([res, plain]).weight, 0.5)


def test_the_order_of_the_lists_changes_nothing():
    res = fit(**MODELS["varying"])
    other = fit(["d ~ sex + x", "b + c + a ~ occasion * (sex + x)"], **MODELS["varying"])
    assert_allclose(figures(other.population_size()), figures(res.population_size()))
    assert_allclose(other.predict()[list("abcd")], res.predict())


def test_predictions_give_back_the_size_of_each_list():
    res, seen = fit(), LISTS[LISTS.n > 0]
    expected = res.predict().T @ (seen.n / res.predict(which="seen"))
    assert_allclose(expected, seen[list("abcd")].T @ seen.n)


def test_interactions_with_covariates_are_saved(tmp_path):
    res = fit(interactions=["a:b ~ sex", "c:d"], heterogeneity="gamma", odds_ratio=2)
    res.save(tmp_path / "fit.crr")
    loaded = crr.load(tmp_path / "fit.crr")
    assert str(loaded.summary()) == str(res.summary())
    assert_allclose(loaded.predict(LISTS), res.predict(LISTS))


def test_lists_that_never_overlap_give_a_finite_size():
    # With a and b apart, c against their union is a two-list study.
    size = three([40, 30, 0, 20, 6, 4, 0], interactions=["a:b"]).population_size()
    assert_allclose(size.value, 80 * 30 / 10)
    assert "at a boundary for 'a:b'" in " ".join(size.notes)


@pytest.mark.parametrize(
    ("interactions", "cause"), [(["a:b"], "'a:b' the fit keeps"), ("pairs", "not identified")]
)
def test_no_bound_names_the_interaction(interactions, cause):
    with pytest.raises(crr.NotIdentifiedError, match=cause):
        three([40, 30, 6, 20, 0, 0, 0], interactions=interactions).population_size()


def test_every_pattern_of_empty_cells_follows_the_closed_form():
    """Unseen = a b c abc / (ab ac bc), which may be 0, infinite or 0/0."""
    for empty in range(0, 127, 2):
        n = np.array([40, 30, 9, 20, 7, 5, 3]) * (1 - (empty >> np.arange(7) & 1))
        if n[[2, 4, 5]].all() and n.all():
            unseen = n[[0, 1, 3, 6]].prod() / n[[2, 4, 5]].prod()
            assert_allclose(three(n).population_size().value, n.sum() + unseen)
        elif n[[2, 4, 5]].all():
            with pytest.warns(crr.CRRWarning, match="unseen at 0"):
                assert_allclose(three(n).population_size().value, n.sum())
        else:
            with pytest.raises(crr.NotIdentifiedError):
                three(n).population_size()


def test_the_profile_interval_is_the_multinomial_one():
    n = np.array([40, 30, 9, 20, 7, 5, 3])
    found = three(n, interactions=["a:b"]).empirical_likelihood()

    def profile(size):
        # With c independent of a and b, the fitted chances are products of two margins.
        table = np.append(size - n.sum(), n).reshape(2, 4)
        chances = np.outer(table.sum(axis=1), table.sum(axis=0)) / size**2
        return gammaln(size + 1) - gammaln(table[0, 0] + 1) + (table * np.log(chances)).sum()

    falls = [2 * (profile(found.value) - profile(limit)) for limit in found.conf_int()]
    assert_allclose(falls, chdtri(1, 0.05), rtol=1e-5)


def test_sensitivity():
    res = three([40, 30, 9, 20, 7, 5, 3])
    found, unseen = res.sensitivity([0.5, 1, 2]), res.population_size().value - 114
    assert_allclose(found.value - 114, unseen / np.array([0.5, 1, 2]))
    assert "lowers" in found.notes[0]
    alone = three([40, 30, 9, 20, 7, 5, 3], odds_ratio=2).population_size()
    assert_allclose(found.conf_int().loc[2.0], alone.conf_int())
    assert "no data can test" in str(res.summary())
    found.plot()
    for method in (found.sum, found.cov, lambda: found.contrast({1.0: 1, 2.0: -1})):
        with pytest.raises(crr.CRRError):
            method()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"interactions": ["a:e"]}, "'e', which is not a list"),
        ({"interactions": ["a:b:c:d"]}, "odds_ratio"),
        ({"interactions": ["a:a"]}, "different lists"),
        ({"interactions": ["a:b", "b:a"]}, "twice"),
        ({"interactions": 2}, "must be 'pairs'"),
        ({"interactions": ["a:b ~ occasion"]}, "occasion"),
        ({"interactions": ["a:b ~ c"]}, "left side"),
        ({"interactions": ["a:b ~ x + I(2 * x)"]}, "collinear"),
        ({"heterogeneity": "darroch"}, "aliased"),
        ({"heterogeneity": "normal"}, "heterogeneity"),
        ({"formula": "a + b + c ~ caught_before"}, "no order in time"),
        ({"odds_ratio": 0}, "odds_ratio"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(crr.DataError, match=message):
        fit(**options)


def test_too_many_lists():
    data = {f"y{t}": [1] for t in range(13)}
    with pytest.raises(crr.DataError, match="at most 12"):
        fit(" + ".join(data) + " ~ 1", data | {"n": [1]})
