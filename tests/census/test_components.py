"""The components of coverage, undercount rates, means and ratios."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import crr

SIM = crr.simulate.census(120, 32, block_size=90, imputed=0.03, rng=1)
P, E = SIM.p_sample, SIM.e_sample
# Every imputation is in the west, which the model of being data-defined does not know.
ROWS = SIM.census.assign(data_defined=SIM.census.data_defined | (SIM.census.region != "west"))
KEYS = ["sex", "tenure", "region", "age", "data_defined"]
CENSUS = ROWS.groupby(KEYS, observed=True).size().reset_index(name="n")
WEIGHTS = crr.SurveyDesign(strata="region", clusters="block", weights="weight")


def fit(p=P, e=E, census=CENSUS, design=WEIGHTS, error=False, right="sex + tenure"):
    formulas = [f"{status} ~ {right}" for status in ("matched", "correct", "data_defined")]
    return crr.CoverageModel(p, e, census, *formulas, design, "n").fit(census_error=error)


def adjusted(cov):
    return cov.adjust_sex_ratios(1.05, male="sex == 'male'")


def test_imputations_are_the_censuss_own_count_and_the_components_add_up():
    cov = fit()
    found, table = cov.components("region"), cov.coverage_table("region")
    imputed = (ROWS.data_defined == 0).sum()
    assert found.imputations.tolist() == [0, 0, 0, imputed, imputed]
    assert table.not_data_defined.tolist() == [0, 0, 0, imputed]
    correct = (cov.correct.predict(ROWS) * ROWS.data_defined).groupby(ROWS.region, observed=True)
    assert_allclose(found.correct[:-1], correct.sum(), rtol=1e-12)
    assert_allclose(found.correct + found.erroneous + found.imputations, found.census, rtol=1e-14)
    assert_allclose(found.correct + found.omissions, found.estimate, rtol=1e-14)
    assert_allclose(found.correct_rate + found.erroneous_rate + found.imputations_rate, 1)
    assert_allclose(found.gross_error, found.omissions + found.erroneous)
    assert_allclose(found.gross_error_rate, found.gross_error / found.estimate)
    assert_allclose((found.erroneous + found.imputations)[:-1], table.erroneous_inclusions)
    assert_allclose(found.omissions_se[:-1], table.omissions_se)


@pytest.mark.parametrize("design", [SIM.design, SIM.design.to_replicates()])
def test_the_last_row_is_the_whole_and_the_rates_are_the_tables(design):
    cov = adjusted(fit(design=design, error=True))
    found = cov.components(["region", "sex"])
    assert_allclose(found.loc[("all", "all")], cov.components().loc["all"], rtol=1e-9)
    rates, table = cov.undercount_rate("region"), cov.coverage_table("region")
    assert_allclose([rates.value, rates.se], [table.undercount_rate, table.undercount_rate_se])
    assert_allclose(rates.se, cov.components("region").undercount_rate_se[:-1])
    whole = cov.undercount_rate().summary_frame()
    cov.remove_data()
    assert_allclose(cov.undercount_rate().summary_frame(), whole)
    with pytest.raises(crr.CRRError, match="rows were removed"):
        cov.components()


def test_an_undercount_is_positive_and_an_overcount_negative():
    # Of 1,000 records, 95% correct and 76% matched stand for 1,250; 72% and 90% stand for 800.
    def sample(status, *successes):
        rows = np.arange(100) < np.array(successes)[:, None]
        return pd.DataFrame({"kind": np.repeat(["few", "many"], 100), status: rows.ravel()})

    census = pd.DataFrame({"kind": ["few", "many"], "n": 1000})
    p, e = (f.assign(b=f.index % 10) for f in (sample("m", 76, 90), sample("c", 95, 72)))
    design = crr.SurveyDesign(clusters="b", weights=10)
    model = crr.CoverageModel(p, e, census, "m ~ kind", "c ~ kind", None, design, "n")
    cov, rates = model.fit(census_error=False), [250 / 1250, -200 / 800, 50 / 2050]
    found, table = cov.components("kind"), cov.coverage_table("kind")
    assert_allclose(found.net_undercount, [250, -200, 50])
    assert_allclose(found.net_undercount, found.omissions - found.erroneous)
    assert_allclose(found.undercount_rate, rates)
    assert_allclose([table.net_undercount, table.undercount_rate], [[250, -200], rates[:2]])
    assert_allclose(cov.undercount_rate("kind").value, rates[:2])
    assert "positive when the census counted too few" in found.attrs["notes"][0]
    cov.remove_data()
    assert_allclose(cov.undercount_rate().value, rates[2])


def test_a_domain_called_all_keeps_its_row():
    found = fit().components(np.where(CENSUS.sex == "male", "all", "rest"))
    assert found.index.tolist() == ["all", "rest", "(all)"]


def test_linearised_errors_are_those_of_a_jackknife_that_refits_everything():
    table = fit().components("region")
    names = [name.removesuffix("_se") for name in table if name.endswith("_se")]

    def estimates(cov):
        gap = cov.undercount_rate("tenure").contrast({"renter": 1, "owner": -1})
        return gap, cov.mean("tenure == 'renter'"), cov.ratio("age", "sex == 'male'")

    def without(region, block):
        cov = fit(*(
            f.assign(weight=f.weight * np.where(f.region == region, 8 / 7, 1) * (f.block != block))
            for f in (P, E)
        ))  # fmt: skip
        return [
            *cov.components("region")[names].to_numpy().flat,
            *(e.value for e in estimates(cov)),
        ]

    each = np.array([without(*at) for at in E[["region", "block"]].drop_duplicates().to_numpy()])
    jackknife = np.sqrt(7 / 8 * ((each - each.mean(axis=0)) ** 2).sum(axis=0))
    found = [*table[[f"{n}_se" for n in names]].to_numpy().flat, *(e.se for e in estimates(fit()))]
    assert_allclose(found, jackknife, rtol=0.05)
    replicated = estimates(fit(design=WEIGHTS.to_replicates()))
    assert_allclose([e.se for e in replicated[1:]], jackknife[-2:], rtol=1e-6)


def test_a_mean_is_a_ratio_of_totals_with_the_variance_of_its_residuals():
    cov = adjusted(fit(design=SIM.design, error=True))
    means, sizes = cov.mean("age", "region"), cov.population_size("region").value
    assert_allclose(means.value, cov.total("age", "region").value / sizes)
    assert_allclose(means.observed, ROWS.groupby("region", observed=True).age.mean())
    residuals = cov.total(CENSUS.age - CENSUS.region.map(means.value).astype(float), "region")
    assert_allclose(means.cov(), residuals.cov() / np.outer(sizes, sizes))
    fixed = cov.ratio("sex == 'male'", "sex == 'female'")
    assert_allclose([fixed.value, fixed.se], [1.05, 0], atol=1e-8)


def test_the_interval_of_a_proportion_stays_above_zero():
    one = (np.arange(len(CENSUS)) == CENSUS.n.argmin()) * 1
    share = fit(error=True).mean(one)
    assert share.conf_int(1e-6, method="wald")[0] < 0 < share.conf_int(1e-6)[0]


@pytest.mark.parametrize("design", [WEIGHTS, WEIGHTS.to_replicates()])
def test_a_denominator_of_zero(design):
    cov = fit(design=design)
    with pytest.warns(crr.CRRWarning, match="is 0 in 1 domain"):
        found = cov.ratio("age", "sex == 'male'", by="sex")
    assert found.se.isna().tolist() == found.value.isna().tolist() == [True, False]
    assert_allclose(found.contrast({"male": 1}).se, found.se["male"])
    with pytest.raises(crr.DataError, match="total is 0"):
        cov.ratio("age", "age < 0")
    with pytest.raises(crr.DataError, match="needs a denominator"):
        cov.ratio("age", None)


def test_an_adjustment_that_makes_omissions_negative_warns():
    with pytest.warns(crr.CRRWarning, match="omissions negative"):
        lowered = fit().adjust_sex_ratios(0.8, male="sex == 'male'")
    for method in lowered.components, lowered.coverage_table:
        with pytest.warns(crr.CRRWarning) as caught:
            assert method("sex").omissions["male"] < 0
        assert "Omissions are negative in 1 domain" in str(caught[-1].message)


def test_a_dask_census_agrees_with_pandas():
    dd = pytest.importorskip("dask.dataframe")
    lazy, cov = fit(census=dd.from_pandas(CENSUS, npartitions=3), error=True), fit(error=True)
    pd.testing.assert_frame_equal(lazy.components("sex"), cov.components("sex"), rtol=1e-8)
    for method, z in ("undercount_rate", ()), ("mean", ("age",)), ("ratio", ("age", "age > 9")):
        found, peer = (getattr(each, method)(*z, by="sex").summary_frame() for each in (lazy, cov))
        assert_allclose(found, peer, rtol=1e-7)
