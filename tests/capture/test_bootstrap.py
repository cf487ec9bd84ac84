"""The bootstrap, against the analytic variances in samples large enough for both to hold."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import crr

REPS = 400
NOISE = 3.5 / np.sqrt(2 * REPS)  # of an SE from that many replicates


def fit(data, formula="y1 + y2 + y3 ~ g", use_weights=False, penalty=None, **options):
    model = crr.ConditionalLogitCR.from_formula(formula, data, **options)
    return model.fit(use_weights=use_weights, penalty=penalty)


def simulate(size=3000, level=0.0, **options):
    return crr.simulate.population(
        size,
        lambda units: [expit(level + 0.5 * units.g)] * 3,
        covariates={"g": lambda rng, n: rng.integers(2, size=n), "z": lambda rng, n: rng.random(n)},
        rng=1,
        **options,
    )


def sparse(recaptured):
    counts = [30, 20, 20, recaptured, 6, 5]
    histories = {"y1": [1, 1, 0] * 2, "y2": [1, 0, 1] * 2}
    return pd.DataFrame({**histories, "g": list("aaabbb"), "n": counts})


def assert_same_se(res, z=None, by=None):
    expected = res.population_size(by) if z is None else res.total(z, by)
    found = res.bootstrap(z, by, reps=REPS, rng=1)
    np.testing.assert_allclose(found.value, expected.value)
    np.testing.assert_allclose(found.se, expected.se, rtol=NOISE)
    return found, expected


@pytest.mark.parametrize(("z", "by"), [(None, None), ("z - 0.5", "g")])
def test_it_includes_the_chance_of_being_seen(z, by):
    _, expected = assert_same_se(fit(simulate().seen), z, by)
    assert np.all(expected.v3 > expected.v2)


def test_behaviour_and_frequencies():
    seen = simulate(5000, -0.7, behaviour=1.0).seen
    counts = seen.groupby(["y1", "y2", "y3", "g"]).size().reset_index(name="n")
    found, expected = assert_same_se(
        fit(counts, "y1 + y2 + y3 ~ g + caught_before", freq_weights="n")
    )
    np.testing.assert_allclose(found.conf_int(), expected.conf_int(), atol=0.5 * expected.se)


@pytest.mark.parametrize("n_sampled", [20, 57, 60])
def test_plots_with_the_finite_population_correction(n_sampled):
    seen = simulate(3000, -1.0, plots=60, n_sampled=n_sampled).seen
    design = crr.SurveyDesign(clusters="plot", n_population=60, n_sampled=n_sampled)
    assert_same_se(fit(seen, design=design))


def test_strata_empty_plots_and_a_weighted_fit():
    seen = simulate(2000, plots=16).seen
    seen["stratum"] = np.where(seen["plot"] < 8, "a", "b")
    design = crr.SurveyDesign(
        strata="stratum",
        clusters="plot",
        n_population={"a": 200, "b": 30},
        n_sampled={"a": 12, "b": 9},
    )
    found, expected = assert_same_se(fit(seen, design=design, use_weights=True), by="stratum")
    assert found.df == expected.df == 19
    percentiles = found.replicates.quantile([0.025, 0.975])
    assert (found.conf_int().upper > percentiles.loc[0.975]).all()


def test_weights_without_plots_stay_conditional():
    res = fit(simulate().seen, design=crr.SurveyDesign(inclusion_prob=0.2))
    with pytest.warns(crr.CRRWarning, match="conditional on the sample"):
        assert_same_se(res)


def test_published_replicates():
    seen = simulate(1500, plots=np.arange(5, 35)).seen
    times = np.random.default_rng(1).multinomial(29, np.full(30, 1 / 30), size=REPS).T
    weights = 10 * times[seen["plot"]] * 30 / 29
    design = crr.ReplicateDesign(weights=10, replicates=weights, method="bootstrap")
    assert_same_se(fit(seen, design=design))


def test_designs_it_cannot_follow_are_refused():
    seen = simulate(400, plots=5).seen
    left_out = 10 * 5 / 4 * (seen["plot"].to_numpy()[:, None] != np.arange(5))
    redrawn = 10 * 5 / 4 * np.array([np.roll([2, 1, 1, 0, 0], plot) for plot in seen["plot"]])
    joint = np.full((5, 5), 0.2) + 0.3 * np.eye(5)
    certain = np.where(seen["plot"] == 0, 1.0, 0.5)
    designs = {
        "jackknife": crr.ReplicateDesign(weights=10, replicates=left_out, method="jk1"),
        "5 replicates": crr.ReplicateDesign(weights=10, replicates=redrawn, method="bootstrap"),
        "joint_probs": crr.SurveyDesign(clusters="plot", inclusion_prob=0.5, joint_probs=joint),
        "certainty": crr.SurveyDesign(clusters="plot", inclusion_prob=certain),
    }
    for reason, design in designs.items():
        with pytest.raises(crr.DataError, match=reason):
            fit(seen, design=design).bootstrap()


def test_it_is_reproducible_and_keeps_its_replicates():
    res = fit(simulate(300).seen)
    by_group = res.bootstrap(by="g", reps=79, rng=5)
    draws = by_group.replicates
    assert draws.equals(res.bootstrap(by="g", reps=79, rng=np.random.default_rng(5)).replicates)
    assert not draws.equals(res.bootstrap(by="g", reps=79, rng=6).replicates)
    assert by_group.sum().conf_int() == res.bootstrap(reps=79, rng=5).conf_int()
    np.testing.assert_allclose(by_group.cov(), draws.cov())
    difference = pickle.loads(pickle.dumps(by_group)).contrast({0: 1, 1: -1})
    ordered = np.sort(draws[0] - draws[1])
    assert difference.conf_int() == (ordered[1], ordered[-2])
    assert difference.conf_int(method="wald")[1] == pytest.approx(
        difference.value + 1.959964 * ordered.std(ddof=1)
    )
    assert (by_group.conf_int(method="lognormal").lower > by_group.observed).all()
    with pytest.warns(crr.CRRWarning, match="cannot show the tails"):
        by_group.conf_int(0.01)


def test_unbounded_replicates_are_counted_and_fill_the_upper_tail():
    res = fit(sparse(2), "y1 + y2 ~ g", freq_weights="n")
    with pytest.warns(crr.CRRWarning, match=r"of 200 replicates failed.*no finite bound"):
        size = res.bootstrap(by="g", reps=200, rng=1)
    assert np.isinf(size.replicates["b"]).mean() == pytest.approx(np.exp(-2), abs=0.08)
    assert list(np.isinf(size.conf_int().upper)) == [False, True]
    assert np.isfinite(size.se).all() and np.isfinite(size.conf_int(0.6).upper).all()
    assert size.sum().conf_int()[1] == np.inf
    assert size.contrast({"a": 1, "b": -1}).conf_int()[0] == -np.inf


def test_refits_that_fail_count_in_both_tails():
    model = crr.ConditionalLogitCR.from_formula("y1 + y2 + y3 ~ g", simulate(300).seen)
    res = model.fit(model.fit().params, maxiter=1)
    with pytest.warns(crr.CRRWarning, match="40 gave no answer"):
        size = res.bootstrap(reps=40, rng=1)
    assert size.conf_int() == (size.observed, np.inf) and size.se == np.inf


def test_an_unbounded_domain_leaves_the_others():
    res = fit(sparse(0), "y1 + y2 ~ g", freq_weights="n")
    with pytest.raises(crr.NotIdentifiedError, match="g is 'b'"):
        res.bootstrap()
    with pytest.warns(crr.CRRWarning, match="Domain 'b' has no estimate"):
        size = res.bootstrap(by="g", reps=40, rng=1)
    assert list(np.isfinite(size.conf_int().upper)) == [True, False]


def test_bad_arguments():
    seen = simulate(200).seen
    for options in ({"reps": 1}, {"reps": 99.5}, {"reps": 10**9}, {"rng": "a"}, {"z": "nothing"}):
        with pytest.raises(crr.DataError):
            fit(seen).bootstrap(**options)
    dd = pytest.importorskip("dask.dataframe")
    with pytest.raises(crr.DataError, match="Dask"):
        fit(dd.from_pandas(seen, npartitions=2)).bootstrap()
