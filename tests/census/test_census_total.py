import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import crr

SIM = crr.simulate.census(300, 48, erroneous=0, missed=0.2, survey_missed=0.3, together=0, rng=3)
SEEN, CENSUS = SIM.seen, SIM.census
FORMULAS = ["census ~ age + tenure", "survey ~ sex"]


def fit(formulas=FORMULAS, data=SEEN, design=SIM.design, **options):
    return crr.ConditionalLogitCR.from_formula(formulas, data, design=design).fit(**options)


def test_the_variance_and_covariance_written_out_in_full():
    res = fit(design=crr.SurveyDesign(weights="weight"))
    b, s = res.params.to_numpy(), res.cov_params().to_numpy()

    def covariates(frame):
        one, zero = np.ones(len(frame)), np.zeros(len(frame))
        first = [one, frame.tenure == "renter", frame.age, zero, zero]
        return np.array(first, float), np.array([zero] * 3 + [one, frame.sex == "male"], float)

    x, z = covariates(CENSUS)[0], CENSUS.income.to_numpy()
    p = expit(b @ x)
    gc = -x @ (z * (1 - p) / p)
    value, own = z @ (1 / p), z**2 @ ((1 - p) / p**2)
    (x1, x2), z, w = covariates(SEEN), SEEN.income.to_numpy(), SEEN.weight.to_numpy()
    p1, p2 = expit(b @ x1), expit(b @ x2)
    phi = 1 - (1 - p1) * (1 - p2)
    k = ((1 - p1 / phi) * x1 + (p2 - p2 / phi) * x2) @ (z / phi)
    g = -(p1 * x1 + p2 * x2) @ (w * z * (1 - phi) / phi**2)
    total = res.census_total(CENSUS, "income")
    assert_allclose([total.value, total.variance], [value, own + gc @ s @ (gc + 2 * k)])
    assert_allclose(total.cov_with_sample, w * z**2 @ ((1 - phi) / phi**2) + g @ s @ k + gc @ s @ g)


@pytest.mark.parametrize("method", ["census", "combined"])
def test_without_sampling_a_saturated_model_is_petersens(method):
    res, census = fit(["census ~ sex", "survey ~ sex"], design=None), SEEN[SEEN.census == 1]
    total, peer = res.census_total(census, by="sex", method=method), res.population_size("sex")
    assert_allclose([total.value, total.variance], [peer.value, peer.variance])
    assert_allclose(total.cov_with_sample, peer.variance)


def test_the_combined_total_has_alhos_weight():
    res = fit()
    census, sample = res.census_total(CENSUS, "income"), res.total("income")
    both, between = res.census_total(CENSUS, "income", method="combined"), census.cov_with_sample
    weight = (sample.variance - between) / (census.variance + sample.variance - 2 * between)
    assert 0 < both.weight < 1
    assert_allclose(both.weight, weight, rtol=1e-3)
    assert_allclose(both.value, both.weight * census.value + (1 - both.weight) * sample.value)
    assert both.variance < min(census.variance, sample.variance)
    assert f"{both.weight:.3f}" in repr(both)


def test_areas_with_little_or_no_sample_rest_on_the_census():
    res = fit()
    census, both = (res.census_total(CENSUS, by="area", method=m) for m in ("census", "combined"))
    assert (both.weight == 1).all()
    assert_allclose(both.summary_frame(), census.summary_frame())
    whole = res.census_total(CENSUS)
    assert_allclose([census.sum().value, census.sum().se], [whole.value, whole.se])


@pytest.mark.parametrize("use_weights", [False, True])
@pytest.mark.parametrize("method", ["census", "combined"])
def test_the_linearised_error_is_the_jackknifes(method, use_weights):
    one, other = (
        fit(design=design, use_weights=use_weights).census_total(CENSUS, by="sex", method=method)
        for design in (SIM.design, SIM.design.to_replicates())
    )
    assert_allclose(one.se, other.se, rtol=0.02)


@pytest.mark.parametrize("design", [None, SIM.design])
@pytest.mark.parametrize("formulas", [FORMULAS, "census + survey ~ tenure"])
def test_a_column_that_the_sample_lacks_changes_little(formulas, design):
    res = fit(formulas, design=design)
    total = res.census_total(CENSUS.assign(group=CENSUS.tenure), by="group")
    assert_allclose(total.se, res.census_total(CENSUS, by="tenure").se, rtol=0.01)
    assert total.cov_with_sample.isna().all()


def test_a_part_of_the_census_is_a_domain_of_it():
    res = fit()
    part = res.census_total(CENSUS[CENSUS.tenure == "renter"])
    assert_allclose(part.se, res.census_total(CENSUS, by="tenure").se["renter"], rtol=0.02)


def test_the_census_may_be_any_occasion_and_a_table_of_counts():
    counts = (
        CENSUS.groupby(["age", "tenure", "region"], observed=False).size().reset_index(name="n")
    )
    options = {"z": "age", "by": "region", "method": "combined"}
    one = fit(FORMULAS[::-1]).census_total(counts, occasion="census", freq_weights="n", **options)
    other = pickle.loads(pickle.dumps(fit().census_total(CENSUS, **options)))
    assert_allclose(one.summary_frame(), other.summary_frame(), rtol=1e-8)


def test_behaviour_with_two_lists_and_shared_coefficients():
    res = fit("census + survey ~ caught_before")
    p = expit(res.params["Intercept"])
    assert_allclose(res.census_total(CENSUS).value, len(CENSUS) / p)
    with pytest.raises(crr.DataError, match="caught_before"):
        res.census_total(CENSUS, occasion=1)


def test_a_group_with_no_matches_has_no_bound():
    data = SEEN[(SEEN.tenure == "owner") | (SEEN.census + SEEN.survey == 1)]
    res = fit(["census ~ tenure", "survey ~ tenure"], data)
    with pytest.raises(crr.NotIdentifiedError, match="tenure is 'renter'"):
        res.census_total(CENSUS)
    with pytest.warns(crr.CRRWarning, match="Domain 'renter' has no estimate"):
        size = res.census_total(CENSUS, by="tenure")
    assert np.isinf(size.value["renter"]) and np.isfinite(size.se["owner"])


def test_a_group_that_all_matched_may_have_done_so_by_luck():
    data = SEEN[(SEEN.tenure == "owner") | (SEEN.census == 1)]
    with pytest.warns(crr.CRRWarning, match="domain 'renter'.*by luck"):
        size = fit(["census ~ tenure", "survey ~ tenure"], data).census_total(CENSUS, by="tenure")
    assert_allclose(size.value["renter"], size.observed["renter"])
    assert size.se["renter"] < 0.01


def test_refusals_and_warnings():
    res = fit()
    with pytest.raises(crr.DataError, match="no column 'age' in census"):
        res.census_total(CENSUS.drop(columns="age"))
    with pytest.raises(crr.DataError, match="occasion must be"):
        res.census_total(CENSUS, occasion="y1")
    with pytest.raises(crr.DataError, match="columns of the sample too"):
        res.census_total(CENSUS, "data_defined", method="combined")
    with pytest.raises(crr.DataError, match="different populations"):
        fit(design=None).census_total(CENSUS, method="combined")
    with pytest.raises(crr.DataError, match="clusters="):
        fit(design=crr.SurveyDesign(weights="weight")).census_total(CENSUS, method="combined")
    with pytest.warns(crr.CRRWarning, match="'survey', is taken to be the census"):
        fit(FORMULAS[::-1]).census_total(CENSUS)
    with pytest.warns(crr.CRRWarning, match="more than chance allows"):
        res.census_total(CENSUS, freq_weights=2, method="combined")
    with pytest.warns(crr.CRRWarning, match="age lies far outside"):
        res.census_total(CENSUS.assign(age=CENSUS.age * 12))
    with pytest.warns(crr.CRRWarning, match=f"In {sum(CENSUS.age == 85)} rows of census.*held"):
        fit(["census ~ bs(age, df=4)", "survey ~ 1"], SEEN[SEEN.age < 85]).census_total(CENSUS)
