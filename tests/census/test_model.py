import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col

import crr

SIM = crr.simulate.census(
    300, 32, block_size=90, imputed=0.02, movers=0.15, unresolved=0.04, unresolved_as="blank", rng=4
)
P, E, CENSUS = SIM.p_sample, SIM.e_sample.fillna({"correct": 0.9}), SIM.census
P = P.assign(matched=P.matched.fillna(0.7).where(P.mover != "inmover"))
STAYED = P[P.mover != "inmover"]
WEIGHTS = crr.SurveyDesign(strata="region", clusters="block", weights="weight")
CELLS = ["sex", "tenure"]
RATIOS = {"18-29": 1.05, "30-49": 1.02}


def fit(right="age + sex + tenure", p=P, e=E, census=CENSUS, design=WEIGHTS, error=False, **more):
    formulas = [f"{status} ~ {right}" for status in ("matched", "correct", "data_defined")]
    model = crr.CoverageModel(p, e, census, *formulas, design, **{"movers": "mover"} | more)
    return model.fit(census_error=error)


def adjusted(cov):
    return cov.adjust_sex_ratios(RATIOS, by="age_group", male="sex == 'male'")


def weighted(frame, status=None):
    values = frame.weight * (1 if status is None else frame[status])
    return values.groupby([frame[name] for name in CELLS], observed=True).sum().to_numpy()


def test_saturated_models_are_the_post_stratified_formula():
    defined = CENSUS.groupby(CELLS, observed=True).data_defined.sum().to_numpy()
    valid = defined * weighted(E, "correct") / weighted(E)
    table = fit("sex * tenure", p=STAYED, movers=None).coverage_table(CELLS)
    size = valid * weighted(STAYED) / weighted(STAYED, "matched")
    count = CENSUS.groupby(CELLS, observed=True).size().to_numpy()
    expected = {
        "census": count,
        "estimate": size,
        "net_undercount": size - count,
        "undercount_rate": (size - count) / size,
        "erroneous_inclusions": count - valid,
        "omissions": size - valid,
        "adjustment_factor": size / count,
        "not_data_defined": count - defined,
    }
    for name, values in expected.items():
        assert_allclose(table[name], values, rtol=1e-9, err_msg=name)
    assert "estimate - census" in str(table)

    non, moved_in, out = (P[P.mover == kind] for kind in ("nonmover", "inmover", "outmover"))
    matches = weighted(non, "matched") + weighted(moved_in) * weighted(out, "matched") / weighted(
        out
    )
    rate = matches / (weighted(non) + weighted(moved_in))
    assert_allclose(fit("sex * tenure").population_size(CELLS).value, valid / rate, rtol=1e-9)


def test_one_rate_for_all_outmovers():
    non, moved_in, out = (P[P.mover == kind] for kind in ("nonmover", "inmover", "outmover"))
    pooled = np.average(out.matched, weights=out.weight)
    rate = (weighted(non, "matched") + weighted(moved_in) * pooled) / (
        weighted(non) + weighted(moved_in)
    )
    cov = crr.CoverageModel(
        P, None, CENSUS, "matched ~ sex * tenure", design=WEIGHTS, movers="mover",
        mover_match="matched ~ 1",
    ).fit()  # fmt: skip
    size = cov.population_size(CELLS)
    assert_allclose(size.value, size.observed / rate, rtol=1e-9)


def test_coefficients_and_clustered_errors_are_those_of_statsmodels():
    cov = fit(design=crr.SurveyDesign(clusters="block", weights="weight"))
    glm = smf.glm("correct ~ age + sex + tenure", E, family=sm.families.Binomial()).exog
    model = sm.GLM(E.correct.to_numpy(), glm, sm.families.Binomial(), var_weights=E.weight)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # its caution about weights with a sandwich
        options = {"groups": E.block.to_numpy(), "use_correction": False}
        peer = model.fit(tol=1e-12, cov_type="cluster", cov_kwds=options)
    assert_allclose(cov.correct.params, peer.params, rtol=1e-7)
    assert_allclose(cov.correct.bse, peer.bse * np.sqrt(32 / 31), rtol=1e-6)
    peer = smf.logit("data_defined ~ age + sex + tenure", CENSUS).fit(disp=0)
    assert_allclose(cov.data_defined.params, peer.params, rtol=1e-7)
    assert_allclose(cov.data_defined.bse, peer.bse, rtol=1e-6)
    assert_allclose(cov.match.t_test("age = 0").pvalue, cov.match.pvalues["age"])


@pytest.mark.parametrize("adjust", [lambda cov: cov, adjusted])
@pytest.mark.parametrize("design", [SIM.design, SIM.design.to_replicates()])
def test_domains_and_factors_add_up_to_the_whole(design, adjust):
    cov = adjust(fit(design=design, error=None))
    whole, parts = cov.total("income"), cov.total("income", by=["area", "sex"]).sum()
    assert_allclose([parts.value, parts.se], [whole.value, whole.se], rtol=1e-9)
    assert_allclose(whole.v2 + whole.v3 + whole.v_sampling, whole.variance)
    assert_allclose(cov.factors() @ CENSUS.income, whole.value, rtol=1e-12)
    assert cov.factors().index.equals(CENSUS.index)


def test_linearised_errors_are_those_of_a_jackknife_that_refits_everything():
    keys = ["age_group", "sex", "tenure", "region", "data_defined"]
    counts = CENSUS.groupby(keys, observed=True).size().reset_index(name="n")
    columns = ["estimate", "omissions", "erroneous_inclusions", "undercount_rate"]

    def tables(p, e):
        cov = fit("sex + tenure", p, e, counts, census_counts="n")
        return pd.concat([cov.coverage_table("region"), adjusted(cov).coverage_table("sex")])

    def without(frame, region, block):
        factor = np.where(frame.region == region, 8 / 7, 1) * (frame.block != block)
        return frame.assign(weight=frame.weight * factor)

    plots = E[["region", "block"]].drop_duplicates().to_numpy()
    each = np.array([tables(without(P, *at), without(E, *at))[columns] for at in plots])
    jackknife = np.sqrt(7 / 8 * ((each - each.mean(axis=0)) ** 2).sum(axis=0))
    names = [f"{name}_se" for name in columns]
    assert_allclose(tables(P, E)[names], jackknife, rtol=0.05)
    cov = fit("sex + tenure", design=WEIGHTS.to_replicates())
    replicated = pd.concat([cov.coverage_table("region"), adjusted(cov).coverage_table("sex")])
    # The rate's error comes from the estimate's by the delta method, so only the others are exact.
    assert_allclose(replicated[names[:-1]], jackknife[:, :-1], rtol=1e-6)


def test_published_replicates_are_the_designs_own():
    def with_replicates(frame):
        return frame.assign(
            **{f"w{b}": frame.weight * (frame.block != b) * 32 / 31 for b in E.block.unique()}
        )

    names = [f"w{block}" for block in E.block.unique()]
    published = crr.ReplicateDesign(weights="weight", replicates=names, method="jk1")
    own = crr.SurveyDesign(clusters="block", weights="weight").to_replicates()
    one = fit(p=with_replicates(P), e=with_replicates(E), design=published, error=True)
    one, other = one.population_size("area"), fit(design=own, error=True).population_size("area")
    assert_allclose(one.v_sampling, other.v_sampling, rtol=1e-6)
    # The jackknife's q/(q - 1) reaches the design effect too.
    assert_allclose(one.v3, other.v3 * 32 / 31, rtol=0.002)


def test_a_survey_of_every_block_has_petersens_variance():
    matched = np.arange(600) < 450
    p = pd.DataFrame({"matched": matched, "block": np.arange(600) % 10})
    design = crr.SurveyDesign(clusters="block", inclusion_prob=1)
    census = pd.DataFrame({"n": [800]})
    cov = crr.CoverageModel(p, None, census, "matched ~ 1", design=design, census_counts="n").fit()
    size, peer = cov.population_size(), crr.petersen(800, 600, 450)
    assert_allclose([size.value, size.se], [peer.value, peer.se])
    assert_allclose(cov.match.bse, np.sqrt(1 / 450 + 1 / 150))


def test_a_survey_of_every_block_keeps_the_variance_from_having_few_outmovers():
    # 1,000 people: 200 of them moved, and 50 of those were found at their old address.
    mover = np.repeat(["nonmover", "inmover", "outmover"], [800, 200, 50])
    p = pd.DataFrame({"matched": np.arange(1050) % 5 > 0, "mover": mover, "block": range(1050)})
    design, census = crr.SurveyDesign(clusters="block", inclusion_prob=1), {"n": [800]}
    cov = crr.CoverageModel(
        p, None, census, "matched ~ 1", design=design, census_counts="n", movers="mover"
    ).fit()
    movers_matched = 200**2 * (1 / 50 - 1 / 200) * 0.8 * 0.2
    assert_allclose(cov.population_size().variance, movers_matched / 0.8**2)


def test_census_error_is_nothing_for_a_models_group_and_most_of_a_small_areas():
    cov = fit("sex * tenure", error=True)
    for name in ("estimate_se", "omissions_se", "erroneous_inclusions_se"):
        fixed = fit("sex * tenure").coverage_table(CELLS)[name]
        assert_allclose(cov.coverage_table(CELLS)[name], fixed, rtol=1e-8)
    blocks = cov.population_size("block")
    assert (blocks.v3 > blocks.v_sampling).all()
    with pytest.warns(crr.CRRWarning, match="In 300 domains.*census_error=True"):
        fit(error=None).population_size("block")
    assert "over 10% larger" in fit(error=None).population_size("region").notes[-1]


def test_sex_ratios_are_met_and_the_males_take_the_females_error():
    cov = fit(design=SIM.design, error=None)
    before, after = (each.population_size(["age_group", "sex"]) for each in (cov, adjusted(cov)))
    for group, ratio in RATIOS.items():
        gap = after.contrast({(group, "male"): 1, (group, "female"): -ratio})
        assert_allclose([gap.value, gap.variance], 0, atol=1e-6)
    same = [key for key in before.value.index if key[0] not in RATIOS or key[1] == "female"]
    assert_allclose(after.summary_frame().loc[same], before.summary_frame().loc[same])


def test_a_table_of_counts_is_the_same_census():
    keys = ["age", "sex", "tenure", "region", "data_defined"]
    padded = CENSUS.assign(tenure=CENSUS.tenure.cat.add_categories("never seen"))
    counts = padded.groupby(keys, observed=False).size().reset_index(name="n")
    cov, peer = (
        fit("bs(age, df=4) + tenure", census=c, census_counts=n, error=True)
        for c, n in ((counts, counts.n), (CENSUS, None))
    )
    assert_allclose(cov.coverage_table("region"), peer.coverage_table("region"), rtol=1e-8)
    assert_allclose((cov.factors() * counts.n).sum(), peer.population_size().value)


def test_blocks_of_rows_change_nothing(monkeypatch):
    whole = adjusted(fit("I(income / 1e5) + sex", error=True))
    table, factors = whole.coverage_table("area"), whole.factors()
    monkeypatch.setattr("crr._census.data.records._BLOCK_ROWS", 7000)
    pieces = adjusted(fit("I(income / 1e5) + sex", error=True))
    assert_allclose(pieces.coverage_table("area"), table, rtol=1e-9)
    assert_allclose(pieces.factors(), factors)


def test_a_part_of_the_census_is_a_domain_of_it():
    def size(census, by=None):
        formulas = "matched ~ age + tenure", "correct ~ tenure"
        model = crr.CoverageModel(STAYED, E, census, *formulas, design=SIM.design)
        return model.fit().population_size(by)

    for name, label in ("area", 3), ("region", "west"):
        part, whole = size(CENSUS[CENSUS[name] == label]), size(CENSUS, name)
        assert_allclose(part.value, whole.value[label])
        assert_allclose(part.se, whole.se[label], rtol=0.02)
        assert "a part of the census" in " ".join(part.notes)


def test_smaller_weights_change_nothing_under_a_finite_population_correction():
    counts = {"n_population": SIM.design.n_population, "n_sampled": 8}
    design = crr.SurveyDesign(strata="region", clusters="block", weights="weight", **counts)
    p, e = (frame.assign(weight=frame.weight / 10) for frame in (P, E))
    scaled, plain = fit(p=p, e=e, design=design, error=None), fit(design=SIM.design, error=None)
    assert_allclose(scaled.coverage_table("region"), plain.coverage_table("region"), rtol=1e-8)


def test_sex_ratios_for_groups_from_cut():
    census = CENSUS.assign(band=pd.cut(CENSUS.age, [-1, 17, 29, 49, 99]))
    ratios = {pd.Interval(17, 29): 1.05, pd.Interval(29, 49): 1.02}
    cov = fit(census=census)
    found = cov.adjust_sex_ratios(ratios, "band", male="sex == 'male'")
    assert_allclose(found.coverage_table(), adjusted(cov).coverage_table())


def test_the_regressions_predict_the_factors_and_stand_side_by_side():
    cov = fit()
    match, correct, defined = (
        m.predict(CENSUS) for m in (cov.match, cov.correct, cov.data_defined)
    )
    assert_allclose(defined * correct / match, cov.factors())
    assert f"{cov.correct.params['age']:.4f}" in summary_col([cov.match, cov.correct]).as_text()


def test_polars_agrees_with_pandas():
    pl = pytest.importorskip("polars")
    p, e, census = (pl.DataFrame({k: v.tolist() for k, v in f.items()}) for f in (P, E, CENSUS))
    assert_allclose(fit(p=p, e=e, census=census).coverage_table(), fit().coverage_table())


def test_many_small_areas_form_no_dense_covariance():
    census = pd.concat([CENSUS] * 5, ignore_index=True).iloc[:100_000]
    cov = fit("tenure", census=census, error=True)
    areas = cov.population_size(by=np.arange(len(census)))
    assert len(areas.se) == 100_000
    assert_allclose(areas.sum().se, cov.population_size().se)


def test_results_without_data_keep_summaries_and_factors():
    cov = adjusted(fit("np.log1p(age) + sex"))
    text, factors, table = str(cov.summary()), cov.factors(), cov.coverage_table()
    cov.remove_data()
    stored = pickle.dumps(cov)
    assert len(stored) < 20_000
    cov = pickle.loads(stored)
    assert str(cov.summary()) == text
    assert_allclose(cov.coverage_table(), table)
    assert_allclose(cov.population_size().value, factors.sum())
    assert_allclose(cov.factors(CENSUS.iloc[:9].drop(columns="data_defined")), factors.iloc[:9])
    with pytest.raises(crr.CRRError, match="rows were removed"):
        cov.population_size("region")


def test_the_plot_shows_the_tables_rates():
    pytest.importorskip("matplotlib")
    cov = fit()
    ax, table = cov.plot_undercount("tenure"), cov.coverage_table("tenure")
    assert_allclose(ax.lines[-1].get_xdata(), 100 * table.undercount_rate)
    widths = [np.ptp(segment[:, 0]) for segment in ax.collections[0].get_segments()]
    assert_allclose(widths, 200 * 2.0484 * table.undercount_rate_se, rtol=1e-4)
