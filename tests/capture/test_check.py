"""The check of fit that runs by itself, and the score test behind it."""

import re
import warnings
from contextlib import nullcontext
from itertools import product

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import crr
from crr._capture.api import results
from crr._capture.method.score_test import many_parameter_bias
from crr._likelihoods.huggins import Huggins
from crr._models.conditional_logit.departures import Departures
from crr._models.conditional_logit.heterogeneity import skewed_tail

LEFT = "y1 + y2 + y3 + y4 + y5 + y6 ~ "
MICE = crr.datasets.deer_mice()
GOOD = "caught_before + sex + age + weight"


def fit(right="1", data=MICE, penalty=None, **options):
    return crr.ConditionalLogitCR.from_formula(LEFT + right, data, **options).fit(penalty=penalty)


def said(res):
    return " ".join(str(res.summary()).split())


def simulated(size, sigma, shock=0.0):
    """The units of a plot share a ``shock`` on each occasion."""
    rng, plot = np.random.default_rng(0), np.arange(size) % 40
    x = rng.normal(size=size)
    logits = (x / 2 - 1 + sigma * rng.normal(size=size))[:, None]
    y = rng.random((size, 6)) < special.expit(logits + shock * rng.normal(size=(40, 6))[plot])
    data = pd.DataFrame(y * 1, columns=MICE.filter(regex=r"y\d").columns)
    return data.assign(x=x, plot=plot)[y.any(axis=1)]


def test_the_statistic_is_that_from_listing_every_history():
    res = fit("caught_before + weight")
    histories = np.array(list(product([0, 1], repeat=6)))
    before = histories.cumsum(axis=1) > histories

    def log_chances(at, weight):
        """With a random effect of -s or s, whose variance is at[0]."""
        logits = at[1] + at[2] * before + at[3] * weight
        shifted = [logits + sign * np.sqrt(at[0] + 0j) for sign in (-1, 1)]
        chances = sum((np.exp(histories * e) / (1 + np.exp(e))).prod(axis=1) for e in shifted).real
        return np.log(chances[1:] / chances[1:].sum())

    at, score, information = np.append(0, res.params), 0, 0
    for code, weight in zip(res.model.endog @ 2 ** np.arange(5, -1, -1), MICE.weight, strict=True):
        steps = 1e-6 * np.eye(4)
        slopes = np.array(
            [log_chances(at + h, weight) - log_chances(at - h, weight) for h in steps]
        )
        score += slopes[0, int(code) - 1] / 2e-6
        information += (slopes * np.exp(log_chances(at, weight))) @ slopes.T / 4e-12
    expected = score * np.sqrt(np.linalg.inv(information)[0, 0])
    assert_allclose(res.heterogeneity_test().statistic, expected, rtol=1e-6)


@pytest.mark.parametrize("occasions", [4, 7])
def test_the_moments_of_the_histories_are_those_from_listing_them(occasions):
    histories = np.array(list(product([0, 1], repeat=occasions)))[1:]
    data = pd.concat([pd.DataFrame(histories).add_prefix("y").assign(x=x) for x in (0.0, 1.5)])
    model = crr.ConditionalLogitCR.from_formula(
        f"y0:y{occasions - 1} ~ caught_before * x", data.reset_index(drop=True)
    )
    matrices, params = model._study.partitions.pieces[0].matrices, np.array([-0.6, 0.3, 0.4, 0.2])

    def moments(weights):
        return Departures(model._family(matrices, params), weights, params).histories()

    chances = np.exp(model._family(matrices, params).loglike())
    scores = np.array([moments(one)[0] for one in np.eye(len(chances))])
    assert_allclose(chances @ scores, 0, atol=1e-12)
    assert_allclose(moments(chances)[1:], (scores.T * chances) @ scores, atol=1e-12)


@pytest.mark.parametrize(
    "estimate",
    [
        lambda res: res.population_size(by="sex"),
        lambda res: res.mean("weight"),
        lambda res: res.bootstrap(reps=200, rng=0),
        lambda res: res.empirical_likelihood(),
    ],
)
def test_a_failure_warns_on_every_estimate(estimate):
    with pytest.warns(crr.CRRWarning, match="does not fit.*cannot be trusted.*Try") as caught:
        assert any("does not fit" in note for note in estimate(fit()).notes)
    assert len(caught) == 1


def test_it_runs_once_and_a_pass_is_in_the_summary_only(monkeypatch):
    calls, run = [], results.run_check
    monkeypatch.setattr(results, "run_check", lambda *given: calls.append(1) or run(*given))
    res = fit(GOOD)
    assert not calls and not res.population_size().notes and not res.total("weight").notes
    assert "does not prove" in said(res) and len(calls) == 1
    assert "only when a p-value is below 0.01" in said(res)


def test_the_level_holds_with_few_units_on_many_occasions():
    errors = np.random.default_rng(0).binomial(20, 0.3, (20_000, 30)) - 6.0
    variance = 30 * stats.binom.expect(lambda k: ((k - 6) ** 2 - 4.2) ** 2, (20, 0.3))
    scores = (errors**2 - 4.2).sum(axis=1)
    assert np.mean(scores > stats.norm.isf(0.01) * np.sqrt(variance)) > 0.017
    assert 0.007 < np.mean([skewed_tail(score, variance, 30) < 0.01 for score in scores]) < 0.013


def test_a_fit_without_rows_keeps_the_result(tmp_path):
    res = fit()
    res.save(tmp_path / "fit.crr", remove_data=True)
    res.remove_data()
    for each in (res, crr.load(tmp_path / "fit.crr")):
        assert said(each).count("does not fit") == 1
        with pytest.warns(crr.CRRWarning, match="does not fit"):
            each.population_size()


def test_selection():
    fits = {"M0": fit(), "Mb": fit("caught_before"), "Mbh": fit(GOOD)}
    assert crr.compare(fits).check.to_dict() == {"Mbh": "passed", "Mb": "failed", "M0": "failed"}
    crr.average(fits)
    with pytest.warns(crr.CRRWarning, match="100% of the weight fail"):
        crr.average([fits["M0"], fits["Mb"]])


@pytest.mark.parametrize(
    ("options", "fitting", "reason"),
    [
        ({}, {"penalty": "firth"}, "penalised"),
        ({"design": crr.SurveyDesign(clusters="plot")}, {}, "fewer than 10 clusters"),
        ({"design": crr.SurveyDesign(weights="weight")}, {"use_weights": True}, "is weighted"),
        (
            {"design": crr.ReplicateDesign(weights=2, replicates=["a", "b"], method="jk1")},
            {},
            "share a cluster",
        ),
        ({"design": crr.SurveyDesign(clusters="unit"), "lost": "died"}, {}, "lost|losses"),
    ],
)
def test_it_says_when_it_did_not_run(options, fitting, reason):
    unit = np.arange(38)
    data = MICE.assign(unit=unit, plot=unit % 8, died=unit == 3, a=unit % 2 * 4, b=4 - unit % 2 * 4)
    res = crr.ConditionalLogitCR.from_formula(LEFT + "1", data, **options).fit(**fitting)
    assert re.search(f"did not run: [^.]*({reason})", said(res))
    with pytest.raises(crr.CRRError, match=reason):
        res.heterogeneity_test()


def test_weights_that_the_fit_does_not_use_leave_the_check_alone():
    assert fit(design=crr.SurveyDesign(weights="weight"))._check == fit()._check


@pytest.mark.parametrize("use_weights", [False, True])
def test_under_clusters_it_is_the_t_test_of_their_totals(use_weights, tmp_path):
    data = simulated(2000, 0.6, shock=1.0).assign(w=lambda d: 1 + d["plot"] % 3)
    design = crr.SurveyDesign(clusters="plot", weights="w")
    eager, lazy = (
        crr.ConditionalLogitCR.from_formula(LEFT + "1", rows, design=design).fit(
            use_weights=use_weights
        )
        for rows in (data, dd.from_pandas(data, 2))
    )

    def log_chances(variance, logit):
        """Of being caught 1 to 6 times, with a random effect of -s or s."""
        times, shifted = np.arange(1, 7), logit + np.array([[-1], [1]]) * np.sqrt(variance + 0j)
        chances = special.comb(6, times) * np.exp(times * shifted) / (1 + np.exp(shifted)) ** 6
        return np.log(chances.real.sum(axis=0) / chances.real.sum())

    at = np.array([0, eager.params.item()])
    u, s = ((log_chances(*at + h) - log_chances(*at - h)) / 2e-6 for h in 1e-6 * np.eye(2))
    chances = np.exp(log_chances(*at))
    net = (u - s * (chances @ (u * s)) / (chances @ s**2))[data.filter(like="y").sum(axis=1) - 1]
    totals = (net * data.w**use_weights).groupby(data["plot"]).sum()
    expected = stats.ttest_1samp(totals, 0, alternative="greater")
    eager.save(tmp_path / "fit.crr")
    for res in (eager, lazy, crr.load(tmp_path / "fit.crr")):
        test = res.heterogeneity_test()
        assert_allclose([test.statistic, test.pvalue, test.df], [*expected, 39], rtol=1e-5)
        assert "allowing for clusters" in said(res)


def test_the_mixtures_do_not_allow_for_clusters():
    design = crr.SurveyDesign(clusters=np.arange(38))
    res = crr.RandomEffectCR.from_formula(LEFT + "1", MICE, design=design).fit()
    assert "did not run: with this model" in said(res)


def test_with_losses_only_the_histories_are_tested():
    res = fit(data=MICE.assign(died=np.arange(38) == 3), lost="died")
    assert "(histories, p" in said(res)
    with pytest.raises(crr.CRRError, match="not available"):
        res.heterogeneity_test()


def test_two_lists_state_the_assumption():
    res = crr.ConditionalLogitCR([[1, 1], [1, 0], [0, 1]], [[1]] * 3, freq_weights=[6, 4, 3]).fit()
    assert "Two occasions allow no check" in said(res)
    with pytest.raises(crr.CRRError, match="third"):
        res.heterogeneity_test()


@pytest.mark.parametrize(("sigma", "verdict"), [(0, "no clear departure"), (1, "does not fit")])
def test_large_data_are_checked_on_a_subsample(sigma, verdict):
    data = simulated(20_000, sigma)
    eager, lazy = fit("x", data), fit("x", dd.from_pandas(data, 2))
    assert all(f"{verdict} in a subsample" in said(res) for res in (eager, lazy))
    assert_allclose(*(res.heterogeneity_test().statistic for res in (eager, lazy)), rtol=1e-5)


def test_two_occasions_point_to_the_test_of_their_covariates_terms():
    covariates = {"x": lambda rng, n: rng.normal(size=n)}
    seen = crr.simulate.population(600, [0.5, 0.4], covariates=covariates, rng=0).seen
    build = crr.ConditionalLogitCR.from_formula
    res = build(["y1 ~ x", "y2 ~ x"], seen).fit()
    assert "goodness_of_fit()" in said(res) and res.goodness_of_fit().df > 0
    assert "goodness_of_fit()" not in said(build("y1 + y2 ~ occasion", seen).fit())


def test_many_small_levels_neither_fail_a_true_model_nor_hide_a_false_one():
    def outcome(seed, trend):
        rng = np.random.default_rng(seed)
        y = rng.random((1_200, 8)) < 0.35 + trend * np.arange(8)
        data = pd.DataFrame(y).add_prefix("y").assign(g=np.arange(len(y)) % 200)[y.any(axis=1)]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", crr.CRRWarning)
            return crr.ConditionalLogitCR.from_formula("y0:y7 ~ C(g)", data).fit()._check.outcome

    assert [outcome(seed, 0.0) for seed in range(20)].count("passed") >= 19
    assert outcome(0, 0.03) == "failed"


@pytest.mark.filterwarnings("ignore:The model does not fit")
@pytest.mark.parametrize(("right", "levels"), [("occasion", 1), ("occasion + C(g)", 20)])
def test_only_coefficients_that_tell_units_apart_crowd_a_test(right, levels):
    y = np.random.default_rng(0).random((60, 40)) < 0.3
    data = pd.DataFrame(y).add_prefix("y").assign(g=np.arange(60) % 20)
    res = crr.ConditionalLogitCR.from_formula(f"y0:y39 ~ {right}", data).fit()
    found = many_parameter_bias(res.model._study.likelihood(Huggins()), res.df_model)
    assert_allclose(found, max(levels**2 / 120 - 1, 0), rtol=1e-6)
    with pytest.warns(crr.CRRWarning, match="too small") if found else nullcontext():
        res.goodness_of_fit()
