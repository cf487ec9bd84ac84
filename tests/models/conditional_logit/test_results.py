"""What a statsmodels user reaches for."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.iolib.summary2 import summary_col

import crr

model = crr.ConditionalLogitCR.from_formula


@pytest.fixture
def res(two):
    return model(["y1 ~ x + g", "y2 ~ g + np.exp(x / 2)"], two).fit()


def test_inference_follows_from_the_hessian(res):
    cov = np.linalg.inv(-res.model.hessian(res.params))
    se = np.sqrt(np.diag(cov))
    assert_allclose(res.cov_params(), cov, atol=1e-12)
    assert_allclose(res.tvalues, res.params / se)
    assert_allclose(res.pvalues, 2 * stats.norm.sf(abs(res.params / se)))
    assert_allclose(res.conf_int(0.1)[1], res.params + stats.norm.ppf(0.95) * se)
    assert_allclose(res.cov_params(column=[3, 1]), cov[np.ix_([3, 1], [3, 1])])
    assert_allclose(res.cov_params(column="y1:x"), cov[3, 3])
    assert_allclose(res.cov_params(r_matrix=np.ones((1, 8))), cov.sum())


def test_hc0_is_the_sandwich_and_enters_v2(res):
    robust = res.model.fit(cov_type="HC0")
    bread, scores = res.cov_params().to_numpy(), res.model.score_obs(res.params)
    assert_allclose(robust.cov_params(), bread @ scores.T @ scores @ bread, atol=1e-12)
    assert robust.population_size().v2 != pytest.approx(res.population_size().v2)
    assert res.cov_type == "nonrobust"


def test_information_criteria(res):
    n, k = res.nobs, 8
    assert_allclose(res.aic, -2 * res.model.loglike(res.params) + 2 * k)
    assert_allclose(res.aicc, res.aic + 2 * k * (k + 1) / (2 * n - k - 1))
    assert_allclose(res.bic, -2 * res.llf + k * np.log(n))


def test_hypotheses_by_name(res):
    row = (res.params.index == "y1:g[T.b]") * 1.0 - (res.params.index == "y2:g[T.b]")
    z = (row @ res.params - 0.5) / np.sqrt(row @ res.cov_params() @ row)
    assert_allclose(res.t_test("y1:g[T.b] = y2:g[T.b] + 0.5").tvalue, z)
    assert_allclose(res.wald_test((row, 0.5)).statistic, z**2)
    assert_allclose(res.f_test("y1:x = 0").fvalue, res.tvalues["y1:x"] ** 2)
    with pytest.raises(crr.DataError, match="coefficients are"):
        res.t_test("x = 0")


def test_terms_are_tested_in_their_own_formula(res):
    table = res.wald_test_terms(combine_terms=["g"]).table
    names = ["y2:g[T.b]", "y2:g[T.c]"]
    statistic = res.params[names] @ np.linalg.solve(res.cov_params(column=names), res.params[names])
    assert_allclose(table.loc["y2:g"], [statistic, stats.chi2.sf(statistic, 2), 2])
    assert table.loc["g", "df_constraint"] == 4
    assert list(res.wald_test_terms(skip_single=True).table.index) == ["y1:g", "y2:g"]


def test_predictions(res, two):
    new = pd.DataFrame({"x": [0.0, 1.0], "g": ["c", "c"]}, index=["p", "q"])
    linear = res.predict(new, which="linear")
    b = res.params
    assert_allclose(linear["y1"], b["y1:Intercept"] + b["y1:g[T.c]"] + b["y1:x"] * new.x)
    pd.testing.assert_frame_equal(res.predict(new), special.expit(linear))
    assert_allclose(res.predict(new, "seen"), 1 - (1 - res.predict(new)).prod(axis=1))
    assert_allclose((1 / res.predict(which="seen")).sum(), res.population_size().value)
    assert res.predict(two.iloc[:0]).shape == (0, 2)


def test_predictions_are_for_a_unit_not_yet_caught(five):
    res = model("y1 + y2 + y3 + y4 + y5 ~ caught_before", five).fit()
    assert_allclose(res.predict(), special.expit(res.params["Intercept"]))


def test_summary_ends_with_the_population_size(res):
    summary, size = res.summary(), f"{res.population_size().value:.1f}"
    assert summary.as_text().splitlines()[-2].split()[:3] == ["Population", "size", size]
    assert size in summary.as_html().splitlines()[-3]
    assert f"Population size & {size}" in summary.as_latex()
    assert f"{res.params['y1:x']:.4f}" in summary.as_csv()


def test_labels_stay_text(two):
    label = r"<b>$\alpha_{1}$&~"
    res = model("y1 + y2 ~ g", two.replace({"g": {"b": "z" + label}})).fit()
    estimate = res.population_size(by="g")
    for html in (res.summary().as_html(), estimate._repr_html_()):
        assert "<b>" not in html
        assert "&lt;b&gt;" in html
    assert r"\$\textbackslash{}alpha\_\{1\}\$\&\textasciitilde{}" in res.summary().as_latex()
    ax = estimate.plot()
    ax.figure.canvas.draw()
    assert r"\$" in ax.get_yticklabels()[-1].get_text()


def test_summary_col(res, two):
    other = model(["y1 ~ x", "y2 ~ 1"], two).fit()
    text = summary_col([res, other], info_dict={"AIC": lambda r: f"{r.aic:.1f}"}).as_text()
    for figure in (f"{other.params['y1:x']:.4f}", f"({res.bse['y1:x']:.4f})", f"{res.aic:.1f}"):
        assert figure in text


def test_results_pickle(res, two):
    res.population_size()
    copy = pickle.loads(pickle.dumps(res))
    pd.testing.assert_frame_equal(copy.predict(two), res.predict(two))
    assert repr(pickle.loads(pickle.dumps(copy.total("x", by="g")))) == repr(res.total("x", by="g"))


def test_remove_data_keeps_what_needs_no_rows(res, two):
    built, summary, predicted = res.model, str(res.summary()), res.predict(two)
    res.remove_data()
    assert str(res.summary()) == summary
    pd.testing.assert_frame_equal(res.predict(two), predicted)
    assert len(pickle.dumps(res)) < len(pickle.dumps(built)) / 2
    with pytest.raises(crr.CRRError, match="remove_data"):
        res.total("x")
    assert_allclose(built.fit().population_size().se, res.population_size().se)
