"""What the latent class model takes over from the plain one, and the order of its classes."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import crr
from tests.capture.reference import left
from tests.models.latent_class.reference import two_classes

DATA = two_classes((600, 400))
FORMULA = f"{left(6)} ~ x"


def fit(data=DATA, formula=FORMULA, **options):
    return crr.LatentClassCR.from_formula(formula, data, **options).fit(n_starts=2)


@pytest.fixture(scope="module")
def res():
    return crr.LatentClassCR.from_formula(FORMULA, DATA).fit()


def assert_same(one, other):
    assert_allclose(one.params, other.params, rtol=1e-7)
    assert_allclose(one.bse, other.bse, rtol=1e-7)
    assert_allclose(*(each.population_size().summary_frame() for each in (one, other)), rtol=1e-7)


def test_the_fit_is_repeatable_and_its_classes_are_in_order_from_any_start(res):
    assert res.model.fit().params.equals(res.params)
    assert res.params["class1:Intercept"] < res.params["class2:Intercept"]
    assert_same(res, res.model.fit([1.0, -2.0, 0.0, 0.0], n_starts=1))
    assert_same(res, fit(DATA[::-1]))
    assert res.maxima.starts.sum() == 10


def test_the_scale_and_origin_of_a_covariate_do_not_matter(res):
    moved = fit(DATA.assign(x=1e6 + 1e3 * DATA.x))
    assert_allclose(moved.population_size().summary_frame(), res.population_size().summary_frame())


def test_arrays_give_the_same_fit(res):
    exog = np.repeat(np.column_stack([np.ones(len(DATA)), DATA.x])[:, None], 6, axis=1)
    arrays = crr.LatentClassCR(DATA.filter(like="y").to_numpy(), exog).fit(n_starts=1)
    assert list(arrays.params.index) == ["class1:const", "class2:const", "x1", "class2:share_logit"]
    assert_same(arrays, res)
    assert_allclose(arrays.predict(exog[:3], latent_class=1), res.predict(latent_class=1)[:3])


def test_frequencies_are_repeated_rows():
    counts = DATA.groupby([*DATA.filter(like="y"), "g"]).size().rename("n").reset_index()
    formula = f"{left(6)} ~ g"
    assert_same(fit(counts, formula, freq_weights="n"), fit(DATA, formula))


def test_three_ways_to_free_the_classes_on_every_occasion_agree():
    fits = [
        fit(formula=f"{left(6)} ~ 0 + occasion"),
        fit(formula=f"{left(6)} ~ occasion", class_slopes="occasion"),
        fit(formula=[f"y{t} ~ 1" for t in range(1, 7)]),
    ]
    assert {each.df_model for each in fits} == {13}
    assert_allclose([each.llf for each in fits], fits[0].llf, rtol=1e-12)
    assert fit(formula=f"{left(6)} ~ occasion").df_model == 8


def test_terms_and_differences_between_classes_can_be_tested():
    res = fit(formula=f"{left(6)} ~ g + x", class_slopes=["x"])
    table = res.wald_test_terms().table
    assert list(table.index) == [
        "class1:Intercept",
        "class1:x",
        "class2:Intercept",
        "class2:x",
        "g",
    ]
    assert_allclose(table.statistic["class2:x"], res.tvalues["class2:x"] ** 2)
    difference = res.params["class1:x"] - res.params["class2:x"]
    assert_allclose(res.t_test("class1:x = class2:x").effect, difference)


def test_the_design_variance_is_that_of_the_plots_influence(res):
    data = DATA.assign(plot=np.arange(len(DATA)) % 20)
    designed = fit(data, design=crr.SurveyDesign(weights=5.0, clusters="plot"))
    b, model = res.params.to_numpy(), res.model

    def inflation(b):
        p = 1 / (1 + np.exp(-b[:2, None] - b[2] * data.x.to_numpy()))
        return 5 / (np.exp([0, b[3]]) @ (1 - (1 - p) ** 6) / (1 + np.exp(b[3])))

    gradient = approx_fprime(b, lambda b: inflation(b).sum(), centered=True)
    influence = inflation(b) + model.score_obs(b) @ np.linalg.solve(-model.hessian(b), gradient)
    by_plot = pd.Series(influence).groupby(data["plot"].to_numpy()).sum()
    assert_allclose(designed.population_size().variance, 20 * by_plot.var(), rtol=1e-6)
    assert designed.class_shares().df == 19


def test_a_jackknife_is_the_spread_of_whole_refits():
    plot = np.arange(len(DATA)) % 4
    replicates = {f"r{j}": (plot != j) * 4 / 3 * 2.0 for j in range(4)}
    design = crr.ReplicateDesign(weights=2.0, replicates=list(replicates), method="JK1")
    res = fit(DATA.assign(**replicates), design=design)
    refits = [fit(DATA[plot != j]) for j in range(4)]
    sizes = [each.population_size().value * 8 / 3 for each in refits]
    assert_allclose(res.population_size().variance, 3 * np.var(sizes), rtol=1e-6)
    assert_allclose(res.bse**2, 3 * np.var([each.params for each in refits], axis=0), rtol=1e-6)


def test_results_survive_pickling_and_losing_their_rows(res):
    copy = pickle.loads(pickle.dumps(res))
    assert_allclose(copy.class_probabilities(), res.class_probabilities())
    copy.remove_data()
    assert str(copy.summary()) == str(res.summary())
    assert "share of seen" in copy.summary().as_html()
    assert_allclose(copy.predict(DATA, latent_class=1), res.predict(latent_class=1))
    with pytest.raises(crr.CRRError, match="remove_data"):
        copy.class_probabilities()
    with pytest.raises(crr.DataError, match="latent_class must be from 1 to 2"):
        copy.predict(DATA, latent_class=0)


def test_dask_gives_the_same_fit_and_says_what_it_cannot_do(res):
    lazy = fit(dd.from_pandas(DATA, npartitions=3))
    assert_same(lazy, res)
    assert_allclose(lazy.class_shares().summary_frame(), res.class_shares().summary_frame())
    with pytest.raises(crr.DataError, match="class_probabilities needs all the rows"):
        lazy.class_probabilities()


def test_starts_tried_on_a_sample_of_the_rows_lead_to_the_same_fit(res, monkeypatch):
    monkeypatch.setattr("crr._models.latent_class.search._ROWS_FOR_STARTS", 200)
    assert_same(fit(), res)


def test_a_search_cut_short_says_so(res):
    with pytest.warns(ConvergenceWarning):
        assert not res.model.fit(maxiter=2).converged
