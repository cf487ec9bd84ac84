"""Averages, bootstraps, pools and multiples keep what the design says of each domain."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import crr

pytestmark = pytest.mark.filterwarnings("ignore::crr.CRRWarning")


def survey(lonely="average", levels="abc"):
    """Simulated plots in five strata. The second has one plot, and lies in domain a."""
    rng, size = np.random.default_rng(0), 600
    data = pd.DataFrame(rng.integers(2, size=(size, 3)), columns=["y1", "y2", "y3"])
    plot = rng.integers(13, size=size)
    stratum = np.repeat(range(5), [3, 1, 5, 2, 2])[plot]
    group = pd.Categorical(np.array(list("aabbc"))[stratum], list(levels))
    data = data[data.any(axis=1)].join(
        pd.DataFrame({"plot": plot, "s": stratum, "g": group, "ill": rng.random(size) < 0.1})
    )
    design = crr.SurveyDesign(clusters="plot", strata="s", weights="w", lonely=lonely)
    return data.assign(w=3), design


def fit(*options):
    data, design = survey(*options)
    return crr.ConditionalLogitCR.from_formula("y1:y3 ~ 1", data, design=design).fit()


def test_an_average_keeps_each_domains_df():
    res = fit()
    average = crr.average({"one": res, "same": res}, by="g")
    assert_allclose(average.conf_int(), res.population_size(by="g").conf_int())


def test_the_bootstrap_stretches_by_each_domains_df():
    res = fit()
    size, df = res.bootstrap(by="g", reps=39, rng=0), res.population_size(by="g").domain_df
    stretch = stats.t.ppf(0.975, df) / stats.norm.ppf(0.975)
    upper = size.value + stretch * (size.replicates.max() - size.value)
    assert_allclose(size.conf_int().iloc[:, 1], upper)
    assert size.contrast({"a": 1, "c": -1}).df == df["a"] + df["c"]


@pytest.mark.parametrize("lonely", ["average", "center"])
def test_pooling_keeps_lonely_strata_in_any_order_of_domains(lonely):
    one, other = (fit(lonely, levels).population_size(by="g") for levels in ("abc", "bca"))
    assert_allclose(crr.pool([one, other]).se, one.se)


@pytest.mark.parametrize("factor", [100, -0.5])
def test_scaling_and_pooling_go_in_either_order(factor):
    res = fit()
    for pair in (
        [res.mean("ill", by="g") for _ in range(2)],
        [res.population_size(by="g") for _ in range(2)],
        [crr.chapman(n1=420, n2=380, m=m) for m in (296, 304)],
    ):
        pooled = crr.pool([each * factor for each in pair])
        assert_allclose(pooled.conf_int(), (crr.pool(pair) * factor).conf_int())


def test_scaling_lifts_no_refusal():
    data = {"a": [1, 1, 0], "b": [1, 0, 1], "n": [2, 9, 9]}
    res = crr.LogLinearCR.from_formula("a + b ~ occasion", data, freq_weights="n").fit()
    with pytest.raises(crr.CRRError, match="different assumptions"):
        (res.sensitivity([1, 2]) / 10).cov()
    with pytest.raises(crr.NotIdentifiedError):
        crr.pool([res.bootstrap(reps=20, rng=seed) / 10 for seed in (0, 1)])


def test_the_bootstrap_gives_lonely_strata_the_average_variance():
    res = fit()
    size, linearised = res.bootstrap(by="g", reps=1000, rng=0), res.population_size(by="g")
    # Without the allowance, domain a's SE would be 0.71 of this, and that of the sum 0.89.
    assert_allclose(size.se, linearised.se, rtol=0.06)
    assert_allclose(size.sum().se, linearised.sum().se, rtol=0.06)
    assert_allclose(size.replicates.std(), size.se)
    assert_allclose(size.sum().replicates.std(), size.sum().se)


def test_a_lonely_stratum_has_no_bootstrap_se_of_its_own():
    res = fit()
    with pytest.warns(crr.CRRWarning, match="Domain 1 has no SE"):
        size = res.bootstrap(by="s", reps=40, rng=0)
    assert size.se.isna().tolist() == [False, True, False, False, False]
    assert size.conf_int().loc[1].tolist() == [size.observed[1], np.inf]
    assert np.isfinite(size.sum().se)


@pytest.mark.parametrize("option", ["jackknife", "reweight"])
def test_the_bootstraps_allowance_follows_the_designs_route(option):
    data, design = survey()
    if option == "jackknife":
        options = {"design": design.to_replicates()}
    else:
        data = data.assign(ill=(data.ill * 1.0).mask(data.index % 9 == 0))
        options = {"design": design, "missing": "reweight"}
    res = crr.ConditionalLogitCR.from_formula("y1:y3 ~ ill", data, **options).fit()
    size = res.bootstrap(by="g", reps=300, rng=0)
    assert_allclose(size.se["a"], res.population_size(by="g").se["a"], rtol=0.12)
