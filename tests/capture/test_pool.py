"""crr.pool, against Rubin's rules written out."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import crr


def imputed(seed, design=None, levels=("female", "male")):
    mice = crr.datasets.deer_mice().assign(plot=np.arange(38) % 10)
    mice.loc[:7, "sex"] = np.random.default_rng(seed).choice(["female", "male"], 8)
    mice["sex"] = pd.Categorical(mice.sex, levels)
    return crr.ConditionalLogitCR.from_formula("y1:y6 ~ sex", mice, design=design).fit()


pytestmark = pytest.mark.filterwarnings("ignore:The model does not fit")


@pytest.fixture(scope="module")
def fits():
    return [imputed(seed) for seed in range(4)]


def test_rubins_rules_on_the_whole_covariance(fits):
    each = [res.population_size(by="sex") for res in fits]
    pooled, values = crr.pool(each), pd.DataFrame([one.value for one in each])
    whole = sum(one.cov() for one in each) / 4 + 1.25 * values.cov()
    np.testing.assert_allclose(pooled.value, values.mean())
    np.testing.assert_allclose(pooled.cov(), whole)
    share = 1.25 * values.var() / np.diag(whole)
    np.testing.assert_allclose(pooled.missing_information, share)
    np.testing.assert_allclose(pooled.domain_df, 3 / share**2)
    parts = pooled.v2 + pooled.v3 + pooled.v_sampling + pooled.v_missing
    np.testing.assert_allclose(parts, pooled.variance)
    # The number of males seen is itself imputed, so it is no floor.
    assert (pooled.conf_int().lower < pooled.observed - 1).all()


def test_sums_and_contrasts_are_pooled_afresh_whatever_the_order(fits):
    turned = [*fits[:3], imputed(3, levels=("male", "female"))]
    pooled = crr.pool(res.population_size(by="sex") for res in turned)
    straight, weights = [res.population_size(by="sex") for res in fits], {"male": 1, "female": -2}
    np.testing.assert_allclose(pooled.cov(), crr.pool(straight).cov(), rtol=1e-6)
    for found, members in [
        (pooled.contrast(weights), [each.contrast(weights) for each in straight]),
        (pooled.sum(), [res.population_size() for res in fits]),
    ]:
        np.testing.assert_allclose(found.summary_frame(), crr.pool(members).summary_frame(), 1e-6)


def test_barnard_rubin_degrees_of_freedom():
    design = crr.SurveyDesign(clusters="plot", n_sampled=10, n_population=50)
    pooled = crr.pool(imputed(seed, design).total("sex == 'male'") for seed in range(3))
    share = pooled.missing_information
    df = 1 / (share**2 / 2 + 1 / (10 / 12 * 9 * (1 - share)))
    assert pooled.df == pytest.approx(df)
    upper = pooled.value + stats.t.ppf(0.975, df) * pooled.se
    assert pooled.conf_int(method="wald")[1] == pytest.approx(upper)


def test_equal_estimates_pool_to_themselves(fits):
    one, other = (fits[0].population_size(by="sex") for _ in range(2))
    np.testing.assert_allclose(crr.pool([one, other]).conf_int(), one.conf_int())


def test_what_cannot_be_pooled(fits):
    size = fits[0].population_size()
    for given, message in [
        (size, "a list"),
        ([size], "at least two"),
        ([size, size], "twice"),
        (fits, "not an estimate"),
        ([size, fits[1].total("weight")], "same estimate"),
        ([size, fits[1].population_size(by="sex")], "other domains"),
    ]:
        with pytest.raises(crr.DataError, match=message):
            crr.pool(given)


def test_an_unbounded_estimate_is_not_skipped():
    data = pd.DataFrame({"y1": [1, 0, 1] * 2, "y2": [0, 1, 1] * 2, "g": list("aaabbb")})

    def size(overlap):
        counts = [9, 9, 9, 9, 9, overlap]
        model = crr.ConditionalLogitCR.from_formula("y1 + y2 ~ g", data, freq_weights=counts)
        return model.fit().population_size(by="g")

    with pytest.warns(crr.CRRWarning):
        unbounded = size(0)
    with pytest.raises(crr.NotIdentifiedError, match="Estimate 1"):
        crr.pool([size(5), unbounded])
