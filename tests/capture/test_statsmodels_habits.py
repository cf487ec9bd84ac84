"""statsmodels' keywords and members work in every model, or say what to write."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import crr

M, SIX = crr.ConditionalLogitCR.from_formula, "y1 + y2 + y3 + y4 + y5 + y6 ~ "
MICE = crr.datasets.deer_mice()
MALE = MICE.sex == "male"
MODELS = [getattr(crr, name) for name in crr.__all__ if name.endswith("CR")]


@pytest.mark.filterwarnings("ignore::crr.CRRWarning")
@pytest.mark.parametrize("model", MODELS)
def test_every_model_takes_the_keywords(model, capsys):
    def local(x):
        return x / 10

    formula = SIX + "local(weight)"
    res = model.from_formula(formula=formula, data=MICE, subset=MICE.index[3:]).fit(disp=0)
    assert not capsys.readouterr().out
    plain = model.from_formula(formula, MICE[3:]).fit(disp=1, method="newton")
    assert "Log-likelihood" in capsys.readouterr().out
    assert_allclose(res.llf, plain.llf)
    assert_allclose(res.predict(exog=MICE[3:]), res.fittedvalues)
    assert_allclose(res.llnull, M(SIX + "1", MICE[3:]).fit().llf)


@pytest.mark.parametrize(
    "subset", [MALE, MALE[::-1], MALE.to_numpy(), MALE * 1, MICE.index[MALE], "sex == 'male'"]
)
@pytest.mark.misfit
def test_subset_in_each_form(subset, tmp_path):
    data = MICE.assign(weight=MICE.weight.where(MALE), y6=MICE.y6.where(MALE))
    res, wanted = M(SIX + "weight", data, subset=subset).fit(), M(SIX + "weight", MICE[MALE]).fit()
    res.save(tmp_path / "fit.crr")
    for each in (res, crr.load(tmp_path / "fit.crr")):
        assert_allclose(
            each.total("weight").summary_frame(), wanted.total("weight").summary_frame()
        )


def test_subset_of_counts_in_dask():
    data = MICE.assign(n=1 + np.arange(38) % 3)
    res = M(SIX + "1", dd.from_pandas(data, 2), freq_weights="n", subset="sex == 'male'").fit()
    assert_allclose(res.llf, M(SIX + "1", data[MALE], freq_weights="n").fit().llf)


def test_subset_keeps_the_plots():
    data = MICE.assign(plot=np.where(MALE, np.arange(38) % 4, 4 + np.arange(38) % 2))
    design = crr.SurveyDesign(clusters="plot", n_population=60)
    with pytest.warns(crr.CRRWarning, match="taken to be all that were sampled"):
        found = M(SIX + "1", data, design=design, subset=MALE).fit().population_size()
    design = crr.SurveyDesign(clusters="plot", n_population=60, n_sampled=6)
    wanted = M(SIX + "1", data[MALE], design=design).fit().population_size()
    assert_allclose([found.value, found.se, found.df], [wanted.value, wanted.se, 5])


@pytest.mark.parametrize(
    "subset", [[1, 1, 2], [99], "weight", "weight < 0", True, [True, False], MALE.where(MALE)]
)
def test_a_bad_subset(subset):
    with pytest.raises(crr.DataError, match="subset"):
        M(SIX + "1", MICE, subset=subset)


@pytest.mark.parametrize("right", ["sex + caught_before", "0 + occasion"])
def test_the_test_against_the_null_model(right):
    res, null = M(SIX + right, MICE).fit(), M(SIX + "1", MICE).fit()
    captures = MICE.filter(regex=r"^y\d").to_numpy().sum()

    def loss(p):
        misses = 6 * 38 - captures
        return 38 * np.log(1 - (1 - p) ** 6) - captures * np.log(p) - misses * np.log(1 - p)

    assert_allclose(res.llnull, -optimize.minimize_scalar(loss, bounds=(0.1, 0.9)).fun)
    assert_allclose([res.llr, res.llr_pvalue], res.compare_lr_test(null)[:2])
    assert_allclose(res.llr_pvalue, stats.chi2.sf(res.llr, res.df_model - 1))


def test_the_null_model_keeps_blanks_losses_and_offsets():
    data = MICE.assign(y2=MICE.y2.where(MALE | (MICE.y1 == 0)), died=(MICE.weight > 20) * 1)
    options = {"blanks": "unexposed", "lost": "died", "offset": [0, 0.5, 0, 1, 0, 0]}
    res, null = (M(SIX + right, data, **options).fit() for right in ("sex", "1"))
    assert_allclose([res.llnull, res.llr_pvalue], [null.llf, res.compare_lr_test(null)[1]])


def test_the_rest_say_what_to_write():
    model = M(SIX + "sex", MICE)
    res = model.fit()
    for ask, remedy in [
        (lambda: model.fit(cov_type="cluster", cov_kwds={"groups": MALE}), "SurveyDesign.clusters"),
        (lambda: model.fit(method="bfgs"), "Newton"),
        (lambda: model.fit(maxitr=3), "'maxiter'"),
        (lambda: M(SIX + "1", MICE, weights="weight"), "freq_weights"),
        (lambda: res.predict(MICE, exog=MICE), "only one"),
        (lambda: res.predict(linear=True), "which='linear'"),
        (lambda: crr.ConditionalLogitCR([[1, 1]], [[1]], missing="drop"), "from_formula"),
        (lambda: crr.ConditionalLogitCR([[1, 1]], [[1]], lost="died"), "from_formula"),
        (lambda: M(SIX + "1", MICE, exposure=[2] * 6), "logarithm"),
        (lambda: M(SIX + "1", MICE, interactions=None), "LogLinearCR"),
        (lambda: res.get_margeff(), "predict"),
        (lambda: model.fit(penalty="firth").llr, "wald_test_terms"),
        (lambda: M(SIX + "0 + weight + caught_before", MICE).fit().llr_pvalue, "an intercept"),
    ]:
        with pytest.raises(crr.CRRError, match=remedy):
            ask()


def removals(right, *catches):
    data = pd.DataFrame(np.eye(3, dtype=int), columns=["y1", "y2", "y3"])
    return M(f"y1 + y2 + y3 ~ {right}", data, freq_weights=catches)


def test_falling_catches_are_sent_to_the_removal_model():
    with pytest.raises(crr.NotIdentifiedError, match=r"removal model.*caught_before") as error:
        removals("1", 60, 30, 15).fit()
    assert "firth" not in str(error.value)
    with pytest.warns(crr.CRRWarning, match="removal model"):
        removals("1", 60, 30, 15).fit(penalty="firth").population_size()
    assert_allclose(removals("caught_before", 60, 30, 15).fit().population_size().value, 120)


def test_rising_catches_are_not():
    with pytest.raises(crr.NotIdentifiedError, match="catch does not decline"):
        removals("1", 15, 30, 60).fit()


def test_skipping_every_term_leaves_an_empty_table():
    res = crr.ConditionalLogitCR.from_formula("y1:y6 ~ sex", crr.datasets.deer_mice()).fit()
    table = res.wald_test_terms(skip_single=True).table
    assert table.empty and list(table) == list(res.wald_test_terms().table)
