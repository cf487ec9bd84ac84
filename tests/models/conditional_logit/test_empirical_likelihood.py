"""The empirical likelihood, against its definition maximised by brute force."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

import crr
from crr._likelihoods.empirical.likelihood import EmpiricalLikelihood

MICE = "y1 + y2 + y3 + y4 + y5 + y6 ~ "
CUTOFF = stats.chi2.ppf(0.95, 1)


def fit(formula, data, **options):
    return crr.ConditionalLogitCR.from_formula(formula, data, **options).fit()


def mice(terms):
    return fit(MICE + terms, crr.datasets.deer_mice())


def table(**cells):
    """Rows from the counts of the histories 11, 10 and 01 in each group."""
    rows = [
        (name, *history, count)
        for name, counts in cells.items()
        for history, count in zip([(1, 1), (1, 0), (0, 1)], counts, strict=True)
        if count
    ]
    return pd.DataFrame(rows, columns=["g", "y1", "y2", "n"])


def by_definition(size, y, x, behaviour=False, starts=(0.0,)):
    """The log-likelihood as published, maximised over the coefficients and every mass."""
    n, width = len(y), x.shape[1] + behaviour
    before = (np.cumsum(y, axis=1) - y > 0) * 1.0

    def negative(theta):
        first = x @ theta[: x.shape[1]]
        logits = first[:, None] + (theta[width - 1] * before if behaviour else 0 * y)
        log_masses = special.log_softmax(theta[width:])
        log_missed = log_masses + y.shape[1] * special.log_expit(-first)
        log_alpha = np.logaddexp.reduce(log_missed)
        captures = (y * logits + special.log_expit(-logits)).sum()
        residuals, hidden = y - special.expit(logits), (size - n) * np.exp(log_missed - log_alpha)
        slopes = x.T @ (residuals.sum(axis=1) - hidden * y.shape[1] * special.expit(first))
        again = [(residuals * before).sum()] if behaviour else []
        gradient = np.concatenate([slopes, again, 1 + hidden - size * np.exp(log_masses)])
        return -((size - n) * log_alpha + log_masses.sum() + captures), -gradient

    best = min(
        optimize.minimize(negative, np.r_[np.zeros(width) + s, np.zeros(n)], jac=True, tol=1e-8).fun
        for s in starts
    )
    return special.gammaln(size + 1) - special.gammaln(size - n + 1) - best


@pytest.mark.parametrize("penalized", [False, True])
@pytest.mark.misfit
def test_deer_mice_match_the_definition(penalized):
    data = crr.datasets.deer_mice()
    y = data.filter(regex=r"^y\d").to_numpy(float)
    x = np.column_stack([np.ones(38), data.sex == "male", (data.weight - 14) / 5])
    once, twice = ((y.sum(axis=1) == times).sum() for times in (1, 2))
    gap = once**2 / (2 * twice)

    def loglike(size):
        penalty = penalized * max(size - 38 - gap, 0) ** 2 / (2 * 38 * gap**2)
        return by_definition(size, y, x, behaviour=True) - penalty

    size = mice("caught_before + sex + weight").empirical_likelihood(penalized)
    below, top, above = (loglike(size.value + step) for step in (-0.02, 0, 0.02))
    assert (above - below) / 0.04 == pytest.approx(0, abs=1e-4)
    assert -(0.02**2) / (above + below - 2 * top) == pytest.approx(size.variance, rel=1e-3)
    lower, upper = size.conf_int(0.5)
    for limit in (lower, upper):
        assert 2 * (top - loglike(limit)) == pytest.approx(stats.chi2.ppf(0.5, 1), abs=1e-5)
    assert 2 * (top - loglike(size.conf_int()[1])) == pytest.approx(CUTOFF, abs=1e-5)


def test_upper_limit_is_on_the_highest_ridge():
    # A weak covariate: the unseen may be at either end of it.
    for seed in range(6):
        rng = np.random.default_rng(seed)
        x, y = rng.standard_t(3, size=50), rng.random((50, 3)) < 0.25
        x, y = x[y.any(axis=1)], y[y.any(axis=1)] * 1.0
        data = pd.DataFrame(y, columns=["y1", "y2", "y3"]).assign(x=x)
        size = fit("y1 + y2 + y3 ~ x", data).empirical_likelihood()
        top, limit = (
            by_definition(at, y, np.column_stack([x**0, x]), starts=[[-1, -1.0], [-1, 1.0]])
            for at in (size.value, size.conf_int()[1])
        )
        assert 2 * (top - limit) == pytest.approx(CUTOFF, abs=1e-4)


@pytest.mark.filterwarnings("ignore:A list or occasion holds every unit")
@pytest.mark.parametrize("counts", [(60, 40, 30), (3, 20, 25), (6000, 9e4, 8e4), (30, 12, 0)])
def test_without_covariates_it_is_the_multinomial_likelihood(counts):
    seen, caught = sum(counts), np.array([counts[0] + counts[1], counts[0] + counts[2]])

    def loglike(size):
        binomial = special.xlogy(caught, caught / size)
        binomial += special.xlogy(size - caught, 1 - caught / size)
        return special.gammaln(size + 1) - special.gammaln(size - seen + 1) + binomial.sum()

    size = fit(["y1 ~ 1", "y2 ~ 1"], table(a=counts), freq_weights="n").empirical_likelihood()
    top, (lower, upper) = loglike(size.value), size.conf_int()
    assert top > loglike(size.value * 1.0001)
    assert 2 * (top - loglike(upper)) == pytest.approx(CUTOFF, abs=1e-4)
    if counts[2]:
        assert top > loglike(size.value * 0.9999)
        assert 2 * (top - loglike(lower)) == pytest.approx(CUTOFF, abs=1e-4)
    else:
        assert size.value == lower == seen and "number seen" in size.notes[0]


def test_a_list_complete_in_one_group_may_still_have_missed_some():
    data = table(a=(1, 1, 0), b=(200, 8, 9))
    size = fit(["y1 ~ g", "y2 ~ g"], data, freq_weights="n").empirical_likelihood()
    alone = fit(["y1 ~ 1", "y2 ~ 1"], data[data.g == "b"], freq_weights="n").empirical_likelihood()
    assert size.conf_int(0.01)[1] - size.observed > 2 * (alone.conf_int(0.01)[1] - alone.observed)


def test_derivatives_are_analytic():
    units = mice("caught_before + weight").model._study.in_memory("")
    likelihood, params = EmpiricalLikelihood(units.matrices, units.counts), np.array([-1, 0.3, 0.2])
    here = likelihood.derivatives(params, 12.0)
    for axis in np.eye(3):
        up, down = (likelihood.derivatives(params + step * axis, 12.0) for step in (1e-5, -1e-5))
        assert (up.loglike - down.loglike) / 2e-5 == pytest.approx(here.score @ axis, rel=1e-6)
        assert (down.score - up.score) / 2e-5 == pytest.approx(here.information @ axis, rel=1e-6)


def test_frequencies_equal_repeated_rows():
    data = table(a=(12, 30, 25), b=(20, 11, 14))
    rows = data.loc[data.index.repeat(data.n)]
    short = fit("y1 + y2 ~ g", data, freq_weights="n").empirical_likelihood(True)
    long = fit("y1 + y2 ~ g", rows).empirical_likelihood(True)
    pd.testing.assert_frame_equal(short.summary_frame(), long.summary_frame(), rtol=1e-6)


@pytest.mark.misfit
def test_it_behaves_as_an_estimate():
    size = mice("caught_before + sex").empirical_likelihood()
    assert "likelihood-ratio" in repr(size)
    assert size.sum().conf_int() == size.conf_int()
    assert pickle.loads(pickle.dumps(size)).conf_int(0.2) == size.conf_int(0.2)
    assert size.conf_int(method="wald")[1] == pytest.approx(size.value + 1.959964 * size.se)
    assert size.conf_int(method="lognormal")[0] > size.observed == 38
    with pytest.raises(crr.DataError, match="likelihood-ratio"):
        size.conf_int(method="profile")


@pytest.mark.misfit
def test_a_missing_upper_limit_is_infinite_and_explained():
    res = mice("occasion + caught_before")
    with pytest.warns(crr.CRRWarning, match="no upper 95% limit"):
        size = res.empirical_likelihood()
    assert size.conf_int()[1] == np.inf and "no upper" in size.notes[-1]
    assert np.isfinite(size.conf_int(0.5)[1])
    assert np.isfinite(res.empirical_likelihood(penalized=True).conf_int()[1])


@pytest.mark.parametrize("penalty", [None])
def test_only_the_penalty_bounds_a_group_without_recaptures(penalty):
    data = table(a=(30, 20, 20), b=(0, 6, 5))
    model = crr.ConditionalLogitCR.from_formula("y1 + y2 ~ g", data, freq_weights="n")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", crr.CRRWarning)
        res = model.fit(penalty=penalty)
    with pytest.raises(crr.NotIdentifiedError, match=r"g is 'b'.*penalized=True"):
        res.empirical_likelihood()
    with pytest.warns(crr.CRRWarning, match="come from the penalty"):
        assert np.isfinite(res.empirical_likelihood(True).conf_int()).all()


def test_refusals():
    data = crr.datasets.deer_mice()
    with pytest.raises(crr.DataError, match="True or False"):
        mice("1").empirical_likelihood("no")
    with pytest.raises(crr.DataError, match="whole area"):
        fit(MICE + "1", data, design=crr.SurveyDesign(inclusion_prob=0.5)).empirical_likelihood()
    dd = pytest.importorskip("dask.dataframe")
    with pytest.raises(crr.DataError, match="Dask"):
        fit(MICE + "1", dd.from_pandas(data, npartitions=2)).empirical_likelihood()


@pytest.mark.filterwarnings("ignore::crr.CRRWarning")
@given(
    st.integers(0, 10**6),
    st.sampled_from(["1", "x", "occasion + x", "g + x", "caught_before + x"]),
    st.booleans(),
)
def test_small_data_end_in_an_answer_or_our_own_error(seed, terms, penalized):
    rng = np.random.default_rng(seed)
    y = rng.random((rng.integers(6, 30), 3)) < rng.uniform(0.1, 0.9)
    data = pd.DataFrame(y * 1, columns=["y1", "y2", "y3"])
    data = data.assign(x=rng.normal(size=len(y)), g=rng.integers(2, size=len(y)))
    try:
        size = fit(f"y1 + y2 + y3 ~ {terms}", data).empirical_likelihood(penalized)
    except crr.CRRError as error:
        assert "did not converge" not in str(error)
        return
    lower, upper = size.conf_int()
    assert size.observed <= lower <= size.value < upper and size.se > 0
