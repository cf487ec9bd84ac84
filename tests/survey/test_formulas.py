"""The variances with imperfect capture, against the formulas written out in full."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats

import crr
from tests.survey import reference as ref
from tests.survey.reference import COUNTS, NESTED, Dense, assert_same_cov, by_domain, fit

DATA, PLOTS = ref.survey()


def case(name):
    """The data with their weights in w, the plots with the f of the correction, and the design."""
    plots, form = PLOTS.copy(), ref.stratified
    design = {**NESTED, "inclusion_prob": "f"}
    if name == "unequal":
        plots["f"] = np.linspace(0.1, 0.9, len(plots))
    elif name == "Yates-Grundy":
        plots["f"] = f = np.linspace(0.2, 0.6, len(plots))
        joint = np.outer(f, f) * (1 - np.outer(1 - f, 1 - f) / 8)
        np.fill_diagonal(joint, f)
        design, form = design | {"joint_probs": joint}, ref.yates_grundy(joint)
    data = DATA.drop(columns="f").assign(w=1 / plots.f.to_numpy()[DATA["plot"]])
    if name == "with replacement":
        plots["f"], design = 0.0, {**NESTED, "weights": "w"}
    elif name == "final weights":
        data["w"] *= np.linspace(1, 1.5, len(data))
        design = {**NESTED, "weights": "w", "n_population": "Q"}
    return data, plots, design | {"frame": plots}, form


@pytest.mark.filterwarnings("ignore:A few units that are hard to catch")
@pytest.mark.parametrize("use_weights", [False, True])
@pytest.mark.parametrize(
    "name", ["strata", "unequal", "Yates-Grundy", "with replacement", "final weights"]
)
def test_the_linearised_variance_with_frequency_weights(name, use_weights):
    data, plots, design, form = case(name)
    res, rows = fit(data, design, "k", use_weights=use_weights), ref.expanded(data)
    dense = Dense(rows, rows.w if use_weights else 1.0)
    assert_allclose(res.params, dense.params, rtol=1e-7)
    assert_same_cov(res.cov_params(), dense.coefficient_cov(plots, form))

    z, ones = by_domain(rows, rows.z * rows.w), by_domain(rows, rows.w)
    total, (v2, v3) = res.total("z", by="domain"), dense.capture(z)
    assert_allclose(total.value, z.T @ (1 / dense.phi), rtol=1e-7)
    assert_same_cov(total.cov(), dense.linearised(z, plots, form))
    assert_allclose([total.v2, total.v3], [np.diag(v2), np.diag(v3)], rtol=1e-7)
    assert_allclose(total.v2 + total.v3 + total.v_sampling, total.variance)
    assert total.sum().variance == approx(res.total("z").variance)

    sizes, mean = ones.T @ (1 / dense.phi), res.mean("z", by="domain")
    residuals = (z - ones * total.value.to_numpy() / sizes) / sizes
    assert_same_cov(mean.cov(), dense.linearised(residuals, plots, form))
    assert_allclose(mean.v2 + mean.v3 + mean.v_sampling, mean.variance)


@pytest.mark.parametrize("use_weights", [False, True])
def test_example_2_1_with_frequency_weights(use_weights):
    res = fit(DATA, COUNTS | {"variance": "alho"}, "k", use_weights=use_weights)
    rows = ref.expanded(DATA)
    dense = Dense(rows, rows.w if use_weights else 1.0)
    assert res.total("z").variance == approx(dense.example_2_1(rows.z.to_numpy(), PLOTS)[0])
    wanted = [dense.example_2_1(z, PLOTS)[0] for z in by_domain(rows, rows.z).T]
    domains = res.total("z", by="domain")
    assert_allclose(domains.variance, wanted, rtol=1e-7)
    assert domains.sum().variance == approx(res.total("z").variance)
    size, mean = res.population_size().value, res.mean("z")
    assert mean.variance == approx(
        dense.example_2_1((rows.z - mean.value).to_numpy() / size, PLOTS)[0]
    )


def test_example_2_1_floors_a_stratum_whose_plots_are_alike():
    data, plots = ref.survey(empty=())
    dense = Dense(data)
    in_plot = (1 / dense.phi) @ np.equal.outer(*[data["plot"].to_numpy()] * 2)
    z = np.where(data.stratum == "a", 10 / in_plot, data.z)
    wanted, corrected = dense.example_2_1(z, plots)
    assert corrected["a"] < 0 < corrected["b"]
    assert fit(data, COUNTS | {"variance": "alho"}).total(z).variance == approx(wanted)


@pytest.mark.parametrize(
    "design",
    [
        {"inclusion_prob": 1},
        {"clusters": "plot", "inclusion_prob": 1},
        {**NESTED, "n_sampled": "q", "n_population": "q"},
        {**NESTED, "n_sampled": "q", "n_population": "q", "variance": "alho"},
        {**NESTED, "frame": PLOTS, "joint_probs": np.ones((14, 14))},
        {"clusters": "plot", "n_population": 11},
        crr.SurveyDesign(clusters="plot", inclusion_prob=1).to_replicates(),
    ],
)
def test_with_every_plot_sampled_the_variance_is_v2_plus_v3(design):
    plain, res = fit(DATA, None), fit(DATA, design)
    total = res.total("z", by="domain")
    assert (total.v_sampling == 0).all() and (total.variance == total.v2 + total.v3).all()
    assert_allclose(total.cov(), plain.total("z", by="domain").cov(), rtol=1e-12)
    assert_allclose(total.conf_int(), plain.total("z", by="domain").conf_int(), rtol=1e-12)
    assert_same_cov(res.cov_params(), plain.cov_params())


def test_a_domain_within_a_certainty_stratum_has_v3_and_no_variance_of_its_plots():
    sizes = fit(DATA, COUNTS).population_size(by="stratum")
    dense = Dense(DATA)
    z = (DATA.stratum == "c").to_numpy()[:, None] * 1.0
    gradient, v3 = dense.contributions(z)[1], dense.capture(z)[1]
    wanted = gradient.T @ dense.coefficient_cov(PLOTS, ref.stratified) @ gradient + v3
    assert sizes.variance["c"] == approx(wanted.item())


def test_yates_grundy_for_simple_random_samples_is_the_stratified_formula():
    joint = fit(DATA, {**NESTED, "frame": PLOTS, "joint_probs": ref.simple_joint(PLOTS)})
    assert_same_cov(joint.total("z", "domain").cov(), fit(DATA, COUNTS).total("z", "domain").cov())


def test_lonely_certainty_keeps_the_capture_variance_of_the_lonely_plot():
    data = DATA.assign(stratum=DATA.stratum.where(DATA["plot"] != 0, "alone"))
    design = {**NESTED, "weights": "w", "lonely": "certainty"}
    total = fit(data, design).total("plot == 0")
    dense = Dense(data)
    plots = data.drop_duplicates("plot").set_index("plot", drop=False).rename_axis(None)
    plots["f"] = 1.0 * (plots.stratum == "alone")

    def others(totals, plots):
        return ref.stratified(totals[1:], plots[1:].reset_index(drop=True))

    z = (data.w * (data["plot"] == 0)).to_numpy()[:, None]
    assert total.variance == approx(dense.linearised(z, plots, others).item())
    assert total.variance > total.v3 > 0


def test_the_default_fit_is_unweighted_and_cov_type_leaves_totals_alone():
    plain, res = fit(DATA, None), fit(DATA, COUNTS)
    assert res.cov_type == "design" and res.aic == approx(plain.aic)
    assert_allclose(res.params, plain.params)
    assert_allclose(fit(DATA, COUNTS, cov_type="nonrobust").bse, plain.bse)
    for cov_type in ("nonrobust", "HC0"):
        assert fit(DATA, COUNTS, cov_type=cov_type).total("z").se == approx(res.total("z").se)


def test_a_weighted_fit_has_sandwich_covariances_and_no_aic():
    dense = Dense(DATA, DATA.w)
    res = fit(DATA, COUNTS, use_weights=True, cov_type="nonrobust")
    assert_same_cov(res.cov_params(), dense.capture_cov)
    robust = fit(DATA, COUNTS, use_weights=True, cov_type="HC0")
    assert_same_cov(robust.cov_params(), dense.influence().T @ dense.influence())
    assert "AIC" not in str(res.summary()) and "Pseudo-log-likelihood" in str(res.summary())
    for name in ("aic", "aicc", "bic"):
        with pytest.raises(crr.CRRError, match="weighted"):
            getattr(res, name)


def test_the_scale_of_the_weights_leaves_the_fit_alone():
    design = {**NESTED, "weights": "w", "n_sampled": "q"}
    one, other = (fit(DATA.assign(w=DATA.w * k), design, use_weights=True) for k in (1, 1e6))
    assert_allclose(other.params, one.params)
    assert_allclose(other.bse, one.bse)
    assert other.total("z").se == approx(1e6 * one.total("z").se)


def test_tests_and_intervals_use_the_degrees_of_freedom_of_the_design():
    res, t = fit(DATA, COUNTS, use_weights=True), stats.t(6 + 4)
    assert res.use_t and res.df_resid == 10
    assert_allclose(res.pvalues, 2 * t.sf(abs(res.tvalues)))
    assert_allclose(res.conf_int()[1], res.params + t.ppf(0.975) * res.bse)
    test = res.wald_test("y1:x = 0, y2:x = 0")
    assert test.pvalue == approx(stats.f(2, 9).sf(test.statistic))
    size = res.population_size()
    assert size.conf_int(method="wald")[1] == approx(size.value + t.ppf(0.975) * size.se)


def test_summaries_show_the_shares_of_the_variance_and_the_size_of_the_design():
    res = fit(DATA, COUNTS)
    size = res.population_size()
    share = size.v_sampling / size.variance
    for text in (repr(size), size._repr_html_(), str(res.summary())):
        assert f"{share:.1%}" in text and f"{1 - share:.1%}" in text
        assert "14 clusters in 3 strata" in text


def test_without_clusters_the_sampling_variance_is_unknown_and_says_so():
    for design in ({"inclusion_prob": "f"}, {"weights": "w"}, COUNTS | {"clusters": None}):
        with pytest.warns(crr.CRRWarning, match="conditional on the sample"):
            total = fit(DATA, design).total("z")
        whole = fit(DATA, COUNTS).total("z")
        assert np.isnan(total.v_sampling)
        assert (total.value, total.variance) == approx((whole.value, whole.v2 + whole.v3))
