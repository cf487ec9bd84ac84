"""Domains under a design: their own variances, degrees of freedom and rows."""

import pickle
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import crr

pytestmark = pytest.mark.filterwarnings("ignore::crr.CRRWarning")

COUNTS = {"north": [10, 14, 6, 20], "south": [8, 3, 12], "city": [9]}
FRAME = (
    pd.DataFrame(
        [(region, n) for region, each in COUNTS.items() for n in each], columns=["region", "n"]
    )
    .rename_axis("plot")
    .reset_index()
)
# Every unit is on both lists, so that the variance is the design's alone, as in R.
ROWS = FRAME.loc[FRAME.index.repeat(FRAME.n), ["region", "plot"]].reset_index(drop=True)
ROWS = ROWS.assign(y1=1, y2=1, even=ROWS.index % 2, rare=ROWS.index.isin([1, 2, 3, 50]) * 1)


def design(**fields):
    return crr.SurveyDesign(**{"strata": "region", "clusters": "plot", "weights": 10} | fields)


def fit(design, data=ROWS):
    return crr.ConditionalLogitCR.from_formula("y1 + y2 ~ 1", data, design=design).fit()


@pytest.mark.parametrize("replicated", [False, True])
def test_a_lonely_stratum_lends_its_variance_to_no_other(replicated):
    chosen = design(lonely="average")
    res = fit(chosen.to_replicates() if replicated else chosen)
    with pytest.warns(crr.CRRWarning) as heard:
        size = res.population_size(by="region")
    assert any("'city' has no SE" in str(each.message) for each in heard)
    assert_allclose(size.se, [np.nan, 119.443, 78.102], rtol=1e-5)
    assert_allclose([size.sum().se, res.population_size().se], 174.79, rtol=1e-4)
    difference = size.contrast({"north": 1, "south": -1})
    assert_allclose([difference.se, difference.df], [np.hypot(119.443, 78.102), 5], rtol=1e-5)
    assert_allclose(res.population_size(by="even").se[1], res.total("even").se)
    assert_allclose(pickle.loads(pickle.dumps(size)).sum().se, size.sum().se)


def test_centring_agrees_with_r():
    expected = pd.read_csv(Path(__file__).parent / "r" / "center.csv", index_col=0).se
    res = fit(design(lonely="center"))
    by_region, by_even = res.population_size(by="region"), res.population_size(by="even")
    found = [res.population_size().se, res.mean("rare").se, *by_even.se]
    assert_allclose(found, expected[["size", "mean", "even0", "even1"]], rtol=1e-6)
    assert_allclose(by_region.se[["north", "south"]], expected[["north", "south"]], rtol=1e-6)
    assert np.isnan(by_region.se["city"])
    assert_allclose(by_region.sum().se, expected["size"], rtol=1e-6)
    for resample in (res.bootstrap, design(lonely="center").to_replicates):
        with pytest.raises(crr.DataError, match="lonely='adjust'"):
            resample()


def test_each_domain_has_its_own_degrees_of_freedom():
    size = fit(design(lonely="adjust")).total("even - 0.25", by="region")
    assert size.domain_df.to_dict() == {"city": 1, "north": 3, "south": 2}
    assert size.df == size.sum().df == 5
    assert_allclose(size.conf_int().upper, size.value + stats.t.ppf(0.975, [1, 3, 2]) * size.se)
    assert list(size.summary_frame().df) == [1, 3, 2]
    with_empty = fit(design(lonely="adjust", n_sampled={"north": 6, "south": 3, "city": 1}))
    assert with_empty.population_size(by="region").domain_df["north"] == 5


def test_a_mean_in_one_plot_has_no_se():
    mean = fit(design(lonely="adjust")).mean("even", by="region")
    assert mean.se.isna().to_dict() == {"city": True, "north": False, "south": False}
    assert mean.conf_int().loc["city"].isna().all()
    assert "rests on one sampled plot" in str(mean)


@pytest.mark.parametrize("lazy", [False, True])
def test_a_stratum_found_empty_has_a_row_and_by_can_name_a_column_of_frame(lazy):
    frame = pd.concat([FRAME, pd.DataFrame({"plot": [8, 9], "region": "west"})], ignore_index=True)
    frame["soil"] = ["clay", "sand"] * 4 + ["peat", "clay"]
    res = fit(design(frame=frame, lonely="adjust"), dd.from_pandas(ROWS, 2) if lazy else ROWS)
    size = res.population_size(by="region")
    assert size.value.round().to_dict() == {"city": 90, "north": 500, "south": 230, "west": 0}
    assert "'west' was searched" in " ".join(size.notes)
    soil = res.population_size(by="soil").value.round()
    assert soil.to_dict() == {"clay": 360, "peat": 0, "sand": 460}
    assert res.population_size(by=["region", "soil"]).value["west", "peat"] == 0
    assert list(res.mean("even", by="soil").value.index) == ["clay", "sand"]


def test_a_proportion_stays_within_0_and_1():
    share = fit(design(lonely="adjust")).mean("rare")
    assert share.conf_int(method="wald")[0] < 0
    half = stats.t.ppf(0.975, 5) * share.se / (share.value * (1 - share.value))
    assert_allclose(
        special.logit(share.conf_int()), special.logit(share.value) + np.array([-half, half])
    )


def test_subsampling_within_clusters_is_not_lost_silently():
    every_cluster = {"clusters": "plot", "n_population": 8, "n_sampled": 8}
    with pytest.warns(crr.CRRWarning) as heard:
        res = fit(crr.SurveyDesign(weights=10, **every_cluster))
    assert any("subsampled within" in str(each.message) for each in heard)
    assert "subsampled within" in " ".join(res.population_size().notes)
    assert "subsampled" not in str(fit(crr.SurveyDesign(weights=1, **every_cluster)).summary())


def test_too_many_clusters_to_resample():
    with pytest.raises(crr.DataError, match="can be resampled"):
        fit(crr.SurveyDesign(clusters="plot", weights=2, n_sampled=10**10).to_replicates())


def test_a_joint_test_allows_for_the_noise_in_the_covariance():
    seen = crr.simulate.population(1500, [0.5] * 3, plots=6, rng=0).seen
    seen = seen.assign(g=np.arange(len(seen)) % 7)
    res = crr.ConditionalLogitCR.from_formula(
        "y1 + y2 + y3 ~ occasion + C(g)", seen, design=crr.SurveyDesign(clusters="plot", weights=2)
    ).fit()
    rows = np.eye(9)[1:3]
    wald = rows @ res.params @ np.linalg.solve(res.cov_params(rows), rows @ res.params)
    test = res.wald_test(rows)
    assert_allclose([test.statistic, test.df_denom], [wald * 4 / (5 * 2), 4])
    assert_allclose(test.pvalue, stats.f.sf(wald * 0.4, 2, 4))
    assert_allclose(res.wald_test(rows, use_f=False).statistic, wald)
    with pytest.raises(crr.DataError, match="cannot test 6 constraints"):
        res.wald_test(np.eye(9)[3:])
    table = res.wald_test_terms().table
    assert table.pvalue.isna().to_dict() == {"Intercept": False, "occasion": False, "C(g)": True}


def test_a_negative_replicate_weight_is_used():
    counts = pd.DataFrame({"y1": [1, 1, 0, 1], "y2": [1, 0, 1, 1], "n": [30, 20, 10, 2], "w": 1.0})
    counts = counts.assign(r1=[1.1, 1, 0.9, -0.5], r2=[0.9, 1, 1.1, 2.5])
    published = crr.ReplicateDesign(weights="w", replicates=["r1", "r2"], method="jk1")
    model = crr.ConditionalLogitCR.from_formula(
        "y1 + y2 ~ occasion", counts, freq_weights="n", design=published
    )
    # The first list's logit is that of the share of the second list that it holds.
    logits = np.log([(33 - 1) / 9, (27 + 5) / 11])
    found = [each.params for each in model.fit()._fit.replicates] @ model._parameters.basis.T
    assert_allclose(found[:, 0], logits)
    assert np.isfinite(model.fit().population_size().se)


def test_a_column_of_frame_follows_the_rows_in_use():
    marked = pd.concat([ROWS.iloc[[0]].assign(y1=0, y2=0), ROWS])
    res = fit(design(frame=FRAME.assign(big=FRAME.n > 10), lonely="adjust"), marked)
    assert res.population_size(by="big").value.round().to_dict() == {False: 360, True: 460}


def test_several_columns_of_strata_are_told_how_to_combine():
    with pytest.raises(crr.DataError, match="ngroup"):
        fit(design(strata=["region", "even"]))
